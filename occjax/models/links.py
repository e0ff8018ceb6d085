"""Link functions, which map a parameter's range to the real line.

Likelihoods need the inverse in JAX. Results are transformed in NumPy, which has nothing to compile.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray


class Link(NamedTuple):
    traced_inverse: Callable[[Array], Array]
    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    slope: Callable[[Any], Any]  # of the inverse


def _inverse_cloglog(predictor: Array) -> Array:
    # The result is 1 long before the cap, which keeps an overflow out of the gradient.
    return -jnp.expm1(-jnp.exp(jnp.minimum(predictor, 30)))


def _scipy() -> Any:
    import scipy.special  # slow to import, and only the probit needs it

    return scipy.special


LINKS = {
    "logit": Link(
        jax.nn.sigmoid,
        forward=lambda p: np.log(p) - np.log1p(-p),
        inverse=lambda x: 1 / (1 + np.exp(-x)),
        slope=lambda x: 0.25 / np.cosh(x / 2) ** 2,
    ),
    "cloglog": Link(
        _inverse_cloglog,
        forward=lambda p: np.log(-np.log1p(-p)),
        inverse=lambda x: -np.expm1(-np.exp(x)),
        slope=lambda x: np.exp(np.minimum(x, 30) - np.exp(x)),
    ),
    "probit": Link(
        lambda x: jax.lax.erfc(-x / 2**0.5) / 2,
        forward=lambda p: _scipy().ndtri(p),
        inverse=lambda x: _scipy().ndtr(x),
        slope=lambda x: np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi),
    ),
    "log": Link(jnp.exp, forward=np.log, inverse=np.exp, slope=np.exp),
    "identity": Link(lambda x: x, forward=np.positive, inverse=np.positive, slope=np.ones_like),
}
PROBABILITY_LINKS = ("logit", "cloglog", "probit")


def to_link(link: str, values: ArrayLike) -> tuple[NDArray, NDArray]:
    """Values on the link scale, and the slope of that map."""
    with np.errstate(all="ignore"):
        predictors = LINKS[link].forward(np.asarray(values, float))
        return predictors, 1 / LINKS[link].slope(predictors)


def from_link(link: str, predictors: ArrayLike) -> tuple[NDArray, NDArray]:
    """Predictors on the parameter's own scale, and the slope of that map."""
    predictors = np.asarray(predictors, float)
    with np.errstate(all="ignore"):
        return LINKS[link].inverse(predictors), LINKS[link].slope(predictors)
