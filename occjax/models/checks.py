"""Check the functions of a state model when it is made, and learn its form from them."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from occjax.engine.settings import own_settings
from occjax.errors import InputError, listed, one_of, whole_number
from occjax.models.arguments import argument_names, called, taken_by
from occjax.models.levels import SUPPLIED, Point, example_for, levels_of, supplied_to
from occjax.models.links import LINKS, from_link
from occjax.models.observation import Observation, Source
from occjax.models.states import Known, States

# Formulas are passed by the parameter's name, beside these arguments of the functions that take them.
_RESERVED = (
    *("y", "made", "key", "data", "ys", "survey", "coef", "scenarios", "model", "method", "methods"),
    *("links", "start", "ridge", "solver", "strategy", "always", "criterion", "c_hat", "replicates"),
    *("seed", "executor", "checkpoint", "chunk_size", "progress"),
)
_TRIED = 400  # states or counts, when there is no end to them


def checked_states(
    functions: Mapping[str, Any],
    links: Mapping[str, Mapping[str, str]],
    known: Sequence[str] | Mapping[str, str],
    states: Any,
    cut_off: int | None,
    values: bool | None,
    marginal: Any = None,
    scales: Any = None,
) -> States:
    """The `States` of `Model.from_states`, whose arguments these are. The observation may be sources."""
    labels = tuple(states) if isinstance(states, Sequence) else None
    if labels and callable(functions["initial"]) and "state" in argument_names(functions["initial"])[0]:
        states = states if "state" in links["site"] else len(labels)
    numbered, unbounded = not isinstance(states, Sequence | None), states == math.inf
    if cut_off is not None and not unbounded:
        raise InputError("cut_off is for states without end. Add states=math.inf, or leave it out.")
    own, sources = functions["observation"], ()
    if isinstance(own, Observation | tuple):
        sources = own if isinstance(own, tuple) else (Source(own, 2 if values is False else None),)
    if links["season"] and functions["transition"] is None and not sources:
        raise InputError("Without a transition there is one season. Add one, or move season= into site=.")
    if marginal and (
        functions["transition"] or links["season"] or not isinstance(own, Observation) or not own.together
    ):
        raise InputError("marginal is for one season, whose visits the Observation takes together.")
    names = [known] if isinstance(known, str) else known
    known = dict(known) if isinstance(known, Mapping) else dict(zip(names, names, strict=True))
    absent = {"observation"} if sources else set()
    absent |= set() if functions["transition"] else {"transition"}
    given = {role: function for role, function in functions.items() if role not in absent}
    points = _points(links, known)
    with own_settings():
        tried = (_TRIED if unbounded else whole_number("states", states)) if numbered else 0
        levels, reads = levels_of(given, sources, links, known, points[0], tried)
        if numbered:
            typical = _at_scale(points[0], as_dict("scales", scales or {}))
            size = (
                min(tried, 128 if unbounded else tried)
                if cut_off is None
                else whole_number("cut_off", cut_off) + 1
            )
            outcomes, alike = _check_logarithms(given, [typical], tried, unbounded, values), False
        else:
            size, outcomes, alike = _check_tables(given, points, states)
        if sources:
            alike = not unbounded and all(_detects_nobody(each, points[0], levels) for each in sources)
        if isinstance(own, Observation) and not (own.continuous or own.together):
            _check_logarithms({"observation": own.log_prob}, points, size, unbounded, values)
    if sources:
        outcomes = sources[0].outcomes if len(sources) == 1 else None
    roles: dict[str, Any] = dict.fromkeys(absent) | given
    form = States(
        **roles,
        levels=tuple(levels.items()),
        known=tuple(itertools.starmap(Known, known.items())),
        size=size,
        outcomes=outcomes,
        numbered=numbered,
        unbounded=unbounded,
        grows=unbounded and cut_off is None,
        alike=alike,
        labels=labels,
        sources=sources,
        marginal=marginal,
        of_process=tuple(sorted(levels.keys() & (reads["initial"] | reads["transition"]))),
        after_initial=tuple(sorted(levels.keys() & (reads["transition"] | reads["observation"]))),
    )
    if size > form.most:
        raise InputError(
            f"A model can sum over {form.most:,} states at most, not {size:,}. Set a lower cut-off."
        )
    return form


def _detects_nobody(source: Source, point: Point, levels: Mapping[str, str]) -> bool:
    """Whether the empty state can give a detection."""
    example = example_for(source, point, levels)
    example |= {"state": 0.0, "value": example["value"] / (2 if source.observation.continuous else 1)}
    return bool(jax.jit(lambda own: called(source.observation.log_prob, own))(example) > -np.inf)


def require_two_stage_form(states: States | None, site: Mapping[str, str], visit: Mapping[str, str]) -> None:
    if not (
        states
        and (list(site), list(visit), states.transition, states.numbered) == (["psi"], ["p"], None, False)
        and (states.size, states.outcomes, states.known) == (2, 2, ())
        and states.observation
        and np.allclose(_table(states.initial, {"psi": 0.3}), [0.7, 0.3])
        and np.allclose(_table(states.observation, {"psi": 0.3, "p": 0.2}), [[1.0, 0.0], [0.8, 0.2]])
    ):
        raise InputError(
            "two_stages needs the states [1 - psi, psi] and the observation [[1, 0], [1 - p, p]]. Leave it "
            "out."
        )


def check_known(states: States, links: Mapping[str, str], known: Known, values: NDArray) -> None:
    """Refuse a value of a known covariate at which a table holds something other than probabilities."""
    distinct = np.unique(values)
    point = _points({"": links}, dict(states.known))[0]
    functions = filter(None, (states.initial, states.observation, states.transition))
    for function, value in itertools.product(
        functions, [] if states.numbered else [*distinct[:8], distinct[-1]]
    ):
        with own_settings():
            table = _table(function, point | {known.argument: value})
        if not np.all((table >= -1e-12) & (table <= 1 + 1e-12)):
            raise InputError(
                f"The model has no valid probabilities where {known.covariate!r} is {value:g}. Check that "
                f"this covariate holds what the model's {known.argument} should, such as 0 or 1."
            )


def _points(links: Mapping[str, Mapping[str, str]], known: Mapping[str, str]) -> list[Point]:
    """A few unremarkable values of all the arguments."""
    random, flat = (
        np.random.default_rng(0),
        {name: link for each in links.values() for name, link in each.items()},
    )
    return [
        {
            name: from_link(link, random.uniform(0.1, 0.4) * (1 if link == "identity" else spread))[0][()]
            for name, link in flat.items()
        }
        | dict.fromkeys(known, np.float64(covariate))
        for spread, covariate in [(2, 1), (-3, 0)]
    ]


def _at_scale(point: Point, scales: Mapping[str, Any]) -> Point:
    """In the data's units. A few animals a hectare would put a large plot beyond the states tried."""
    factors = {name: called(each, point) if callable(each) else each for name, each in scales.items()}
    return {name: value * factors.get(name, 1) for name, value in point.items()}


