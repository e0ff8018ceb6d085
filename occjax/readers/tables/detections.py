"""Which columns of a wide table hold the detections."""

import re
from dataclasses import replace
from typing import Literal

import numpy as np

from occjax.errors import InputError, listed, unknown, warn
from occjax.readers.tables import values
from occjax.readers.tables.cells import Column, bare, folded, quoted
from occjax.readers.tables.grouping import is_by_site
from occjax.readers.tables.histories import look_like_histories, named_as_histories
from occjax.readers.tables.numbered import Group, groups_among, stem_and_number
from occjax.readers.tables.occasions import adds_nothing, seasons_by_date, timed_groups
from occjax.readers.tables.reading import Draft, Reading
from occjax.readers.tables.seasons import are_years, refuse_seasons
from occjax.readers.tables.table import Table
from occjax.readers.tables.totals import totals_column
from occjax.summaries import printable

IF_LONG = "If the table has one row per visit, pass site=, visit= and detections=, each a column's name."
_SURE_STEMS = {"y", "det", "detect", "detected", "detection", "detections"}
_USUAL_STEMS = _SURE_STEMS | {"", "survey", "visit", "occ", "occasion", "presence", "present"}
_EFFORT_STEMS = {"observers", "distance", "duration", "time"}  # small whole numbers, in histories from eBird
_VISIT_WORD = re.compile(r"(?<![a-z])(visit|survey|occasion)(?![a-z])")


def find_detections(columns: list[Column], table: Table, reading: Reading) -> Group | Column:
    """The group of detection columns, or the one column of histories or totals."""
    if reading.trials:
        return totals_column(table, reading)
    if reading.detections:
        return _named(columns, table, reading)
    if not table.headed:
        return _bare_matrix(columns, table, reading)
    groups, histories = _candidates([c for c in columns if not is_by_site(c, reading)], table, reading)
    if len(groups) + len(histories) > 1:
        raise _several(groups, histories, table)
    if not groups and not histories:
        raise InputError(
            f"No detections were found among the columns {listed(map(quoted, table.columns), 12)}. Name them "
            f"y.1, y.2 and so on, or list them with detections=. {IF_LONG} If it has each site's total, "
            "name that with detections= and the number of visits with trials=."
        )
    return histories[0] if histories else _confirmed(groups[0], table, reading)


def _candidates(columns: list[Column], table: Table, reading: Reading) -> tuple[list[Group], list[Column]]:
    """The groups and the columns of histories that could be the detections."""
    kinds = [(group, _kind(group, table, reading)) for group in _groups(columns, table, reading)]
    if any(kind and group.stem == "y" for group, kind in kinds):
        kinds = [(group, kind) for group, kind in kinds if group.stem not in _EFFORT_STEMS]
    groups = [group for group, kind in kinds if kind]
    likely = [group for group, kind in kinds if kind == "likely"]
    usual = list(filter(_is_usual, groups))
    histories = [column for column in columns if named_as_histories(column) and look_like_histories(column)]
    # Where the names and the values point the same way, other counts, such as wind force, are covariates.
    if usual == likely and len(likely) + len(histories) == 1:
        return likely, histories
    if not groups and not histories:
        histories = [
            column
            for column in columns
            if named_as_histories(column)
            or (look_like_histories(column) and (len(columns) == 1 or _has_leading_zeros(column)))
        ]
    return groups, histories


def _groups(columns: list[Column], table: Table, reading: Reading) -> list[Group]:
    """The numbered groups, but grouped by date or season where those are what time the detections."""
    plain = [group for group in groups_among(columns) if _kind(group, table, reading)]
    timed = [group for group in _timed(columns) if _kind(group, table, reading)]
    untimed = [group for group in plain if not any(_overlap(group, other) for other in timed)]
    by_history = any(map(named_as_histories, columns))
    chosen = [
        group
        for group in timed
        if any(_overlap(group, other) for other in plain)
        or not (untimed or by_history)
        or (_is_usual(group) and not by_history and not any(map(_is_usual, untimed)))
    ]
    if any(group.seasons and not group.doubtful for group in chosen):
        chosen = [group for group in chosen if not group.doubtful]  # such as fire.2019, fire.2020
    return chosen + untimed


def _timed(columns: list[Column] | tuple[Column, ...]) -> list[Group]:
    return [group for group in timed_groups(columns) if not adds_nothing(group)]


def _overlap(group: Group, other: Group) -> bool:
    return not {column.name for column in group.columns}.isdisjoint(column.name for column in other.columns)


def _is_usual(group: Group) -> bool:
    """R puts an X before a header that begins with a digit."""
    return bare(group.stem) in _USUAL_STEMS or (group.stem == "X" and bool(group.marks))


