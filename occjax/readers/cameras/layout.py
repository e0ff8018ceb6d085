"""Which column means what, in camtrapR's tables and their like, Camtrap DP and Wildlife Insights."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from occjax.data.description import counted
from occjax.errors import InputError, listed, warn
from occjax.readers.cameras.exports import Titled
from occjax.readers.tables.cells import Column, bare, merged, quoted
from occjax.readers.tables.numbers import is_missing
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.sources import about
from occjax.readers.tables.table import Table
from occjax.readers.taxa import species_of_rows, with_genus
from occjax.summaries import printable

COLUMNS = {
    "species": "species scientificname speciesname commonname taxon animal label",
    "site": "station stationid stationname site siteid sitename sitecode locationid locationname placename "
    "deploymentlocationid location trap trapid cameratrap camerastation point plot",
    "camera": "camera cameraid cameraname cam",
    "deployment": "deploymentid deployment",
    "time": "datetimeoriginal datetime eventstart timestamp starttime date time",
    "setup": "setupdate deploymentstart startdate setupdatetime startdatetime setup start datestart "
    "datesetup deploymentdate deployed from begin starttime",
    "retrieval": "retrievaldate deploymentend enddate retrievaldatetime enddatetime retrieval end dateend "
    "dateretrieval retrieved to stop endtime",
}
"""The usual names for each role, the likeliest first, without case and punctuation."""
_OF_EXPORTS = "observationtype observationlevel eventid isblank genus projectid"


@dataclass(frozen=True)
class Layout:
    """The records of a species, the deployments, and the columns of each that have a role."""

    records: Table
    species: np.ndarray
    """For each record, the position of its species in `names`."""
    names: list[str]
    time: Column
    deployments: Table
    site: Column
    setup: Column
    retrieval: Column
    links: list[tuple[Column, Column]]
    """The columns, of the records and of the deployments, that tie the one to the other."""
    exported: bool
    """Whether a platform wrote the tables, so that their user cannot well correct them."""


def needed_columns(named: Mapping[str, str]) -> frozenset[str]:
    """The bare names of all columns of a table of records that may be used."""
    usual = " ".join([*COLUMNS.values(), _OF_EXPORTS]).split()
    names = [*usual, *map(bare, named.values())]
    return frozenset([*names, *(name.replace("date", "time") for name in names)])


def layout_of(seen: Titled, placed: Titled, named: Mapping[str, str], reading: Reading) -> Layout:
    """Find the columns, and keep only the records of a species."""
    (seen_in, records), (placed_in, deployments) = seen, placed
    insights = bool(records.find("deployment_id") and records.find("genus") and deployments.find("placename"))
    exported = insights or bool(records.find("observationType"))
    with about(None, seen_in):
        records, species, names = _identified(records, named, insights, reading)
        time = _required(records, "time", named)
    with about(None, placed_in):
        deployments = _once_each(deployments, reading)
        setup, retrieval = (_required(deployments, role, named) for role in ("setup", "retrieval"))
        site = _sites(deployments, named, exported, reading)
    links = [(theirs, own) for theirs, own in _links(records, deployments, site, named) if theirs and own]
    if not links:
        raise InputError(
            printable(
                f"{seen_in} has no column {quoted(site.name)}, only {listed(records.columns, 20)}. "
                "Give the column of sites the same name in both tables, and name it with site=."
            )
        )
    reading.note(
        f"Records were timed by {time.name} and matched by {listed(theirs.name for theirs, _ in links)}. "
        f"The sites are in {site.name}, and were watched from {setup.name} to {retrieval.name}."
    )
    _warn_of_flags(deployments, site)
    return Layout(records, species, names, time, deployments, site, setup, retrieval, links, exported)


def rows_in(table: Table, rows: np.ndarray) -> Table:
    """Only these rows of a table."""
    return replace(table, columns={name: column.take(rows) for name, column in table.columns.items()})


def _usual(table: Table, role: str) -> list[Column]:
    return list(filter(None, map(table.find, COLUMNS[role].split())))


def _found(table: Table, role: str, named: Mapping[str, str]) -> Column | None:
    if role in named:
        return table.column(named[role])
    usual = _usual(table, role)
    return next((column for column in usual if any(column.texts)), usual[0] if usual else None)


def _required(table: Table, role: str, named: Mapping[str, str]) -> Column:
    if column := _found(table, role, named):
        return column
    raise InputError(
        f"No column has a usual name for the {role}. Name it with {role}=, one of "
        f"{listed(map(quoted, table.columns), 20)}; and check that the records come before the deployments."
    )


def _is(column: Column | None, *words: str) -> np.ndarray:
    """Which cells hold one of these words."""
    return np.isin([*map(bare, column.texts)], words)[column.codes] if column else np.array(False)


def _identified(
    table: Table, named: Mapping[str, str], insights: bool, reading: Reading
) -> tuple[Table, np.ndarray, list[str]]:
    """The records of a species, their species, and the species' names in alphabetical order."""
    column = _required(table, "species", named)
    kind = table.find("observationType")
    none = _is(table.find("is_blank"), "1", "true") | np.zeros(len(table.rows), bool)
    if kind:
        none |= _is(kind, "human", "vehicle", "blank", "unknown", "unclassified")
    column = with_genus(column, table, reading, always=insights and "species" not in named)
    codes, names = species_of_rows(column.take_or_blank(np.where(none, -1, np.arange(len(none)))), reading)
    if blanks := np.count_nonzero(codes < 0):
        reading.note(f"Of {counted(len(codes), 'record')}, {blanks:,} are blank or not of a known species.")
    kept = np.flatnonzero((codes >= 0) & ~_repeat_events(table, codes, reading))
    order = sorted(range(len(names)), key=lambda at: names[at].casefold())
    needed = needed_columns(named)
    blank = Column("", np.zeros(len(kept), np.int32), [""], table.rows[kept])
    slim = {
        name: column.take(kept) if bare(name) in needed else replace(blank, name=name)
        for name, column in table.columns.items()
    }
    return replace(table, columns=slim), np.argsort(order)[codes[kept]], [names[at] for at in order]


