"""The days that count: `start=`, `end=` and `seasons=`."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from occjax.errors import InputError
from occjax.readers.cameras.clocks import DAY, read_stamps
from occjax.readers.tables.cells import Column
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.stacked import Labels
from occjax.readers.tables.table import Table

Day: TypeAlias = str | datetime.date
Spans: TypeAlias = Sequence[tuple[Day, Day]] | Mapping[Any, tuple[Day, Day]]

_SEASONS = (
    "seasons= is the first and last day of each season, in order and without overlap, as in "
    '[("2022-03-01", "2022-05-31"), ("2023-03-01", "2023-05-31")]'
)


@dataclass(frozen=True)
class Windows:
    """The first and last day of each season, in days since 1970, and infinite where there is no limit."""

    first: np.ndarray
    last: np.ndarray
    by_station: bool
    """Whether each station's occasions begin on its own first day."""
    labels: Labels | None = None
    """The seasons' names, if it is the windows that make them and not the deployments."""


def windows_of(start: Day, end: Day | None, seasons: Spans | None, reading: Reading) -> Windows:
    """The windows that these options ask for."""
    first, last, by_station = -np.inf, np.inf, str(start) == "station"
    if str(start) not in ("survey", "station"):
        remedy = "start= is survey, station or, in one season, a date such as 2021-04-29"
        (first,) = _days([start], remedy, reading)
    if end is not None:
        (last,) = _days([end], "end= is the last day, such as 2021-04-29", reading)
    if last < first:
        raise InputError(f"end={end} is before start={start}. Check both, and the order in dates=.")
    if seasons is None:
        return Windows(np.array([first]), np.array([last]), by_station)
    if reading.season:
        raise InputError("Give season= for a column of seasons, or seasons= for their dates, not both.")
    spans = seasons if isinstance(seasons, Mapping) else {}
    if not spans and pd.api.types.is_list_like(seasons):
        spans = dict(enumerate(seasons, 1))
    if not spans or not all(pd.api.types.is_list_like(span) and len(span) == 2 for span in spans.values()):
        raise InputError(f"{_SEASONS}; not {seasons!r}.")
    firsts, lasts = (
        _days([day for span in spans.values() for day in span], _SEASONS, reading).reshape(-1, 2).T
    )
    if (lasts < firsts).any() or (firsts[1:] <= lasts[:-1]).any():
        raise InputError(f"{_SEASONS}; not {seasons!r}.")
    return Windows(np.maximum(firsts, first), np.minimum(lasts, last), by_station, tuple(spans))


def _days(dates: list[Day], remedy: str, reading: Reading) -> np.ndarray:
    texts = [str(date) for date in dates]
    column = Column("", np.arange(len(texts)), texts, np.arange(len(texts)))
    try:
        days = read_stamps([column], Table({}), replace(reading, notes=[]))[0].shown // DAY
    except InputError:
        days = np.array(np.nan)
    if np.isnan(days).any():
        raise InputError(f"{remedy}; not {', '.join(map(repr, texts))}.")
    return days
