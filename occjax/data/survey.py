"""A survey: what was detected on each visit to each site, and the covariates."""

from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from occjax.data.covariates import plain_array, site_table, visit_arrays
from occjax.data.sites import aligned, row_labels, site_index, site_names
from occjax.errors import InputError, listed
from occjax.summaries import Block, Summarised

_FORMAT = 1
_AXES = ("dataset", "site", "visit")
COUNTS_NOTE = "Counts above 1 were taken as detections."


def as_detections(values: Any, ndim: int) -> tuple[np.ndarray, bool]:
    """Detections as int8 (1, 0, and -1 for a missed visit), and whether any count was above 1.

    `ndim` is 2 for sites × visits and 3 for datasets × sites × visits.
    """
    array = plain_array(values)
    if array.ndim != ndim or array.size == 0:
        axes = " × ".join(f"{axis}s" for axis in _AXES[-ndim:])
        raise InputError(
            f"Detections must be an array of {axes}, with at least one of each, but have shape "
            f"{array.shape}. Where sites have unequal numbers of visits, fill the rest with NaN."
        )
    if array.dtype == bool:
        return array.astype(np.int8), False
    counts = array if array.dtype.kind in "iuf" else _numbers(array)
    detected = counts == 1
    unexplained = counts.size - np.count_nonzero(detected) - np.count_nonzero(counts == 0)
    if not unexplained:
        return detected.view(np.int8), False
    missed = np.isnan(counts)
    above_one = bool(unexplained > np.count_nonzero(missed))
    if above_one:
        _refuse_any(~missed & (np.isinf(counts) | (counts < 0) | (counts != np.floor(counts))), array)
        detected = counts > 0
    return detected.view(np.int8) - missed.view(np.int8), above_one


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


