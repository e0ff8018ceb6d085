"""Choosing, grouping and joining the rows of tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from occjax.readers.tables.cells import Column, bare, merged
from occjax.readers.tables.table import Table


def holds(column: Column | None, *words: str) -> np.ndarray:
    """Which cells hold one of these words."""
    return np.isin([*map(bare, column.texts)], words)[column.codes] if column else np.array(False)


def rows_in(table: Table, rows: np.ndarray) -> Table:
    """Only these rows of a table."""
    return replace(table, columns={name: column.take(rows) for name, column in table.columns.items()})


def groups_of(columns: Iterable[Column | None]) -> np.ndarray:
    """A number for each row, from 0 in the order first met, shared by rows that agree in these columns."""
    groups = np.zeros(1, np.int64)
    for column in filter(None, columns):
        groups = pd.factorize(groups * len(column.texts) + column.codes)[0]
    return groups


def appended(tables: Sequence[Table], synonyms: Mapping[str, str]) -> Table:
    """The tables one below another, in the columns of the first, or their `synonyms` in the rest."""
    first, *rest = tables
    for table in rest:
        others = {synonyms[name]: own for name, own in table.columns.items() if name in synonyms}
        rows, blank = np.append(first.rows, table.rows), Column("", table.rows * 0, [""], table.rows)
        columns = {}
        for name, upper in first.columns.items():
            lower = table.columns.get(name) or others.get(name) or blank
            codes = np.append(upper.codes, lower.codes + len(upper.texts))
            columns[name] = Column(name, *merged(codes, upper.texts + lower.texts), rows)
        first = replace(first, columns=columns)
    return first