def _repeat_events(table: Table, species: np.ndarray, reading: Reading) -> np.ndarray:
    """Camtrap DP's images of an animal that an event has too, which past midnight would count twice."""
    level, event, deployment = map(table.find, ("observationLevel", "eventID", "deploymentID"))
    if not (level and event and deployment):
        return np.array(False)
    rows = pd.DataFrame({"deployment": deployment.codes, "event": event.codes, "species": species})
    groups = rows.groupby(list(rows), sort=False).ngroup().to_numpy()
    whole = np.bincount(groups, _is(level, "event") & ~is_missing(event, reading)[event.codes]) > 0
    repeats = _is(level, "media") & whole[groups] & (species >= 0)
    if repeats.any():
        reading.note(f"{counted(int(repeats.sum()), 'record')} of media repeat an event, which counts once.")
    return repeats


def _once_each(table: Table, reading: Reading) -> Table:
    """The deployments without rows that only repeat another, ID and all."""
    repeats = pd.DataFrame({column.name: column.codes for column in table.besides()}).duplicated().to_numpy()
    if not repeats.any():
        return table
    said = f"Deployments that repeat an earlier one in every column (row {listed(table.rows[repeats])})"
    if _usual(table, "deployment") or _usual(table, "camera"):
        reading.note(f"{said} were read once.")
        return rows_in(table, ~repeats)
    warn(f"{said} were read as further cameras, and add to the effort. If they are slips, delete them.")
    return table


def _sites(table: Table, named: Mapping[str, str], exported: bool, reading: Reading) -> Column:
    """The column of sites. In an export, a deployment without a location is its own site."""
    own = [*_usual(table, "deployment"), *_usual(table, "camera")]
    site = _found(table, "site", named) or (own[0] if own else _required(table, "site", named))
    if not exported or "site" in named:
        return site
    cells = np.array(site.cells(), dtype=object)
    lacking = is_missing(site, reading)[site.codes]
    for other in [*_usual(table, "site"), *own]:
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
        return _found(records, role, named), _found(deployments, role, named)

    if all(pair("deployment")):
        return [(records.find("project_id"), deployments.find("project_id")), pair("deployment")]
    alike = [(records.find(own.name), own) for own in [site, *_usual(deployments, "site")]]
    station = next((each for each in alike if each[0]), (_found(records, "site", {}), site))
    theirs, own = pair("camera")
    filled = theirs and own and any(theirs.texts) and any(own.texts)
    return [station, (theirs, own)] if filled and not (station[0] and own is station[1]) else [station]


def _warn_of_flags(table: Table, site: Column) -> None:
    """Faults that the export itself declares."""
    sites = np.array(site.cells(), dtype=object)
    faults = {"timestampIssues": _is(table.find("timestampIssues"), "true", "1")}
    if state := table.find("camera_functioning"):
        faults[state.name] = ~_is(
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
