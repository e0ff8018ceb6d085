"""When the recorders were listening: by a table of days or deployments, or by the recordings' names."""

import ntpath
import os
import posixpath
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from occjax.data.description import counted
from occjax.errors import InputError, listed, warn
from occjax.readers.archives import is_archive
from occjax.readers.cameras.checks import check_effort
from occjax.readers.cameras.clocks import DAY, Clock, Stamps
from occjax.readers.cameras.columns import found, usual
from occjax.readers.cameras.deployments import Deployments, Periods, read_deployments
from occjax.readers.cameras.design import drafted
from occjax.readers.cameras.layout import Roster, roster_of
from occjax.readers.cameras.occasions import Schedule, schedule
from occjax.readers.cameras.windows import Windows
from occjax.readers.recorders.files import OF_ONE_RECORDING, files_of
from occjax.readers.recorders.names import Naming, Recordings, recordings_of
from occjax.readers.tables.cells import Column, bare
from occjax.readers.tables.files import decode, read_bytes
from occjax.readers.tables.numbers import is_missing, parse_numbers
from occjax.readers.tables.reading import Draft, Reading
from occjax.readers.tables.sources import Source, path_of, table_of
from occjax.readers.tables.table import Table, from_frame
from occjax.summaries import printable

_RECORDERS = "recorder recorderid aru aruid device deviceid serial serialnumber prefix".split()
_AUDIO = re.compile(r"[^\t]*\.(wav|flac|mp3|ogg|opus|m4a|wma|aiff?|w4v|wac)", re.IGNORECASE)
_UNITS = "minutes mins hours hrs seconds duration effort files recordings file recording n count".split()
_AMOUNT = re.compile(
    rf"(n|no|num|number|total|effort)?(of)?(recorded|recording)?(?P<unit>{'|'.join(_UNITS)})(recorded|count)?"
)
_SILENT_DAYS = 5


@dataclass(frozen=True)
class Effort:
    """The recorders' working periods, cut into occasions."""

    roster: Roster
    recorders: Deployments
    plan: Schedule
    draft: Draft

    @property
    def by_day(self) -> bool:
        """Whether each day of recording is known, and not only when the recorders were out."""
        return self.roster.setup is self.roster.retrieval


def effort_in(source: Source, reading: Reading) -> Table | list[str]:
    """The table of days or deployments, or else the paths of the recordings."""
    if isinstance(source, list | tuple | set | pd.Series | np.ndarray):
        paths = [str(path) for path in source]
    elif is_archive(source):
        with files_of(source) as files:
            root = path_of(source).resolve().name.removesuffix(".zip")
            names = [
                m["recording"] + ".wav" if (m := OF_ONE_RECORDING.fullmatch(n)) else n for n in files.names
            ]
        paths = [f"{root}/{name}" for name in names if _AUDIO.fullmatch(name) and "/._" not in f"/{name}"]
    elif not (paths := _lines(source, reading)):
        table = table_of(source, reading, "Name the right one 'effort'.", "effort")
        audio = next((c for c in table.columns.values() if c.matching(_AUDIO).mean() > 0.5), None)
        if audio is None:
            return table
        paths = audio.cells()
        if site := found(table, "site", {}):
            paths = [f"{s}/{ntpath.basename(path)}" for s, path in zip(site.cells(), paths, strict=True)]
    if not paths:
        raise InputError(
            "There are no recordings here. Give their folder, or a table of days or deployments."
        )
    return sorted({path.replace("\\", "/") for path in paths})


def _lines(source: Source, reading: Reading) -> list[str]:
    """The lines of a file that is nothing but a list of recordings."""
    if not (isinstance(source, str | os.PathLike) and path_of(source).suffix.lower() in (".txt", ".csv", "")):
        return []
    lines = [*filter(None, map(str.strip, decode(read_bytes(path_of(source)), reading).splitlines()))]
    if len(lines) > 1 and lines[0].strip('"').isidentifier():  # a header
        lines = [line.strip('"') for line in lines[1:]]
    return lines if _AUDIO.fullmatch(lines[0]) else []


def roster_for(
    listing: Table | list[str] | None,
    recordings: Recordings,
    naming: Naming,
    named: Mapping[str, str | None],
    reading: Reading,
) -> Roster:
    """The deployments or the days, from wherever they are known. `named` are the caller's columns."""
    if isinstance(listing, Table):
        devices = next((column.name for column in map(listing.find, _RECORDERS) if column), None)
        roles = {role: name for role, name in [("camera", devices), *named.items()] if name}
        roster = roster_of(listing, roles, reading, "recorder")
        reading.note(str(roster))
        return roster
    if listing is None:
        warn(
            "No effort was given, so the recordings that the results name were taken to be all there were. "
            "BirdNET may leave out those in which it heard nothing. A day of only those is then a missed "
            "visit and not a zero, which makes detection too high. As effort, give the recordings' folder, "
            "or a table of days or deployments."
        )
    else:
        recordings = recordings_of([(path, "") for path in listing], naming, reading)
    return roster_of(_days_of(recordings, naming, reading), {}, reading, "recorder")


