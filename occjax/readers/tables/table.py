"""Rows of cells become a table of named columns: titles, headers, and empty rows and columns."""

import functools
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from occjax.errors import InputError, listed, unknown, warn
from occjax.readers.tables import limits
from occjax.readers.tables.cells import MISSING, Column, as_text, bare, column_of, merged, quoted
from occjax.readers.tables.headers import SITE_NAMES, find_start, is_labels, is_second_header, is_units
from occjax.readers.tables.numbered import stem_and_number
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.two_rows import one_header

ROW_NAMES = "row names"
_SAMPLE_ROWS = 100
_BATCH_ROWS = 256  # small enough to be freed before the garbage collector takes an interest
_UNNAMED = re.compile(
    r"|Unnamed: \d+(?:_level_\d)?|\.\.\.\d+"
)  # as a file, pandas and R's readr leave a blank name
_VISIT_NAME = re.compile(r".*\d.*|y|det.*|visit|survey|occ.*|count|pres.*|seen")
_TOTALS = {"total", "totals", "grandtotal", "sum", "mean", "average"}


@dataclass(frozen=True)
class Table:
    """Named columns of equal length. Without a header, they are named 1, 2, 3 by position."""

    columns: dict[str, Column]
    headed: bool = True
    separator: str | None = None

    @property
    def rows(self) -> np.ndarray:
        """The number of each row in the file."""
        return next(iter(self.columns.values())).rows

    def find(self, name: str) -> Column | None:
        """The column of this name, whatever its letter case and punctuation."""
        if name in self.columns:
            return self.columns[name]
        alike = [column for column in self.columns.values() if bare(column.name) == bare(name)]
        return alike[0] if len(alike) == 1 else None

    def column(self, name: str) -> Column:
        """The column of this name, which must exist."""
        found = self.find(name)
        if found is None:
            raise unknown("column", name, self.columns)
        return found

    def site_column(self, name: str | None) -> Column | None:
        """The column of site IDs: the one named, or else one with a usual name."""
        if name == "1" and not (first := next(iter(self.columns.values()))).name.isdecimal():
            return first  # and not the first visit, in a header such as Camera, 1, 2, 3
        if name is not None:
            return self.column(name)
        return next(filter(None, map(self.find, SITE_NAMES)), None)

    def besides(self, *used: Column | None) -> list[Column]:
        """The other columns, but for the row names, which are never a covariate."""
        names = {ROW_NAMES, *(column.name for column in used if column)}
        return [column for name, column in self.columns.items() if name not in names]


def from_rows(rows: Iterator[Sequence[str]], reading: Reading, separator: str | None = None) -> Table:
    """The table among the rows of a text file or a sheet."""
    top, filled = [], {}
    for number, row in enumerate(rows, 1):
        top.append(row)
        if cells := [cell.strip() for cell in row if cell.strip()]:
            filled[number] = cells
        if len(filled) == _SAMPLE_ROWS:
            break
    if not filled:
        raise InputError("There are no cells with anything in them. Save or export the table again.")
    combined = None
    for upper, lower in itertools.islice(itertools.pairwise(list(filled)), 10):
        at_top = all(
            2 * len(cells) <= len(filled[lower]) for number, cells in filled.items() if number < upper
        )
        if combined := one_header(top[upper - 1], top[lower - 1], at_top):
            top[lower - 1], filled[lower] = combined, [name for name in combined if name]
            del filled[upper]
            reading.note(f"Rows {upper} and {lower} make one header: {listed(filled[lower], 5)}.")
            start, headed = lower, True
            break
    else:
        start, headed = find_start(filled, top, reading)
    if above := [number for number in filled if number < start]:
        reading.note(f"Rows above the table were skipped: {listed(above)}.")
    first = start + headed
    needless = set()
    if reading.only and headed and all(len(row) == len(top[start - 1]) for row in top[start:] if row):
        needless = {at for at, name in enumerate(top[start - 1]) if bare(name) not in reading.only}
    columns, widths = _columns(itertools.chain(top[first - 1 :], rows), first, needless)
    if (np.diff(columns[0].rows) > 1).any():
        reading.note("Empty rows within the table were skipped.")
    if headed and not is_labels(filled[start]) and not combined:
        reading.note(f"Row {start} was read as the header.")
    if not headed:
        return _table(columns, False, reading, separator)
    names = column_of("", np.arange(len(top[start - 1])), top[start - 1], widths).cells()
    names = _fitted(names, columns, widths, reading)
    named = [replace(column, name=name) for name, column in zip(names, columns, strict=False)]
    return _table(named, True, reading, separator)


