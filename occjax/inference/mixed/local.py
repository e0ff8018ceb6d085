"""Each site's derivatives up to the fourth, found once for all that Laplace's Hessian does with them.

Coefficients and effects often move a site along very few directions, such as the predictors of psi and p. The
likelihood is then differentiated along those alone, and what follows is arithmetic on small arrays.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from occjax.density.products import stored
from occjax.inference.estimate import Floats
from occjax.models.forward import added
from occjax.models.jets import along

_FEW_LINES = 5


class Local(NamedTuple):
    further: tuple[Any, ...]  # each parameter's directions beyond those of its effects: (count, rows, sites)
    loadings: Any  # (directions, coefficients, sites): the effects' directions come first


def local_of(matrices: Sequence[Floats], directions: Sequence[Any], sites: Any) -> Local | None:
    """None if there are so many directions that differentiating in the coefficients is quicker."""
    columns = [
        matrix.reshape(len(matrix), -1, matrix.shape[-1])[..., sites] for matrix in matrices if len(matrix)
    ]
    if len(columns) < len(matrices):
        return None
    bases = [
        np.eye(own.shape[1])[..., None] + 0 * own[0] if each is None else each
        for own, each in zip(columns, directions, strict=True)
    ]
    counts, loadings = [*map(len, bases)], []
    spare = (2 if sum(counts) == 1 else 4) - sum(counts)
    for number, own in enumerate(columns):
        while True:
            weights, residuals = _regressed(own, bases[number])
            if not (unmade := np.abs(residuals).max(axis=(1, 2)) > 1e-9).any():
                break
            if (spare := spare - 1) < 0:
                return None
            bases[number] = np.concatenate([bases[number], residuals[[unmade.argmax()]]])
        first = sum(map(len, columns[:number]))
        loadings.append(np.pad(weights, [(0, 0), (first, sum(map(len, columns)) - first - len(own)), (0, 0)]))
    of_effects = [each[:count] for each, count in zip(loadings, counts, strict=True)]
    others = [each[count:] for each, count in zip(loadings, counts, strict=True)]
    further = tuple(each[count:] for each, count in zip(bases, counts, strict=True))
    return Local(further, np.concatenate(of_effects + others)) if spare >= 0 else None


def _regressed(columns: Floats, basis: Floats) -> tuple[Floats, Floats]:
    """Within each site, by Gram and Schmidt: weights, shaped (basis, columns, sites), and residuals."""
    if not len(basis):
        return np.zeros((0, len(columns), columns.shape[-1])), columns
    first, square = basis[0], np.sum(basis[0] ** 2, axis=0)
    own, others = (
        np.sum(each * first, axis=1) / np.where(square > 1e-12, square, np.inf)
        for each in (columns, basis[1:])
    )
    later, residuals = _regressed(columns - own[:, None] * first, basis[1:] - others[:, None] * first)
    return np.concatenate([[own - np.sum(others[:, None] * later, axis=0)], later]), residuals


def tensors_of(
    logliks: Callable[[Array], Float[Array, " sites"]], shape: tuple[int, ...], order: int = 4
) -> list[Array]:
    """The value and derivatives at zero of a function of (directions, sites), with an axis for each order.

    They are interpolated from derivatives along a few lines (Griewank, Utke & Walther 2000), which is much
    less work than every mixed derivative of every order.
    """
    lines, inverses = _interpolation(shape[0], order)

    def along_line(line: Array) -> tuple[Array, ...]:
        def higher(lower: Any, at: Array) -> tuple[Array, ...]:
            values, tangents = jax.jvp(lower, (at,), (jnp.broadcast_to(line[:, None], shape),))
            return *values, tangents[-1]

        function: Any = lambda at: (logliks(at),)  # noqa: E731
        for _ in range(order):
            function = functools.partial(higher, function)
        return function(jnp.zeros(shape))

    def combined(weights: Floats, derivatives: Array) -> Array:
        if len(lines) > _FEW_LINES:
            return jnp.tensordot(weights, derivatives, 1)
        return added(weights[..., line, None] * each for line, each in enumerate(stored(derivatives)))

    value, *derivatives = jax.vmap(along_line, out_axes=(None, *[0] * order))(jnp.asarray(lines))
    return stored([value, *map(combined, inverses, derivatives)])


@functools.cache
def _interpolation(size: int, highest: int) -> tuple[Floats, list[Floats]]:
    lines = np.eye(size)[[*itertools.combinations_with_replacement(range(size), highest)]].mean(axis=1)
    powers, inverses = np.ones((len(lines), 1)), []
    for order in range(1, highest + 1):
        powers = (powers[:, :, None] * lines[:, None]).reshape(len(lines), -1)
        inverses.append(np.linalg.pinv(powers, 1e-10).reshape(*[size] * order, len(lines)))
    return lines, inverses


def with_derivatives(tensors: Sequence[Array], place: Float[Array, "directions sites"]) -> Array:
    """The first tensor, as a function of `place` whose derivatives are the others. It holds only there."""
    return _known(tuple(tensors), place) if len(tensors) > 1 else tensors[0]


@jax.custom_jvp
def _known(tensors: tuple[Array, ...], place: Array) -> Array:
    return tensors[0]


@_known.defjvp
def _known_tangent(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (tensors, place), change = primals, tangents[1]
    slopes = with_derivatives(tensors[1:], place)
    change = jnp.expand_dims(change, range(1, slopes.ndim - 1))
    return _known(tensors, place), stored(along(0, slopes * change)[0])
