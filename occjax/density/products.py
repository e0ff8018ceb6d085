"""Sums of products over the sites, which is where a Hessian's time goes.

A matrix library is slow on a few long rows, so those are multiplied and summed in one loop instead.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from occjax.models.jets import summed_to

_FEW = 6  # rows


def stored(values: Any) -> Any:
    """Computed once. XLA would rather compute a cheap array again for every row that it is multiplied by.

    One barrier was seen to give a wrong gradient while `cse_barrier_expander` is disabled, as engine/cache.py
    has it. So compare the results of any new use with that pass enabled.
    """
    return jax.lax.optimization_barrier(values)


def inner(left: Float[Array, "a ..."], right: Float[Array, "b ..."]) -> Float[Array, "a b"]:
    """The sum of the products of each pair of rows."""
    if max(len(left), len(right)) > _FEW:
        return left.reshape(len(left), -1) @ right.reshape(len(right), -1).T
    return stored(jnp.sum(left.reshape(len(left), 1, -1) * right.reshape(1, len(right), -1), axis=2))


def gram(left: Array, weights: Array, right: Array) -> Array:
    """X'WZ, for arrays with the axes of a jet. One matrix may have coarser rows than the other."""
    if left[0].size < right[0].size:
        return gram(right, weights, left).T
    if left[0].size > right[0].size:
        return inner(stored(summed_to(right.shape, left * weights)), right)
    if left is not right or not _FEW < len(left) <= 12 or weights.size > 2048:
        return inner(left * stored(weights), right)
    # A batch shares the products of the columns, which leaves one matrix product for all members.
    products = jnp.concatenate([row * left[: k + 1] for k, row in enumerate(left)])
    triangle = stored(weights).ravel() @ products.reshape(len(products), -1).T
    lesser, greater = np.sort(np.indices((len(left),) * 2), axis=0)
    return triangle[greater * (greater + 1) // 2 + lesser]
