"""Timestamps: what a clock showed, and the instant that it was. Both are seconds since 1970."""

import datetime
import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from occjax.errors import InputError
from occjax.readers.tables.cells import Column, bare, interleaved
from occjax.readers.tables.dates import CLOCK, COMPACT, DATE, SERIAL, calendar_dates, hours_of
from occjax.readers.tables.numbers import is_missing
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.table import Table

DAY = 86_400
_SERIAL_OF_1970 = 25_569
_CLOCK_BEGINS = re.compile(r"[ Tt_]\d\d?:\d\d")
_ZONED = re.compile(
    rf"{CLOCK} ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+])(?P<h>[01]?\d):?(?P<m>[0-5]\d)?)?(?: \(.*\))?",
    re.IGNORECASE,
)
_DAY_FRACTION = re.compile(r"0([.,]\d+)?")
_REMEDY = "Write it as 2021-04-29 or 2021-04-29 18:30:00."


@dataclass(frozen=True)
class Stamps:
    """Times as they were written, with NaN for an empty cell."""

    shown: np.ndarray
    offset: np.ndarray
    """Seconds ahead of UTC, or NaN where the cell does not say."""
    timed: np.ndarray
    """Whether the cell has a time of day, and not just a date."""

    @property
    def zoned(self) -> bool:
        """Whether any time gives its offset."""
        return not np.isnan(self.offset).all()

    def __getitem__(self, rows: np.ndarray | slice) -> "Stamps":
        return Stamps(self.shown[rows], self.offset[rows], self.timed[rows])


@dataclass(frozen=True)
class Clock:
    """Local time: that of one zone, or else each deployment's own fixed offset."""

    zone: datetime.tzinfo | None
    offsets: np.ndarray
    heeds_offsets: bool
    """If not, all times are taken as they were written."""

    def instant(self, shown: np.ndarray, deployments: np.ndarray) -> np.ndarray:
        """When the clocks of these deployments showed these times. Of an hour shown twice, the first."""
        if self.zone is None:
            return shown - self.offsets[deployments]
        first = np.ones(len(shown), bool)
        return _seconds(_index(shown).tz_localize(self.zone, first, "shift_forward").tz_convert(None))

    def shown(self, instants: np.ndarray, deployments: np.ndarray) -> np.ndarray:
        """What the clocks of these deployments showed at these instants."""
        if self.zone is None:
            return instants + self.offsets[deployments]
        return _seconds(_index(instants).tz_localize("UTC").tz_convert(self.zone).tz_localize(None))

    def of(self, stamps: Stamps, deployments: np.ndarray) -> np.ndarray:
        """The instants of times that were written for these deployments."""
        own = stamps.shown - stamps.offset
        local = self.instant(stamps.shown, deployments)
        return np.where(self.heeds_offsets & ~np.isnan(own), own, local)


def zone_of(name: object) -> datetime.tzinfo | None:
    """The time zone of this name."""
    if name is None or isinstance(name, datetime.tzinfo):
        return name
    try:
        return zoneinfo.ZoneInfo(str(name))
    except (LookupError, ValueError, OSError):
        raise InputError(
            f"Unknown time zone {name!r}. Give a name such as timezone=Europe/Brussels."
        ) from None


def read_stamps(columns: Sequence[Column], table: Table, reading: Reading) -> list[Stamps]:
    """The times in these columns, read together so that one may settle the order of day and month in all."""
    column = interleaved("", columns) if len(columns) > 1 else columns[0]
    stamps = _parsed(column, reading)[column.codes]
    each = [stamps[at :: len(columns)] for at in range(len(columns))]
    return [_with_clock(own, clock_beside(c, table), reading) for own, c in zip(each, columns, strict=True)]


def clock_beside(column: Column, table: Table) -> Column | None:
    """The column of times that goes with one of dates, as Setup_time does with Setup_date."""
    name = bare(column.name)
    return table.find(name.replace("date", "time")) if "date" in name and "time" not in name else None


