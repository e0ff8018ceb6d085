"""Whether the two files cover the same checklists. Where they do not, zeros are false or visits are lost."""

from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from occjax.data.description import counted
from occjax.errors import InputError, listed, warn
from occjax.readers.ebird.checklists import Checklists, compact, site_names, united
from occjax.readers.ebird.observations import Observations
from occjax.readers.tables.reading import Reading
from occjax.summaries import printable

_SAME_DOWNLOAD = "Use the two files of one download, whole and filtered alike."
_NO_NAMES = pd.Index([], dtype=str)
_BEYOND_CHANCE = -10  # a log probability


def check_coverage(
    checklists: Checklists, found: Observations, reading: Reading, *, placed: bool, dated: bool
) -> None:
    """Warn of what only one file covers. If the caller `placed` or `dated` the study, a note will do."""
    if found.orphaned:
        ids = listed(pl.concat(found.orphans)["checklist"].unique(maintain_order=True).head(3))
        missing = (
            f"The file of checklists lacks those of {counted(found.orphaned, 'observation')}, such as {ids}"
        )
        if not found.reported.any():
            raise InputError(printable(f"{missing}, and shares none with them. {_SAME_DOWNLOAD}"))
        _say(f"{missing}. They were left out. {_SAME_DOWNLOAD}", False, reading)
    table = checklists.table[["state", "county", "date", "reason"]].assign(reported=found.reported)
    reported, visits = table[found.reported], table[table["reason"].isna()]
    if reported.empty:
        _say(
            f"No observation is from these places and dates, so all are zeros. {_SAME_DOWNLOAD}",
            False,
            reading,
        )
        return
    # eBird sends one region, so only observations from a single county can have been cut to a county.
    area = "county" if reported["county"].nunique() == 1 else "state"
    if _too_many(elsewhere := visits[area].notna() & ~visits[area].isin(reported[area].unique()), visits):
        places = listed(sorted(visits.loc[elsewhere, area].unique()), 4)
        _say(_unreported(elsewhere, f"from {places}", "region="), placed, reading)
    first, last = reported["date"].min(), reported["date"].max()
    if _too_many(beyond := ~visits["date"].between(first, last), visits):
        when = f"from before {first.date()} or after {last.date()}"
        _say(_unreported(beyond, when, "start= and end="), dated, reading)


def _too_many(blank: pd.Series, visits: pd.DataFrame) -> bool:
    """Whether so many visits could hardly all report nothing, at the rate at which the rest report."""
    rest = visits.loc[~blank, "reported"]
    return bool(blank.sum() * np.log1p(-rest.sum() / (len(rest) + 2)) < _BEYOND_CHANCE)


def _unreported(blank: pd.Series, where: str, option: str) -> str:
    return (
        f"No observation is {where}, so {counted(int(blank.sum()), 'visit')} became zeros for every species. "
        f"Those zeros are false if the observations were downloaded for less than the checklists: "
        f"say what they cover with {option}."
    )


def _say(message: str, quietly: bool, reading: Reading) -> None:
    reading.note(message)
    if not quietly:
        warn(printable(message))


def left_out(checklists: Checklists, found: Observations, stacked: bool) -> pd.DataFrame:
    """The checklists that are no visits, by their lines; and then the observations that lack theirs."""
    columns = ["row", "locality", "observer", "year", "date", "reason"]
    unused = checklists.table.loc[checklists.table["reason"].notna(), columns]
    tables = [unused.assign(species=pd.Categorical.from_codes(np.full(len(unused), -1), _NO_NAMES))]
    for rows in found.orphans:
        lacking = rows.with_columns(reason=pl.lit("its checklist is missing")).select(*columns, "species")
        tables.append(pd.DataFrame(compact(lacking)))
    return united([_listing(table, stacked) for table in tables])


def _listing(table: pd.DataFrame, stacked: bool) -> dict[str, Any]:
    codes, days = pd.factorize(table["date"])
    return {
        "row": table["row"].to_numpy(int),
        "site": site_names(table, stacked),
        "species": table["species"].array,
        "time": pd.Categorical.from_codes(codes, pd.Index(days.strftime("%Y-%m-%d"), dtype=str)),
        "reason": table["reason"].array,
    }
