"""Louis's identity in one season, with the parameters along an axis.

louis.py writes out a term for each pair of parameters, which runs fastest but takes minutes to compile for
twenty of them. Here the program grows only with their number.
"""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from occjax.engine.information import Derivatives
from occjax.engine.tracing import arguments_read
from occjax.models.forward import Factors, posterior

_MOST_PAIRED = 4

Arrays = Mapping[str, Array]


def suits(factors_at: Callable[[Arrays], Factors], predictors: Arrays, columns: Arrays) -> bool:
    """Whether there are many parameters, of which the records depend only on those of a visit."""
    if len(columns) <= _MOST_PAIRED:
        return False
    read = arguments_read(lambda **arrays: factors_at(arrays).records[0].value, predictors)
    return all((name in read) == (predictors[name].ndim > 1) for name in columns)


def derivatives(
    factors_at: Callable[[Arrays], Factors], predictors: Arrays, columns: Arrays, weights: Array
) -> Derivatives:
    """For factors that are logarithms. The site parameters' columns come first."""
    given = posterior(factors_at(predictors))
    states = given.states[0][:, 0]  # (states, 1, sites)
    parts = []
    for by_visit in (False, True):
        names = [name for name in columns if (predictors[name].ndim > 1) == by_visit]

        def logs(stack: Array, names: list[str] = names, by_visit: bool = by_visit) -> Array:
            own = {
                name: each.reshape(predictors[name].shape) for name, each in zip(names, stack, strict=True)
            }
            factors = factors_at({**predictors, **own})
            return jnp.where(states > 0, (factors.records if by_visit else factors.first)[0].value[:, 0], 0)

        if names:
            stack = jnp.stack([jnp.atleast_2d(predictors[name]) for name in names])
            parts.append(_of_factor(logs, stack, [columns[name][:, 0] for name in names], states * weights))
    scores, bends = zip(*parts, strict=True)
    score, chances = jnp.concatenate(scores), states[:, 0]
    mean = jnp.sum(score * chances, axis=1)
    gaps = score - mean[:, None]
    variance = (gaps * (chances * weights)).reshape(len(gaps), -1) @ gaps.reshape(len(gaps), -1).T
    value = jnp.sum(jnp.where(weights > 0, given.loglik, 0) * weights)
    return Derivatives(value, mean @ weights, jax.scipy.linalg.block_diag(*bends) + variance)


def _of_factor(
    logs: Callable[[Array], Array], stack: Array, matrices: list[Array], weight: Array
) -> tuple[Array, Array]:
    """∇ℓ in each state, shaped (coefficients, states, sites), and E[∇²ℓ | y].

    An entry depends only on its own visit and site, so one tangent of ones serves all of a parameter's rows.
    """
    expected = jax.grad(lambda stack: jnp.sum(weight * logs(stack)))

    def along(direction: Array) -> tuple[Array, Array]:
        tangent = jnp.broadcast_to(direction[:, None, None], stack.shape)
        return jax.jvp(lambda stack: (logs(stack), expected(stack)), (stack,), (tangent,))[1]

    slopes, bends = jax.vmap(along)(jnp.eye(len(stack)))
    owner, matrix = np.repeat(np.arange(len(stack)), [*map(len, matrices)]), jnp.concatenate(matrices)
    scores = [jnp.sum(own[:, None] * slope, axis=2) for own, slope in zip(matrices, slopes, strict=True)]
    rows = [
        own.reshape(len(own), -1) @ (matrix * bend[owner]).reshape(len(matrix), -1).T
        for own, bend in zip(matrices, bends, strict=True)
    ]
    return jnp.concatenate(scores), jnp.concatenate(rows)
