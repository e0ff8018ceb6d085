"""The single-season occupancy model (MacKenzie et al. 2002, Ecology 83: 2248–2255)."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from occjax.models.model import Model, family


@family
def occupancy() -> Model:
    """Occupancy `psi`, and detection `p` on a visit to an occupied site.

    Derived are `theta`, the chance of any detection at an occupied site, and `eta`, which is psi × theta.

    It assumes that a site is occupied or empty throughout the season, that there are no false detections,
    and that visits are independent.
    """
    return Model.from_states(
        initial=lambda psi: [1 - psi, psi],
        observation=lambda p: [[1, 0], [1 - p, p]],
        site={"psi": "logit"},
        visit={"p": "logit"},
        states=["empty", "occupied"],
        values=False,
        derived=lambda made, psi, p: {"theta": theta(made, p), "eta": psi * theta(made, p)},
        start=rough_occupancy,
        two_stages=True,
        name="occupancy",
    )


def rough_occupancy(detected: Any, rate: Any, visits: Any) -> dict[str, Any]:
    """A few steps towards the conditional estimate, which solves p = rate × θ(p)."""
    once = 1.0
    for _ in range(4):
        p = np.clip(rate * once, 0.02, 0.95)
        once = 1 - (1 - p) ** np.maximum(visits, 1)
    return {"psi": np.clip(detected / once, 0.01, 0.9), "p": p}


def theta(made: Array, p: Array) -> Array:
    """θ = 1 − Π(1 − p) over the visits made, along the first axis, without cancellation when it is small."""
    p = jnp.where(made, p, 0)
    if len(p) <= 16:  # XLA fuses a short product only if it is written out
        return functools.reduce(lambda so_far, p: so_far + (1 - so_far) * p, p)
    return -jnp.expm1(jnp.sum(jnp.log1p(-jnp.minimum(p, 1 - jnp.finfo(p.dtype).eps)), axis=0))
