"""Repeated counts of N animals, each of which may be missed (Royle 2004, Biometrics 60: 108–115)."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from occjax.errors import one_of, whole_number
from occjax.families.royle_nichols import poisson
from occjax.models.model import Model, family

_LOG_FACTORIALS = np.append(0, np.cumsum(np.log(np.arange(1, 20_001))))


@family
def n_mixture(distribution: str = "poisson", max_abundance: int | None = None) -> Model:
    """The N-mixture model: abundance with mean `lam`, and detection `p` of each animal on each visit.

    Occupancy `psi` and the mean `abundance` are derived. The latter is `lam` unless there are extra zeros.

    It assumes that the number of animals at a site does not change between visits, that each is detected
    independently of the others, and that none is counted twice on a visit.

    Args:
        distribution: Of abundance. "poisson"; "negative_binomial", with variance lam + lam²/`size`; or
            "zero_inflated", which is 0 with extra probability `zero`.
        max_abundance: The highest abundance to sum over. By default it is raised until it does not matter.
    """
    initial, extra = _DISTRIBUTIONS[one_of("distribution", distribution, _DISTRIBUTIONS)]

    def derived(**parameters: Array) -> dict[str, Array]:
        own = {name: parameters[name] for name in ("lam", *extra)}
        return {"psi": -jnp.expm1(initial(0.0, **own)), "abundance": _mean(**own)}

    return Model.from_states(
        initial=initial,
        observation=_binomial,
        site={"lam": "log", **extra},
        visit={"p": "logit"},
        states=math.inf,
        cut_off=None if max_abundance is None else whole_number("max_abundance", max_abundance),
        simulate=_simulate,
        derived=derived,
        derived_links={"abundance": "log"},
        fitted=lambda p, **site: p * _mean(**site),
        start=_start,
        name={"poisson": "Poisson"}.get(distribution, distribution.replace("_", "-")) + " N-mixture",
    )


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


_DISTRIBUTIONS: dict[str, tuple[Any, dict[str, str]]] = {
    "poisson": (poisson, {}),
    "negative_binomial": (_negative_binomial, {"size": "log"}),
    "zero_inflated": (_zero_inflated, {"zero": "logit"}),
}


def _binomial(state: Array, value: Array, p: Array) -> Array:
    p = jnp.clip(p, 1e-75, 1 - 1e-16)  # keeps the derivatives finite
    ways = _log_factorial(state) - _log_factorial(value) - _log_factorial(state - value)
    return jnp.where(value > state, -jnp.inf, ways) + value * jnp.log(p) + (state - value) * jnp.log1p(-p)


def _log_factorial(number: Array) -> Array:
    return jnp.take(_LOG_FACTORIALS, number.astype(jnp.int32), mode="clip")


def _mean(lam: Array, zero: Any = 0, **_: Array) -> Array:
    return lam * (1 - zero)


def _simulate(key: Array, lam: Array, p: Array, **extra: Array) -> Array:
    first, second, third = jax.random.split(key, 3)
    if "size" in extra:
        lam *= jax.random.gamma(first, extra["size"]) / extra["size"]
    if "zero" in extra:
        lam *= jax.random.uniform(first) >= extra["zero"]
    return jax.random.binomial(third, jax.random.poisson(second, lam).astype(float), p)


def _start(mean: Any, largest: Any) -> dict[str, Any]:
    lam = 1.3 * largest + 0.01
    return {"lam": lam, "p": np.clip(mean / lam, 0.05, 0.9), "zero": 0.2}
