"""Check what a model's functions return, and learn what compiling them depends on."""

import functools
import math
from typing import Any, NamedTuple

import jax

from occjax.engine.tracing import fingerprint, traced
from occjax.errors import InputError
from occjax.models.model import Model
from occjax.models.occupancy import is_occupancy


class Inspection(NamedTuple):
    cells: int  # the largest array that one site's likelihood builds
    uses_made: bool
    fingerprint: str


def inspect_model(model: Model, visits: int) -> Inspection:
    """A user's functions are traced anew each time, in case a value that they read has changed."""
    return (_remembered if is_occupancy(model) else _inspect)(model, visits)


def _inspect(model: Model, visits: int) -> Inspection:
    with jax.enable_x64(True):
        y, made = jax.ShapeDtypeStruct((visits,), float), jax.ShapeDtypeStruct((visits,), bool)
        values = {name: y if name in model.visit else jax.ShapeDtypeStruct((), float) for name in model.links}

        def trace(name: str, function: Any, *args: Any, shape: tuple[int, ...] | None = ()) -> Any:
            program, result = traced(f"the model's {name}", function, *args, **values)
            if shape is not None and getattr(result, "shape", None) != shape:
                wanted = f"one entry per visit, shape {shape}" if shape else "one number for the site"
                got = f"shape {result.shape}" if hasattr(result, "shape") else type(result).__name__
                raise InputError(f"The model's {name} returned {got}. It must return {wanted}.")
            return program

        likelihood = trace("site_loglik", model.site_loglik, y, made)
        others = [trace("caution", applies, y, made) for applies in model.cautions.values()]
        if model.simulate:
            key = jax.eval_shape(lambda: jax.random.key(0))
            others.append(trace("simulate", model.simulate, key, made, shape=(visits,)))
        if model.derived:
            others.append(trace("derived", model.derived, made, shape=None))
        if model.occupied:
            others.append(trace("occupied", model.occupied, y, made))
        steps, made_input = likelihood.eqns, likelihood.jaxpr.invars[1]
        return Inspection(
            cells=max([visits, *(math.prod(value.aval.shape) for step in steps for value in step.outvars)]),
            uses_made=any(value is made_input for step in steps for value in step.invars),
            fingerprint=fingerprint(likelihood, *others),
        )


_remembered = functools.lru_cache(maxsize=256)(_inspect)
