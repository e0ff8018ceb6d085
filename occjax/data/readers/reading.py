"""One reading of a file: what the caller asked for, and what has been found."""

from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from occjax.data.covariates import Origins
from occjax.data.readers import limits
from occjax.errors import InputError

Values: TypeAlias = np.ndarray | pd.Categorical


@dataclass(frozen=True)
class Reading:
    """The options of `read_survey` in one spelling each, and the notes taken on the way."""

    detections: tuple[str, ...] = ()
    site: str | None = None
    visit: str | None = None
    sheet: str | None = None
    covariates: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    visits: int | None = None
    missing: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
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
class Draft:
    """The parts of a survey. Visit covariates are flat: site after site, one value per visit."""

    y: np.ndarray
    site_covariates: dict[str, Values]
    visit_covariates: dict[str, Values]
    ids: list[str] | None = None

    def repeated(self, frequencies: np.ndarray) -> "Draft":
        """Each row as many times as its frequency. `frequencies` may have a column for each group."""
        visits = self.y.shape[1]
        sites = frequencies.sum()
        limits.check_survey(sites, visits, len(self.visit_covariates), len(self.site_covariates))
        if not sites:
            raise InputError("Every frequency is 0, so there are no sites.")
        counts = frequencies.reshape(len(self.y), -1).sum(axis=1).astype(int)
        if (counts == 1).all():
            return self
        rows = np.repeat(np.arange(len(self.y)), counts)
        cells = (rows[:, None] * visits + np.arange(visits)).ravel() if self.visit_covariates else rows
        return replace(
            self,
            y=self.y[rows],
            site_covariates={name: values[rows] for name, values in self.site_covariates.items()},
            visit_covariates={name: values[cells] for name, values in self.visit_covariates.items()},
            ids=None,
        )
