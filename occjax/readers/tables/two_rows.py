"""A header of two rows: seasons, species or other labels above the columns that they span."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from occjax.data.sites import is_id_name
from occjax.readers.tables.dates import MONTH
from occjax.readers.tables.headers import UNIT, is_value
from occjax.readers.tables.numbered import as_whole, stem_and_number

Pairs = list[tuple[str, str]]

_SEASON = re.compile(
    r"\D*(?P<year>(?:19|20)\d\d)(?:[-/–](?:\d\d){1,2})?(?: [a-z(].*)?|(?:season|year)[ ._]?(?P<number>\d\d?)",
    re.IGNORECASE,
)
_NAMED_SEASON = re.compile(r"(spring|summer|autumn|fall|winter|[a-z-]+ season)[ ._']*[-/\d]*", re.IGNORECASE)


def one_header(upper: Sequence[str], lower: Sequence[str], at_top: bool = True) -> list[str] | None:
    """A name for each column, or None if these rows are no header.

    Rows of data can look like anything but years above visits, so the rest count only `at_top`.
    """
    pairs = [
        (as_whole(a.strip()), as_whole(b.strip()))
        for a, b in itertools.zip_longest(upper, lower, fillvalue="")
    ]
    numbers = [above for above, _ in pairs if above.isdecimal()]
    counted = numbers == [str(number + 1) for number in range(len(numbers))]
    if (
        at_top
        and counted
        and any((stem_and_number(name) or ("", 0))[1] == 1 for above, name in pairs if above == "1")
    ):
        seasons = [(f"season {above}" if above in numbers else above, name) for above, name in pairs]
        return _under_years(seasons) or _under_labels(pairs)
    if not at_top:
        return _under_years(pairs)
    return _under_years(pairs) or _under_years(_with_numbered_seasons(pairs)) or _under_labels(pairs)


def _with_numbered_seasons(pairs: Pairs) -> Pairs:
    """'season 1' and 'season 2' for 'Spring' and 'Autumn', in the order of the columns."""
    numbered, last, number = [], "", 0
    for above, name in pairs:
        if _NAMED_SEASON.fullmatch(above):
            number, last = number + (above != last), above
            above = f"season {number}"
        numbered.append((above, name))
    return numbered


def _under_labels(pairs: Pairs) -> list[str] | None:
    """'wind.1' from 'wind' above 1, 2, 3, or from 'Visit 1' above 'seen' and 'wind'."""
    labels: list[str] = []
    for above, name in pairs:  # a merged cell leaves blanks after its label
        labels.append(above or (labels[-1] if labels and name else ""))
    below: dict[str, list[str]] = {}
    for label, (_, name) in zip(labels, pairs, strict=True):
        below.setdefault(label, []).extend(filter(None, [name]))
    spans = {label: names for label, names in below.items() if label and len(names) > 1}
    repeated = {name for name, count in Counter(itertools.chain(*spans.values())).items() if count > 1}
    tall_corner = any(is_id_name(above) and not name for above, name in pairs)
    if not (spans and (repeated or tall_corner) and all(map(_are_names, spans.values()))):
        return None
    names = []
    for label, (_, name) in zip(labels, pairs, strict=True):
        if label not in spans or not name:
            if is_value(name) and any(map(str.isdigit, name)):
                return None
            names.append(label if label and (not name or UNIT.fullmatch(name)) else name)
        elif name.isdecimal() or (name in repeated and (stem_and_number(name) or _is_day(name))):
            names.append(f"{label}.{name}")
        elif name in repeated:
            numbered = None if _is_day(label) else stem_and_number(label)
            names.append(f"{name}.{numbered[1] if numbered else label}")
        else:
            names.append(name)
    return names


def _are_names(cells: list[str]) -> bool:
    """Whether the cells under one label all differ, and any numbers among them count up."""
    numbers = [cell for cell in cells if is_value(cell) and not cell.isalpha()]
    return len(set(cells)) == len(cells) and numbers == [str(at + 1) for at in range(len(numbers))]


def _under_years(pairs: Pairs) -> list[str] | None:
    """'y.2019.1' from a row of years above a row of visits."""
    seasons: list[str | None] = []
    for above, _ in pairs:  # a merged cell leaves blanks after its year
        match = _SEASON.fullmatch(above)
        label = match and (match["year"] or f"season{match['number']}")
        seasons.append(label if above or not seasons else seasons[-1])
    labels = {above for (above, _), season in zip(pairs, seasons, strict=True) if above and season}
    if not 1 < len(set(filter(None, seasons))) == len(labels):  # 'Spring 2019' is not 'Autumn 2019'
        return None
    visits = _visits_under(seasons, [name for _, name in pairs])
    if visits is None:
        return None
    repeated = {name for name, count in Counter(name for _, name in pairs).items() if count > 1}
    names = []
    for (above, name), season, visit in zip(pairs, seasons, visits, strict=True):
        if season is None and name in repeated and stem_and_number(name):
            return None  # a year centred over its visits does not say where they begin
        if season and visit:
            names.append(f"{visit[0]}.{season}.{visit[1]}".lstrip("."))
        elif season and name and name in repeated:
            names.append(f"{name}.{season.removeprefix('season')}")
        else:
            own = "" if season else above
            names.append(own if own and UNIT.fullmatch(name) else name or own)
    return names


def _visits_under(seasons: list[str | None], names: list[str]) -> list[tuple[str, int] | None] | None:
    """The stem and number of each visit under a year, if they count up by one in every year."""
    runs: dict[tuple[str | None, str], list[int]] = {}
    visits = []
    for season, name in zip(seasons, names, strict=True):
        visit = stem_and_number(name) if season else None
        if season and _is_day(name):
            visit = "", len(runs.get((season, ""), [])) + 1
        if visit:
            runs.setdefault((season, visit[0]), []).append(visit[1])
        visits.append(visit)
    stems = Counter(stem for _, stem in runs)
    shared = [numbers for (_, stem), numbers in runs.items() if stems[stem] > 1]
    counting = all(run[0] > 0 and run == list(range(run[0], run[0] + len(run))) for run in shared)
    if not counting or max(map(len, shared), default=0) < 2:
        return None
    return [visit if visit and stems[visit[0]] > 1 else None for visit in visits]


def _is_day(name: str) -> bool:
    words = re.findall(r"[a-z]+", name.lower())
    return words[0] in MONTH if len(words) == 1 else re.fullmatch(r"\d+([-/]\d+){1,2}", name) is not None
