"""Which column means what, and how the records are tied to the deployments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from occjax.errors import InputError, listed, warn
from occjax.readers.cameras.clocks import clock_beside
from occjax.readers.cameras.columns import found, required, usual
from occjax.readers.cameras.exports import ALONE, Titled
from occjax.readers.cameras.labels import identified
from occjax.readers.cameras.repeats import once_each
from occjax.readers.cameras.rows import holds
from occjax.readers.tables import values
from occjax.readers.tables.cells import Column, bare, merged, quoted
from occjax.readers.tables.numbers import is_missing
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.sources import about
from occjax.readers.tables.table import Table
from occjax.summaries import printable


@dataclass(frozen=True)
class Roster:
    """A table with a row for each deployment, and those of its columns that have a role."""

    table: Table
    site: Column
    setup: Column
    retrieval: Column
    """The same column as `setup`, in a table with a row for each working day."""
    cameras: list[Column]
    """The columns that tell a site's deployments apart."""
    has_devices: bool
    """Whether the last of those names the cameras themselves."""
    exported: bool
    """Whether a platform wrote the table, so that its user cannot well correct it."""
    flat: bool
    """Whether the deployments were on the rows of the records."""
    device: str
    """What was deployed, for messages."""
    spent: tuple[Column, ...] = ()
    """Further columns that are no covariates."""

    def __str__(self) -> str:
        first, last = self.setup.name, self.retrieval.name
        when = f"on each day in {first}" if first == last else f"from {first} to {last}"
        return f"The sites are in {self.site.name}, and were watched {when}."


@dataclass(frozen=True)
class Layout:
    """The records of a species, and how they are tied to the deployments."""

    records: Table
    species: np.ndarray
    """For each record, the position of its species in `names`."""
    names: list[str]
    time: Column
    roster: Roster
    links: list[tuple[Column, Column]]
    """The columns, of the records and of the deployments, that tie the one to the other."""


def layout_of(seen: Titled, placed: Titled, named: Mapping[str, str], reading: Reading) -> Layout:
    """Find the columns, and keep only the records of a species."""
    (seen_in, records), (placed_in, deployments) = seen, placed
    insights = bool(records.find("deployment_id") and records.find("genus") and deployments.find("placename"))
    exported = insights or bool(records.find("observationType"))
    with about(None, seen_in):
        records, species, names = identified(records, named, insights, reading)
        time = required(records, "time", named)
    with about(None, placed_in):
        roster = roster_of(deployments, named, reading, "camera", exported, _of_records(deployments, named))
    deployments, site = roster.table, roster.site
    links = [(theirs, own) for theirs, own in _links(records, deployments, site, named) if theirs and own]
    if not links:
        raise InputError(
            printable(
                f"{seen_in} has no column {quoted(site.name)}, only {listed(records.columns, 20)}. "
                "Give the column of sites the same name in both tables, and name it with site=."
            )
        )
    matched = listed(theirs.name for theirs, _ in links)
    reading.note(f"Records were timed by {time.name} and matched by {matched}. {roster}")
    _warn_of_flags(deployments, site)
    ids = tuple(own for _, own in links if bare(own.name).startswith("deployment"))
    return Layout(records, species, names, time, replace(roster, spent=ids), links)


def roster_of(
    table: Table,
    named: Mapping[str, str],
    reading: Reading,
    device: str,
    exported: bool = False,
    of_records: Sequence[Column] = (),
) -> Roster:
    """Find the deployments' columns, and keep each deployment once."""
    site = _sites(table, named, exported, reading)
    site = values.one_spelling(site, reading) if of_records and not exported else site
    cameras = [*filter(None, (found(table, role, named) for role in ("deployment", "camera")))]
    has_devices = found(table, "camera", named) is not None
    keys = [site, *_period(table, named, of_records), *cameras, *filter(None, [table.find("project_id")])]
    table = replace(table, columns=table.columns | {site.name: site})
    table = once_each(table, keys, of_records, bool(cameras), device, reading)
    site, setup, retrieval = (table.columns[key.name] for key in keys[:3])
    cameras = [table.columns[key.name] for key in cameras]
    return Roster(table, site, setup, retrieval, cameras, has_devices, exported, bool(of_records), device)


