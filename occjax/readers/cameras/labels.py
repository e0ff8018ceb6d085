"""Which records are of a species, once an export's own word on each is heard."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from occjax.data.description import counted
from occjax.errors import warn
from occjax.readers.cameras.columns import needed_columns, required
from occjax.readers.cameras.rows import groups_of, holds
from occjax.readers.tables.cells import Column, bare
from occjax.readers.tables.numbers import is_missing
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.table import Table
from occjax.readers.taxa import species_of_rows, with_genus


def identified(
    table: Table, named: Mapping[str, str], insights: bool, reading: Reading
) -> tuple[Table, np.ndarray, list[str]]:
    """The records of a species, their species, and the species' names in alphabetical order."""
    column = required(table, "species", named)
    if always := insights and "species" not in named:
        reading.note("For labels that have no scientific name, pass species=common_name.")
    column = with_genus(column, table, reading, always)
    overruled = _overruled(table, reading) | np.zeros(len(table.rows), bool)
    none = overruled | holds(table.find("is_blank"), "1", "true")
    none |= holds(table.find("observationType"), "human", "vehicle", "blank", "unknown", "unclassified")
    codes, names = species_of_rows(column.take_or_blank(np.where(none, -1, np.arange(len(none)))), reading)
    if blanks := np.count_nonzero((codes < 0) & ~overruled):
        reading.note(f"Of {counted(len(codes), 'record')}, {blanks:,} are blank or not of a known species.")
    kept = np.flatnonzero(codes >= 0)
    order = sorted(range(len(names)), key=lambda at: names[at].casefold())
    needed = needed_columns(named)
    blank = Column("", np.zeros(len(kept), np.int32), [""], table.rows[kept])
    slim = {
        name: column.take(kept) if bare(name) in needed else replace(blank, name=name)
        for name, column in table.columns.items()
    }
    table = replace(table, columns=slim)
    if (count := table.find("count")) and (zero := np.isin(count.texts, ("0", "0.0"))).any():
        warn(f"{count.first(zero)}, yet names a species, which counts. If none was seen, delete the name.")
    _warn_of_doubt(table.find("classificationProbability"))
    return table, np.argsort(order)[codes[kept]], [names[at] for at in order]


def _overruled(table: Table, reading: Reading) -> np.ndarray:
    """Camtrap DP's labels of single images, where their event has been classified.

    An event's label is final, while an image may keep every guess of a machine.
    """
    level, event, deployment = map(table.find, ("observationLevel", "eventID", "deploymentID"))
    if not (level and deployment):
        return np.array(False)
    final = holds(level, "event") & ~holds(table.find("observationType"), "unclassified")
    events = groups_of([deployment, event])
    # An image that names no event is taken to be in one if its deployment was classified by events.
    loose = is_missing(event, reading)[event.codes] if event else True
    settled = np.where(
        loose, np.bincount(deployment.codes, final)[deployment.codes], np.bincount(events, final)[events]
    )
    overruled = holds(level, "media") & (settled > 0)
    if overruled.any():
        reading.note(f"{counted(int(overruled.sum()), 'record')} of media gave way to their event's label.")
    return overruled


def _warn_of_doubt(probability: Column | None) -> None:
    if probability is None:
        return
    doubtful = pd.to_numeric(np.array(probability.texts, dtype=object), errors="coerce") < 0.5
    if doubtful.any():
        warn(
            f"{probability.first(doubtful)}. {counted(int(doubtful[probability.codes].sum()), 'label')} less "
            "likely right than wrong counted as detections. Check those rows, or delete them."
        )
