"""The single-season occupancy model (MacKenzie et al. 2002, Ecology 83: 2248–2255)."""

from typing import Any

import numpy as np

from occjax.models.conditional import theta
from occjax.models.model import Model, family


@family
def occupancy() -> Model:
    """Occupancy `psi`, and detection `p` on a visit to an occupied site."""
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
