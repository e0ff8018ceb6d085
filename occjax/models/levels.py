"""Learn which rows each of a state model's arguments has, from the functions that read it."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from occjax.engine.tracing import arguments_read, traced
from occjax.errors import InputError, listed
from occjax.models.arguments import argument_names, taken_by
from occjax.models.observation import Source

SUPPLIED = {"initial": ("state",), "observation": ("state", "value"), "transition": ("state", "next_state")}

Point = dict[str, Any]


def supplied_to(role: str, function: Any, size: int = 2) -> Point:
    """Examples of what a function of numbered states is given, beside the parameters."""
    if role == "transition" and callable(function) and "states" in argument_names(function)[0]:
        return {"states": np.arange(float(size))}
    return dict.fromkeys(SUPPLIED[role], 1.0)


def levels_of(
    functions: Mapping[str, Any],
    sources: Sequence[Source],
    links: Mapping[str, Mapping[str, str]],
    known: Mapping[str, str],
    point: Point,
    numbered: int,
) -> tuple[dict[str, str], dict[str, frozenset[str]]]:
    """Each argument's level, as in formulas/tables.py, and the arguments that each role reads.

    `numbered` is how many states to try, or 0 if the functions give tables.
    """
    reads = dict.fromkeys(SUPPLIED, frozenset[str]())
    for role, function in functions.items():
        supplied = supplied_to(role, function, numbered) if numbered else {}
        allowed = {
            name: value
            for name, value in point.items()
            if role == "observation" or name not in links["visit"]
        }
        _check_arguments(role, function, allowed, supplied, links["visit"])
        reads[role] = _read_by(role, function, taken_by(function, allowed) | supplied)
    levels = {name: level for level, each in links.items() for name in each}
    for name in known:
        levels[name] = (
            "site" if name in reads["initial"] else "season" if name in reads["transition"] else "visit"
        )
    for source in sources:
        reads["observation"] |= _read_by_source(source, point, levels)
    if unused := [name for name in point if not any(name in read for read in reads.values())]:
        raise InputError(f"No function uses {listed(unused)}. Use it in one, or take it out of the model.")
    for name in links["season"].keys() | reads["transition"] & known.keys():
        if "transition" not in functions:
            levels[name] = "repeat"
        elif name not in reads["initial"] | reads["observation"]:
            levels[name] = "change"
    return levels, reads


def example_for(source: Source, point: Point, levels: Mapping[str, str]) -> Point:
    """Arguments on which a source's functions can be traced."""
    observation = source.observation
    ones = np.ones(observation.visits or 3 if observation.together else ())
    own = {
        name: np.resize(point[full], observation.leading.get(name, ones.shape))
        if levels[full] == "visit"
        else point[full]
        for name, full in source.own(point).items()
    }
    return own | {"state": 1.0, "value": ones} | ({"made": ones > 0} if observation.together else {})


def _read_by_source(source: Source, point: Point, levels: Mapping[str, str]) -> frozenset[str]:
    observation, example, names = source.observation, example_for(source, point, levels), source.own(point)
    _check_arguments("observation", observation.log_prob, example, {"state": 1.0, "value": 1.0}, {})
    for role in ("sample", "mean", "cdf"):
        if function := getattr(observation, role):
            offered = {name: each for name, each in example.items() if name != "made"} | {"key": None}
            _check_arguments(role, function, offered, {}, {})
    read = _read_by("observation", observation.log_prob, taken_by(observation.log_prob, example), shape=())
    return frozenset(names[name] for name in read & names.keys())


def _read_by(role: str, function: Any, arguments: Point, shape: Any = None) -> frozenset[str]:
    _, result = traced(f"the model's {role}", function, **arguments)
    if shape is not None and getattr(result, "shape", None) != shape:
        raise InputError("An Observation's log_prob must return one log-probability.")
    return frozenset[str]().union(*jax.tree.leaves(arguments_read(function, arguments)))


def _check_arguments(
    role: str, function: Any, allowed: Point, supplied: Point, by_visit: Mapping[str, str]
) -> None:
    if not callable(function):
        raise InputError(f"{role} must be a function of the parameters, such as lambda psi: [1 - psi, psi].")
    names = argument_names(function)[0]
    for name in names:
        if name in by_visit and name not in allowed:
            raise InputError(f"{role} takes {name}, which varies by visit. Move {name} to site= or season=.")
        if name not in allowed | supplied:
            hint = (
                " To take state or value, give their number as states=." if name in ("state", "value") else ""
            )
            raise InputError(
                f"{role} takes {name!r}, which is not among the parameters ({listed(allowed, 40)}). Correct "
                f"it, or give it a link in site=, season= or visit=. Name a covariate in known=.{hint}"
            )
    if lacking := [name for name in supplied if name not in names]:
        raise InputError(
            f"With a number of states, {role} must take {listed(lacking)} and give a log-probability."
        )
