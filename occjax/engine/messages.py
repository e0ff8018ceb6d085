"""What to tell the user about a fit that did not end at a regular maximum."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from occjax.engine.status import BOUNDARY, FAILED, UNIDENTIFIED
from occjax.errors import warn

_IN_A_BATCH = {
    BOUNDARY: "on the boundary (a probability of 0 or 1, an infinite coefficient or an SD of zero)",
    UNIDENTIFIED: "unidentified (the data cannot tell some values apart)",
    FAILED: "failed (no maximum was found, or a posterior's draws mix poorly)",
}


def warn_of_batch(
    status: NDArray,
    members: str,
    *,
    weights: NDArray | None = None,
    cautions: Mapping[str, float] | None = None,
    advice: str = "Check the status of each before you use its estimates.",
) -> None:
    """One warning, with counts, if any member did not converge or was cautioned by its model."""
    counts = np.bincount(status, weights, minlength=FAILED + 1)
    sentences = []
    if counts[1:].any():
        kinds = "; ".join(f"{counts[code]:,.0f} {text}" for code, text in _IN_A_BATCH.items() if counts[code])
        sentences.append(
            f"{counts[1:].sum():,.0f} of {counts.sum():,.0f} {members} did not converge: {kinds}. {advice}"
        )
    sentences += [f"In {count:,.0f} {members}: {text}" for text, count in (cautions or {}).items() if count]
    if sentences:
        warn(" ".join(sentences))
