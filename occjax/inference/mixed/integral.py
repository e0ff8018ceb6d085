"""The marginal log-likelihood of one dataset, with its gradient and Hessian by automatic differentiation.

With h the log joint, v̂ its mode and A = −∇²h(v̂), Laplace's approximation is h(v̂) − ½ log det A. Adaptive
Gauss–Hermite quadrature averages each block over nodes v̂ + Rz instead, where RR' = A⁻¹.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Scalar

from occjax.engine.information import Derivatives
from occjax.inference.mixed.arrow import Effects, inverted
from occjax.inference.mixed.joint import Joint
from occjax.inference.mixed.mode import Mode, followed, moved

_CENTRAL, _FORWARD = 1e-4, 1e-6


class Rule(NamedTuple):
    """Only the first `used` nodes are used, so one program serves any number that the arrays can hold."""

    points: Float[Array, "nodes width"]
    log_weights: Float[Array, " nodes"]  # for a function that has no normal density as a factor
    used: Array


@functools.cache
def gauss_hermite(nodes: int, dimensions: int, most: int) -> Any:
    """The `Rule` with so many nodes along each axis, in arrays that could hold `most`."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    grid = np.indices((nodes,) * dimensions).reshape(dimensions, -1).T
    log_weights, spare = (
        (np.log(weights / weights.sum()) + points**2 / 2)[grid].sum(axis=1),
        most**dimensions - len(grid),
    )
    arrays: Any = (
        np.pad(points[grid], [(0, spare), (0, 0)]),
        np.pad(log_weights, (0, spare)),
        np.int32(len(grid)),
    )
    return Rule(*arrays)


def derivatives(
    joint: Joint, rule: Rule | None, coef: Array, mode: Mode, slopes: Effects, how: str, wanted: Array
) -> Derivatives:
    """At `coef`, where `mode` is the mode and moves by `slopes`. Without a rule, by Laplace's approximation.

    The "exact" Hessian needs the likelihood's fourth derivatives. Where they would take too long to compile
    or too much memory, it is from "central" differences of the exact gradient. Where each gradient is dear,
    it is from "forward" differences. Differences are taken only for the coefficients that are `wanted`.
    """

    def effects_at(near: Array) -> Effects:
        return followed(joint, near, mode, moved(mode.effects, slopes, near - coef))

    def score(near: Array) -> tuple[Array, tuple[Scalar, Array]]:
        if rule is None:
            value, gradient = jax.value_and_grad(lambda at: _laplace(joint, at, effects_at(at)))(near)
        else:
            centred, backward = jax.vjp(lambda at: _centred(joint, at, effects_at(at)), near)
            value, by_centred = _quadrature(joint, rule, centred, mode.by_block)
            (gradient,) = backward(by_centred)
        return gradient, (value, gradient)

    if how == "exact":
        hessian, (value, gradient) = jax.jacfwd(score, has_aux=True)(coef)
    else:
        sides = np.array([_FORWARD] if how == "forward" else [_CENTRAL, -_CENTRAL])
        steps = np.vstack([np.zeros(len(coef)), *(side * np.eye(len(coef)) for side in sides)])
        wanted, nothing = jnp.broadcast_to(wanted, coef.shape), (jnp.zeros(()), 0 * coef)
        values, gradients = lax.map(
            lambda each: lax.cond(each[0], lambda: score(each[1])[1], lambda: nothing),
            (jnp.append(True, jnp.tile(wanted, len(sides))), coef + steps),
        )
        value, gradient, nearby = values[0], gradients[0], gradients[1:].reshape(len(sides), len(coef), -1)
        hessian = jnp.where(wanted[:, None], jnp.mean((nearby - gradient) / sides[:, None, None], axis=0), 0)
    return Derivatives(jnp.where(mode.found, value, jnp.nan), gradient, (hessian + hessian.T) / 2)


def _laplace(joint: Joint, coef: Array, effects: Effects) -> Scalar:
    by_block, _, matrix = joint.expansion(coef, effects)
    return joint.total(by_block, effects) - inverted(matrix, joint.copies).log_det / 2


class _Centred(NamedTuple):
    """All that a sum over the nodes depends on."""

    coef: Array
    mode: Effects
    spread: Float[Array, "blocks width width"]  # R
    log_det: Scalar


def _centred(joint: Joint, coef: Array, effects: Effects) -> _Centred:
    inverse = inverted(joint.expansion(coef, effects)[2], joint.copies)
    return _Centred(coef, effects, _cholesky(inverse.blocks), inverse.log_det)


def _quadrature(joint: Joint, rule: Rule, centred: _Centred, top: Array) -> tuple[Scalar, _Centred]:
    """The integral and its gradient, node by node. Terms are relative to the `top`, so none overflows."""

    def term(centred: _Centred, node: Array) -> Float[Array, " blocks"]:
        inner = centred.mode.inner + jnp.sum(centred.spread * rule.points[node], axis=2)
        return jnp.exp(
            joint.by_block(centred.coef, centred.mode._replace(inner=inner)) - top + rule.log_weights[node]
        )

    def add(node: Array, so_far: _Centred) -> _Centred:
        gradient = jax.grad(lambda at: jnp.sum(joint.copies * term(at, node) / sums))(centred)
        return jax.tree.map(jnp.add, so_far, gradient)

    sums = lax.fori_loop(0, rule.used, lambda node, so_far: so_far + term(centred, node), jnp.zeros_like(top))
    value, gradient = jax.value_and_grad(
        lambda at: jnp.sum(joint.copies * (top + lax.stop_gradient(jnp.log(sums)))) - at.log_det / 2
    )(centred)
    return value, lax.fori_loop(0, rule.used, add, gradient)


def _cholesky(matrices: Float[Array, "blocks width width"]) -> Array:
    """Column by column, as LAPACK is slow on many tiny matrices."""
    columns = []
    for k in range(matrices.shape[1]):
        columns.append(matrices[:, :, k] * lax.rsqrt(matrices[:, k, k, None]))
        matrices -= columns[-1][:, :, None] * columns[-1][:, None]
    return jnp.stack(columns, axis=2)
