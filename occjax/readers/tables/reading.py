"""One reading of a file: what the caller asked for, and what has been found."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from occjax.data.covariates import Origins
from occjax.data.seasons import Seasons
from occjax.errors import InputError
from occjax.readers.tables import limits

Values: TypeAlias = np.ndarray | pd.Categorical


@dataclass(frozen=True)
class Reading:
    """The options of `read_survey` in one spelling each, and the notes taken on the way."""

    detections: tuple[str, ...] = ()
    site: str | None = None
    visit: str | None = None
    season: str | None = None
    seasons: int | list[int] | dict[Any, int] | None = None
    sheet: str | None = None
    site_columns: tuple[str, ...] = ()
    joins: bool = False
    """Whether other tables are to be joined to this one."""
    join_on: str | None = None
    join_by_position: bool = False
    covariates: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    visits: int | None = None
    continuous: bool = False
    blank: str | None = None
    trials: str | None = None
    missing: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    only: frozenset[str] | None = None
    """The bare names of the columns that are needed. The others may be read as empty, to save memory."""
    notes: list[str] = field(default_factory=list)
    dated: set[str] = field(default_factory=set)
    """The covariates that were dates."""
    origins: Origins = field(default_factory=dict)

    def note(self, sentence: str) -> None:
        """Record how something was read, once."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def refuse(self, form: str, *options: str) -> None:
        """Refuse options that mean nothing for this form, since the caller expects them to act."""
        for option in options:
            if getattr(self, option):
                raise InputError(f"{option}= does not apply to {form}. Leave it out.")


@dataclass(frozen=True)
class Occasions:
    """How a file tells its visits apart, which is how its covariates are matched to them."""

    numbers: tuple[int, ...]
    seasons: Seasons | None = None
    marks: tuple[Hashable, ...] = ()
    """The date of each visit, or its season and number, where the headers give them."""
    headers: tuple[str, ...] = ()

    @staticmethod
    def counted(visits: int, seasons: Seasons | None = None) -> "Occasions":
        """Visits that are only counted from 1."""
        return Occasions(tuple(range(1, visits + 1)), seasons)


@dataclass(frozen=True)
class Draft:
    """The parts of a survey. Visit and season covariates are flat: site after site."""

    y: np.ndarray
    site_covariates: dict[str, Values]
    visit_covariates: dict[str, Values]
    occasions: Occasions
    season_covariates: dict[str, Values] = field(default_factory=dict)
    ids: list[str] | None = None
    id_column: str | None = None

    def repeated(self, frequencies: np.ndarray) -> "Draft":
        """Each row as many times as its frequency. `frequencies` may have a column for each group."""
        visits = self.y[0].size
        sites = frequencies.sum()
        limits.check_survey(
            sites, visits, len(self.visit_covariates | self.season_covariates), len(self.site_covariates)
        )
        if not sites:
            raise InputError("Every frequency is 0, so there are no sites.")
        counts = frequencies.reshape(len(self.y), -1).sum(axis=1).astype(int)
        if (counts == 1).all():
            return self
        rows = np.repeat(np.arange(len(self.y)), counts)

        def repeat(covariates: dict[str, Values]) -> dict[str, Values]:
            return {
                name: values[np.arange(len(values)).reshape(len(self.y), -1)[rows].ravel()]
                for name, values in covariates.items()
            }

        return replace(
            self,
            y=self.y[rows],
            site_covariates=repeat(self.site_covariates),
            visit_covariates=repeat(self.visit_covariates),
            season_covariates=repeat(self.season_covariates),
            ids=None,
        )
