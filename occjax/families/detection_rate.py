"""Numbers of detections at occupied sites (Emmet et al. 2021, Ecosphere 12: e03832)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from occjax.families.abundance import poisson
from occjax.models.model import Model, family
from occjax.models.observation import Observation


@family
def detection_rate() -> Model:
    """Occupancy `psi`, and the mean number of detections on a visit to an occupied site, `rate`.

    The chance of any detection on such a visit, `p`, is derived. Unequal effort is an offset in the rate.

    It assumes that a site is occupied or empty throughout the season, that there are no false detections,
    and that detections are independent, so that their number is Poisson.
    """
    return Model.from_states(
        initial=lambda psi: [1 - psi, psi],
        observation=Observation(
            log_prob=lambda state, value, rate: jnp.where(
                state > 0, poisson(value, rate), jnp.where(value > 0, -jnp.inf, 0)
            ),
            sample=lambda key, state, rate: jax.random.poisson(key, state * rate),
            mean=lambda state, rate: state * rate,
        ),
        site={"psi": "logit"},
        visit={"rate": "log"},
        states=["empty", "occupied"],
        derived=lambda rate: {"p": -jnp.expm1(-rate)},
        start=_start,
        name="detection-rate",
    )


def _start(detected: Any, mean: Any) -> dict[str, Any]:
    psi = np.clip(1.1 * detected, 0.01, 0.9)
    return {"psi": psi, "rate": (mean + 0.01) / psi}