def _with_clock(stamps: Stamps, clock: Column | None, reading: Reading) -> Stamps:
    if clock is None or (stamps.shown % DAY > 0).any():
        return stamps
    # A spreadsheet may give a time alone as one on its day zero.
    texts = [
        "" if none else _split(text)[1] or text
        for text, none in zip(clock.texts, is_missing(clock, reading), strict=True)
    ]
    seconds, offset = _times_of_day(texts).T
    clock.refuse(np.isnan(seconds), ", which is not a time of day. Write it as 18:30:00.")
    return Stamps(
        stamps.shown + seconds[clock.codes],
        offset[clock.codes],
        np.array(texts, object).astype(bool)[clock.codes],
    )


def _parsed(column: Column, reading: Reading) -> Stamps:
    """A stamp for each text. Millions of them have few dates and times of day, so those are read apart."""
    known = ~is_missing(column, reading)
    if all(SERIAL.fullmatch(text) for text, use in zip(column.texts, known, strict=True) if use):
        days = np.array(
            [
                float(t.replace(",", ".")) if use else np.nan
                for t, use in zip(column.texts, known, strict=True)
            ]
        )
        if known.any():
            reading.note("Dates were read as a spreadsheet's serial numbers.")
        return Stamps(np.round((days - _SERIAL_OF_1970) * DAY), np.full(len(days), np.nan), days % 1 > 0)
    days_met: dict[str, int] = {}
    clocks_met: dict[str, int] = {}
    day, clock = np.empty((2, len(known)), np.int32)
    for at, (date, time) in enumerate(map(_split, column.texts)):
        day[at], clock[at] = (
            days_met.setdefault(date, len(days_met)),
            clocks_met.setdefault(time, len(clocks_met)),
        )
    seconds, offset = _times_of_day(list(clocks_met))[clock].T
    midnights = _midnights(replace(column, codes=day[column.codes], texts=list(days_met)), reading)[day]
    column.refuse(known & np.isnan(midnights + seconds), f", which is not a date and time. {_REMEDY}")
    return Stamps(midnights + seconds, offset, clock != clocks_met.get("", -1))


def _split(text: str) -> tuple[str, str]:
    found = _CLOCK_BEGINS.search(text)
    return (text[: found.start()], text[found.start() + 1 :]) if found else (text, "")


def _midnights(column: Column, reading: Reading) -> np.ndarray:
    known = ~is_missing(column, reading)
    texts = [
        " ".join(text.rstrip(", ").replace(":", "-").split()) for text in column.texts
    ]  # EXIF has colons
    matches = [DATE.fullmatch(text) or COMPACT.fullmatch(text) for text in texts]
    found = calendar_dates(column, known, matches, reading, _REMEDY) if any(matches) else None
    if found is None:
        return np.full(len(texts), np.nan)
    if found[1]:
        reading.note(f"Dates such as {column.texts[int(known.argmax())]} were{found[1].strip(',')}.")
    return _seconds(pd.DatetimeIndex(found[0]))


def _times_of_day(texts: list[str]) -> np.ndarray:
    """Each text's seconds after midnight (NaN if it is no time) and offset (NaN if it has none)."""
    times = np.full((len(texts), 2), np.nan)
    for at, text in enumerate(texts):
        if match := _ZONED.fullmatch(text.replace("\u202f", " ")):
            times[at, 0] = np.floor(hours_of(*match.groups()[:4]) * 3600 + 1e-6)
            if match["utc"] or match["sign"]:
                ahead = int(match["h"] or 0) * 3600 + int(match["m"] or 0) * 60
                times[at, 1] = -ahead if match["sign"] == "-" else ahead
        elif not text or _DAY_FRACTION.fullmatch(text):
            times[at, 0] = round(float(text.replace(",", ".") or 0) * DAY)
    return times


def _index(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("M8[s]"))


def _seconds(times: pd.DatetimeIndex) -> np.ndarray:
    return (times.to_numpy().astype("M8[s]") - np.datetime64(0, "s")) / np.timedelta64(1, "s")