def _check_tables(
    functions: Mapping[str, Any], points: Sequence[Point], labels: Any
) -> tuple[int, int, bool]:
    """The numbers of states and of values, and whether two states can give the same values."""
    for point in points:
        tables = {role: _table(function, point) for role, function in functions.items()}
        size = tables["initial"].size
        records = tables.get("observation", np.eye(2))
        outcomes = records.shape[-1:]
        wanted = {
            "initial": ((size,), "a flat list, with the probability of each state"),
            "observation": (
                (size, max(2, *outcomes, 0)),
                f"{size} rows, one for each state, with a column for each value",
            ),
            "transition": ((size, size), f"{size} rows of {size}, from each state to each state"),
        }
        for role, table in tables.items():
            if table.shape != wanted[role][0]:
                got = f"shape {table.shape}" if table.size else "rows of unequal length"
                raise InputError(f"{role} returned {got}. It must return {wanted[role][1]}.")
            _require_distributions(role, table, taken_by(functions[role], point))
    if labels is not None and len(labels) != size:
        raise InputError(
            f"states has {len(labels)} names, but initial has {size} states. Give each one name."
        )
    return size, outcomes[0], len(np.unique(records > 0, axis=0)) < size


def _check_logarithms(
    functions: Mapping[str, Any], points: Sequence[Point], size: int, unbounded: bool, values: bool | None
) -> int | None:
    """The number of values: 2, or None for counts."""
    states, counts = np.arange(float(size)), np.arange(2.0 if values is False else _TRIED)
    low = states[: 4 if unbounded else 200]  # those whose moves and counts stay within the ones tried
    grids = {"initial": [states], "observation": [low, counts], "transition": [low, states]}
    outcomes = None
    for role, function in functions.items():

        def table(point: Point, function: Any = function, role: str = role) -> Any:
            if "states" in supplied_to(role, function):
                found = function(states=states, **point)
                matrices = found if isinstance(found, tuple) else (found,)
                if any(jnp.shape(each) != (size, size) for each in matrices):
                    raise InputError(
                        "A transition that takes `states` must return a row and a column for each."
                    )
                return jnp.log(functools.reduce(jnp.matmul, matrices, jnp.eye(size)[: len(low)]))
            grid = dict(zip(SUPPLIED[role], np.meshgrid(*grids[role], indexing="ij"), strict=True))
            found = jax.vmap(lambda at: function(**point, **at))(jax.tree.map(np.ravel, grid))
            if getattr(found, "ndim", None) != 1:
                raise InputError(f"With a number of states, {role} must return one log-probability.")
            return found.reshape(grid["state"].shape)

        point = taken_by(function, points[0])
        chances = np.exp(np.asarray(jax.jit(table)(point)))
        _require_distributions(f"The exponential of {role}", chances, point)
        if role == "observation" and not chances[:, 2:].any():
            outcomes = 2
    return outcomes


