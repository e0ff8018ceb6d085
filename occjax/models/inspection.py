"""Check what a model's functions return, and learn what compiling them depends on."""

import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from occjax.engine.settings import own_settings
from occjax.engine.tracing import arguments_read, fingerprint, traced
from occjax.errors import InputError
from occjax.models.arguments import taken_by
from occjax.models.model import Model, sized
from occjax.models.states import OfSite


class Derived(NamedTuple):
    name: str
    level: str  # what it has one value for: see formulas/tables.py
    reads: frozenset[str]  # the arguments that it is computed from, `made` among them


class Inspection(NamedTuple):
    cells: int  # the largest array that a plain site_loglik builds for one site
    uses_made: bool
    derived: tuple[Derived, ...]
    fingerprint: str | None  # None if no function can have read a user's variable


def inspect_model(model: Model, seasons: int, visits: int) -> Inspection:
    """A user's functions are traced anew each time, in case a value that they read has changed."""
    built_in = model._is_family
    return (_remembered if built_in else _inspect)(sized(model, seasons), seasons, visits, not built_in)


def _inspect(model: Model, seasons: int, visits: int, foreign: bool) -> Inspection:
    with own_settings():
        y, made = jax.ShapeDtypeStruct((visits,), float), jax.ShapeDtypeStruct((visits,), bool)
        shapes = {"site": (), "visit": (visits,)}
        values = {
            name: jax.ShapeDtypeStruct(shapes.get(level, (seasons,)), float)
            for name, level in model._levels.items()
        }
        programs = _programs(model, y, made, values) if foreign else []
        derived = _derived(model, made, values, seasons)
    version = fingerprint(*programs) if foreign else None
    if model._states:
        return Inspection(visits, True, derived, version)
    steps, made_input = programs[0].eqns, programs[0].jaxpr.invars[1]
    cells = max([visits, *(math.prod(value.aval.shape) for step in steps for value in step.outvars)])
    return Inspection(
        cells, any(value is made_input for step in steps for value in step.invars), derived, version
    )


_remembered = functools.lru_cache(maxsize=256)(_inspect)


def _programs(model: Model, y: Any, made: Any, values: dict[str, Any]) -> list[Any]:
    """The programs of all of the user's functions, the likelihood's first."""
    programs, key = [], jax.eval_shape(lambda: jax.random.key(0))

    def trace(name: str, function: Any, *args: Any, shape: tuple[int, ...] | None = ()) -> None:
        if function is None or (isinstance(function, OfSite) and function.is_automatic):
            return
        program, result = traced(f"the model's {name}", function, *args, **values)
        if shape is not None and getattr(result, "shape", None) != shape:
            wanted = f"one entry per visit, shape {shape}" if shape else "one number for the site"
            got = f"shape {result.shape}" if hasattr(result, "shape") else type(result).__name__
            raise InputError(f"The model's {name} returned {got}. It must return {wanted}.")
        programs.append(program)

    if states := model._states:
        scalars = dict.fromkeys(
            [*values, *(["state", "next_state", "value"] if states.numbered else [])], 1.0
        )
        for function in filter(None, (states.initial, states.observation, states.transition)):
            own = taken_by(
                function, scalars | ({"states": np.arange(float(states.size))} if states.in_matrices else {})
            )
            programs.append(traced("the model", function, **own)[0])
        if states.sources:
            trace("site_loglik", states, y, made)
            for name in ("simulate", "fitted"):  # the sources' own functions are inside these
                leading = (key, made) if name == "simulate" else (made,)
                programs.append(traced(f"the model's {name}", getattr(model, name), *leading, **values)[0])
    else:
        trace("site_loglik", model.site_loglik, y, made)
    for applies in model.cautions.values():
        trace("caution", applies, y, made)
    for holds in model.assumes.values():
        trace("assumption", holds, made, shape=None)
    trace("simulate", model.simulate, key, made, shape=y.shape)
    trace("derived", model.derived, made, shape=None)
    trace("occupied", model.occupied, y, made, shape=None if states else ())
    trace("fitted", model.fitted, made, shape=y.shape)
    return programs


def _derived(model: Model, made: Any, values: dict[str, Any], seasons: int) -> tuple[Derived, ...]:
    if (function := model.derived) is None:
        return ()
    shapes = jax.eval_shape(function, made, **values)
    if not isinstance(shapes, dict):
        raise InputError('The model\'s derived must return a dict, such as {"psi": 1 - jnp.exp(-lam)}.')
    order: list[str] = []  # JAX sorts a dict's keys

    def quantities(made: Any, **parameters: Any) -> Any:
        order[:] = found = function(made, **parameters)
        return found

    reads, found = arguments_read(quantities, {"made": made, **values}), []
    for name in order if model._states else sorted(order):
        by_visit = any(model._levels.get(each, "visit") == "visit" for each in reads[name])
        by_change = any(model._levels.get(each) == "change" for each in reads[name])
        level = (
            "site"
            if shapes[name].shape == ()
            else "visit"
            if by_visit
            else "change"
            if by_change
            else "season"
        )
        if shapes[name].shape not in [(), made.shape if by_visit else (seasons,)]:
            raise InputError(
                f"The derived {name!r} must have one value for the site, or for each season or visit."
            )
        found.append(Derived(name, level, reads[name]))
    return tuple(found)
