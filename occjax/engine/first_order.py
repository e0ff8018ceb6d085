"""Approach a maximum with an optax optimiser, which needs no Hessian. Newton's method finishes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Scalar

MAX_STEPS = 1000
_CLOSE = 1e-6  # a gradient, per unit of curvature, from which Newton's method needs one or two steps
_PATIENCE = 30  # steps without a gain


class _Search(NamedTuple):
    params: Array
    state: Any
    best: Array
    least: Scalar
    idle: Any
    steps: Any
    going: Any


def approach(
    loglik: Callable[[Array], Scalar], start: Float[Array, " k"], scale: Scalar, optimiser: Any = "lbfgs"
) -> Float[Array, " k"]:
    """The best point that `optimiser` visits. `scale` is the typical curvature of `loglik`."""
    import optax

    optimiser = optax.lbfgs() if optimiser == "lbfgs" else optax.with_extra_args_support(optimiser)

    def loss(params: Array) -> Scalar:
        return -loglik(params) / scale

    def advance(search: _Search) -> _Search:
        params = search.params
        value, grad = jax.value_and_grad(loss)(params)
        updates, state = optimiser.update(grad, search.state, params, value=value, grad=grad, value_fn=loss)
        best = jnp.where(value < search.least, params, search.best)
        idle = jnp.where(value < search.least - _CLOSE**2, 0, search.idle + 1)
        going = (jnp.max(jnp.abs(grad)) > _CLOSE) & (idle < _PATIENCE) & (search.steps < MAX_STEPS)
        least = jnp.fmin(value, search.least)
        return _Search(params + updates, state, best, least, idle, search.steps + 1, going)

    first = _Search(start, optimiser.init(start), start, jnp.array(jnp.inf, start.dtype), 0, 0, True)
    return lax.while_loop(lambda search: search.going, advance, first).best