def _has_leading_zeros(column: Column) -> bool:
    return any(text.lstrip("'").startswith(("00", "01")) for text in column.texts)


def _kind(group: Group, table: Table, reading: Reading) -> Literal["likely", "possible"] | None:
    """Whether the group could hold the detections. A few bad cells must not hide the real ones."""
    stem = bare(group.stem)
    if stem == "effort":  # a camera's days of operation are often all 0 or 1
        return None
    if len(group.columns) == 1 and (stem not in _USUAL_STEMS or group.numbers != (1,)):
        return None
    column = values.with_blanks(group.as_column(), reading)
    if reading.continuous:  # measurements look like any covariate, so only their name can tell
        return "likely" if _is_usual(group) else "possible"
    counts, known = values.counts_in(column, table, reading)
    if known.any() and (counts[known] <= 1).all():
        return "likely"
    # Days of the year and minutes of effort are whole numbers too, but are never 0 or 1.
    plausible = column.share(~np.isnan(counts), known) >= 0.5 and (counts <= 1).any()
    return "possible" if plausible or stem in _SURE_STEMS else None


def _several(groups: list[Group], histories: list[Column], table: Table) -> InputError:
    """The error for several candidates, which recommends one only if its name speaks for it."""
    options = [_option(group, table) for group in groups] + [column.name for column in histories]
    likely = [_option(group, table) for group in groups if _is_usual(group)]
    sure = [group.stem for group in groups if bare(group.stem) in _SURE_STEMS]
    best = sure or [column.name for column in histories] or likely or options
    choices = " or ".join(f"detections={option}" for option in best[:4])
    return InputError(
        f"Several groups of columns could be the detections: {listed(map(quoted, options))}. "
        f"Name the right one, as in {choices}."
    )


def _option(group: Group, table: Table) -> str:
    """What to give detections= to get this group."""
    return _as_argument(group.stem) or _listing([column.name for column in group.columns], table)


def _listing(names: list[str], table: Table) -> str:
    every = list(table.columns)
    start = every.index(names[0])
    in_a_row = every[start : start + len(names)] == names
    return _as_argument(f"{names[0]}:{names[-1]}" if in_a_row and len(names) > 1 else ",".join(names))


def _as_argument(text: str) -> str:
    return f'"{text}"' if " " in text else text


def _confirmed(group: Group, table: Table, reading: Reading) -> Group:
    """The only candidate, unless its headers leave the seasons or a visit in doubt."""
    if group.seasons and group.doubtful:
        plain = groups_among(group.columns)
        remedy = f"Pass seasons={len(group.seasons.lengths)}."
        if len(plain) > 1:
            remedy += f" If they are species or methods, choose one, as in detections={plain[0].stem}."
        refuse_seasons(f"columns {group.names()} are numbered by season", remedy, len(group.columns), reading)
    years = [column.name.removesuffix(".1") for column in group.columns if column.name.endswith(".1")]
    if not group.stem and (bare_years := [year for year in years if year in table.columns]):
        raise InputError(
            f"Column {quoted(bare_years[0])} has no visit number, but the next has. Name the visits "
            f"y.{bare_years[0]}.1, y.{bare_years[0]}.2 and so on."
        )
    first, last = group.numbers[0], group.numbers[-1]
    days = first > 9 and bare(group.stem) in ("", "x")  # of the year, or as a spreadsheet counts them
    if not days and (gaps := sorted(set(range(min(first, 1), last)) - set(group.numbers))):
        raise InputError(
            f"The detections {group.names()} have no column for visit {listed(gaps, 3)}. Look for a "
            f"misspelled name. If these are all the visits, pass detections={_option(group, table)}."
        )
    return _within_a_season(group, reading)


def _within_a_season(group: Group, reading: Reading) -> Group:
    if lengths := seasons_by_date(group):
        evidence = f"the dates {group.names()} span a year or more"
        remedy = f"If each year is a season, pass seasons={','.join(map(str, lengths))}."
        if list(map(str, group.marks)) != sorted(map(str, group.marks)):
            remedy = f"Put the columns in order of date. {remedy}"
        refuse_seasons(evidence, remedy, len(group.columns), reading)
    return group


