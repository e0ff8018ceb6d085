"""Which checklists count."""

import datetime
import re
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from occjax.errors import InputError, amount, unknown
from occjax.readers.ebird.columns import typed
from occjax.readers.tables.options import names_in

ALWAYS = ("checklist", "locality", "observer", "date", "complete")
"""What every checklist has."""
_MEASURES = ("time", "duration", "distance", "observers", "latitude", "longitude")
_AREAS = ("country", "state", "county", "bcr")


@dataclass
class Rules:
    """What a checklist must meet, by the words for one that does not, in the order of their testing."""

    scope: dict[str, pl.Expr] = field(default_factory=dict)
    """The places and dates of the study. Checklists beyond them are counted, and then forgotten."""
    quality: dict[str, pl.Expr] = field(default_factory=dict)
    first_day: int = 101
    """Of a season, as month × 100 + day."""
    crosses_new_year: bool = False
    regions: tuple[str, ...] = ()
    protocols: tuple[str, ...] = ()
    known_regions: set[str] = field(default_factory=set)
    known_protocols: set[str] = field(default_factory=lambda: {"Stationary", "Traveling"})

    @property
    def columns(self) -> list[str]:
        """Those that the rules need."""
        tests = (self.scope | self.quality).values()
        return sorted({name for test in tests for name in test.meta.root_names()})

    def applied(self, block: pl.DataFrame, filled: tuple[str, ...] = ()) -> pl.DataFrame:
        """The block's checklists as values, with their `year` and the first `reason` to leave each out."""
        # Until 2018 the protocols had names such as 'eBird - Traveling Count'.
        protocol = pl.col("protocol").str.replace(r"^eBird - (.*?)( Count)?$", "$1")
        block = typed(block, (*ALWAYS, *_MEASURES, *_AREAS, "group", "protocol"), filled).with_columns(
            protocol.replace("Casual Observation", "Incidental"),
            bcr=pl.lit("BCR") + pl.col("bcr"),
            year=pl.col("date").dt.year() - (_day() < self.first_day).cast(pl.Int32),
        )
        still = pl.when(pl.col("protocol").str.starts_with("Stationary")).then(0.0)
        tests = (self.scope | self.quality).items()
        reasons = [pl.when(~test.fill_null(False)).then(pl.lit(words)) for words, test in tests]
        return block.with_columns(pl.col("distance").fill_null(still)).with_columns(
            reason=pl.coalesce(reasons)
        )

    def meet(self, block: pl.DataFrame) -> None:
        """Remember the block's regions and protocols."""
        self.known_protocols.update(block["protocol"].drop_nulls().unique())
        for area in _AREAS if self.regions else ():
            self.known_regions.update(block[area].drop_nulls().unique())

    def require_known_names(self) -> None:
        """A misspelled name beside a right one would drop its checklists unnoticed."""
        for code in self.regions:
            if code not in self.known_regions:
                raise unknown("region", code, sorted(sorted(self.known_regions), key=len))
        for name in self.protocols:
            if name.lower() not in map(str.lower, self.known_protocols):
                raise unknown("protocol", name, sorted(self.known_protocols))


def rules_of(region: Any, start: Any, end: Any, closure: Any, protocols: Any, **limits: Any) -> Rules:
    """The rules that these options of `read_ebird` ask for. `limits` are the most of each measure."""
    rules = Rules(protocols=names_in(protocols))
    if places := names_in(region):
        if any(re.fullmatch(r"[-+]?[\d.]+", place) for place in places):
            rules.scope["outside the region"] = _within(places)
        else:
            rules.regions = tuple(place.upper().replace(" ", "") for place in places)
            areas = [area for area in _AREAS if any(_area_of(code) == area for code in rules.regions)]
            rules.scope["outside the region"] = pl.any_horizontal(pl.col(areas).is_in(rules.regions))
    if start is not None or end is not None:
        first, last = _date("start", start or "0001-01-01"), _date("end", end or "9999-12-31")
        rules.scope["outside the dates"] = pl.col("date").is_between(first, last)
    if closure is not None:
        rules.first_day, last_day = _closure(closure)
        after, before = _day() >= rules.first_day, _day() <= last_day
        rules.crosses_new_year = last_day < rules.first_day
        rules.scope["outside the period of closure"] = (
            after | before if rules.crosses_new_year else after & before
        )
    rules.quality["incomplete"] = pl.col("complete")
    if rules.protocols:
        wanted = [name.lower() for name in rules.protocols]
        rules.quality["of another protocol"] = pl.col("protocol").str.to_lowercase().is_in(wanted)
    for name, most in limits.items():
        if most is not None:
            limit = amount(f"max_{name}", most)
            rules.quality[f"with {name} over {limit:g} or unknown"] = pl.col(name) <= limit
    return rules


def _day() -> pl.Expr:
    """Month × 100 + day, which unlike the day of the year is the same in a leap year."""
    return pl.col("date").dt.month().cast(pl.Int32) * 100 + pl.col("date").dt.day()


def _area_of(code: str) -> str:
    return "bcr" if code.startswith("BCR") else _AREAS[min(code.count("-"), 2)]


def _within(places: tuple[str, ...]) -> pl.Expr:
    try:
        west, south, east, north = map(float, places)
    except ValueError:
        west = south = east = north = float("nan")
    if not (-90 <= south < north <= 90 and abs(west) <= 180 and abs(east) <= 180):
        raise InputError(
            "region= is eBird's codes, such as US-NY or BCR27, or four numbers in degrees: west, south, east "
            f"and north; not {', '.join(places)}."
        )
    after, before = pl.col("longitude") >= west, pl.col("longitude") <= east
    return pl.col("latitude").is_between(south, north) & (after & before if west <= east else after | before)


def _date(option: str, day: Any) -> datetime.date:
    try:
        return datetime.date.fromisoformat(str(day)[:10])
    except ValueError:
        raise InputError(
            f"{option}= is a date such as 2021-05-30, not {day!r}. For the same days in every year, "
            "pass closure=05-15:06-30."
        ) from None


def _closure(closure: Any) -> tuple[int, int]:
    days = names_in(closure.replace(":", ",") if isinstance(closure, str) else closure)
    try:
        first, last = (datetime.date.fromisoformat(f"2000-{day}") for day in days)
    except ValueError:
        raise InputError(
            f"closure= is the month and day on which each season begins and ends, as in closure=05-15:06-30; "
            f"not {closure!r}."
        ) from None
    return 100 * first.month + first.day, 100 * last.month + last.day
