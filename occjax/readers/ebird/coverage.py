"""Whether the two files cover the same checklists. Where they do not, zeros are false or visits are lost."""

import numpy as np
import pandas as pd
import polars as pl

from occjax.data.description import counted
from occjax.errors import InputError, listed, warn
from occjax.readers.ebird.checklists import Checklists, levels_of, site_name
from occjax.readers.ebird.observations import Observations
from occjax.readers.tables.reading import Reading
from occjax.summaries import printable

_SAME_DOWNLOAD = "Use the two files of one download, whole and filtered alike."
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
    table = checklists.table.select("state", "county", "date", "reason", reported=found.reported)
    reported = table.filter("reported")
    if reported.is_empty():
        _say(
            f"No observation is from these places and dates, so all are zeros. {_SAME_DOWNLOAD}",
            False,
            reading,
        )
        return
    # eBird sends one region, so only observations from a single county can have been cut to a county.
    area = "county" if reported["county"].n_unique() == 1 and reported["county"].count() else "state"
    visits = table.filter(pl.col("reason").is_null())
    elsewhere = ~visits[area].is_in(reported[area].drop_nulls().unique().to_list()).fill_null(True)
    if _too_many(elsewhere, visits):
        places = listed(visits.filter(elsewhere)[area].unique().sort(), 4)
        _say(_unreported(elsewhere, f"from {places}", "region="), placed, reading)
    first, last = reported.select(first=pl.min("date"), last=pl.max("date")).row(0)
    if _too_many(beyond := ~visits["date"].is_between(first, last), visits):
        when = f"from before {first} or after {last}"
        _say(_unreported(beyond, when, "start= and end="), dated, reading)


def _too_many(blank: pl.Series, visits: pl.DataFrame) -> bool:
    """Whether so many visits could hardly all report nothing, at the rate at which the rest report."""
    rest = visits["reported"].filter(~blank).to_numpy()
    return bool(blank.sum() * np.log1p(-rest.sum() / (len(rest) + 2)) < _BEYOND_CHANCE)


def _unreported(blank: pl.Series, where: str, option: str) -> str:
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
    unused = checklists.table.filter(pl.col("reason").is_not_null()).sort("row")
    parts = [unused.with_columns(species=pl.lit(None, pl.String))]
    parts += [rows.with_columns(reason=pl.lit("its checklist is missing")) for rows in found.orphans]
    table = pl.concat(
        part.select(
            "row",
            site_name(stacked).alias("site"),
            "species",
            pl.col("date").cast(pl.String).alias("time"),
            "reason",
        )
        for part in parts
    )
    texts = {column.name: levels_of(column) for column in table.drop("row")}
    return pd.DataFrame({"row": table["row"].cast(pl.Int64).to_numpy(), **texts})
