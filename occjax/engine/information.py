"""Exact derivatives, observed information and the delta method, by automatic differentiation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Float, PyTree, Scalar


class Derivatives(NamedTuple):
    """A function's value, gradient and Hessian at one point."""

    value: Scalar
    gradient: Float[Array, " k"]
    hessian: Float[Array, "k k"]


def differentiate(function: Callable[[Array], Scalar], point: Float[Array, " k"]) -> Derivatives:
    """The value, gradient and Hessian in one forward-over-reverse pass."""

    def gradient(x: Array) -> tuple[Array, tuple[Scalar, Array]]:
        value, slope = jax.value_and_grad(function)(x)
        return slope, (value, slope)

    hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(point)
    return Derivatives(value, slope, hessian)


def observed_information(loglik: Callable[[Any], Scalar], params: PyTree) -> Float[Array, "k k"]:
    """Minus the Hessian of `loglik(params)`, with `params` in the order of `ravel_pytree`."""
    point, unravel = ravel_pytree(params)
    return -differentiate(lambda x: loglik(unravel(x)), point).hessian


def delta_method(
    function: Callable[[Any], PyTree], params: PyTree, cov: Float[Array, "k k"]
) -> tuple[PyTree, PyTree]:
    """`function(params)` and its standard errors, √diag(J cov J'), where J is its Jacobian."""
    point, unravel = ravel_pytree(params)
    jacobian = jax.jacfwd(lambda x: function(unravel(x)))(point)
    return function(params), jax.tree.map(lambda j: jnp.sqrt(jnp.sum((j @ cov) * j, axis=-1)), jacobian)
