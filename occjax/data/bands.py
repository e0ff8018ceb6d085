"""Bands of distance from a point or a line."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from occjax.errors import InputError


def checked_breaks(breaks: Any) -> NDArray[np.float64]:
    try:
        edges = np.array(breaks, float)
    except (TypeError, ValueError):
        edges = np.zeros(0)
    if (
        edges.ndim != 1
        or len(edges) < 3
        or not (np.isfinite(edges).all() and edges[0] >= 0 and all(np.diff(edges) > 0))
    ):
        raise InputError(
            f"breaks are the edges of two bands or more, in metres and rising, such as [0, 25, 50, 100], "
            f"not {breaks!r}."
        )
    return edges
