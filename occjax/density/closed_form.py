"""The derivatives of a likelihood in closed form, in each of a site's few linear predictors."""

import math
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array

from occjax.density.louis import Sums
from occjax.engine.information import Derivatives
from occjax.models.arguments import called
from occjax.models.jets import jets
from occjax.models.links import LINKS
from occjax.models.states import States

_MOST_PREDICTORS = 6  # each pair gets code of its own, and with more that is no faster than autodiff

Arrays = Mapping[str, Array]


def suits(states: States, matrices: Arrays) -> bool:
    predictors = sum(math.prod(each.shape[1:-1]) for each in matrices.values())
    return bool(states.marginal) and predictors <= _MOST_PREDICTORS


def derivatives(
    states: States, y: Array, predictors: Arrays, links: Mapping[str, str], matrices: Arrays, weights: Array
) -> Derivatives:
    """A visit parameter counts as one for each visit, and those share its coefficients."""
    arrays = states.all_shaped(predictors) | {"value": y[None, None]}
    leading, by_visit = states.sources[0].observation.leading, {*states.by_visit, "value"}
    entries = {
        name: [f"{name} {at}" for at in range(leading.get(name, each.shape[2]))]
        for name, each in arrays.items()
    }
    scalars = {
        entry: arrays[name][:, :, at, None] for name in arrays for at, entry in enumerate(entries[name])
    }

    def loglik(**point: Array) -> list[Array]:
        own = {}
        for name, names in entries.items():
            values = [point[each] for each in names]
            values = [LINKS[links[name]].traced_inverse(each) for each in values] if name in links else values
            own[name] = jnp.stack(values) if name in by_visit else values[0]
        own |= {"value": jnp.maximum(own["value"], 0).astype(float), "made": own["value"] >= 0}
        assert states.marginal is not None
        return [called(states.marginal, own)]

    columns, places, first = {}, list[int](), 0
    for name, matrix in matrices.items():
        for at, entry in enumerate(entries[name] if len(matrix) else ()):
            columns[entry] = states.shaped(name, matrix, len(matrix))[:, :, at, None]
            places += range(first, first + len(matrix))
        first += len(matrix)
    (jet,), sums = jets(loglik, scalars, columns, logs=True), Sums(columns)
    sums.expect(jet, weights)
    value, gradient, hessian = sums.derivatives(jet.value.ravel(), weights)
    shared = jnp.asarray(np.eye(first)[places])
    return Derivatives(value, gradient @ shared, shared.T @ hessian @ shared)
