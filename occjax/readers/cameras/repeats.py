"""Rows that repeat a deployment, and must not pass for further cameras."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from occjax.data.description import counted
from occjax.errors import listed, warn
from occjax.readers.cameras.rows import groups_of, rows_in
from occjax.readers.tables.cells import Column
from occjax.readers.tables.pivot import one_for_each
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.table import Table
from occjax.readers.tables.values import one_spelling

MOST_CAMERAS = 4  # at one site for the same days, with nothing to tell them apart


def once_each(
    table: Table,
    keys: Sequence[Column],
    of_records: Sequence[Column],
    named: bool,
    device: str,
    reading: Reading,
) -> Table:
    """A row for each deployment, which `keys` tell apart: by a camera's or its own ID, if `named`.

    `of_records` are the columns of species and times, if this is a table of records too.
    """
    groups = groups_of(keys)
    if not of_records and np.bincount(groups).max() <= MOST_CAMERAS:
        alike = groups_of(table.besides())
        first = np.unique(alike, return_index=True)[1]
        if not named or len(first) == len(alike):
            return table
        repeats = listed(np.delete(table.rows, first))
        reading.note(
            f"Deployments that repeat an earlier one in every column (row {repeats}) were read once."
        )
        return rows_in(table, first)
    first = np.unique(groups, return_index=True)[1]
    said = (
        f"The {counted(len(groups), 'row')} repeat {counted(len(first), 'deployment')}, told apart by "
        f"{listed(dict.fromkeys(key.name for key in keys))}, and each was counted once."
    )
    if of_records:
        reading.note(f"{said} A camera that recorded nothing needs a row too, with no species.")
    else:
        warn(f"{said} If they are different {device}s, name the column that says so with {device}=.")
    columns = {key.name: key.take(first) for key in keys}
    others = table.besides(*keys, *of_records)
    for column in others:
        constant = one_for_each(column, groups, reading)
        if not isinstance(constant, Column):  # a slip such as 'Wood' among 'wood' must not cost the column
            constant = one_for_each(one_spelling(column, replace(reading, notes=[])), groups, reading)
        if isinstance(constant, Column):
            columns[column.name] = replace(constant, rows=table.rows[first])
    if varying := [column.name for column in others if column.name not in columns]:
        reading.note(f"Columns that vary within a deployment were left out: {listed(varying)}.")
    return replace(table, columns=columns)
