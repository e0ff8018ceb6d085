"""What was recorded on each visit: checked, and coded compactly for the likelihoods."""

from typing import Any

import numpy as np
import pandas as pd

from occjax.data.frames import plain_array
from occjax.errors import InputError

_AXES = ("dataset", "site", "visit")


def as_detections(values: Any, ndim: int) -> tuple[np.ndarray, bool]:
    """Detections as int8 (1, 0, and -1 for a missed visit), and whether any count was above 1.

    `ndim` is 2 for sites × visits and 3 for datasets × sites × visits.
    """
    detections, counts = checked(values, ndim)
    return detections, counts is not None


def as_values(values: Any, ndim: int) -> np.ndarray:
    """The values as recorded, and -1 for a missed visit: int8 if all fit, and otherwise int32."""
    detections, counts = checked(values, ndim)
    if counts is None:
        return detections
    coded = np.where(detections < 0, detections, counts)
    largest = int(coded.max())
    if largest > np.iinfo(np.int32).max:
        raise InputError(f"A count of {largest:,} is too large to model. Check that every column is a visit.")
    return coded.astype(np.int8 if largest <= np.iinfo(np.int8).max else np.int32)


def checked(values: Any, ndim: int) -> tuple[np.ndarray, np.ndarray | None]:
    """Detections as int8, and the counts too if any is above 1."""
    array = plain_array(values)
    if array.ndim != ndim or array.size == 0:
        axes = " × ".join(f"{axis}s" for axis in _AXES[-ndim:])
        raise InputError(
            f"Detections must be an array of {axes}, with at least one of each, but have shape "
            f"{array.shape}. Where sites have unequal numbers of visits, fill the rest with NaN."
        )
    if array.dtype == bool:
        return array.astype(np.int8), None
    counts = array if array.dtype.kind in "iuf" else _numbers(array)
    detected = counts == 1
    unexplained = counts.size - np.count_nonzero(detected) - np.count_nonzero(counts == 0)
    if not unexplained:
        return detected.view(np.int8), None
    missed = np.isnan(counts)
    if unexplained == np.count_nonzero(missed):
        return detected.view(np.int8) - missed.view(np.int8), None
    _refuse_any(~missed & (np.isinf(counts) | (counts < 0) | (counts != np.floor(counts))), array)
    return (counts > 0).view(np.int8) - missed.view(np.int8), counts


def _numbers(array: np.ndarray) -> np.ndarray:
    cells = np.where(pd.isna(array), np.array(np.nan, dtype=object), array.astype(object))
    numeric = [isinstance(cell, int | float | np.bool_ | np.integer | np.floating) for cell in cells.flat]
    _refuse_any(~np.reshape(numeric, array.shape), array)
    return cells.astype(float)


def _refuse_any(wrong: np.ndarray, array: np.ndarray) -> None:
    if wrong.any():
        first = int(wrong.argmax())
        position = zip(_AXES[-array.ndim :], np.unravel_index(first, array.shape), strict=True)
        place = ", ".join(f"{axis} {at + 1}" for axis, at in position)
        raise InputError(
            f"The detections have {array.item(first)!r} at {place} (counting from 1). "
            "Use 0, 1 or a whole count, and NaN for a missed visit."
        )
