"""Dates and times of day, as numbers."""

import datetime
import re

import numpy as np
import pandas as pd

from occjax.data.covariates import day_numbers
from occjax.readers.tables.cells import Column, folded
from occjax.readers.tables.reading import Reading

ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_MONTHS = "january february march april may june july august september october november december"
MONTH = {name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)}
CLOCK = r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?"
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_TIME = re.compile(CLOCK, re.IGNORECASE)
DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{_PART}[-/., ]{{1,2}}{_PART}[-/., ]{{1,2}}(\d{{1,4}})"
    rf"(?:,?[ t]{CLOCK} ?(?:z|utc|[-+]\d\d:?\d\d)?)?",
    re.IGNORECASE,
)
SERIAL = re.compile(r"[2-5]\d{4}([.,]\d+)?")  # 1954 to 2064
COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)()()()()")


def parse_dates(column: Column, known: np.ndarray, reading: Reading) -> np.ndarray | None:
    """Each text as a day number or an hour, or None if the column holds neither dates nor times."""
    if "date" in folded(column.name) and (column.matching(SERIAL) == known).all() and known.any():
        serials = [
            float(text.replace(",", ".")) if use else None
            for text, use in zip(column.texts, known, strict=True)
        ]
        dates = pd.to_datetime(pd.Series(serials), unit="D", origin="1899-12-30")
        return _as_days(column, dates, ", read as a spreadsheet's serial numbers,", reading)
    # The first texts rule out most columns, however long they are.
    sample = [column.texts[at] for at in np.flatnonzero(known)[:20]]
    patterns = [DATE, _TIME, *([COMPACT] if "date" in folded(column.name) else [])]
    pattern = next((p for p in patterns if any(map(p.fullmatch, sample))), None)
    if pattern is None or column.share(column.matching(pattern), known) < 0.5:
        return None
    matches = [
        pattern.fullmatch(text) if use else None for text, use in zip(column.texts, known, strict=True)
    ]
    remedy = f"Correct it, or pass categorical={column.name} to keep the column as text."
    if pattern is _TIME:
        hours = np.array([hours_of(*match.groups()) if match else np.nan for match in matches])
        column.refuse(known & np.isnan(hours), f", which is not a time of day. {remedy}")
        reading.note(f"The times in {column.name} became hours after midnight.")
        return hours
    found = calendar_dates(column, known, matches, reading, remedy)
    return None if found is None else _as_days(column, *found, reading)


def calendar_dates(
    column: Column, known: np.ndarray, matches: list[re.Match[str] | None], reading: Reading, remedy: str
) -> tuple[pd.Series, str] | None:
    """The date of each matched text, and words for the order they were read in. None if none is a date."""
    year_first = all(len(match[1]) == 4 and match[1].isdecimal() for match in matches if match)
    orders = ["ymd"] if year_first else [reading.dates] if reading.dates else list(ORDERS)
    readings = {
        order: pd.Series([_date(match, order) for match in matches], dtype="M8[us]") for order in orders
    }
    most = max(dates.count() for dates in readings.values())
    if not most and not reading.dates and not year_first:
        return None
    readings = {order: dates for order, dates in readings.items() if dates.count() == most}
    # Two-digit years often make sense in front as well, but then usually spread over many more years.
    if "ymd" in readings and any(
        _span(d) <= _span(readings["ymd"]) for o, d in readings.items() if o != "ymd"
    ):
        del readings["ymd"]
    order, dates = next(iter(readings.items()))
    column.refuse(known & dates.isna().to_numpy(), f", which is not a date like the others. {remedy}")
    choices = " or ".join(f"dates={order} ({ORDERS[order]})" for order in readings)
    for other in readings.values():
        column.refuse(
            known & (other != dates).to_numpy(), f", where day and month are unclear. Pass {choices}."
        )
    _refuse_half_converted(column, matches, reading)
    unordered = any(match and _is_unordered(match) for match in matches)
    return dates, f", read as {ORDERS[order]}," if unordered else ""


def _as_days(column: Column, dates: pd.Series, how: str, reading: Reading) -> np.ndarray:
    days, meaning = day_numbers(dates, column.name, reading.origins)
    reading.note(f"The dates in {column.name}{how} became {meaning}.")
    reading.dated.add(column.name)
    return days


def _refuse_half_converted(column: Column, matches: list[re.Match[str] | None], reading: Reading) -> None:
    """A spreadsheet that expects another order converts the dates it can, wrongly, and leaves the rest."""
    unordered = np.array([bool(match and _is_unordered(match)) for match in matches])
    if not reading.dates and any(match and len(match[1]) == 4 and match[1].isdecimal() for match in matches):
        column.refuse(
            unordered,
            " among dates with the year first, whose day and month a spreadsheet may have swapped. "
            "Check those, then pass dates=dmy or dates=mdy for the rest.",
        )


def _is_unordered(match: re.Match[str]) -> bool:
    return len(match[1]) < 4 and match[1].isdecimal() and match[2].isdecimal()


def _span(dates: pd.Series) -> pd.Timedelta:
    return dates.max() - dates.min()


def _date(match: re.Match[str] | None, order: str) -> datetime.datetime | None:
    if match is None:
        return None
    if match[1].isalpha():
        order = "mdy"
    elif len(match[1]) == 4:
        order = "ymd"
    elif match[2].isalpha() and order == "mdy":
        order = "dmy"
    parts = dict(zip(order, match.groups(), strict=False))
    if len(parts["y"]) not in (2, 4):
        return None
    try:
        year = full_year(int(parts["y"])) if len(parts["y"]) == 2 else int(parts["y"])
        day = datetime.datetime(year, MONTH.get(parts["m"].lower()) or int(parts["m"]), int(parts["d"]))
        hours = hours_of(*match.groups()[3:]) if match[4] else 0
        return day + datetime.timedelta(hours=hours) if 1700 <= year <= 2200 else None
    except (ValueError, OverflowError):
        return None


def full_year(year: int) -> int:
    """A year of two digits in full, as POSIX and R have it."""
    return year + (1900 if year >= 69 else 2000)


def hours_of(hour: str, minute: str, second: str | None, half: str | None) -> float:
    """A time of day as hours after midnight, or NaN if there is no such time."""
    if int(hour) > (12 if half else 24) or int(minute) > 59:
        return np.nan
    whole = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    return whole + int(minute) / 60 + float(second or 0) / 3600
