"""When each camera was working: from setup to retrieval, less its problem periods."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from occjax.errors import InputError, listed, warn
from occjax.readers.cameras.clocks import DAY, Clock, Stamps, clock_beside, read_stamps
from occjax.readers.cameras.columns import usual
from occjax.readers.cameras.layout import Roster
from occjax.readers.tables import values
from occjax.readers.tables.cells import DETECTED, Column, bare, quoted
from occjax.readers.tables.numbers import is_missing, parse_numbers
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.stacked import Labels, season_of_rows
from occjax.readers.tables.table import Table
from occjax.summaries import printable

_PROBLEM = re.compile(r"problem(\d*)(?:(?P<first>from|start|begin)|to|end)(\d*)(?:date)?")
_WORKING = DETECTED | dict.fromkeys(("on", "ok", "active", "working", "functioning"), 1.0)
_WORKING |= dict.fromkeys(("off", "inactive", "broken", "failed", "stolen"), 0.0)


class Periods(NamedTuple):
    """Stretches of time, as instants, each of one deployment."""

    deployment: np.ndarray
    start: np.ndarray
    end: np.ndarray

    def without(self, start: np.ndarray, end: np.ndarray) -> "Periods":
        """What is left before and after a gap in each deployment. NaN is no gap."""
        first, last = (np.nan_to_num(edge[self.deployment], nan=np.inf) for edge in (start, end))
        return Periods(
            np.tile(self.deployment, 2),
            np.concatenate([self.start, np.maximum(self.start, last)]),
            np.concatenate([np.minimum(self.end, first), self.end]),
        ).lasting()

    def lasting(self) -> "Periods":
        """Only those that last any time."""
        return Periods(*(part[self.end > self.start] for part in self))


@dataclass(frozen=True)
class Deployments:
    """The rows of the table of deployments."""

    site: Column
    season: np.ndarray
    labels: Labels
    clock: Clock
    first_day: np.ndarray
    """The local date of each setup, in days since 1970. NaN for a deployment that was left out."""
    working: Periods
    """What counts as effort."""
    watching: Periods
    """When a record counts, which includes the whole of a day that is given without a time."""
    whole: Periods
    """The same, with the problem periods."""
    rate: np.ndarray
    """The effort that each deployment adds in a day."""
    others: list[Column]


def read_deployments(
    roster: Roster, zone: datetime.tzinfo | None, zoned: bool, reading: Reading
) -> Deployments:
    """The deployments. `zoned` says whether the records' times give their offsets from UTC."""
    table, every = roster.table, np.arange(len(roster.site.codes))
    values.require_ids(roster.site)
    timing = [roster.setup, _without_words(roster.retrieval), *_problem_columns(table)]
    stamps = read_stamps(timing, table, reading)
    setup, retrieval, *problems = (_dates_alone(each, table, zoned, reading) for each in stamps)
    # A deployment that lasts to the end of a day, or is a single date, is made of whole days.
    daily = roster.setup is roster.retrieval or (
        not (setup.timed | retrieval.timed).any() and not (np.abs(retrieval.shown - setup.shown) > 0).any()
    )
    if daily:
        setup = retrieval = _as_dates(setup, np.ones(len(every), bool))
    whole_days = _ends_a_day(retrieval) | daily
    setup = _as_dates(setup, whole_days & (setup.shown % DAY == 0))
    retrieval = _as_dates(retrieval, whole_days)
    problems[1::2] = [_as_dates(end, _ends_a_day(end)) for end in problems[1::2]]
    clock = _clock(setup, retrieval, zone, zoned, reading)

    def at(stamps: Stamps, hour: int | np.ndarray) -> np.ndarray:
        """The instants, with a date alone taken at this hour."""
        return clock.of(replace(stamps, shown=stamps.shown + hour * 3600 * ~stamps.timed), every)

    ends = [roster.setup, roster.retrieval]
    _check_order(at(setup, 0), at(retrieval, 24) - ~retrieval.timed, ends, roster.exported, needed=True)
    rate, noon = _rate(table, reading) if daily else np.ones(len(every)), np.where(whole_days, 0, 12)
    # A second is added because a record at the very moment of retrieval is still the camera's.
    watching = whole = Periods(every, at(setup, 0), at(retrieval, 24) + retrieval.timed).lasting()
    working = Periods(every, np.where(rate > 0, at(setup, noon), np.nan), at(retrieval, 24 - noon)).lasting()
    for pair in range(0, len(problems), 2):
        gap = at(problems[pair], 0), at(problems[pair + 1], 24)
        _check_order(
            gap[0], gap[1] - ~problems[pair + 1].timed, timing[pair + 2 : pair + 4], False, needed=False
        )
        working, watching = working.without(*gap), watching.without(*gap)
    if not len(working.start):
        raise InputError(
            f"No {roster.device} was ever working. Check the dates of setup, retrieval and problems."
        )
    if not ((setup.timed & retrieval.timed) | whole_days).all():
        reading.note("A deployment given by dates alone runs from noon to noon.")
    first_day = np.floor(clock.shown(at(setup, 12), every) / DAY)
    first_day[~np.isin(every, whole.deployment)] = np.nan
    site = roster.site if roster.exported else _one_spelling(roster.site, working, reading)
    season, labels, by = _seasons(table, site, first_day, reading)
    others = table.besides(
        site, by, *roster.spent, *timing, *(clock_beside(column, table) for column in timing)
    )
    return Deployments(site, season, labels, clock, first_day, working, watching, whole, rate, others)


