"""Empty, occupied and breeding sites over seasons (MacKenzie et al. 2009, Ecology 90: 823–835)."""

from typing import Any

from occjax.families.multi_state import breeding_records, three_states
from occjax.models.model import Model, family


@family
def dynamic_multi_state(shared_detection: bool = False) -> Model:
    """The multi-state model over seasons, for visits that record 0, 1 (the species) or 2 (breeding).

    In the first season a site is occupied with probability `psi`, and breeds with probability `R` if it is.
    A site in state k (0 empty, 1 occupied, 2 breeding) is occupied in the next season with probability
    `psi0`, `psi1` or `psi2`, and if so breeds with `R0`, `R1` or `R2`. Detection is `p1` where the species
    does not breed and `p2` where it does, and `delta` is the chance that a detection there shows the
    breeding.

    It assumes that the state changes only between seasons and depends only on the season before, that a visit
    never records a higher state than the true one, and that visits are independent.

    Args:
        shared_detection: Whether one `p` stands for `p1` and `p2`.
    """

    def transition(psi0: Any, psi1: Any, psi2: Any, R0: Any, R1: Any, R2: Any) -> Any:
        return [three_states(psi0, R0), three_states(psi1, R1), three_states(psi2, R2)]

    observation, visit = breeding_records(shared_detection)
    return Model.from_states(
        initial=three_states,
        transition=transition,
        observation=observation,
        site={"psi": "logit", "R": "logit"},
        season=dict.fromkeys(["psi0", "psi1", "psi2", "R0", "R1", "R2"], "logit"),
        visit=visit,
        states=["empty", "occupied", "breeding"],
        derived=lambda psi, R: {"breeding": psi * R},
        name="dynamic multi-state",
    )
