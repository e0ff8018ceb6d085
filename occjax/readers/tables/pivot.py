"""From a row for each species in each place to one row for each place, which is a site or a visit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from occjax.data.description import counted
from occjax.errors import InputError, listed, warn
from occjax.readers.tables import limits, values
from occjax.readers.tables.cells import Column, bare, quoted
from occjax.readers.tables.numbers import is_missing
from occjax.readers.tables.reading import Reading, Values
from occjax.readers.tables.seasons import SEASON_NAMES
from occjax.readers.tables.table import Table
from occjax.readers.taxa import BLANK, species_of_rows, with_genus
from occjax.summaries import printable

Places: TypeAlias = tuple[Column, Column | None, Column | None]
"""The columns of sites, seasons and visits."""


@dataclass(frozen=True)
class Pivot:
    """What each species recorded in each row of a table that the species share."""

    species: list[str]
    recorded: np.ndarray
    """Species × rows × the visits in a row."""
    design: Table
    places: Places
    traits: dict[str, Values]


def pivoted(
    column: Column, y: np.ndarray, used: Sequence[Column], places: Places, table: Table, reading: Reading
) -> Pivot:
    """Turn the rows' values `y`, which came from the columns `used`, into an array by species."""
    keys = [key for key in places if key]
    names = [each.name for each in (column, *used, *keys)]
    if len(set(names)) < len(names):
        raise InputError(
            "species=, site=, season=, visit= and detections= must each name a different column."
        )
    species, named = species_of_rows(with_genus(column, table, reading), reading)
    place = (
        pd.DataFrame({key.name: key.codes for key in keys})
        .groupby(names[-len(keys) :], sort=False)
        .ngroup()
        .to_numpy()
    )
    first = np.unique(place, return_index=True)[1]
    shared, traits = {key.name: key.take(first) for key in keys}, []
    for other in table.besides(column, *used, *keys):
        if isinstance(by_place := one_for_each(other, place, reading), Column):
            shared[other.name] = by_place
        elif isinstance(by_species := one_for_each(other, species, reading), Column):
            traits.append(by_species)
        else:
            _leave_out(other, by_place, bool(used), table, reading)
    if traits:
        reading.note(f"Read as traits, since they vary only by species: {listed(t.name for t in traits)}.")
    limits.at_most(limits.VALUES, len(named) * len(first) * y.shape[1], "values")
    if used and ((species == BLANK) & (y > 0).any(axis=1)).any():
        row = table.rows[((species == BLANK) & (y > 0).any(axis=1)).argmax()]
        raise InputError(f"Row {row} has a detection but no species. Name the species, or write 0.")
    recorded = _spread(y, species, place, named, places[2] is not None, table, reading)
    site, season, visit = (key and shared[key.name] for key in places)
    assert site is not None
    design = replace(table, columns=shared)
    return Pivot(named, recorded, design, (site, season, visit), values.covariates(traits, table, reading))


def one_for_each(column: Column, groups: np.ndarray, reading: Reading) -> Column | tuple[int, int]:
    """The one text that each group of rows has, or else the positions of two that differ. -1 is no group."""
    known = np.flatnonzero(~is_missing(column, reading)[column.codes] & (groups >= 0))
    rows = np.full(groups.max() + 1, -1)
    rows[groups[known[::-1]]] = known[::-1]
    differing = known[column.codes[known] != column.codes[rows[groups[known]]]]
    if len(differing):
        return int(rows[groups[differing[0]]]), int(differing[0])
    return column.take_or_blank(rows)


def _leave_out(column: Column, pair: tuple[int, int], counted: bool, table: Table, reading: Reading) -> None:
    """A column that describes neither places nor species, unless it shows that an option is wanting."""
    first, second = (f"{quoted(column.texts[column.codes[at]])} in row {column.rows[at]}" for at in pair)
    fault = f"Column {quoted(column.name)} differs within one site or visit ({first}, {second})"
    if bare(column.name) in SEASON_NAMES and not reading.season:
        raise InputError(f"{fault}, so for a multi-season survey pass season={column.name}.")
    counts, known = values.counts_in(column, table, reading)
    if not counted and (counts == 0).any() and not np.isnan(counts[known]).any():
        raise InputError(
            f"Column {quoted(column.name)} could be the detections. If so, pass detections={column.name}. "
            "If every row is a detection, add a column count of 1s."
        )
    if "date" in bare(column.name):
        warn(
            printable(f"{fault}, and was left out. If those are different visits, check visit= and season=.")
        )
    reading.note(f"{fault}, and was left out.")


def _spread(
    y: np.ndarray,
    species: np.ndarray,
    place: np.ndarray,
    names: list[str],
    long: bool,
    table: Table,
    reading: Reading,
) -> np.ndarray:
    """Species × places × visits, where a species without a row was either not seen or not sought."""
    places = int(place.max()) + 1
    made = np.zeros((places, y.shape[1]), bool)
    np.logical_or.at(made, place, ~np.isnan(y) | (long & (species < 0))[:, None])
    rows = np.flatnonzero(species >= 0)
    cells = species[rows].astype(np.int64) * places + place[rows]
    listings = np.bincount(cells, minlength=len(names) * places)
    absent = (listings == 0).reshape(-1, places) & made.any(axis=1)
    # A lone 0 only shows that a visit was made. One beside another species' row says that zeros are listed.
    empty = (y[rows] == 0).any(axis=1) & ~(y[rows] > 0).any(axis=1)
    zeros = np.count_nonzero(empty & (np.bincount(place)[place[rows]] > 1))
    only_seen = zeros < max(absent.sum(), 1) and not reading.continuous
    if (listings > 1).any():
        twins = rows[cells == cells[(listings[cells] > 1).argmax()]]
        repeat = f"Rows {listed(table.rows[twins], 3)} repeat {quoted(names[species[twins[0]]])}"
        if not (long and only_seen):
            raise InputError(
                f"{repeat} at one {'visit' if long else 'site'}. "
                "Keep one, or tell them apart with visit= or season=."
            )
        reading.note(f"{repeat} on one visit. Such rows were added up.")
    flat = np.full((len(listings), y.shape[1]), np.nan)
    flat[cells[~np.isnan(y[rows]).all(axis=1)]] = 0
    np.add.at(flat, cells, np.nan_to_num(y[rows]) if long else y[rows])
    recorded = flat.reshape(len(names), places, -1)
    if not absent.any():
        return recorded
    gaps = f"{counted(int(absent.sum()), 'row')} of a species at a {'visit' if long else 'site'}"
    meaning = "was not detected" if only_seen else "missed that visit"
    rule = f"a species with no row for a visit that was made {meaning}"
    reading.note(f"The table lists {'only what was seen' if only_seen else 'zeros too'}, so {rule}.")
    if reading.continuous:
        warn(f"The table lacks {gaps}. As read, {rule}. To settle it, add them with a value or NA.")
    elif zeros or len(np.unique(species[rows][empty])) > 1:
        warn(f"The table has zeros, yet lacks {gaps}. As read, {rule}. To settle it, add them with 0 or NA.")
    return np.where(absent[..., None] & made, 0, recorded) if only_seen else recorded
