"""Each clip goes to its site and occasion, and an occasion keeps its highest score."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from occjax.data.community import LEFT_OUT
from occjax.data.description import counted
from occjax.errors import InputError, warn
from occjax.readers.cameras.clocks import Stamps
from occjax.readers.cameras.records import OUTSIDE, cells_of, id_spelling, keys_of, report
from occjax.readers.recorders.effort import Effort, check_silence, local
from occjax.readers.recorders.names import Naming, Recordings
from occjax.readers.recorders.results import Clips
from occjax.readers.recorders.species import Species
from occjax.readers.tables import limits
from occjax.readers.tables.cells import Column, merged
from occjax.readers.tables.reading import Reading

_AT_ONCE = 500_000  # clips, to bound the memory that placing them takes


@dataclass(frozen=True)
class Placed:
    """Clips, with what is known of their recordings and labels."""

    recording: np.ndarray
    """For each clip, like the next four."""
    offset: np.ndarray
    value: np.ndarray
    row: np.ndarray
    species: np.ndarray
    """The position of its species among the `names`, or -1."""
    names: list[str]
    start: Stamps
    """For each recording, like the next two."""
    site: Column
    key: np.ndarray
    """A number that it shares with its deployments, or -1."""
    deployed: np.ndarray
    """That number for each deployment."""

    def parts(self) -> Iterator[np.ndarray]:
        """The positions of the clips, some at a time."""
        size = len(self.row)
        return (np.arange(first, min(first + _AT_ONCE, size)) for first in range(0, size, _AT_ONCE))

    def times(self, part: np.ndarray) -> Stamps:
        """When these clips began."""
        start = self.start[self.recording[part]]
        return Stamps(start.shown + self.offset[part], start.offset, start.timed)

    def identities(self, part: np.ndarray) -> pd.MultiIndex:
        """What these clips have in common with the same ones in another table."""
        tenths = np.round(self.times(part).shown * 10)
        return pd.MultiIndex.from_arrays([self.key[self.recording[part]], self.species[part], tenths])

    def of(self, kept: np.ndarray) -> "Placed":
        """With only the species that are `kept`."""
        positions = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1).astype(np.int32)
        return replace(self, species=positions[self.species], names=[*itertools.compress(self.names, kept)])

    def lowest(self) -> pd.DataFrame:
        """For each site, the `min` and `size` of its species' scores."""
        site, least = self.site.codes[self.recording[self.species >= 0]], np.ones(len(self.site.texts))
        np.minimum.at(least, site, self.value[self.species >= 0])
        return pd.DataFrame({"min": least, "size": np.bincount(site, minlength=len(least))}, self.site.texts)


def placed_by(
    effort: Effort, clips: Clips, recordings: Recordings, species: Species, naming: Naming, reading: Reading
) -> Placed:
    """The clips, tied to the effort by its column of sites or of recorders, whichever their paths name."""

    def matched(column: Column) -> int:
        known, sites = {*map(id_spelling, column.texts)}, pd.Series(recordings.sites(column.texts))
        return sum(count for site, count in sites.value_counts().items() if id_spelling(site) in known)

    link, each = (
        max([effort.roster.site, *effort.roster.cameras], key=matched),
        np.arange(len(recordings.paths)),
    )
    site = Column("site", *merged(each, recordings.sites(link.texts)), each)
    _, key, deployed = keys_of([(site, link)], effort.recorders.site, reading)
    start = local(recordings.start, naming) if effort.by_day else recordings.start
    recording, offset, value, row = map(np.asarray, (clips.recording, clips.offset, clips.value, clips.row))
    codes = species.of(clips.labels)[np.asarray(clips.label)]
    return Placed(recording, offset, value, row, codes, species.names, start, site, key, deployed)


