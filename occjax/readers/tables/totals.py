"""Totals for each site: seen on so many of so many visits."""

import numpy as np

from occjax.errors import InputError, listed
from occjax.readers.tables import limits, values
from occjax.readers.tables.cells import Column, column_of, quoted
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.table import Table

COUNT_NAMES = ("y", "count", "det", "detection", "detections", "detected", "seen", "present", "presence")


def totals_column(table: Table, reading: Reading) -> Column:
    """The column that says on how many visits the species was seen."""
    found = [*map(table.column, reading.detections)] or [*filter(None, map(table.find, COUNT_NAMES))]
    if len(found) != 1:
        raise InputError(
            f"With trials=, detections= names the one column of totals, among "
            f"{listed(map(quoted, table.columns))}. "
            "For several seasons, give each site a row in each, and name their column with season=."
        )
    return found[0]


def trials_column(table: Table, reading: Reading) -> Column:
    """The column that says how many visits were made. A number stands for a column of it."""
    name = str(reading.trials)
    if name.isdecimal() and table.find(name) is None:
        return column_of("trials=", np.zeros(len(table.rows), np.int32), [name], table.rows)
    return table.column(name)


def as_histories(totals: list[Column], trials: Column, table: Table, reading: Reading) -> np.ndarray:
    """Columns × rows × visits: histories with these totals.

    The detections are scattered at random, since all orders are equally likely under any model that totals
    can fit. Putting them first would fail every check of fit that looks at whole histories.
    """
    if any(column.name == trials.name for column in totals):
        raise InputError(f"Column {quoted(trials.name)} cannot hold both the detections and the trials.")
    counts, known = values.counts_in(trials, table, reading)
    trials.refuse(known & np.isnan(counts), ", but trials are a whole number of visits. Round or correct it.")
    made = counts[trials.codes]
    seen = np.stack([_totals(column, made, trials.name, table, reading) for column in totals])
    most = max(np.nanmax(made, initial=0), 1)
    limits.check_survey(seen.size, most)
    missed = np.isnan(seen)[..., None] | ~(np.arange(most) < made[:, None])
    draws = np.random.default_rng(0).random(missed.shape) + missed
    reading.note(
        f"The detections are totals in {listed(quoted(column.name) for column in totals)}, out of "
        f"{reading.trials} visits. The order of the visits is unknown, so they were put in a random one."
    )
    return np.where(missed, np.nan, draws.argsort().argsort() < seen[..., None])


def _totals(column: Column, made: np.ndarray, trials: str, table: Table, reading: Reading) -> np.ndarray:
    column = values.with_blanks(column, reading)
    counts, known = values.counts_in(column, table, reading)
    column.refuse(known & np.isnan(counts), ", but a total is a whole number of visits. Correct it.")
    seen = counts[column.codes]
    if (wrong := (seen > made) | ((seen > 0) & np.isnan(made))).any():
        at = int(wrong.argmax())
        raise InputError(
            f"Row {column.rows[at]} has {seen[at]:.0f} in {quoted(column.name)}, but "
            f"{'nothing' if np.isnan(made[at]) else int(made[at])} in {quoted(trials)}. A total "
            "counts visits with a detection, and not animals, so it cannot exceed the trials. Correct one."
        )
    values.warn_of_blanks(column, made > 0, seen, reading)
    return seen
