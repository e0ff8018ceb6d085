"""Headers that say when each visit was made: a date, or a season and a visit.

Such as 2021-04-29, X2021.04.29, May3, y.2019.1 and det991.
"""

import datetime
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from occjax.data.seasons import Seasons
from occjax.readers.tables.cells import Column, folded
from occjax.readers.tables.dates import MONTH, ORDERS, full_year
from occjax.readers.tables.numbered import Group, as_whole, groups_among
from occjax.readers.tables.seasons import LONGEST_SEASON, are_years, unbroken, unwrapped

_WORDS = re.compile(r"\d+|[^\W\d_]+")
_FILLERS = {"st", "nd", "rd", "th", "t", "v", "visit", "s", "survey", "r", "rep", "o", "occ", "occasion"}
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)([a-z]{0,3}day)?", re.IGNORECASE)
_SEASON_WORD = re.compile(r"(season|year|yr)$", re.IGNORECASE)
_NO_YEAR = 4  # a leap year that no survey has
_PUNCTUATION = " ._-#[(,"

Parts = tuple[str, ...]


def timed_groups(columns: Iterable[Column]) -> list[Group]:
    """The groups of columns whose headers give dates, or seasons and visits."""
    members = defaultdict(list)
    for column in columns:
        stem, parts = _stem_and_parts(as_whole(column.name))
        if parts:
            named = bool(_SEASON_WORD.search(stem))
            stem = _SEASON_WORD.sub("", stem).rstrip(_PUNCTUATION)
            form = "dated" if any(part in MONTH for part in parts) else len(parts)
            members[folded(stem), named, form].append((stem, parts, column))
    groups = []
    for (_, named, _), found in members.items():
        stems, every, chosen = zip(*found, strict=True)
        if len(chosen) > 1:
            group = Group(stems[0], tuple(range(1, len(chosen) + 1)), chosen)
            groups.append(_by_season(group, every, named) or _by_date(group, every))
    return [group for group in groups if group]


def adds_nothing(group: Group) -> bool:
    """Whether the columns are as well described by a stem and 1, 2, 3, as are May1, May2, May3."""
    return any(plain.numbers == group.numbers for plain in groups_among(group.columns))


def seasons_by_date(group: Group) -> list[int]:
    """The number of visits in each year, if the headers are dates that span more than a season."""
    dates = [mark for mark in group.marks if isinstance(mark, datetime.date)]
    if not dates or (max(dates) - min(dates)).days <= LONGEST_SEASON or min(dates).year == _NO_YEAR:
        return []
    years = Counter(date.year for date in dates)
    return [years[year] for year in range(min(years), max(years) + 1)]


def _stem_and_parts(name: str) -> tuple[str, Parts]:
    """'det' and ('2019', '1') for 'det_2019_v1': the numbers and months that end a name."""
    words = list(_WORDS.finditer(name))
    parts: list[str] = []
    start = len(name)
    for word in reversed(words):
        text = word[0].lower()
        if (text.isdecimal() and len(text) < 9) or text in MONTH:
            parts.insert(0, text)
            start = word.start()
        elif text not in _FILLERS or (not parts and text not in ("st", "nd", "rd", "th")):
            break
    stem = name[:start].rstrip(_PUNCTUATION)
    with_time = len(parts) in (5, 6)
    return "" if _WEEKDAY.fullmatch(stem) else stem, tuple(parts[:3] if with_time else parts)


def _by_season(group: Group, every: Sequence[Parts], named: bool) -> Group | None:
    """The group in the order of its seasons and visits, if that is what its numbers are."""
    if not all(part.isdecimal() for parts in every for part in parts):
        return None
    if len(every[0]) == 2:
        pairs = [parts[::-1] if are_years([int(parts[1])]) else parts for parts in every]
        readings = [] if _looks_like_days(group, pairs) else [pairs]
    elif len(every[0]) == 1 and len({len(number) for (number,) in every}) == 1:
        numbers = [int(number) for (number,) in every]
        years = unwrapped(numbers) if len(every[0][0]) == 2 else numbers
        if are_years(years) and max(years) - min(years) < 60:
            return replace(_in_order(group, [(year, 1) for year in years]), doubtful=True)
        digits = [count for count in (1, 2) if count < len(every[0][0])]
        readings = [[(number[:-count], number[-count:]) for (number,) in every] for count in digits]
    else:
        return None
    found = [_seasonal(group, pairs, named, len(every[0]) == 2) for pairs in readings]
    # 101, 102, 201, 202 are seasons 1 and 2, not 10 and 20.
    return min(
        filter(None, found), key=lambda each: len(each.seasons.lengths) if each.seasons else 0, default=None
    )


