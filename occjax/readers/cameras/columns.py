"""The usual names of columns, in camtrapR's tables and their like, Camtrap DP and Wildlife Insights."""

import re
from collections.abc import Mapping

from occjax.errors import InputError, listed
from occjax.readers.tables.cells import Column, bare, quoted
from occjax.readers.tables.dates import CLOCK
from occjax.readers.tables.table import Table

COLUMNS = {
    "species": "species scientificname speciesname commonname taxon animal label",
    "site": "station stationid stationname site siteid sitename sitecode locationid locationname placename "
    "deploymentlocationid location trap trapid cameratrap camerastation point plot",
    "camera": "camera cameraid cameraname cam",
    "deployment": "deploymentid deployment",
    "time": "datetimeoriginal datetime eventstart timestamp datetimecaptured starttime date photodate "
    "capturedate begintime time",
    "setup": "setupdate deploymentstart startdate setupdatetime startdatetime setup start datestart "
    "datesetup deploymentdate cameradeploymentbegindate deployed from begin camerastartdate "
    "starttime",
    "retrieval": "retrievaldate deploymentend enddate retrievaldatetime enddatetime retrieval end dateend "
    "dateretrieval cameradeploymentenddate retrieved to stop cameraenddate endtime",
    "day": "date day night",
    "activity": "effort active working operating operational functioning status recordings files nfiles "
    "nrecordings minutes hours",
}
"""The usual names for each role, the likeliest first, without case and punctuation."""
_OTHERS = "observationtype observationlevel eventid classificationprobability isblank genus projectid count"
_TIME_ALONE = re.compile(CLOCK, re.IGNORECASE)


def needed_columns(named: Mapping[str, str]) -> frozenset[str]:
    """The bare names of all columns of a table of records that may be used."""
    usual = " ".join([*COLUMNS.values(), _OTHERS]).split()
    names = [*usual, *map(bare, named.values())]
    return frozenset([*names, *(name.replace("date", "time") for name in names)])


def usual(table: Table, role: str) -> list[Column]:
    """The columns with a usual name for this role."""
    return list(filter(None, map(table.find, COLUMNS[role].split())))


def found(table: Table, role: str, named: Mapping[str, str]) -> Column | None:
    """The column that the caller named, or else the likeliest with more in it than times of day."""
    if role in named:
        return table.column(named[role])
    likely = usual(table, role)
    firsts = [next(filter(None, column.texts), "") for column in likely]
    telling = (c for c, text in zip(likely, firsts, strict=True) if text and not _TIME_ALONE.fullmatch(text))
    return next(telling, likely[0] if likely else None)


def required(table: Table, role: str, named: Mapping[str, str]) -> Column:
    """The column for a role that must have one."""
    if column := found(table, role, named):
        return column
    raise InputError(
        f"No column has a usual name for the {role}. Name it with {role}=, one of "
        f"{listed(map(quoted, table.columns), 20)}; and check that the records come before the deployments."
    )