def from_frame(frame: pd.DataFrame, reading: Reading) -> Table:
    """A data frame as a table. Its index counts as a column if it has a name or holds text."""
    limits.at_most(limits.COLUMNS, frame.shape[1], "columns")
    headed = not frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    names = [str(name).strip() if headed else str(position) for position, name in enumerate(frame, 1)]
    if frame.columns.nlevels == 2:
        upper, lower = (
            [
                "" if _UNNAMED.fullmatch(str(name)) else str(name)
                for name in frame.columns.get_level_values(at)
            ]
            for at in (0, 1)
        )
        names = one_header(upper, lower) or [
            ".".join(filter(None, pair)) for pair in zip(upper, lower, strict=True)
        ]
    series = [(name, values) for name, (_, values) in zip(names, frame.items(), strict=True)]
    if reading.only and headed:
        blank = pd.Series(np.full(len(frame), np.nan))
        series = [(name, values if bare(name) in reading.only else blank) for name, values in series]
    for level, name in reversed(list(enumerate(frame.index.names))):
        labels = frame.index.get_level_values(level)
        if name not in frame.columns and (name is not None or labels.dtype.kind not in "iu"):
            series.insert(0, (str(name or ROW_NAMES), pd.Series(labels)))
    rows = np.arange(1, len(frame) + 1)
    table = _table([_frame_column(name, values, rows, reading) for name, values in series], headed, reading)
    if not (table.find(reading.site) if reading.site else table.site_column(None)):
        return table  # with no IDs, a row of NaN is a site that was never visited
    kept = _filled(table.columns.values())
    return replace(table, columns={name: column.take(kept) for name, column in table.columns.items()})


def _frame_column(name: str, values: pd.Series, rows: np.ndarray, reading: Reading) -> Column:
    if values.dtype == object:  # may hold anything, and True would be taken for 1
        values = values.map(lambda cell: as_text(cell, reading.decimal), na_action="ignore")
    codes, distinct = pd.factorize(values)
    texts = [*(as_text(cell, reading.decimal) for cell in distinct.tolist()), ""]
    column = column_of(name, *merged(codes, texts), rows).take(slice(None))
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = (as_text(level, reading.decimal).strip() for level in values.cat.categories)
        return replace(column, levels=tuple(levels), ordered=bool(values.cat.ordered))
    return column


def _columns(
    rows: Iterable[Sequence[str]], first: int, needless: set[int]
) -> tuple[list[Column], np.ndarray]:
    """The columns of the rows that are not empty, and the number of cells each such row had."""
    lookups: list[dict[str, int]] = []
    parts: list[list[np.ndarray]] = []
    widths: list[int] = []
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        done = len(widths)
        widths += map(len, batch)
        width = max(len(lookups), *widths[done:])
        limits.at_most(limits.COLUMNS, width, "columns")
        limits.at_most(limits.VALUES, width * len(widths), "cells")
        while len(lookups) < width:
            lookups.append(defaultdict(itertools.count(1).__next__, {"": 0}))
            parts.append([np.zeros(done, np.int8)])
        cells = itertools.chain(
            itertools.zip_longest(*batch, fillvalue=""), itertools.repeat([""] * len(batch))
        )
        blank = np.zeros(len(batch), np.int8)
        for at, (lookup, part, texts) in enumerate(zip(lookups, parts, cells, strict=False)):
            if at in needless and "\n" not in "".join(texts):  # a line break may be an unclosed quote
                part.append(blank)
            else:
                part.append(np.fromiter(map(lookup.__getitem__, texts), np.int32, len(batch)))
    numbers = np.arange(first, first + len(widths), dtype=np.int32)
    columns = [
        column_of(str(position), np.concatenate(part), lookup, numbers)
        for position, (lookup, part) in enumerate(zip(lookups, parts, strict=True), 1)
    ]
    del lookups, parts
    kept = _filled(columns)
    return [column.take(kept) for column in columns], np.array(widths)[kept]


def _filled(columns: Iterable[Column]) -> np.ndarray:
    """Which rows have something in them. Some must."""
    filled = functools.reduce(np.logical_or, (column.filled() for column in columns), np.zeros(1, dtype=bool))
    if not filled.any():
        raise _no_rows()
    return filled


