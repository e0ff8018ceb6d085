"""The dynamic occupancy model (MacKenzie et al. 2003, Ecology 84: 2200–2207)."""

from occjax.families.occupancy import rough_occupancy
from occjax.models.model import Model, family


@family
def dynamic() -> Model:
    """First-season occupancy `psi`, colonisation `gamma`, extinction `epsilon` and detection `p`.

    It assumes that occupancy changes only between seasons and depends only on the season before, that there
    are no false detections, and that visits are independent.
    """
    return Model.from_states(
        initial=lambda psi: [1 - psi, psi],
        transition=lambda gamma, epsilon: [[1 - gamma, gamma], [epsilon, 1 - epsilon]],
        observation=lambda p: [[1, 0], [1 - p, p]],
        site={"psi": "logit"},
        season={"gamma": "logit", "epsilon": "logit"},
        visit={"p": "logit"},
        states=["empty", "occupied"],
        values=False,
        derived=lambda gamma, epsilon: {"equilibrium": gamma / (gamma + epsilon)},
        start=lambda detected, rate, visits: (
            rough_occupancy(detected, rate, visits) | {"gamma": 0.2, "epsilon": 0.2}
        ),
        name="dynamic occupancy",
    )