def _without_words(retrieval: Column) -> Column:
    """The column of ends, with none where someone wrote 'stolen' or 'still out'."""
    texts = [text if any(map(str.isdecimal, text)) else "" for text in retrieval.texts]
    return replace(retrieval, texts=texts) if any(texts) else retrieval


def _ends_a_day(stamps: Stamps) -> np.ndarray:
    return stamps.shown % DAY >= DAY - 60


def _as_dates(stamps: Stamps, which: np.ndarray) -> Stamps:
    """Some of the stamps without their time of day."""
    shown = np.where(which, np.floor(stamps.shown / DAY) * DAY, stamps.shown)
    return Stamps(shown, stamps.offset, stamps.timed & ~which)


def _rate(table: Table, reading: Reading) -> np.ndarray:
    """How much of each listed day was worked: none where a column says so, or the part in `effort`."""
    rate = np.ones(len(table.rows))
    for column in usual(table, "activity"):
        known = ~is_missing(column, reading)
        words = np.array([_WORKING.get(text.casefold(), np.nan) for text in column.texts])
        amounts = np.fmax(words, parse_numbers(column, known & np.isnan(words), table, reading))
        column.refuse(known & ~(amounts >= 0), ", so it is unclear whether that day counts. Write 1 or 0.")
        part = bare(column.name) == "effort" and not (amounts > 1).any()
        if known.any():
            rate *= (np.nan_to_num(amounts) if part else amounts > 0)[column.codes]
        if known.any() and not (amounts > 0).all():
            reading.note(f"Days with no {column.name} were not counted.")
    return rate


def _one_spelling(site: Column, working: Periods, reading: Reading) -> Column:
    """The sites, with 'a1' as a slip for 'A1' unless both were watched at the same time."""
    alike = values.one_spelling(site, replace(reading, notes=[]))
    spans = pd.DataFrame(working._asdict()).groupby(site.codes[working.deployment])
    spans = spans.agg({"deployment": "first", "start": "min", "end": "max"}).sort_values("start")
    twins = alike.codes[spans["deployment"]]
    at_once = spans["start"] < spans["end"].groupby(twins).shift()
    if not at_once.any():
        return values.one_spelling(site, reading)
    warn(
        printable(
            f"Site {quoted(site.texts[at_once.idxmax()])} was watched at the same time as one spelled "
            f"almost alike, so every spelling is its own site. If so, pass categorical={site.name}."
        )
    )
    return site