def _named(columns: list[Column], table: Table, reading: Reading) -> Group | Column:
    names = reading.detections
    if len(names) == 1:
        groups = [group for group in [*_timed(columns), *groups_among(columns)] if group.stem]
        if alike := [group for group in groups if bare(group.stem) == bare(names[0])]:
            group = max(alike, key=lambda group: (group.stem == names[0], len(group.columns)))
            return _within_a_season(_as_asked(group, reading), reading)
        column = table.find(names[0])
        if column is None and ":" not in names[0]:
            raise unknown("detections", names[0], [*dict.fromkeys(g.stem for g in groups), *table.columns])
        if column and not reading.continuous and (named_as_histories(column) or look_like_histories(column)):
            return column
    chosen = tuple(column for name in names for column in column_or_range(name, table))
    if len({column.name for column in chosen}) < len(chosen):
        raise InputError("detections= names a column twice. Name each visit's column once.")
    # The columns keep their own numbers if they have them, so that wind.2 stays with y.2.
    own = groups_among(chosen)
    numbered = table.headed and len(own) == 1 and len(set(own[0].numbers)) == len(chosen)
    timed = [group for group in _timed(chosen) if len(group.columns) == len(chosen)]
    if timed and (numbered or reading.seasons or len(names) == 1):
        return _as_asked(timed[0], reading)
    return own[0] if numbered else Group("", tuple(range(1, len(chosen) + 1)), chosen)


def _as_asked(group: Group, reading: Reading) -> Group:
    """Columns that the caller chose, such as y11, y12, y21, are one season unless that is plainly wrong."""
    if group.doubtful and reading.seasons is None and len(groups_among(group.columns)) == 1:
        reading.note(f"Columns {group.names()} were read as one season. If they are several, pass seasons=.")
        return replace(group, seasons=None)
    return group


def column_or_range(name: str, table: Table) -> list[Column]:
    """The column of this name, or for 'first:last' those two and all between them."""
    every = list(table.columns)
    for colon in re.finditer(":", "" if name in every else name):
        first, last = table.find(name[: colon.start()]), table.find(name[colon.end() :])
        if first and last and every.index(first.name) <= every.index(last.name):
            return list(table.columns.values())[every.index(first.name) : every.index(last.name) + 1]
    return [table.column(name)]


def _bare_matrix(columns: list[Column], table: Table, reading: Reading) -> Group | Column:
    if not columns:
        raise InputError("The table has site IDs but no detections. Check site=.")
    if len(columns) == 1 and not reading.continuous and look_like_histories(columns[0]):
        return columns[0]
    for column in columns:
        counts, _ = values.counts_in(values.with_blanks(column, reading), table, reading)
        numbers_rows = column is columns[0] and len(counts) == len(column.codes) > 2
        if (counts > 1).any() and (numbers_rows or not (counts == 0).any() or look_like_histories(column)):
            column.refuse(
                counts > 1,
                ". With no header, that column could be counts, site IDs or a covariate. Add a header, or "
                "name columns by position, as in site=1 or detections=2,3,4.",
            )
    reading.note("The table has no header, so its columns are named by position.")
    return Group("", tuple(range(1, len(columns) + 1)), tuple(columns))


def warn_of_left_out(found: Group, draft: Draft, table: Table, reading: Reading) -> None:
    """Warn of a site covariate that has the values of a visit, and the name or the place of one."""
    if len(reading.detections) > 1 or ":" in "".join(reading.detections):
        return
    place = {name: at for at, name in enumerate(table.columns)}
    visits = [place[column.name] for column in found.columns]
    largest = np.inf if (draft.y > 1).any() else 1
    suspects = [
        name
        for name, covariate in draft.site_covariates.items()
        if isinstance(covariate, np.ndarray)
        and not is_by_site(table.columns[name], reading)
        and _could_be_a_visit(covariate[~np.isnan(covariate)], largest)
        and _named_as_a_visit(name, found, beside=min(visits) - 1 <= place[name] <= max(visits) + 1)
    ]
    if not suspects:
        return
    every = sorted([*suspects, *(column.name for column in found.columns)], key=place.__getitem__)
    message = (
        f"{listed(map(quoted, suspects))} looks like detections, but was read as a site covariate. "
        f"If it is a visit, pass detections={_listing(every, table)}."
    )
    if reading.detections:
        reading.note(message)
    else:
        warn(printable(f"{message} If not, pass detections={_option(found, table)}."))


def _could_be_a_visit(values: np.ndarray, largest: float) -> bool:
    return bool(len(values) and values.min() in (0, 1) and values.max() <= largest and not (values % 1).any())


def _named_as_a_visit(name: str, found: Group, beside: bool) -> bool:
    """Such as y3b or 'extra visit'; or, next to the detections, any name with a visit's number."""
    if found.stem and re.fullmatch(rf"{re.escape(bare(found.stem))}(\d.*)?", bare(name)):
        return not are_years([int(digits[:9]) for digits in re.findall(r"\d+", name)] or [0])
    parts = stem_and_number(name)
    numbered = parts is not None and parts[1] <= found.numbers[-1] + 1
    return beside and (numbered or _VISIT_WORD.search(folded(name)) is not None)