def _table(function: Callable[..., Any], point: Point) -> NDArray:
    with np.errstate(all="ignore"):
        result = function(**taken_by(function, {name: np.float64(value) for name, value in point.items()}))
    try:
        return np.array(result, float)
    except (TypeError, ValueError):
        return np.empty((0, 0))


def _require_distributions(role: str, table: NDArray, point: Point) -> None:
    where = f"At {listed(f'{name} = {value:.3g}' for name, value in point.items())}, " if point else ""
    for number, row in enumerate(np.atleast_2d(table), 1):
        subject = f"{where}{f'row {number} of ' if table.ndim > 1 else ''}{role[0].lower()}{role[1:]}"
        if abs(row.sum() - 1) > 1e-6:
            raise InputError(
                f"{subject} sums to {row.sum():.7g}. Each row is a distribution and must sum to 1: check its "
                "entries, and that rows and columns are not swapped."
            )
        if row.min() < -1e-12:
            raise InputError(
                f"{subject} has the entry {row.min():.3g}. Nest the probabilities so that none can be "
                "negative, as in [1 - a, a * (1 - b), a * b]."
            )


def as_dict(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f'{name} must be a dict, as in site={{"psi": "logit"}}.')
    return dict(value)


def check_parameters(*levels: Mapping[str, str]) -> None:
    names = [name for level in levels for name in level]
    if not names:
        raise InputError('A model needs a parameter. Name them, as in site={"psi": "logit"}.')
    if twice := {name for name in names if names.count(name) > 1}:
        raise InputError(f"{listed(twice)} is in more than one of site, season and visit. Keep it in one.")
    for parameter, link in (item for level in levels for item in level.items()):
        one_of("link", link, LINKS)
        if parameter in _RESERVED:
            raise InputError(f"A parameter cannot be called {parameter!r}, as an option is. Rename it.")