def _of_records(deployments: Table, named: Mapping[str, str]) -> list[Column]:
    """The columns of species and times, if the table of deployments has a row for each record."""
    species, time = (
        deployments.find(named[role]) if role in named else found(deployments, role, {})
        for role in ("species", "time")
    )
    setup = found(deployments, "setup", named)
    if not (species and time):
        return []
    if setup is None:
        raise InputError(
            f"These are records, with no dates of deployment. {ALONE} If every row has those dates, name "
            "their columns with setup= and retrieval=."
        )
    # Start_time beside Start_date is when the camera was set up, unless it has a date of its own.
    if time is setup or (time is clock_beside(setup, deployments) and max(map(len, time.texts)) < 12):
        return []
    return [*filter(None, (species, time, clock_beside(time, deployments), deployments.find("genus")))]


def _period(table: Table, named: Mapping[str, str], of_records: Sequence[Column]) -> tuple[Column, Column]:
    """The columns of starts and ends, or twice that of working days."""
    setup, retrieval, day = (found(table, role, named) for role in ("setup", "retrieval", "day"))
    if day and not (of_records or named.keys() & {"setup", "retrieval"}):
        dated = (each and "time" not in each.name.lower() for each in (setup, retrieval))
        if not (any(dated) or (setup and retrieval)):
            return day, day
    return required(table, "setup", named), required(table, "retrieval", named)


def _sites(table: Table, named: Mapping[str, str], exported: bool, reading: Reading) -> Column:
    """The column of sites. In an export, a deployment without a location is its own site."""
    own = [*usual(table, "deployment"), *usual(table, "camera")]
    site = found(table, "site", named) or (own[0] if own else required(table, "site", named))
    if not exported or "site" in named:
        return site
    cells = np.array(site.cells(), dtype=object)
    lacking = is_missing(site, reading)[site.codes]
    for other in [*usual(table, "site"), *own]:
        cells[lacking] = np.array(other.cells(), dtype=object)[lacking]
        lacking &= is_missing(other, reading)[other.codes]
    if project := table.find("project_id"):
        shared = (pd.Series(project.codes).groupby(cells).transform("nunique") > 1).to_numpy()
        if shared.any():
            reading.note(
                f"Places of one name in several projects were kept apart. If not, pass site={site.name}."
            )
            cells[shared] = np.array(project.cells(), dtype=object)[shared] + ":" + cells[shared]
    codes, texts = merged(np.arange(len(cells)), cells.tolist())
    return replace(site, codes=codes, texts=texts)


def _links(
    records: Table, deployments: Table, site: Column, named: Mapping[str, str]
) -> list[tuple[Column | None, Column | None]]:
    """Pairs of columns that may tie a record to its deployment: its ID, or else its site and camera."""

    def pair(role: str) -> tuple[Column | None, Column | None]:
        return found(records, role, named), found(deployments, role, named)

    if all(pair("deployment")):
        return [(records.find("project_id"), deployments.find("project_id")), pair("deployment")]
    alike = [(records.find(own.name), own) for own in [site, *usual(deployments, "site")]]
    station = next((each for each in alike if each[0]), (found(records, "site", {}), site))
    theirs, own = pair("camera")
    filled = theirs and own and any(theirs.texts) and any(own.texts)
    return [station, (theirs, own)] if filled and not (station[0] and own is station[1]) else [station]


def _warn_of_flags(table: Table, site: Column) -> None:
    """Faults that the export itself declares."""
    sites = np.array(site.cells(), dtype=object)
    faults = {"timestampIssues": holds(table.find("timestampIssues"), "true", "1")}
    if state := table.find("camera_functioning"):
        faults[state.name] = ~holds(
            state, "camerafunctioning", "functioning", "yes", "true", "", "na", "unknown"
        )
    for name, flagged in faults.items():
        if flagged.any():
            warn(
                printable(
                    f"Column {name} marks a fault at {listed(pd.unique(sites[flagged]))}. Those deployments "
                    "were counted in full, so check their dates."
                )
            )
