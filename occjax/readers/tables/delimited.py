"""CSV and its relatives: tabs, semicolons, bars and spaces."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from occjax.data.export import unprotected
from occjax.errors import InputError
from occjax.readers.tables.cells import Column
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.table import Table, from_rows

_SEPARATORS = "\t;|,"  # the comma is last, to lose a tie in a file with decimal commas
_SAMPLE_LINES = 100
_BLOCK = 1 << 20


def read_delimited(text: str, reading: Reading) -> Table:
    """The table in a text file."""
    separator = _separator(text)
    table = from_rows(_rows(text, separator), reading, separator)
    if '"' in text:
        # An unclosed quote swallows the rows after it. A real note over several lines has few separators.
        least = len(table.columns) - 1
        for column in table.columns.values():
            swallowed = ["\n" in cell and cell.count(separator) >= least for cell in column.texts]
            column.refuse(np.array(swallowed), ": a quote opens there and runs over other rows. Close it.")
    if "'" in text:
        columns = map(_as_written, table.columns.values())
        return replace(table, columns={column.name: column for column in columns})
    return table


def _as_written(column: Column) -> Column:
    """The column without the apostrophes that keep a spreadsheet from taking text for a formula."""
    texts = [*map(unprotected, column.texts)]
    protected = frozenset(texts).difference(column.texts)
    return replace(column.respelled(texts), name=unprotected(column.name), protected=protected)


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    lines = _lines(text)
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error:
        raise InputError(
            f"Line {reader.line_num} is in a cell too long to be data. Look above for an unclosed quote."
        ) from None


def _lines(text: str) -> Iterator[str]:
    """The lines, a block at a time, so that the file is not held twice."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield from re.findall(".*\n|.+", text[start:end])
        start = end


def _separator(text: str) -> str:
    """The separator that splits the most lines into the same number of cells."""
    sample = list(itertools.islice(filter(str.strip, _lines(text)), _SAMPLE_LINES))

    def agreeing(separator: str) -> int:
        # Line by line, an unclosed quote hides nothing. Together, a cell may run over several lines.
        ways = [row for line in sample for row in _rows(line, separator)], _rows("".join(sample), separator)
        return max(
            max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0) for rows in ways
        )

    # A bar also separates the tags within a cell, but then the header has none.
    best = max(_SEPARATORS, key=lambda each: (agreeing(each), each != "|" or each in sample[0]))
    lines = agreeing(best)
    if 2 * lines <= len(sample) and agreeing(" ") > max(lines, len(sample) / 4):
        return " "
    return best if lines else ","