def _looks_like_days(group: Group, pairs: Sequence[Parts]) -> bool:
    """Whether pairs of numbers are written as days and months are: 05.01 or 5/1."""
    padded = all(len(first) == len(second) == 2 and int(first) <= 12 for first, second in pairs)
    return padded or ("/" in group.columns[0].name and len(pairs[0][0]) < 4)


def _seasonal(group: Group, pairs: Sequence[Parts], named: bool, apart: bool) -> Group | None:
    two_digits = all(len(season) == 2 for season, _ in pairs)
    seasons = [int(season) for season, _ in pairs]
    keys = list(zip(unwrapped(seasons) if two_digits else seasons, (int(v) for _, v in pairs), strict=True))
    visits = defaultdict(list)
    for season, visit in sorted(keys):
        visits[season].append(visit)
    evident = apart and (named or are_years(seasons))
    counted_from_one = all(made == list(range(1, len(made) + 1)) for made in visits.values())
    repeated = 1 < len(visits) < len(keys)
    sure = evident or two_digits or are_years(seasons)
    if len(set(keys)) < len(keys) or not (
        evident or (counted_from_one and repeated and (sure or min(visits) == 1))
    ):
        return None
    return replace(_in_order(group, keys), doubtful=not sure)


def _in_order(group: Group, keys: Sequence[tuple[int, int]]) -> Group:
    order = sorted(range(len(keys)), key=keys.__getitem__)
    made = Counter(season for season, _ in keys)
    labels = unbroken(made)
    return replace(
        group,
        columns=tuple(group.columns[at] for at in order),
        marks=tuple(keys[at] for at in order),
        seasons=Seasons(tuple(made[label] for label in labels), labels) if len(labels) > 1 else None,
    )


def _by_date(group: Group, every: Sequence[Parts]) -> Group | None:
    """The group with its dates, in the file's order. Of two ways to read them, the shorter survey wins."""
    readings = [[_date(parts, order) for parts in every] for order in ORDERS]
    whole = [[date for date in dates if date] for dates in readings if all(dates)]
    if not whole:
        return None
    return replace(group, marks=tuple(min(whole, key=lambda dates: max(dates) - min(dates))))


def _date(parts: Parts, order: str) -> datetime.date | None:
    if len(parts) == 1 and len(parts[0]) == 8 and parts[0].isdecimal():
        parts = (parts[0][:4], parts[0][4:6], parts[0][6:])
    months = [MONTH[part] for part in parts if part in MONTH]
    years = [int(part) for part in parts if len(part) == 4 and part.isdecimal()]
    known = {field: found[0] for field, found in (("m", months), ("y", years)) if found}
    numbers = [part for part in parts if part.isdecimal() and len(part) != 4]
    year_first = len(parts[0]) == 4 and parts[0].isdecimal()
    fields = [field for field in ("ymd" if year_first else order) if field not in known]
    for optional in "yd" if "m" in known else "y":
        if len(numbers) < len(fields) and optional in fields:
            fields.remove(optional)
    if len(numbers) != len(fields):
        return None
    for field, number in zip(fields, numbers, strict=True):
        if field == "y" and len(number) != 2:
            return None
        known[field] = full_year(int(number)) if field == "y" else int(number)
    try:
        date = datetime.date(known.get("y", _NO_YEAR), known["m"], known.get("d", 1))
    except ValueError:
        return None
    return date if "y" not in known or are_years([date.year]) else None
