"""Dates in a survey of several seasons, where day 150 must mean the same in each."""

import numpy as np

from occjax.data.covariates import OWN_YEAR, Origins
from occjax.data.seasons import Seasons


def count_days_by_season(
    by_visit: dict[str, np.ndarray],
    by_season: dict[str, np.ndarray],
    seasons: Seasons,
    notes: list[str],
    origins: Origins,
) -> None:
    """Make the dates among these covariates count from their own season's year, not from the first."""
    if len(seasons.lengths) == 1:
        return
    for arrays, season_of in ((by_visit, seasons.of_visit), (by_season, np.arange(len(seasons.lengths)))):
        for name in arrays:
            if not isinstance(first := origins.get(name), int):
                continue
            del origins[name]
            years = years_of(arrays[name], first)
            own = _years_of_seasons(years, season_of, seasons, first)[season_of]
            arrays[name] = arrays[name] - (_new_year(own) - _new_year(first)) / np.timedelta64(1, "D")
            # In a season that crosses New Year, a date alone does not say which day it is.
            if not (np.abs(years - own) > 0).any():
                origins[name] = OWN_YEAR
            for at, note in enumerate(notes):
                if note.startswith((f"The dates in {name} ", f"The dates in {name},")):
                    notes[at] = note.replace(f"January {first} is", "January of each season's year is")


def years_of(days: np.ndarray, first: int) -> np.ndarray:
    """The calendar year of each day, where day 1 is 1 January of `first`."""
    dates = _new_year(first) + np.nan_to_num(days - 1).astype("m8[D]")
    return np.where(np.isnan(days), np.nan, dates.astype("M8[Y]").astype(int) + 1970)


def _new_year(year: int | np.ndarray) -> np.ndarray:
    return np.asarray(year - 1970).astype("M8[Y]").astype("M8[D]")


def _years_of_seasons(years: np.ndarray, season_of: np.ndarray, seasons: Seasons, first: int) -> np.ndarray:
    """The seasons' labels if they are the years of their dates, and otherwise each one's earliest year."""
    earliest = np.full(len(seasons.labels), np.nan)
    np.fmin.at(earliest, season_of, np.fmin.reduce(years, axis=0))
    if all(isinstance(label, int) for label in seasons.labels):
        labels = np.array(seasons.labels)
        if not (np.abs(labels - earliest) > 1).any():
            return labels
    return np.nan_to_num(earliest, nan=first).astype(int)
