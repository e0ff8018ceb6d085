"""What was recorded on each visit: checked, and coded compactly for the likelihoods."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from occjax.data.frames import plain_array
from occjax.errors import InputError

_AXES = ("dataset", "site", "visit")
_COUNT = "0, 1 or a whole count"
# The columns that carry a `Recording` through a CSV file.
FLOOR_COLUMN, ORDER_COLUMN = "score_floor", "visit_order"


@dataclass(frozen=True)
class Recording:
    """What sort of values a survey holds. `Survey` has a property for each field but the last."""

    continuous: bool = False
    floor: float = 0.0
    ordered: bool = True
    surveys: tuple[tuple[str, int], ...] = ()  # any that lie side by side, each with its visits in a season


def as_floats(values: Any, ndim: int, continuous: bool) -> np.ndarray:
    """The values as recorded, in a new array with NaN for a missed visit."""
    if not continuous:
        detections, counts = checked(values, ndim)
        return np.where(detections < 0, np.nan, detections if counts is None else counts).astype(float)
    array = _shaped(values, ndim)
    numbers = array.astype(float) if array.dtype.kind in "biuf" else _numbers(array, "a finite number")
    _refuse_any(np.isinf(numbers), array, "a finite number")
    return numbers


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


def _shaped(values: Any, ndim: int) -> np.ndarray:
    array = plain_array(values)
    if array.ndim != ndim or array.size == 0:
        axes = " × ".join(f"{axis}s" for axis in _AXES[-ndim:])
        raise InputError(
            f"Detections must be an array of {axes}, with at least one of each, but have shape "
            f"{array.shape}. Where sites have unequal numbers of visits, fill the rest with NaN."
        )
    return array


def checked(values: Any, ndim: int) -> tuple[np.ndarray, np.ndarray | None]:
    """Detections as int8, and the counts too if any is above 1."""
    array = _shaped(values, ndim)
    if array.dtype == bool:
        return array.astype(np.int8), None
    counts = array if array.dtype.kind in "iuf" else _numbers(array, _COUNT)
    detected = counts == 1
    unexplained = counts.size - np.count_nonzero(detected) - np.count_nonzero(counts == 0)
    if not unexplained:
        return detected.view(np.int8), None
    missed = np.isnan(counts)
    if unexplained == np.count_nonzero(missed):
        return detected.view(np.int8) - missed.view(np.int8), None
    wrong = ~missed & (np.isinf(counts) | (counts < 0) | (counts != np.floor(counts)))
    _refuse_any(wrong, array, f"{_COUNT} (for times or scores, give Survey continuous=True)")
    return (counts > 0).view(np.int8) - missed.view(np.int8), counts


def _numbers(array: np.ndarray, wanted: str) -> np.ndarray:
    cells = np.where(pd.isna(array), np.array(np.nan, dtype=object), array.astype(object))
    numeric = [isinstance(cell, int | float | np.bool_ | np.integer | np.floating) for cell in cells.flat]
    _refuse_any(~np.reshape(numeric, array.shape), array, wanted)
    return cells.astype(float)


def _refuse_any(wrong: np.ndarray, array: np.ndarray, wanted: str) -> None:
    if wrong.any():
        first = int(wrong.argmax())
        position = zip(_AXES[-array.ndim :], np.unravel_index(first, array.shape), strict=True)
        place = ", ".join(f"{axis} {at + 1}" for axis, at in position)
        raise InputError(
            f"The detections have {array.item(first)!r} at {place} (counting from 1). "
            f"Use {wanted}, and NaN for a missed visit."
        )