class Survey(Summarised):
    """Detections at sites over repeated visits, with their covariates. A survey never changes.

    Args:
        y: Sites × visits: 1 (or any count) for a detection, 0 for none, NaN for a missed visit.
        site_covariates: A data frame or a mapping of names to values, one value per site.
        visit_covariates: A mapping of names to arrays of sites × visits.
        site_ids: A distinct name for each site. By default the row labels of the data frames given,
            if they have any, and otherwise 1, 2, 3 and so on.

    Arrays are matched to sites by position, and data frames with row labels by those labels.

    >>> survey = Survey([[0, 1, 1], [0, 0, None]], {"elev": [120, 340]})
    >>> survey.sites, survey.visits, survey.visits_made
    (2, 3, 5)
    """

    _y: np.ndarray
    _site_covariates: pd.DataFrame
    _visit_covariates: dict[str, np.ndarray]
    _notes: tuple[str, ...]

    def __init__(
        self,
        y: Any,
        site_covariates: pd.DataFrame | Mapping[str, Any] | None = None,
        visit_covariates: Mapping[str, Any] | None = None,
        *,
        site_ids: Any = None,
    ) -> None:
        labels = row_labels(site_ids, y, site_covariates)
        detections, above_one = as_detections(y if site_ids is None else aligned(y, labels), 2)
        if (detections < 0).all():
            raise InputError("Every visit is missed, so there is no survey. Use 0 for no detection.")
        sites, visits = detections.shape
        ids = site_index(site_names(labels), sites)
        notes = [COUNTS_NOTE] if above_one else []
        table = site_table(aligned(site_covariates, labels), ids, notes)
        arrays = visit_arrays(aligned(visit_covariates, labels), ids, visits, notes)
        if both := [name for name in arrays if name in table]:
            raise InputError(
                f"{listed(map(repr, both))} names both a site and a visit covariate. Rename one."
            )
        self._hold(detections, table, arrays, notes)

    def _hold(
        self, y: np.ndarray, table: pd.DataFrame, arrays: dict[str, np.ndarray], notes: Iterable[str]
    ) -> "Survey":
        self._y = np.where(y < 0, np.nan, y).astype(float, copy=False)
        self._site_covariates, self._visit_covariates, self._notes = table, arrays, tuple(notes)
        for array in (self._y, *arrays.values()):
            array.flags.writeable = False
        return self

    def _with_y(self, y: np.ndarray, notes: Iterable[str] = ()) -> "Survey":
        """This survey with other valid detections, a missed visit being NaN or -1."""
        return object.__new__(Survey)._hold(
            np.asarray(y), self._site_covariates, self._visit_covariates, notes
        )

    @property
    def y(self) -> np.ndarray:
        """Sites × visits: 1 for a detection, 0 for none, NaN for a missed visit."""
        return self._y

    @property
    def site_covariates(self) -> pd.DataFrame:
        """A copy of the site covariates: one row per site, each column float64 or categorical."""
        return self._site_covariates.copy()

    @property
    def visit_covariates(self) -> Mapping[str, np.ndarray]:
        """Arrays of sites × visits: numbers with NaN where missing, or text with None."""
        return MappingProxyType(self._visit_covariates)

    @property
    def site_ids(self) -> pd.Index:
        """The name of each site, or its number from 1."""
        return self._site_covariates.index.view()

    @property
    def sites(self) -> int:
        """The number of sites."""
        return self._y.shape[0]

    @property
    def visits(self) -> int:
        """The number of visits to a site that missed none."""
        return self._y.shape[1]

    @property
    def visits_made(self) -> int:
        """The number of visits made, over all sites."""
        return self._y.size - int(np.count_nonzero(np.isnan(self._y)))

    @property
    def notes(self) -> tuple[str, ...]:
        """How the data were read."""
        return self._notes

    def __eq__(self, other: object) -> bool:
        """Whether the sites, detections and covariates are the same, however they were read."""
        if not isinstance(other, Survey):
            return NotImplemented
        mine, theirs = self._visit_covariates, other._visit_covariates
        return (
            np.array_equal(self._y, other._y, equal_nan=True)
            and self._site_covariates.sort_index(axis=1).equals(other._site_covariates.sort_index(axis=1))
            and mine.keys() == theirs.keys()
            and all(
                np.array_equal(a, theirs[name], equal_nan=_numeric(a, theirs[name]))
                for name, a in mine.items()
            )
        )

    def __hash__(self) -> int:
        return hash(self._y.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        # pandas objects do not unpickle reliably across its releases; lists and arrays do.
        ids = self.site_ids
        state = {
            "y": self._y,
            "site_ids": None if ids.equals(pd.RangeIndex(1, len(ids) + 1)) else _plain(ids),
            "site_covariates": {
                name: column.to_numpy()
                if column.dtype == float
                else [column.cat.codes.to_numpy(), _plain(column.cat.categories), bool(column.cat.ordered)]
                for name, column in self._site_covariates.items()
            },
            "visit_covariates": self._visit_covariates,
            "notes": list(self._notes),
        }
        return _restore, (_FORMAT, state)

    def _blocks(self) -> Sequence[Block]:
        made = ~np.isnan(self._y)
        visited = int(made.any(axis=1).sum())
        detected = int((self._y == 1).any(axis=1).sum())
        unvisited = f"; {self.sites - visited:,} never visited" if visited < self.sites else ""
        blocks: list[Block] = [
            f"Survey of {counted(self.sites, 'site')} and {counted(self.visits, 'visit')}",
            f"{counted(self.visits_made, 'visit')} made, {self._y.size - self.visits_made:,} missed; "
            f"{counted(int(np.nansum(self._y)), 'detection')}",
            f"Detected at {detected:,} of {counted(visited, 'site')} "
            f"(naive occupancy {detected / max(visited, 1):.3f}){unvisited}",
        ]
        rows = {name: ("site", *_described(column)) for name, column in self._site_covariates.items()}
        for name, array in self._visit_covariates.items():
            rows[name] = ("visit", *_described(pd.Series(array[made])))
        if rows:
            blocks.append(pd.DataFrame.from_dict(rows, "index", columns=["varies by", "values", "missing"]))
        return [*blocks, *self._notes]


def counted(number: int, noun: str) -> str:
    """A number with its noun: '1 site', '1,200 sites'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _restore(version: int, state: dict[str, Any]) -> Survey:
    """Open a pickled survey. Pickles name this function, so it must keep its name and module."""
    if version > _FORMAT:
        raise InputError(
            f"This survey was saved by a newer occjax (format {version}; this one opens up to {_FORMAT}). "
            "Upgrade occjax to open it."
        )
    columns = {
        name: pd.Categorical.from_codes(*saved) if isinstance(saved, list) else saved
        for name, saved in state["site_covariates"].items()
    }
    table = pd.DataFrame(columns, index=site_index(state["site_ids"], len(state["y"])))
    return object.__new__(Survey)._hold(state["y"], table, state["visit_covariates"], state["notes"])


def _plain(labels: pd.Index) -> list[Any]:
    return [label if isinstance(label, str | int | float) else str(label) for label in labels.tolist()]


def _numeric(*arrays: np.ndarray) -> bool:
    return all(array.dtype == float for array in arrays)


def _described(values: pd.Series) -> tuple[str, int]:
    known = values.dropna()
    if known.empty:
        return "none", len(values)
    if values.dtype == float:
        return f"{known.min():.6g} to {known.max():.6g}", len(values) - len(known)
    return listed(pd.Categorical(known).categories, 5), len(values) - len(known)
