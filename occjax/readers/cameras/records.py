"""Each record goes to its deployment and occasion, or to the table of those left out."""

import re

import numpy as np
import pandas as pd

from occjax.data.community import LEFT_OUT
from occjax.data.description import counted
from occjax.errors import InputError, listed, warn
from occjax.readers.cameras.clocks import DAY, Stamps, read_stamps
from occjax.readers.cameras.deployments import Deployments, Periods
from occjax.readers.cameras.layout import Layout
from occjax.readers.cameras.occasions import Schedule
from occjax.readers.tables import limits
from occjax.readers.tables.cells import Column, combined, folded, merged, quoted
from occjax.readers.tables.reading import Reading
from occjax.summaries import printable

_SHOWN = 5
_IDLE, _PROBLEM, OUTSIDE = "in no occasion with effort", "in a problem period", "outside its deployment"


def stamps_of(layout: Layout, reading: Reading) -> Stamps:
    """The time of each record."""
    (stamps,) = read_stamps([layout.time], layout.records, reading)
    unzoned = np.isnan(stamps.offset) & ~np.isnan(stamps.shown)
    if stamps.zoned and unzoned.any():
        raise InputError(
            f"Row {layout.time.rows[unzoned.argmax()]}, column {quoted(layout.time.name)} has no offset from "
            "UTC, as other rows have. Write all the times alike."
        )
    return stamps


def place_records(
    layout: Layout, stamps: Stamps, cameras: Deployments, plan: Schedule, reading: Reading
) -> tuple[np.ndarray, pd.DataFrame]:
    """Species × sites × occasions, and the records that are not in it."""
    limits.at_most(limits.VALUES, len(layout.names) * plan.effort.size, "values")
    station, key, own = keys_of(layout.links, cameras.site, reading)
    cells, reasons = cells_of(stamps, key, own, cameras, plan)
    lost, counts = np.flatnonzero(cells < 0), cells >= 0
    reasons[key[lost] < 0] = f"unknown {' or '.join(theirs.name for theirs, _ in layout.links)}"
    table = (
        station.rows[lost],
        station.take(lost).cells(),
        np.array(layout.names, dtype=object)[layout.species[lost]],
        layout.time.take(lost).cells(),
        reasons,
    )
    left_out = pd.DataFrame(dict(zip(LEFT_OUT, table, strict=True)))
    report(left_out, int(counts.sum()), len(key), reading)
    recorded = np.tile(plan.effort.ravel() * 0, (len(layout.names), 1))
    recorded[layout.species[counts], cells[counts]] = 1
    return recorded.reshape(-1, *plan.effort.shape), left_out


def cells_of(
    stamps: Stamps, key: np.ndarray, own: np.ndarray, cameras: Deployments, plan: Schedule
) -> tuple[np.ndarray, np.ndarray]:
    """Each record's flat position among sites × occasions, or -1; and the reason for each -1."""
    # Without a zone or offsets every clock is alike, and with them the deployment is not needed.
    instants = cameras.clock.of(stamps, np.zeros(len(key), int))
    deployment = _during(cameras.working, own, key, instants)
    rest = np.flatnonzero(deployment < 0)
    deployment[rest] = _during(cameras.watching, own, key[rest], instants[rest])
    # A record without a time of day counts if the camera worked at either end of that day.
    dated = np.flatnonzero((deployment < 0) & ~stamps.timed)
    instants[dated] += DAY - 1
    deployment[dated] = _during(cameras.watching, own, key[dated], instants[dated])
    # A record at the very end of a deployment, if that is midnight, belongs to the occasion that ends then.
    ending = np.isin(instants[rest] + 1, cameras.whole.end) & np.isin(instants[rest], cameras.working.end)
    instants[rest[ending]] -= 1
    cells = np.where(
        deployment < 0, -1, plan.cell(cameras, deployment, cameras.clock.shown(instants, deployment))
    )
    counts = (cells >= 0) & ~np.isnan(plan.effort.ravel()[cells])
    lost = np.flatnonzero(~counts)
    reasons = {
        "unknown site": key[lost] < 0,
        "no time": np.isnan(instants[lost]),
        _IDLE: deployment[lost] >= 0,
        _PROBLEM: _during(cameras.whole, own, key[lost], instants[lost]) >= 0,
    }
    words = np.array([*reasons, OUTSIDE], dtype=object)
    return np.where(counts, cells, -1), words[np.select([*reasons.values()], range(len(reasons)), -1)]


