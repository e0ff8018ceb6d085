"""Wide tables: one row per site."""

from typing import Literal

import numpy as np

from occjax.data.readers import values
from occjax.data.readers.cells import Column, bare, quoted
from occjax.data.readers.histories import look_like_histories, named_as_histories, parse_histories
from occjax.data.readers.numbered import Group, groups_among, split_covariates, stem_and_number
from occjax.data.readers.reading import Draft, Reading
from occjax.data.readers.table import Table
from occjax.errors import InputError, listed, unknown, warn

_SURE_STEMS = {"y", "det", "detect", "detected", "detection", "detections"}
_USUAL_STEMS = _SURE_STEMS | {"", "survey", "visit", "occ", "occasion", "presence", "present"}
_IF_LONG = "If the table has one row per visit, pass site=, visit= and detections=, each a column's name."


def read_wide(table: Table, reading: Reading) -> Draft:
    """The survey in a table with one row per site."""
    site = table.site_column(reading.site) or _unheaded_ids(table, reading)
    found = _detections(table.besides(site), table, reading)
    if isinstance(found, Group):
        found.check()
        y = values.detections(found.as_column(), table, reading).reshape(-1, len(found.columns))
        used, numbers = found.columns, found.numbers
        reading.note(f"The detections are in columns {found.names()}, one row per site.")
    else:
        y = parse_histories(found, reading)
        used, numbers = (found,), tuple(range(1, y.shape[1] + 1))
        reading.note(f"The detections are the histories in column {quoted(found.name)}.")
    ids = None
    if site:
        remedy = "Give each site one row, or name a column that tells them apart with site=."
        ids = values.distinct_ids(site, f"{remedy} For several seasons, read one at a time. {_IF_LONG}")
        reading.note(f"The site IDs are in column {quoted(site.name)}.")
    frequency = _frequency_column(table, y, found)
    others = table.besides(site, frequency, *used)
    if not table.headed and others:
        reading.note(f"Columns {listed(column.name for column in others)} have no name and were left out.")
        others = []
    draft = Draft(y, *split_covariates(others, numbers, table, reading), ids)
    if frequency is None:
        return draft
    reading.note(f"Column {quoted(frequency.name)} gives the number of sites with each history.")
    return draft.repeated(values.frequencies(frequency, table, "If it is a covariate, rename the column."))


def _frequency_column(table: Table, y: np.ndarray, found: Group | Column) -> Column | None:
    """Beside histories, `freq` is RMark's count of sites. Elsewhere it may as well be a covariate."""
    column = table.find("freq") or table.find("frequency")
    if column is None or isinstance(found, Column):
        return column
    if len(np.unique(np.nan_to_num(y, nan=-1), axis=0)) == len(y):
        warn(
            f"Each row was read as one site, and {quoted(column.name)} as a covariate. If it counts the "
            "sites with each history, write the histories in one column, as 0101."
        )
    return None


def _unheaded_ids(table: Table, reading: Reading) -> Column | None:
    """The first column of a bare matrix, if it holds no detections at all."""
    first = next(iter(table.columns.values()))
    if table.headed or len(table.columns) == 1 or look_like_histories(first):
        return None
    counts, known = values.counts_in(first, table, reading)
    return first if known.all() and np.isnan(counts).all() else None


def _detections(columns: list[Column], table: Table, reading: Reading) -> Group | Column:
    """The group of detection columns, or the one column of histories."""
    if reading.detections:
        return _named(columns, table, reading)
    if not table.headed:
        return _bare_matrix(columns, table, reading)
    candidates, histories = _candidates(columns, table, reading)
    names = [group.stem or group.names() for group in candidates] + [column.name for column in histories]
    if len(names) > 1:
        stems = [parts[0] for parts in map(stem_and_number, names) if parts]
        seasons = " They look like a multi-season survey; occjax fits one season." * (
            len(set(stems)) < len(stems)
        )
        raise InputError(
            f"Several groups of columns could be the detections: {listed(map(quoted, names))}.{seasons} "
            f"Choose one, as in detections={names[0]}."
        )
    if not names:
        raise InputError(
            f"No detections were found among the columns {listed(map(quoted, table.columns), 12)}. Name them "
            f"y.1, y.2 and so on, or list them with detections=. {_IF_LONG}"
        )
    return histories[0] if histories else _without_gaps(candidates[0])