def _fitted(names: list[str], columns: list[Column], widths: np.ndarray, reading: Reading) -> list[str]:
    """The header, checked against the rows: a cell too many or too few shifts the rest unseen."""
    ids = columns[0]
    if (widths == len(names) + 1).all() and len(ids.texts) == len(ids.codes) and any(columns[-1].texts):
        reading.note("The header is one name short, as R writes it, so the first column holds row names.")
        return ["", *names]
    named = max(position for position, name in enumerate(names, 1) if name)
    wrong = widths < named
    for column in columns[named:]:
        wrong |= (widths > len(names)) & column.filled()
    if wrong.any():
        at = int(wrong.argmax())
        raise InputError(
            f"Row {ids.rows[at]} has {widths[at]} cells, but the header has {len(names)}. Give the row one "
            "cell for each column, with NA where a value is missing and quotes around text with a separator."
        )
    return names


def _table(columns: list[Column], headed: bool, reading: Reading, separator: str | None = None) -> Table:
    unnamed = {id(column) for column in columns if _UNNAMED.fullmatch(column.name)}
    columns = [column for column in columns if any(column.texts) or (headed and id(column) not in unnamed)]
    if not columns or not len(columns[0].codes):
        raise _no_rows()
    if id(columns[0]) in unnamed:
        columns[0] = replace(columns[0], name=ROW_NAMES)
    for before, column in itertools.pairwise(columns):
        if id(column) in unnamed:
            reading.note(f"The column after {quoted(before.name)} has no name and was left out.")
            if id(before) not in unnamed and _is_binary(before) and _is_binary(column) and not reading.only:
                warn(
                    f"A column of 0s and 1s after {quoted(before.name)} has no name, and was left out. "
                    "If it is a visit, give every visit's column a name."
                )
    columns = [column for column in columns if id(column) not in unnamed]
    if headed:
        columns = _without_second_row(_without_twins(columns, reading), reading)
    if repeated := [name for name, count in Counter(column.name for column in columns).items() if count > 1]:
        raise InputError(
            f"More than one column is named {listed(map(quoted, repeated))}. Give each its own name, "
            "such as y.1, y.2, y.3 for visits."
        )
    last = columns[0].texts[columns[0].codes[-1]]
    if bare(last) in _TOTALS and np.count_nonzero(columns[0].codes == columns[0].codes[-1]) == 1:
        raise InputError(
            f"Row {columns[0].rows[-1]} begins with {quoted(last)}, so it is no site. Delete it."
        )
    return Table({column.name: column for column in columns}, headed, separator)


def _without_twins(columns: list[Column], reading: Reading) -> list[Column]:
    """One of each pair of identical columns, unless they could be two visits with the same result."""
    kept: list[Column] = []
    first: dict[str, Column] = {}
    for column in columns:
        twin = first.setdefault(column.name, column)
        if twin is column or twin.cells() != column.cells() or _could_be_a_visit(column):
            kept.append(column)
        else:
            reading.note(
                f"Column {quoted(column.name)} is there twice with the same values, and was read once."
            )
    return kept


def _is_binary(column: Column) -> bool:
    return all(text in ("0", "1") or text.casefold() in MISSING for text in column.texts)


def _could_be_a_visit(column: Column) -> bool:
    return _VISIT_NAME.fullmatch(bare(column.name)) is not None and (
        _is_binary(column) or "0" in column.texts
    )


def _without_second_row(columns: list[Column], reading: Reading, again: bool = False) -> list[Column]:
    row = columns[0].rows[0]
    if is_units(columns):
        reading.note(f"Row {row} gives units or other words about the columns, and was skipped.")
        return _without_second_row([column.take(slice(1, None)) for column in columns], reading, again=True)
    if not again and is_second_header(columns):
        upper, lower = [column.name for column in columns], [c.texts[c.codes[0]] for c in columns]
        asked = {
            *map(bare, (*reading.detections, reading.site or "", reading.visit or "", reading.trials or ""))
        }
        names = max(
            upper,
            lower,
            key=lambda row: (len(asked & {*map(bare, row)}), sum(map(bool, map(stem_and_number, row)))),
        )
        reading.note(f"Row {row} is a second header. The columns are called {listed(names, 5)}.")
        columns = [replace(column, name=name) for column, name in zip(columns, names, strict=True)]
    else:
        return columns
    return [column.take(slice(1, None)) for column in columns]


def _no_rows() -> InputError:
    return InputError("The table has no rows of data. Check that this is the right file, saved whole.")