def _problem_columns(table: Table) -> list[Column]:
    """The columns of problem periods, each start followed by its end."""
    pairs: dict[str, dict[bool, Column]] = {}
    for column in table.columns.values():
        if match := _PROBLEM.fullmatch(bare(column.name)):
            pair = pairs.setdefault(match[1] + match[3], {})
            if pair.setdefault(bool(match["first"]), column) is not column:
                raise InputError(f"Column {quoted(column.name)} repeats another. Number each problem period.")
    for pair in pairs.values():
        if len(pair) < 2:
            raise InputError(
                f"Column {quoted(next(iter(pair.values())).name)} has no partner. A problem period needs two "
                "columns, such as Problem1_from and Problem1_to."
            )
    return [pair[first] for pair in pairs.values() for first in (True, False)]


def _dates_alone(stamps: Stamps, table: Table, zoned: bool, reading: Reading) -> Stamps:
    """Midnight is how Wildlife Insights, data frames and spreadsheets write a date without a time."""
    insights, meant = table.find("placename"), zoned or table.find("deploymentStart")
    if stamps.zoned and meant and not insights:  # midnight with an offset is a time
        return stamps
    midnight = ~(stamps.shown % DAY > 0) & ~(np.abs(stamps.offset) > 0)
    if not (midnight.all() or insights) or not (midnight & stamps.timed).any():
        return stamps
    reading.note("Times of midnight in the deployments were read as dates alone.")
    return Stamps(
        stamps.shown, np.where(midnight & (not zoned), np.nan, stamps.offset), stamps.timed & ~midnight
    )


def _clock(
    setup: Stamps, retrieval: Stamps, zone: datetime.tzinfo | None, zoned: bool, reading: Reading
) -> Clock:
    placed = not (np.isnan(setup.offset) & ~np.isnan(setup.shown)).any()
    if zone is not None:
        reading.note(f"Occasions follow local time in {zone}.")
    elif placed and zoned:
        reading.note("Occasions follow each deployment's local time, by the UTC offset at its start.")
        if (np.abs(setup.offset - retrieval.offset) > 0).any():
            reading.note("Some deployments end at another offset. To follow daylight saving, pass timezone=.")
        return Clock(None, np.nan_to_num(setup.offset), True)
    elif zoned or setup.zoned:
        warn(
            "Only some of the times give their offset from UTC, so all were read as local time, as written. "
            "To convert them, name the sites' zone, as in timezone=Europe/Brussels or timezone=UTC."
        )
    return Clock(zone, np.zeros(len(setup.shown)), zone is not None)


def _check_order(
    start: np.ndarray, end: np.ndarray, columns: list[Column], lenient: bool, needed: bool
) -> None:
    """Leave out a deployment that lacks a date, or in an export runs backwards. Refuse any other fault."""
    lacking = np.isnan(start + end) if needed else np.isnan(start) != np.isnan(end)
    for wrong, kind, mild, remedy in (
        (end < start, "ends before it begins", lenient, "Correct it, or check the order in dates=."),
        (lacking, "lacks a date", needed, "Correct it."),
    ):
        if not wrong.any():
            continue
        at, rows = int(wrong.argmax()), columns[0].rows
        first, last = (f"{c.name} {quoted(c.texts[c.codes[at]])}" for c in columns)
        fault = f"Row {rows[at]} {kind}: {first}, {last}."
        if not mild:
            raise InputError(f"{fault} {remedy}")
        warn(
            printable(
                f"{fault} Deployments like that were left out (row {listed(rows[wrong])}). To count one, "
                "give the dates between which it is known to have worked."
            )
        )


def _seasons(
    table: Table, site: Column, first_day: np.ndarray, reading: Reading
) -> tuple[np.ndarray, Labels, Column | None]:
    """Each deployment's season, the seasons' labels, and the column that gave them."""
    if reading.season is None:
        return np.zeros(len(first_day), int), (1,), None
    if bare(reading.season) == "year" and not table.find("year"):
        years = np.nan_to_num(first_day, nan=np.nanmin(first_day)).astype("M8[D]").astype("M8[Y]")
        codes, texts = pd.factorize(years.astype(str))
        column = Column("year", codes, texts.tolist(), table.rows)
    else:
        column = table.column(reading.season)
    column = values.one_spelling(column, reading)
    in_time = pd.Series(first_day).groupby(column.codes).min().sort_values(kind="stable").index
    column = replace(column, levels=tuple(column.texts[code] for code in in_time))
    return *season_of_rows(column, site, reading), column
