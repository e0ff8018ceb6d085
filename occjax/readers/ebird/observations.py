"""What was reported on each visit, and zeros for the rest."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from occjax.data.description import counted
from occjax.errors import InputError, listed, unknown
from occjax.readers.ebird.checklists import Checklists, compact, united
from occjax.readers.ebird.columns import blocks, typed
from occjax.readers.ebird.download import File
from occjax.readers.ebird.rules import Rules
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.sources import about
from occjax.readers.taxa import spelling
from occjax.summaries import printable

_NEEDED = ("checklist", "species", "count")
_NOT_ZEROS = "A species with no row is given no zeros, since it may not have been downloaded."
_MOST_LISTED = 10_000
# The rows of a subspecies, a form or a domestic type have its species' name already.
_NO_SPECIES = pl.col("category").is_in(["spuh", "slash", "hybrid"]).fill_null(False) | pl.col(
    "species"
).str.contains(r" sp\.|/| x ")


@dataclass
class Observations:
    reported: np.ndarray
    """Which of the checklists have a row, of any species."""
    names: dict[str, str | None] = field(default_factory=dict)
    """The common name of each species in the file."""
    others: set[str] = field(default_factory=set)
    """The names that are no species."""
    seen: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """For each wanted species, the cells in which it was found, and what its counts need."""
    orphans: list[pl.DataFrame] = field(default_factory=list)
    """The first of the rows whose checklist is missing, though it meets the rules."""
    orphaned: int = 0


def read_observations(
    file: File, checklists: Checklists, rules: Rules, species: tuple[str, ...], counts: bool
) -> Observations:
    """One pass through the file, which keeps only the wanted species on the checklists that are visits."""
    table, wanted = checklists.table, set(map(spelling, species))
    found, chosen = Observations(np.zeros(len(table), bool)), []
    # A join would index the checklists anew for every block, and time would grow as the square of the file.
    cells = table["cell"].to_numpy()
    order = np.argsort(cells < 0, kind="stable")  # of a checklist that is listed twice, the row that counts
    keys, first = np.unique(table["key"].to_numpy()[order], return_index=True)
    first = order[first]
    for block in blocks(file, _NEEDED):
        with about(None, file.name):
            block = typed(block, (*_NEEDED, "category"), _NEEDED)
        hashes = block["checklist"].hash().to_numpy()
        at = np.searchsorted(keys, hashes).clip(max=len(keys) - 1)
        known, position = keys[at] == hashes, first[at]
        found.reported[position[known]] = True
        with about(None, file.name):
            _add_orphans(found, block.filter(~known), rules)
        taxa = block.unique("species").select("species", "common", _NO_SPECIES.alias("other"))
        for name, common, other in taxa.rows():
            if other:
                found.others.add(name)
            elif name not in found.names:
                found.names[name] = common
                chosen += [name] * (not wanted or not wanted.isdisjoint(map(spelling, (name, common or ""))))
        block = block.with_columns(cell=np.where(known, cells[position], -1), copy=position)
        block = block.filter(pl.col("cell") >= 0, pl.col("count") != 0, pl.col("species").is_in(chosen))
        kept = ("copy", pl.col("subspecies").hash(), "count") if counts else ()
        for (name,), rows in block.select("species", "cell", *kept).group_by("species"):
            found.seen.setdefault(str(name), []).append(compact(rows.drop("species")))
    return found


def _add_orphans(found: Observations, rows: pl.DataFrame, rules: Rules) -> None:
    """An observation repeats its checklist's columns, so it shows whether that would have counted."""
    if rows.is_empty():
        return
    rows = rules.applied(rows).filter(pl.col("reason").is_null() | pl.col("date").is_null())
    if room := min(max(_MOST_LISTED - found.orphaned, 0), len(rows)):
        found.orphans.append(rows.head(room))
    found.orphaned += len(rows)


def species_of(found: Observations, asked: tuple[str, ...], reading: Reading) -> list[str]:
    """The scientific names of the species asked for, or else of all that were found on a visit."""
    if asked:
        names = {
            spelling(each): name for name, common in found.names.items() for each in (name, common) if each
        }
        if absent := [name for name in asked if spelling(name) not in names]:
            known = sorted([*found.names, *filter(None, found.names.values())])
            raise InputError(printable(f"{unknown('species', absent[0], known)} {_NOT_ZEROS}"))
        return list(dict.fromkeys(names[spelling(name)] for name in asked))
    if not found.seen:
        raise InputError(
            "No species was reported on any of the visits. Check that both files are of one download, or "
            "name the species with species= to keep its zeros."
        )
    if found.others:
        reading.note(f"Read as no species: {listed(sorted(found.others))}.")
    if unseen := sorted(found.names.keys() - found.seen.keys()):
        reading.note(f"Left out, since no visit reported them: {listed(unseen)}.")
    return sorted(found.seen)


def zero_filled(found: Observations, species: list[str], y: np.ndarray, reading: Reading) -> np.ndarray:
    """Species × sites × visits. `y` has a 0 for each visit that was made."""
    values, uncounted = np.tile(y.ravel(), (len(species), 1)), 0
    for own, name in zip(values, species, strict=True):
        if parts := found.seen.pop(name, None):
            rows = united(parts)
            birds = _counted(rows) if "count" in rows else pd.Series(1, rows["cell"])
            own[birds.index] = birds
            uncounted += int(birds.isna().sum())
    if uncounted:
        reading.note(
            f"{counted(uncounted, 'report')} of X, present but not counted, became missed visits for that "
            "species. For a model of presence leave out counts=True, and they are detections."
        )
    return values.reshape(len(species), *y.shape)


def _counted(rows: pd.DataFrame) -> pd.Series:
    """Subspecies add up, unless one is X. Of the copies of a shared checklist, the highest count stands."""
    copies = rows.drop_duplicates().groupby(["cell", "copy"])["count"]
    return copies.sum().where(copies.count() == copies.size()).groupby("cell").max()
