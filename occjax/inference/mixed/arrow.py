"""Symmetric matrices over all effects: many blocks on the diagonal, and a dense border.

A block can stand for several copies of itself, as a group does that a bootstrap has drawn twice.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Scalar

from occjax.engine.elimination import eliminate

_SMALL = 48  # rows, up to which elimination is quicker than a call to LAPACK
_FLOOR = 1e-6


class Effects(NamedTuple):
    inner: Float[Array, "blocks width"]
    border: Float[Array, " border"]


class Arrow(NamedTuple):
    blocks: Float[Array, "blocks width width"]
    edge: Float[Array, "blocks width border"]
    corner: Float[Array, "border border"]


class Inverse(NamedTuple):
    """An arrow, with its blocks eliminated. Its log determinant is NaN unless it was positive definite."""

    blocks: Float[Array, "blocks width width"]  # the inverse of each
    coupling: Float[Array, "blocks width border"]  # those, times the edge
    corner: Float[Array, "border border"]  # the inverse of what is then left of the corner
    log_det: Scalar

    def times(self, vector: Effects, copies: Array, moves_border: Array | bool = True) -> Effects:
        rest = vector.border - jnp.einsum("g,gi,gij->j", copies, vector.inner, self.coupling)
        border = moves_border * (self.corner @ rest)
        return Effects(jnp.sum(self.blocks * vector.inner[:, None], axis=2) - self.coupling @ border, border)


def inverted(matrix: Arrow, copies: Array) -> Inverse:
    blocks, log_dets = jax.vmap(_inverse_and_log_det)(matrix.blocks)
    coupling = blocks @ matrix.edge
    taken = jnp.einsum("gik,gil->kl", copies[:, None, None] * matrix.edge, coupling)
    corner, log_det = _inverse_and_log_det(matrix.corner - taken)
    return Inverse(blocks, coupling, corner, jnp.sum(copies * log_dets) + log_det)


@jax.custom_jvp
def _inverse_and_log_det(matrix: Float[Array, "k k"]) -> tuple[Array, Scalar]:
    """Where the curvature is the wrong way, the inverse is that of a matrix whose Newton step is uphill."""
    size = len(matrix)
    if size <= 1:
        return 1 / jnp.maximum(jnp.abs(matrix), _FLOOR), jnp.sum(jnp.log(matrix))
    if size <= _SMALL:
        inverse, _, pivots = eliminate(matrix, jnp.zeros(size), _FLOOR)
        return inverse, jnp.sum(jnp.log(pivots))

    def damped(state: tuple[Array, Scalar]) -> tuple[Array, Scalar]:
        return jnp.linalg.cholesky(matrix + state[1] * jnp.eye(size)), 3 * state[1]

    root = jnp.linalg.cholesky(matrix)
    log_det = 2 * jnp.sum(jnp.log(jnp.diagonal(root)))
    root, _ = lax.while_loop(
        lambda state: jnp.isnan(state[0][0, 0]) & (state[1] < 1e9), damped, (root, jnp.ones(()))
    )
    return jax.scipy.linalg.cho_solve((root, True), jnp.eye(size)), log_det


@_inverse_and_log_det.defjvp
def _tangents(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    """The rule keeps derivatives out of the factorisation's loop."""
    (inverse, log_det), (change,) = _inverse_and_log_det(*primals), tangents
    return (inverse, log_det), (-inverse @ change @ inverse, jnp.sum(inverse * change))
