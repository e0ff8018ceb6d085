"""Link functions, which map a parameter's range to the real line."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logit, ndtr, ndtri


class Link(NamedTuple):
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]


def _cloglog(probability: Array) -> Array:
    return jnp.log(-jnp.log1p(-probability))


def _inverse_cloglog(predictor: Array) -> Array:
    # The result is 1 long before the cap, which keeps an overflow out of the gradient.
    return -jnp.expm1(-jnp.exp(jnp.minimum(predictor, 30)))


def _identity(value: Array) -> Array:
    return value


LINKS = {
    "logit": Link(logit, jax.nn.sigmoid),
    "cloglog": Link(_cloglog, _inverse_cloglog),
    "probit": Link(ndtri, ndtr),
    "log": Link(jnp.log, jnp.exp),
    "identity": Link(_identity, _identity),
}
PROBABILITY_LINKS = ("logit", "cloglog", "probit")
