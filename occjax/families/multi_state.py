"""Empty, occupied and breeding sites (Nichols et al. 2007, Ecology 88: 1395–1400)."""

from typing import Any

from occjax.models.model import Model, family


@family
def multi_state(shared_detection: bool = False) -> Model:
    """The multi-state model, for visits that record 0, 1 (the species) or 2 (breeding).

    A site is occupied with probability `psi`, and breeds with probability `R` if it is; `breeding`, their
    product, is derived. The species is detected with probability `p1` where it does not breed and `p2` where
    it does, and `delta` is the chance that a detection at a breeding site shows the breeding.

    It assumes that the state of a site does not change during the season, that a visit never records a
    higher state than the true one, and that visits are independent.

    Args:
        shared_detection: Whether one `p` stands for `p1` and `p2`.
    """
    observation, visit = breeding_records(shared_detection)
    return Model.from_states(
        initial=three_states,
        observation=observation,
        site={"psi": "logit", "R": "logit"},
        visit=visit,
        states=["empty", "occupied", "breeding"],
        derived=lambda psi, R: {"breeding": psi * R},
        name="multi-state",
    )


def three_states(psi: Any, R: Any) -> list[Any]:
    return [1 - psi, psi * (1 - R), psi * R]


def breeding_records(shared_detection: bool) -> tuple[Any, dict[str, str]]:
    """The table of what a visit records in each state, and the links of its parameters."""

    def table(p1: Any, p2: Any, delta: Any) -> Any:
        return [[1, 0, 0], [1 - p1, p1, 0], [1 - p2, p2 * (1 - delta), p2 * delta]]

    if shared_detection:
        return lambda p, delta: table(p, p, delta), {"p": "logit", "delta": "logit"}
    return table, dict.fromkeys(["p1", "p2", "delta"], "logit")
