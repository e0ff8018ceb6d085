"""Approach a maximum with an optax optimiser, which needs no Hessian. Newton's method finishes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Scalar

MAX_STEPS = 1000
_CLOSE = 1e-6  # a gradient, per unit of curvature, from which Newton's method needs one or two steps


def approach(
    loglik: Callable[[Array], Scalar], start: Float[Array, " k"], scale: Scalar, optimiser: Any = "lbfgs"
) -> Float[Array, " k"]:
    """The best point that `optimiser` visits. `scale` is the typical curvature of `loglik`."""
    import optax

    optimiser = optax.lbfgs() if optimiser == "lbfgs" else optax.with_extra_args_support(optimiser)

    def loss(params: Array) -> Scalar:
        return -loglik(params) / scale

    def advance(carry: tuple) -> tuple:
        params, state, best, least, _, steps = carry
        value, grad = jax.value_and_grad(loss)(params)
        updates, state = optimiser.update(grad, state, params, value=value, grad=grad, value_fn=loss)
        best, least = jnp.where(value < least, params, best), jnp.fmin(value, least)
        return params + updates, state, best, least, jnp.max(jnp.abs(grad)), steps + 1

    far = jnp.array(jnp.inf, start.dtype)
    first = (start, optimiser.init(start), start, far, far, 0)
    return lax.while_loop(lambda carry: (carry[4] > _CLOSE) & (carry[5] < MAX_STEPS), advance, first)[2]
