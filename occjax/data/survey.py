"""A survey: what was detected on each visit to each site, and the covariates."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import combinations
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from occjax.data import species_index
from occjax.data.covariates import (
    Origins,
    flat_column,
    opened_column,
    saved_column,
    season_arrays,
    site_table,
    visit_arrays,
)
from occjax.data.days import count_days_by_season
from occjax.data.description import counted, describe
from occjax.data.export import wide_table
from occjax.data.frames import as_pandas
from occjax.data.recorded import Recording, as_detections, as_floats, as_values
from occjax.data.seasons import Seasons, divide, plain_labels
from occjax.data.sites import (
    aligned,
    indexed_by_own_ids,
    require_only_visits,
    row_labels,
    site_index,
    site_names,
)
from occjax.errors import InputError, listed
from occjax.provenance import recorded
from occjax.summaries import Block, Summarised

__all__ = ["COUNTS_NOTE", "Survey", "as_detections", "as_values", "counted"]

_FORMAT = 3
COUNTS_NOTE = "Counts above 1 are detections to a model of presence; a model of counts or states uses them."


class Survey(Summarised):
    """Detections at sites over repeated visits, with their covariates. A survey never changes.

    Args:
        y: Sites × visits, season after season: 0 for no detection, 1 (or a count, or a state) for a
            detection, and NaN for a missed visit.
        site_covariates: A data frame or a mapping of names to values, one value per site.
        visit_covariates: A mapping of names to arrays of sites × visits.
        site_ids: A distinct name for each site. By default the row labels of the data frames given,
            if they have any, and otherwise 1, 2, 3 and so on.
        seasons: The number of equal seasons, a list of the visits in each, or a mapping such as
            `{2019: 3, 2020: 0, 2021: 4}`, where nobody surveyed in 2020.
        season_covariates: A mapping of names to arrays of sites × seasons, or to one value per season.
            The last season may be left out, since no change starts from it.
        continuous: Whether `y` holds measurements, such as waiting times or a classifier's scores. They
            may be any finite numbers.

    Arrays are matched to sites by position, and data frames with row labels by those labels.

    Examples:
        >>> survey = Survey([[0, 1, 1], [0, 0, None]], {"elev": [120, 340]})
        >>> survey.sites, survey.visits, survey.visits_made
        (2, 3, 5)
    """

    _y: np.ndarray
    _values: np.ndarray
    _seasons: Seasons
    _season_covariates: dict[str, np.ndarray]
    _site_covariates: pd.DataFrame
    _visit_covariates: dict[str, np.ndarray]
    _notes: tuple[str, ...]
    _origins: Origins
    _recording: Recording
    _species_index: pd.MultiIndex | None
    _species: tuple[str, ...] = ()
    """For a model of several species together: those whose visits lie side by side."""

    def __init__(
        self,
        y: Any,
        site_covariates: pd.DataFrame | Mapping[str, Any] | None = None,
        visit_covariates: Mapping[str, Any] | None = None,
        *,
        site_ids: Any = None,
        seasons: int | Sequence[int] | Mapping[Any, int] | None = None,
        season_covariates: Mapping[str, Any] | None = None,
        continuous: bool = False,
    ) -> None:
        y, site_covariates = as_pandas(y), as_pandas(site_covariates)
        require_only_visits(y)
        labels = row_labels(site_ids, y, site_covariates)
        site_covariates = indexed_by_own_ids(site_covariates, labels)
        values = as_floats(y if site_ids is None else aligned(y, labels), 2, continuous)
        if np.isnan(values).all():
            raise InputError("Every visit is missed, so there is no survey. Use 0 for no detection.")
        sites, visits = values.shape
        ids = site_index(site_names(labels), sites)
        division = divide(visits, seasons)
        notes = counts_notes(values, continuous)
        origins: Origins = {}
        table = site_table(aligned(site_covariates, labels), ids, notes, origins)
        by_season = season_arrays(season_covariates, labels, ids, division, notes, origins)
        by_visit = visit_arrays(aligned(visit_covariates, labels), ids, division, notes, origins)
        count_days_by_season(by_visit, by_season, division, notes, origins)
        _require_distinct_names({"site": table, "season": by_season, "visit": by_visit})
        self._hold(values, table, by_visit, division, by_season, notes, origins, Recording(bool(continuous)))

    def _hold(
        self,
        values: np.ndarray,
        table: pd.DataFrame,
        by_visit: dict[str, np.ndarray],
        seasons: Seasons,
        by_season: dict[str, np.ndarray],
        notes: Iterable[str],
        origins: Origins,
        recording: Recording,
        species: tuple[str, ...] = (),
        index: pd.MultiIndex | None = None,
    ) -> "Survey":
        if recording.continuous:
            self._values = values.astype(float)
            self._y = np.where(np.isnan(self._values), np.nan, values > 0)
        else:
            self._values = np.where(values < 0, np.nan, values).astype(float, copy=False)
            self._y = np.minimum(self._values, 1) if (values > 1).any() else self._values
        self._site_covariates, self._visit_covariates = table, by_visit
        self._seasons, self._season_covariates, self._notes = seasons, by_season, tuple(notes)
        self._origins, self._recording = origins, recording
        self._species, self._species_index = species, index
        for array in (self._y, self._values, *by_visit.values(), *by_season.values()):
            array.flags.writeable = False
        return self

    def _with_y(self, y: np.ndarray, notes: Iterable[str] = (), **recording: Any) -> "Survey":
        """This survey with other valid values, and any changes to its `Recording`.

        A missed visit is NaN, or -1 unless the values are continuous.
        """
        return object.__new__(Survey)._hold(
            np.asarray(y),
            self._site_covariates,
            self._visit_covariates,
            self._seasons,
            self._season_covariates,
            notes,
            self._origins,
            replace(self._recording, **recording),
            self._species,
            self._species_index,
        )

    def _with_visit_covariates(self, arrays: dict[str, np.ndarray]) -> "Survey":
        """Give other visit covariates to a survey that has just been made, and that nobody else holds."""
        self._visit_covariates = arrays
        for array in arrays.values():
            array.flags.writeable = False
        return self

    def _take(self, rows: Any) -> "Survey":
        """The survey of the sites at these positions. If any repeats, all are numbered afresh."""
        rows = np.arange(self.sites)[rows]
        table = self._site_covariates.iloc[rows]
        if table.index.has_duplicates:
            table = table.set_axis(site_index(None, len(rows)))
        return object.__new__(Survey)._hold(
            self._values[rows],
            table,
            {name: array[rows] for name, array in self._visit_covariates.items()},
            self._seasons,
            {name: array[rows] for name, array in self._season_covariates.items()},
            self._notes,
            self._origins,
            self._recording,
            self._species,
            None if self._species_index is None else self._species_index[rows],
        )

    @recorded
    def stacked(self) -> "Survey":
        """One season, with a row for each site and season, site by site.

        Season covariates become site covariates, and so do `site` (the ID) and `season` (1, 2 and so
        on), unless the survey has covariates of those names. Short seasons end in missed visits.
        """
        site, season = np.divmod(np.arange(self.sites * self.seasons), self.seasons)
        names = [f"{name}:{label}" for name in self.site_ids for label in self._seasons.labels]
        table = self._site_covariates.iloc[site].set_axis(site_index(names, len(names)))
        added = {
            name: array.ravel()
            if array.dtype == float
            else pd.Categorical(flat_column(array, name, self._origins))
            for name, array in self._season_covariates.items()
        }
        own = {*table, *added, *self._visit_covariates}
        if "site" not in own:
            added["site"] = pd.Categorical.from_codes(site, self.site_ids.rename(None))
        if "season" not in own:
            added["season"] = season + 1.0
        values, index = self._seasons.stack(self._values), self._species_index
        note = f"Stacked {counted(self.seasons, 'season')}: each site in each season counts as a site."
        return object.__new__(Survey)._hold(
            values,
            pd.concat([table, pd.DataFrame(added, index=table.index)], axis=1),
            {name: self._seasons.stack(array) for name, array in self._visit_covariates.items()},
            divide(values.shape[1], None),
            {},
            [*self._notes, note],
            self._origins,
            self._recording,
            index=None if index is None else species_index.by_season(index, self._seasons.labels),
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each site, as `read_survey` and R's unmarked take it.

        The values are in y.1, y.2 and so on, or with seasons in y.2019.1, y.2019.2; and so are the visit
        covariates. Seasons that are not years are numbered, as in y.season1.1.
        """
        return wide_table(self)

    @property
    def y(self) -> np.ndarray:
        """Sites × visits: 1 for a detection, 0 for none, NaN for a missed visit.

        A continuous value counts as a detection here if it is above 0.
        """
        return self._y

    @property
    def values(self) -> np.ndarray:
        """Sites × visits as recorded, whether counts, states or measurements, with NaN for a missed visit."""
        return self._values

    @property
    def continuous(self) -> bool:
        """Whether the values are measurements, such as times or scores, and need not be whole."""
        return self._recording.continuous

    @property
    def floor(self) -> float:
        """The lowest score that a classifier could have recorded. It is 0 for any other survey."""
        return self._recording.floor

    @property
    def ordered(self) -> bool:
        """Whether the order of each site's visits is known. It is not if only totals were recorded."""
        return self._recording.ordered

    @property
    def _panels(self) -> dict[str, int]:
        """Any species or surveys whose visits lie side by side in each season, with how many each has."""
        each = self.season_lengths[0] // (len(self._species) or 1)
        return dict.fromkeys(self._species, each) or dict(self._recording.surveys)

    @property
    def species_index(self) -> pd.MultiIndex | None:
        """The species and the site of each row, if this survey is a stacked community. Otherwise None."""
        return None if self._species_index is None else self._species_index.view()

    @property
    def seasons(self) -> int:
        """The number of seasons."""
        return len(self._seasons.lengths)

    @property
    def season_lengths(self) -> tuple[int, ...]:
        """The number of visits in each season."""
        return self._seasons.lengths

    @property
    def season_labels(self) -> pd.Index:
        """The year or name of each season, or its number from 1."""
        return pd.Index(self._seasons.labels, name="season")

    @property
    def season_covariates(self) -> Mapping[str, np.ndarray]:
        """Arrays of sites × seasons: numbers with NaN where missing, or text with None."""
        return MappingProxyType(self._season_covariates)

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
        """The number of visits to a site that missed none, over all seasons."""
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
        """Whether the sites, seasons, values and covariates are the same, however they were read."""
        if not isinstance(other, Survey):
            return NotImplemented
        return (
            np.array_equal(self._values, other._values, equal_nan=True)
            and self._seasons == other._seasons
            and self._recording == other._recording
            and self._site_covariates.sort_index(axis=1).equals(other._site_covariates.sort_index(axis=1))
            and _same_arrays(self._season_covariates, other._season_covariates)
            and _same_arrays(self._visit_covariates, other._visit_covariates)
        )

    def __hash__(self) -> int:
        return hash(self._y.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        # pandas objects do not unpickle reliably across its releases; lists and arrays do.
        ids = self.site_ids
        state = {
            "y": self._values,
            "site_ids": None if ids.equals(pd.RangeIndex(1, len(ids) + 1)) else plain_labels(ids),
            "site_covariates": {name: saved_column(column) for name, column in self._site_covariates.items()},
            "visit_covariates": self._visit_covariates,
            "seasons": self._seasons.by_label(),
            "season_covariates": self._season_covariates,
            "notes": list(self._notes),
            "origins": self._origins,
            "recording": asdict(self._recording),
            "species": self._species,
            "species_index": species_index.saved_index(self._species_index),
        }
        return _restore, (_FORMAT, state)

    def _blocks(self) -> Sequence[Block]:
        return describe(self)


def counts_notes(values: np.ndarray, continuous: bool) -> list[str]:
    """The note that these values need, if any."""
    return [COUNTS_NOTE] if not continuous and (values > 1).any() else []


def _require_distinct_names(kinds: Mapping[str, Iterable[str]]) -> None:
    for first, second in combinations(kinds, 2):
        if both := [name for name in kinds[second] if name in kinds[first]]:
            raise InputError(
                f"{listed(map(repr, both))} names both a {first} and a {second} covariate. Rename one."
            )


def _same_arrays(mine: dict[str, np.ndarray], theirs: dict[str, np.ndarray]) -> bool:
    return mine.keys() == theirs.keys() and all(
        np.array_equal(array, theirs[name], equal_nan=array.dtype == theirs[name].dtype == float)
        for name, array in mine.items()
    )


def _restore(version: int, state: dict[str, Any]) -> Survey:
    """Open a pickled survey. Pickles name this function, so it must keep its name and module."""
    if version > _FORMAT:
        raise InputError(
            f"This survey was saved by a newer occjax (format {version}; this one opens up to {_FORMAT}). "
            "Upgrade occjax to open it."
        )
    y = state["y"]
    columns = {name: opened_column(saved) for name, saved in state["site_covariates"].items()}
    table = pd.DataFrame(columns, index=site_index(state["site_ids"], len(y)))
    seasons, by_season = state.get("seasons"), state.get("season_covariates", {})  # format 1 has neither
    return object.__new__(Survey)._hold(
        y,
        table,
        state["visit_covariates"],
        divide(y.shape[1], seasons),
        by_season,
        state["notes"],
        state.get("origins", {}),
        Recording(**state.get("recording", {})),
        state.get("species", ()),
        species_index.from_site_ids(table)
        if version < 3
        else species_index.opened_index(state["species_index"]),
    )