def _candidates(columns: list[Column], table: Table, reading: Reading) -> tuple[list[Group], list[Column]]:
    """The groups and the columns of histories that could be the detections."""
    kinds = [(group, _kind(group, table, reading)) for group in groups_among(columns)]
    groups = [group for group, kind in kinds if kind]
    binary = [group for group, kind in kinds if kind == "binary"]
    usual = [group for group in groups if bare(group.stem) in _USUAL_STEMS]
    histories = [column for column in columns if named_as_histories(column) and look_like_histories(column)]
    # Where the names and the values point the same way, other counts, such as wind force, are covariates.
    if usual == binary and len(binary) + len(histories) == 1:
        return binary, histories
    if not groups and not histories:
        histories = [
            column
            for column in columns
            if named_as_histories(column)
            or (look_like_histories(column) and (len(columns) == 1 or _has_leading_zeros(column)))
        ]
    return groups, histories


def _has_leading_zeros(column: Column) -> bool:
    return any(text.lstrip("'").startswith(("00", "01")) for text in column.texts)


def _kind(group: Group, table: Table, reading: Reading) -> Literal["binary", "counts"] | None:
    """What sort of detections the group could hold. A few bad cells must not hide the real ones."""
    stem = bare(group.stem)
    if len(group.columns) == 1 and (stem not in _USUAL_STEMS or group.numbers != (1,)):
        return None
    column = group.as_column()
    counts, known = values.counts_in(column, table, reading)
    if known.any() and (counts[known] <= 1).all():
        return "binary"
    # Days of the year and minutes of effort are whole numbers too, but are never 0 or 1.
    plausible = column.share(~np.isnan(counts), known) >= 0.5 and (counts <= 1).any()
    return "counts" if plausible or stem in _SURE_STEMS else None


def _without_gaps(group: Group) -> Group:
    first, last = group.numbers[0], group.numbers[-1]
    choice = f"If they are the visits of one season, pass detections={group.stem or group.names()}."
    if first > 1900:
        raise InputError(f"Columns {group.names()} look like the years of a multi-season survey. {choice}")
    if gaps := sorted(set(range(min(first, 1), last)) - set(group.numbers)):
        raise InputError(
            f"The detections {group.names()} have no column for visit {listed(gaps, 3)}. "
            f"Look for a misspelled name. {choice}"
        )
    return group


def _named(columns: list[Column], table: Table, reading: Reading) -> Group | Column:
    names = reading.detections
    groups = groups_among(columns)
    if len(names) == 1:
        alike = [group for group in groups if group.stem and bare(group.stem) == bare(names[0])]
        if alike:
            return next((group for group in alike if group.stem == names[0]), alike[0])
        column = table.find(names[0])
        if column is None:
            raise unknown("detections", names[0], [*(g.stem for g in groups if g.stem), *table.columns])
        if named_as_histories(column) or look_like_histories(column):
            return column
    chosen = tuple(map(table.column, names))
    if len({column.name for column in chosen}) < len(chosen):
        raise InputError("detections= names a column twice. Name each visit's column once.")
    # The columns keep their own numbers if they have them, so that wind.2 stays with y.2.
    own = groups_among(chosen)
    if table.headed and len(own) == 1 and len(set(own[0].numbers)) == len(chosen):
        return own[0]
    return Group("", tuple(range(1, len(chosen) + 1)), chosen)


def _bare_matrix(columns: list[Column], table: Table, reading: Reading) -> Group | Column:
    if not columns:
        raise InputError("The table has site IDs but no detections. Check site=.")
    if len(columns) == 1 and look_like_histories(columns[0]):
        return columns[0]
    for column in columns:
        counts, _ = values.counts_in(column, table, reading)
        numbers_rows = column is columns[0] and len(counts) == len(column.codes) > 2
        if (counts > 1).any() and (numbers_rows or not (counts == 0).any() or look_like_histories(column)):
            column.refuse(
                counts > 1,
                ". With no header, that column could be counts, site IDs or a covariate. Add a header, or "
                "name columns by position, as in site=1 or detections=2,3,4.",
            )
    reading.note("The table has no header, so its columns are named by position.")
    return Group("", tuple(range(1, len(columns) + 1)), tuple(columns))
