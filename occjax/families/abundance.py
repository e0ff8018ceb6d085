"""The distributions of abundance and of counts that several families share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from occjax.errors import one_of

_LOG_FACTORIALS = np.append(0, np.cumsum(np.log(np.arange(1, 20_001))))


class Abundance(NamedTuple):
    log_prob: Callable[..., Array]  # of `state` animals, given `lam` and the extra parameters
    extra: dict[str, str]  # their links
    name: str

    def own(self, parameters: dict[str, Array]) -> dict[str, Array]:
        return {name: parameters[name] for name in self.extra}


def abundance(distribution: str) -> Abundance:
    return _DISTRIBUTIONS[one_of("distribution", distribution, _DISTRIBUTIONS)]


def mean_abundance(lam: Array, zero: Any = 0, **_: Array) -> Array:
    return lam * (1 - zero)


def draw_abundance(first: Array, second: Array, lam: Array, **extra: Array) -> Array:
    """From two random keys."""
    if "size" in extra:
        lam *= jax.random.gamma(first, extra["size"]) / extra["size"]
    if "zero" in extra:
        lam *= jax.random.uniform(first) >= extra["zero"]
    return jax.random.poisson(second, lam).astype(float)


def poisson(state: Array, lam: Array) -> Array:
    return state * jnp.log(jnp.maximum(lam, 1e-75)) - lam - gammaln(state + 1)


def _negative_binomial(state: Array, lam: Array, size: Array) -> Array:
    # Γ(N + size) / (Γ(size) size^N) is taken from Stirling's series where the gamma functions would cancel.
    large, small = jnp.maximum(size, 1e3), jnp.minimum(size, 1e3)
    share, gap = state / large, 1 / (large + state) - 1 / large
    series = jnp.where(
        share < 1e-4,
        state * share * (1 / 2 - share / 6 + share**2 / 12),
        (large + state) * jnp.log1p(share) - state,
    )
    exact = gammaln(state + small) - gammaln(small) - state * jnp.log(small)
    rising = jnp.where(size < 1e3, exact, series - jnp.log1p(share) / 2 + gap / 12)
    return poisson(state, lam) + lam + rising - (state + size) * jnp.log1p(lam / size)


def _zero_inflated(state: Array, lam: Array, zero: Array) -> Array:
    counted = jnp.log1p(-jnp.minimum(zero, 1 - 1e-16)) + poisson(state, lam)
    return jnp.where(state == 0, jnp.log(jnp.maximum(zero + (1 - zero) * jnp.exp(-lam), 1e-150)), counted)


_DISTRIBUTIONS = {
    "poisson": Abundance(poisson, {}, "Poisson"),
    "negative_binomial": Abundance(_negative_binomial, {"size": "log"}, "negative-binomial"),
    "zero_inflated": Abundance(_zero_inflated, {"zero": "logit"}, "zero-inflated"),
}


def binomial(state: Array, value: Array, p: Array) -> Array:
    p = jnp.clip(p, 1e-75, 1 - 1e-16)  # keeps the derivatives finite
    ways = log_factorial(state) - log_factorial(value) - log_factorial(state - value)
    return jnp.where(value > state, -jnp.inf, ways) + value * jnp.log(p) + (state - value) * jnp.log1p(-p)


def log_factorial(number: Array) -> Array:
    return jnp.take(_LOG_FACTORIALS, number.astype(jnp.int32), mode="clip")