def effort_of(
    roster: Roster, start: Stamps, naming: Naming, days: int, windows: Windows, reading: Reading
) -> Effort:
    """Occasions of `days`. A table of days is in local time, so it needs no zone."""
    by_day, amounts = roster.setup is roster.retrieval, _amounts_in(roster)
    zoned = not by_day and not (np.isnan(start.offset) & ~np.isnan(start.shown)).any()
    roster = replace(roster, spent=tuple(amounts))
    recorders = read_deployments(roster, None if by_day else naming.zone, zoned, reading)
    if amounts:
        recorders = _with_amount(recorders, amounts[0], roster.table, reading)
    zeros = [column.name for column in recorders.others if "0" in column.texts]
    if by_day and zeros and not (amounts or usual(roster.table, "activity")):
        warn(
            printable(
                f"Every listed day counts as recorded, though some have 0 in {listed(zeros)}. If that is how "
                "much was recorded, call the column minutes or files. If not, add such a column."
            )
        )
    plan = schedule(recorders, days, windows, reading)
    if not amounts:
        check_effort(plan, roster, recorders, reading)
    return Effort(roster, recorders, plan, drafted(plan, recorders, roster, reading))


def local(start: Stamps, naming: Naming) -> Stamps:
    """The times on the sites' own clocks, which is how a table of days counts."""
    clock, first = Clock(naming.zone, np.zeros(1), naming.zone is not None), np.zeros(len(start.shown), int)
    shown = clock.shown(clock.of(start, first), first)
    return Stamps(shown, shown * np.nan, start.timed)


def _days_of(recordings: Recordings, naming: Naming, reading: Reading) -> Table:
    """A table of the days on which these recordings began."""
    shown = local(recordings.start, naming).shown
    table = pd.DataFrame({"site": recordings.sites(), "prefix": recordings.prefixes, "shown": shown})
    table["folder"] = [*map(posixpath.dirname, recordings.paths)]
    table = table.dropna().assign(date=lambda known: known["shown"] // DAY)
    if (table["site"] == "").any():
        path = recordings.paths[table.index[table["site"] == ""][0]]
        raise InputError(
            printable(f"{path!r} does not name its site. Keep each site's files in a folder, or pass site=.")
        )
    recorders = table.drop_duplicates(["site", "date", "folder", "prefix"])
    if naming.site is None and len(twice := recorders[recorders.duplicated(["site", "date"], keep=False)]):
        first, second = twice.sort_values(["site", "date"]).index[:2]
        warn(
            printable(
                f"{recordings.paths[first]!r} and {recordings.paths[second]!r} are of the same day, and were "
                f"both read as site {table['site'][first]!r}. Say which part of a path is the site with a "
                "pattern, such as site='([^/]+)/[^/]+/[^/]+$' for the folder above."
            )
        )
    days = table.drop_duplicates(["site", "prefix", "shown"]).groupby(["site", "date"]).size()
    days, sites = days.rename("recordings").reset_index(), table["site"].unique()
    reading.note(f"The recordings' paths name {counted(len(sites), 'site')}: {listed(sites, 5)}.")
    return from_frame(days.assign(date=days["date"].to_numpy().astype("M8[D]").astype(str)), reading)


def _amounts_in(roster: Roster) -> list[Column]:
    """The columns of a table of days that say how much was recorded, the most exact first."""
    columns = roster.table.besides(roster.site, roster.setup) if roster.setup is roster.retrieval else []
    ranks = {c.name: _UNITS.index(m["unit"]) for c in columns if (m := _AMOUNT.fullmatch(bare(c.name)))}
    return sorted((c for c in columns if c.name in ranks and any(c.texts)), key=lambda c: ranks[c.name])


def _with_amount(recorders: Deployments, amount: Column, table: Table, reading: Reading) -> Deployments:
    """The days, each with the effort that this column gives it."""
    known = ~is_missing(amount, reading)
    numbers = parse_numbers(amount, known, table, reading)
    amount.refuse(known & ~((numbers >= 0) & (numbers < np.inf)), ", which is no amount. Write a number.")
    rate = np.nan_to_num(numbers)[amount.codes] * (recorders.rate > 0)
    if not rate.any():
        raise InputError(f"Column {amount.name!r} says that nothing was ever recorded. Check it.")
    reading.note(f"effort is the sum of {amount.name} in an occasion.")
    working = recorders.working
    return replace(recorders, rate=rate, working=Periods(*(p[rate[working.deployment] > 0] for p in working)))


def check_silence(heard: np.ndarray, effort: Effort, reading: Reading) -> None:
    """Warn if a site's results end long before its effort does, though something is `heard` on most days."""
    plan, sites = effort.plan, np.array(effort.recorders.site.texts)
    made, silent = ~np.isnan(plan.effort), np.zeros(heard.shape, bool)
    if (never := made.any(axis=1) & ~heard.any(axis=1)).any():
        reading.note(f"The results have nothing from {listed(sites[never])}, so each visit there is a zero.")
    days = np.zeros(len(sites))
    for season in range(len(plan.seasons.lengths)):
        own = np.flatnonzero(plan.seasons.of_visit == season)[::-1]
        silent[:, own] = made[:, own] & (np.cumsum(heard[:, own], axis=1) == 0)
        days = np.maximum(days, silent[:, own].sum(axis=1) * plan.days)
    # Where only a rare species was listened for, silence is no surprise.
    usual = heard.sum() >= max(10, 0.8 * (made & ~silent).sum())
    if usual and (stopped := (days >= _SILENT_DAYS) & (silent.sum(axis=1) > 1)).any():
        warn(
            printable(
                f"At {listed(sites[stopped])}, the results have nothing from the last days of the effort (up "
                f"to {days.max():.0f}), which are read as zeros. If a battery ran out, or those recordings "
                "were not analysed, take those days out of the effort."
            )
        )
