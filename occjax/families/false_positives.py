"""Detections at empty sites (Royle & Link 2006, Ecology 87: 835; Miller et al. 2011, Ecology 92: 1422)."""

from typing import Any

import jax.numpy as jnp

from occjax.models.model import Model, family


@family
def false_positives(confirmed: bool = False, reliable: str | None = None) -> Model:
    """Occupancy `psi`, with detection `p` at an occupied site and `fp` at an empty one.

    `mistaken`, the share of a visit's detections that are false, is derived. Without confirmed detections or
    reliable visits, (psi, p, fp) and (1 − psi, fp, p) fit alike, and the solution with p > fp is reported.

    It assumes that a site is occupied or empty throughout the season, and that visits are independent.

    Args:
        confirmed: Whether the value 2 marks a detection that is certain. A share `b` of true ones are.
        reliable: A covariate that is 1 on visits by a method without false positives, and otherwise 0.
    """

    def observation(p: Any, fp: Any, **others: Any) -> Any:
        fp = _at_risk(**others) * fp
        if confirmed:
            return [[1 - fp, fp, 0], [1 - p, p * (1 - others["b"]), p * others["b"]]]
        return [[1 - fp, fp], [1 - p, p]]

    def derived(psi: Any, p: Any, fp: Any, **others: Any) -> Any:
        false = (1 - psi) * _at_risk(**others) * fp
        return {"mistaken": false / (false + psi * p)}

    return Model.from_states(
        initial=lambda psi: [1 - psi, psi],
        observation=observation,
        site={"psi": "logit"},
        visit=dict.fromkeys(["p", "fp", "b"] if confirmed else ["p", "fp"], "logit"),
        known={} if reliable is None else {"reliable": reliable},
        zero_where={} if reliable is None else {"fp": "reliable"},
        states=["empty", "occupied"],
        values=True,
        derived=derived,
        assumes={} if confirmed or reliable else {"p > fp": lambda p, fp: p - fp},
        start=lambda mean: {"p": (1 + mean) / 3, "fp": mean / 5},
        name="false-positive",
    )


def _at_risk(reliable: Any = 0, **_: Any) -> Any:
    """1 where a false positive can occur. NaN for a covariate that is not 0 or 1, which is then refused."""
    return jnp.where(reliable * (1 - reliable) == 0, 1 - reliable, jnp.nan)