def keys_of(
    links: list[tuple[Column, Column]], site: Column, reading: Reading
) -> tuple[Column, np.ndarray, np.ndarray]:
    """What the records call their place; and its number for each record (or -1) and each deployment."""
    theirs, own = (combined(side, "/") for side in zip(*links, strict=True))
    # IDs that are spelled almost alike, yet stand at different sites, must be matched to the letter.
    places = pd.DataFrame({"id": own.codes, "site": site.codes})
    kinds = places.groupby(np.array([*map(id_spelling, own.texts)], dtype=object)[own.codes]).nunique()
    twins = set(kinds.index[(kinds > 1).all(axis=1)])
    apart = any(column.name in reading.categorical for _, column in links)

    def spelled(key: str) -> str:
        return key if apart or id_spelling(key) in twins else id_spelling(key)

    codes, known = merged(own.codes, [*map(spelled, own.texts)])
    found = pd.Index(known).get_indexer([*map(spelled, theirs.texts)])
    if others := sorted(
        {text for text, at in zip(theirs.texts, found, strict=True) if at >= 0} - {*own.texts}
    ):
        reading.note(f"Matched to deployments despite their spelling: {listed(map(quoted, others), 4)}.")
    return theirs, found[theirs.codes], codes


def id_spelling(key: str) -> str:
    """Without case, accents and a final full stop, or the .0 that a whole number gains beside a blank."""
    return re.sub(r"(?<=\d)\.0(?=/|$)|\.(?=/|$)", "", folded(key))


def _during(periods: Periods, keys: np.ndarray, key: np.ndarray, instants: np.ndarray) -> np.ndarray:
    """For each record, a deployment with its key that has a period around it, or -1."""
    # Each key gets its own stretch of one time line, so that one search serves them all.
    earliest = periods.start.min()
    stretch = periods.end.max() - earliest + 2
    shift = keys[periods.deployment] * stretch - earliest
    order = np.argsort(periods.start + shift)
    starts, ends = (periods.start + shift)[order], (periods.end + shift)[order]
    reach = np.maximum.accumulate(ends)
    longest = np.maximum.accumulate(np.where(ends == reach, np.arange(len(ends)), 0))
    times = key * stretch + np.clip(instants - earliest, -1, stretch - 2)
    latest = np.searchsorted(starts, times, "right") - 1
    inside = (key >= 0) & (latest >= 0) & (times < reach[latest])
    return np.where(inside, periods.deployment[order][longest[latest]], -1)


def report(left_out: pd.DataFrame, kept: int, records: int, reading: Reading) -> None:
    """Say how many of the records were `kept`, and warn of the rest."""
    parts = []
    for reason, rows in left_out.groupby("reason", sort=False):
        shown = [
            f"row {row.row} ({quoted(row.site)}, {row.species}, {row.time})"
            for row in rows.head(_SHOWN).itertuples()
        ]
        more = f" and {len(rows) - _SHOWN:,} more" if len(rows) > _SHOWN else ""
        parts.append(f"{reason}: {', '.join(shown)}{more}")
    if not kept:
        raise InputError(
            f"No record can be counted; {'; '.join(parts)}. Check the sites, and the order in dates=."
        )
    reading.note(f"Over all species together, {kept:,} of {counted(records, 'record')} were counted.")
    if parts:
        message = (
            f"Left out {counted(records - kept, 'record')}; {'; '.join(parts)}. All are listed in .left_out."
        )
        reading.note(message)
        if not left_out["reason"].isin([_IDLE, _PROBLEM]).all():  # those follow from the user's own choices
            warn(printable(message))
