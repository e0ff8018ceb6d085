"""A classifier's scores in place of detections (Rhinehart et al. 2022, Methods Ecol. Evol. 13: 1778–1789)."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc, logit, ndtr
from jax.scipy.stats import norm
from numpy.polynomial.legendre import leggauss

from occjax.errors import InputError, amount
from occjax.models.model import Model, family
from occjax.models.observation import Observation

_TOP = 0.99995  # a score that is written as 1 has been rounded up, commonly to four decimals


@family
def scores(floor: float = 0, verified: str | None = None) -> Model:
    """Occupancy `psi`, and the chance `p` that a visit to an occupied site holds the species.

    A visit's value is a classifier's score, from 0 to 1. Its logit is normal, with mean `mu1` and SD `sigma1`
    if the visit holds the species, and with `mu0` and `sigma0` if not. No threshold has to be chosen.

    It assumes that a site is occupied or empty throughout the season, that visits are independent, and that
    the species raises the score.

    Args:
        floor: The lowest score that was kept. Any value below it says only that the score was below it. By
            default it is the survey's own `floor`.
        verified: A covariate that is 1 where a listener heard the species, 0 where they heard that it was
            absent, and missing where nobody listened.
    """
    if amount("floor", floor) >= _TOP:
        raise InputError(f"floor is a score from 0 to below 1, such as 0.1, not {floor!r}.")
    lowest = max(floor, 1e-300)

    def of_kind(value: Array, mu: Array, sigma: Array) -> Array:
        sigma = jnp.clip(sigma, 1e-12, 1e12)  # keeps the derivatives finite
        z, is_low = (logit(jnp.clip(value, lowest, _TOP)) - mu) / sigma, value < lowest
        tail = _log_cdf(jnp.where(is_low, z, -z))
        return jnp.where(is_low | (value >= 1), tail, norm.logpdf(z) - jnp.log(sigma))

    def log_prob(state: Array, value: Array, p: Array, **own: Array) -> Array:
        p, heard = jnp.clip(p, 1e-75, 1 - 1e-16), own.get("verified", -1)
        absent = of_kind(value, own["mu0"], own["sigma0"]) + state * jnp.log1p(-p)
        present = of_kind(value, own["mu1"], own["sigma1"]) + jnp.log(p)
        if_occupied = jnp.where(
            heard == 1, present, jnp.where(heard == 0, absent, jnp.logaddexp(absent, present))
        )
        return jnp.where(state > 0, if_occupied, jnp.where(heard == 1, -jnp.inf, absent))

    def sample(
        key: Array, state: Array, p: Array, mu0: Array, mu1: Array, sigma0: Array, sigma1: Array
    ) -> Array:
        first, second = jax.random.split(key)
        noise, holds = jax.random.normal(first), jax.random.uniform(second) < state * p
        score = jax.nn.sigmoid(jnp.where(holds, mu1 + sigma1 * noise, mu0 + sigma0 * noise))
        return jnp.where(score < floor, 0, jnp.where(score < _TOP, score, 1))

    def cdf(state: Array, value: Any, p: Array, **own: Array) -> Array:
        edge = logit(jnp.clip(value, lowest, _TOP))
        absent, present = (ndtr((edge - own[f"mu{kind}"]) / own[f"sigma{kind}"]) for kind in "01")
        return jnp.where(value < 1, absent + state * p * (present - absent), 1)

    def mean(state: Array, **own: Array) -> Array:
        """With a score below the floor as 0."""
        nodes, weights = leggauss(48)
        above = 1 - cdf(state, floor + (1 - floor) * (nodes + 1) / 2, **own)
        return floor * (1 - cdf(state, jnp.zeros(()), **own)) + (1 - floor) * above @ weights / 2

    refuses: dict[str, Any] = {"takes scores from 0 to 1": lambda value: value > 1}
    if not floor:
        refuses["needs floor=, the lowest score that was kept, to take a score of 0"] = lambda value: (
            value == 0
        )
    if verified:
        refuses[f"needs 0, 1 or a blank in {verified!r}"] = lambda verified: (
            (abs(verified) != 1) & (verified != 0)
        )
    return Model.from_states(
        initial=lambda psi: [1 - psi, psi],
        observation=Observation(
            log_prob,
            sample=sample,
            mean=mean,
            cdf=cdf,
            continuous=True,
            detects=lambda: (lowest, jnp.inf),
            refuses=refuses,
            optional=["verified"] * bool(verified),
        ),
        site={"psi": "logit"},
        visit={"p": "logit", "mu0": "identity", "mu1": "identity", "sigma0": "log", "sigma1": "log"},
        known={"verified": verified} if verified else {},
        states=["empty", "occupied"],
        assumes={"mu1 > mu0": lambda mu0, mu1: mu1 - mu0},
        start=lambda: {"mu0": -2, "mu1": 1},
        name="classifier-score",
    )


def _log_cdf(z: Array) -> Array:
    """Of the normal, with Mills's ratio beyond 12 SDs. JAX's `log_ndtr` is slow to differentiate."""
    near, far = jnp.maximum(z, -12), jnp.minimum(z, -12)
    return jnp.log(erfc(-near / 2**0.5) / 2) - (far**2 - 144) / 2 - jnp.log(far / -12) + 1 / 144 - 1 / far**2