def cells_of_clips(
    clips: Placed, wanted: np.ndarray, effort: Effort, reading: Reading
) -> tuple[np.ndarray, pd.DataFrame]:
    """Each clip's flat position among sites × occasions, or -1; and the `wanted` ones that have none.

    Those may be millions, so only a species' first in each recording is listed.
    """
    where = clips.deployed, effort.recorders, effort.plan
    cells, lost = np.empty(len(wanted), np.int32), []
    for part in clips.parts():
        cells[part], reasons = cells_of(clips.times(part), clips.key[clips.recording[part]], *where)
        part = part[cells[part] < 0]
        kinds = {"recording": clips.recording[part], "species": clips.species[part], "reason": reasons}
        lost.append(pd.DataFrame(kinds, part)[wanted[part]].drop_duplicates())
    table = pd.concat(lost).drop_duplicates()
    part = table.index.to_numpy()
    times, distinct = pd.factorize(clips.times(part).shown // 1, use_na_sentinel=False)
    columns = (
        clips.row[part],
        clips.site.take(clips.recording[part]).cells(),
        np.array(clips.names, dtype=object)[clips.species[part]],
        distinct.astype("M8[s]").astype(str).astype(object)[times],
        table["reason"].replace(OUTSIDE, "at a time with no effort").to_numpy(),
    )
    left_out = pd.DataFrame(dict(zip(LEFT_OUT, columns, strict=True)))
    report(left_out, int((wanted & (cells >= 0)).sum()), int(wanted.sum()), reading)
    heard = np.zeros(effort.plan.effort.size + 1, bool)
    heard[cells] = heard[cells_of(clips.start, clips.key, *where)[0]] = True
    check_silence(heard[:-1].reshape(effort.plan.effort.shape), effort, reading)
    return cells, left_out


def highest(clips: Placed, chosen: np.ndarray, cells: np.ndarray, size: int) -> np.ndarray:
    """Species × the `size` cells: the highest score of the `chosen` clips, or -1."""
    limits.at_most(limits.VALUES, len(clips.names) * size, "values")
    best = np.full((len(clips.names), size), -1.0)
    for part in clips.parts():
        part = part[chosen[part] & (cells[part] >= 0) & (clips.species[part] >= 0)]
        np.maximum.at(
            best.ravel(), clips.species[part].astype(np.int64) * size + cells[part], clips.value[part]
        )
    return best


def verdicts_of(clips: Placed, checked: Placed) -> np.ndarray:
    """For each clip, a listener's 1 or 0, or else -1."""
    judged = np.flatnonzero(~np.isnan(checked.value))
    said = pd.Series(checked.value[judged], checked.identities(judged))
    known = said.groupby(level=[0, 1, 2], dropna=False).max()
    verdicts, used = np.full(len(clips.row), -1, np.int8), np.zeros(len(known), bool)
    for part in clips.parts():
        part = part[np.isin(clips.species[part], checked.species[judged])]
        found = known.index.get_indexer(clips.identities(part))
        part, found = part[found >= 0], found[found >= 0]
        verdicts[part], used[found] = known.to_numpy()[found], True
    remedy = "Give each one's recording, start and species as the results do."
    if not used.any():
        raise InputError(f"No checked clip is among the results. {remedy}")
    if len(stray := judged[~used[known.index.get_indexer(said.index)]]):
        warn(
            f"Of the checked clips, the one in row {checked.row[stray[0]]} is not among the results, and "
            f"was left out ({counted(len(stray), 'clip')} in all). {remedy}"
        )
    return verdicts


def verified_occasions(clips: Placed, verdicts: np.ndarray, cells: np.ndarray, size: int) -> np.ndarray:
    """Species × cells: 1 if any clip was confirmed, 0 if the best was rejected, and otherwise NaN."""
    top, no, yes = (highest(clips, each, cells, size) for each in (cells >= 0, verdicts == 0, verdicts == 1))
    return np.where(yes >= 0, 1, np.where((no >= 0) & (no == top), 0, np.nan))
