"""The wait until a species is first found (Garrard et al. 2008, Austral Ecology 33: 986–998)."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from occjax.errors import InputError, amount, one_of
from occjax.models.model import Model, family
from occjax.models.observation import Observation

_AT_ONCE = "A wait of 0 means found at once. If nothing was found, record the length of the search instead."


@family
def time_to_detection(limit: float | str, distribution: str = "exponential") -> Model:
    """Occupancy `psi`, and the `rate` at which a search of an occupied site finds the species.

    A visit's value is the wait, which is the limit or more if nothing was found. The rate is per unit of that
    time. The chance of finding the species within the limit, `p`, is derived.

    It assumes that a site is occupied or empty throughout the season, that there are no false detections,
    and that searches are independent.

    Args:
        limit: How long a search goes on: a number, or the name of a covariate.
        distribution: Of the wait. "exponential", or "weibull", where the chance of no detection by time t
            is exp(−(rate·t)^`shape`). A shape above 1 means that searching gets more fruitful with time.
    """
    is_weibull = one_of("distribution", distribution, ("exponential", "weibull")) == "weibull"
    if not isinstance(limit, str) and not amount("limit", limit):
        raise InputError("limit is how long a search goes on. Give a time above zero, or a covariate's name.")

    def end(**known: Any) -> Any:
        return known["limit"] if isinstance(limit, str) else float(limit)

    def log_prob(state: Array, value: Array, rate: Array, **others: Array) -> Array:
        wait, shape = jnp.minimum(value, end(**others)), others.get("shape", 1)
        hazard = _log(shape * rate) + (shape - 1) * _log(rate * wait)
        found, survival = value < end(**others), -_cumulative_hazard(wait, rate, **others)
        return jnp.where(state > 0, survival + jnp.where(found, hazard, 0), jnp.where(found, -jnp.inf, 0))

    def cdf(state: Array, value: Array, **others: Array) -> Array:
        return jnp.where(value < end(**others), -state * jnp.expm1(-_cumulative_hazard(value, **others)), 1)

    def sample(key: Array, state: Array, rate: Array, **others: Array) -> Array:
        wait = jax.random.exponential(key) ** (1 / others.get("shape", 1)) / rate
        return jnp.minimum(jnp.where(state > 0, wait, jnp.inf), end(**others))

    def mean(state: Array, rate: Array, **others: Array) -> Array:
        power, hazard = (
            1 / jnp.asarray(others.get("shape", 1.0)),
            _cumulative_hazard(end(**others), rate, **others),
        )
        occupied = jax.scipy.special.gamma(1 + power) * jax.scipy.special.gammainc(power, hazard) / rate
        return jnp.where(state > 0, occupied, end(**others))

    refuses: dict[str, Any] = {
        "needs a limit above zero for every search": lambda value, **known: (value >= 0) & (end(**known) <= 0)
    }
    if is_weibull:
        refuses["takes no wait of exactly 0 (use half of the smallest unit of time)"] = lambda value: (
            value == 0
        )
    return Model.from_states(
        initial=lambda psi: [1 - psi, psi],
        observation=Observation(
            log_prob,
            sample=sample,
            mean=mean,
            cdf=cdf,
            continuous=True,
            detects=lambda **known: (0, end(**known)),
            refuses=refuses,
        ),
        site={"psi": "logit"},
        visit={"rate": "log", "shape": "log"} if is_weibull else {"rate": "log"},
        known={"limit": limit} if isinstance(limit, str) else {},
        states=["empty", "occupied"],
        derived=lambda **own: {"p": -jnp.expm1(-_cumulative_hazard(end(**own), **own))},
        cautions={_AT_ONCE: lambda y, made: jnp.any(made & (y == 0))},
        scales={"rate": lambda **known: 1 / end(**known)},
        start=lambda: {"rate": 2},
        name="Weibull " * is_weibull + "time-to-detection",
    )


def _cumulative_hazard(time: Any, rate: Array, shape: Array | None = None, **_: Array) -> Array:
    return rate * time if shape is None else jnp.exp(jnp.minimum(shape * _log(rate * time), 150))


def _log(value: Array) -> Array:
    return jnp.log(jnp.clip(value, 1e-75, 1e75))  # the limits keep the derivatives finite
