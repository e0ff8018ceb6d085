"""Solve and invert a small symmetric matrix, making it positive definite on the way."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float


class Eliminated(NamedTuple):
    inverse: Float[Array, "k k"]
    solution: Float[Array, " k"]
    pivots: Float[Array, " k"]  # as found: all positive if and only if the matrix was positive definite


def eliminate(
    matrix: Float[Array, "k k"],
    vector: Float[Array, " k"],
    floor: Float[Array, " k"] | float = 0.0,
    ridge: Float[Array, " k"] | float = 0.0,
) -> Eliminated:
    """Gauss–Jordan sweeps in which each pivot d is replaced by max(|d|, floor) + ridge.

    That adds a non-negative diagonal to the matrix, and nothing if it is positive definite, with
    pivots above `floor`, and `ridge` is 0. Plain array operations are used because batched LAPACK
    calls on tiny matrices cost more than the rest of a fit.
    """
    size = vector.shape[0]
    rows, columns = jnp.arange(size)[:, None], jnp.arange(size + 1)

    def sweep(table: Array, step: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        k, least, extra = step
        row = lax.dynamic_index_in_dim(table, k, 0, keepdims=False)
        column = lax.dynamic_index_in_dim(table, k, 1)
        found = lax.dynamic_index_in_dim(row, k, keepdims=False)
        row = jnp.where(columns == k, 1, row) / (jnp.maximum(jnp.abs(found), least) + extra)
        return jnp.where(rows == k, row, jnp.where(columns == k, 0, table) - column * row), found

    zeros = jnp.zeros_like(vector)
    table = jnp.concatenate([matrix, vector[:, None]], axis=1)
    table, pivots = lax.scan(sweep, table, (rows[:, 0], zeros + floor, zeros + ridge))
    return Eliminated(table[:, :size], table[:, size], pivots)
