"""Maximise a log-likelihood over any pytree."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree, Scalar

from occjax.engine.diagnosis import diagnose
from occjax.engine.elimination import eliminate
from occjax.engine.information import differentiate
from occjax.engine.newton import newton
from occjax.engine.status import CONVERGED, FAILED, StatusArray
from occjax.errors import InputError


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Solution:
    """The result of `maximize`. From `maximize_many`, each field has a leading axis of datasets.

    Attributes:
        params: Where the search ended, shaped like the start.
        se: Standard errors, shaped like `params`. NaN for a parameter that is on the boundary or
            unidentified, and for all of them if the search failed.
        cov: The inverse observed information, in the order of `jax.flatten_util.ravel_pytree`.
        loglik: The log-likelihood at `params`.
        status: Compares equal to "converged", "boundary", "unidentified" or "failed".
    """

    params: Any
    se: Any
    cov: Any
    loglik: Any
    status: Any


def solve(loglik: Callable[[Any, Any], Scalar], init: PyTree, data: PyTree) -> Solution:
    """Maximise `loglik(params, data)` from `init`. Differentiable in `data` at a regular maximum."""
    start, unravel = ravel_pytree(jax.tree.map(lambda leaf: jnp.asarray(leaf, float), init))
    if start.size == 0:
        raise InputError("init holds no parameters. Give a start value for each of them.")
    start = lax.stop_gradient(start)

    def objective(point: Array) -> Scalar:
        value = loglik(unravel(point), data)
        if jnp.shape(value) != ():
            raise InputError(f"loglik must return one number, not shape {jnp.shape(value)}. Sum its terms.")
        return jnp.asarray(value, start.dtype)

    end = newton(lambda point: lax.stop_gradient(differentiate(objective, point)), start)

    # A Newton step of length zero: it carries the implicit derivative of the maximum.
    score = jax.grad(objective)(end.params)
    step = jnp.where(end.regular, end.cov, 0) @ (score - lax.stop_gradient(score))
    params = end.params + jnp.where(end.regular, step, 0)
    here = differentiate(objective, params)

    settled = lax.stop_gradient(here)
    eps = float(jnp.finfo(start.dtype).eps)
    curvature = jnp.abs(jnp.diagonal(settled.hessian))
    scale = jnp.where(curvature > 0, jnp.where(end.fading, curvature / eps, curvature), 1)
    found = diagnose(
        lambda points: lax.stop_gradient(lax.map(objective, points)), settled, end.params, start, scale
    )

    status = jnp.where(end.regular, CONVERGED, found.status)
    lost = ~end.regular & ((status == FAILED) | (jnp.linalg.norm(found.flat, axis=1) > eps**0.38))
    cov = jnp.where(end.regular, eliminate(-here.hessian, here.gradient).inverse, found.cov)
    cov = jnp.where(lost | lost[:, None], jnp.nan, cov)
    return Solution(
        unravel(params), unravel(jnp.sqrt(jnp.diagonal(cov))), cov, here.value, StatusArray(status)
    )
