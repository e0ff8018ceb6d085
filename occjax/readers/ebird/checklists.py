"""From checklists to repeat visits."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl

from occjax.data.description import counted
from occjax.data.seasons import Seasons
from occjax.errors import InputError
from occjax.readers.ebird.columns import blocks
from occjax.readers.ebird.download import File
from occjax.readers.ebird.rules import ALWAYS, Rules
from occjax.readers.tables import limits
from occjax.readers.tables.reading import Draft, Occasions, Values
from occjax.readers.tables.sources import about
from occjax.readers.tables.stacked import take

SMALLER = "Narrow it with species=, region= or start=, or drop the years without visits with stacked=True."
_COPY, _REPEAT = "copies of a shared checklist", "listed twice"
_BY_VISIT = ("time", "duration", "distance", "observers", "protocol")
_BY_SITE = ("latitude", "longitude", "locality", "observer")
_KEPT = ("row", "checklist", "group", "date", "year", "state", "county", "reason", *_BY_VISIT, *_BY_SITE)


@dataclass(frozen=True)
class Checklists:
    table: pl.DataFrame
    """Those within the study's places and dates. Each has a `reason` to be left out, a `cell`, or as a
    copy both. Cells count through the survey's sites × visits."""
    tally: Counter[str | None]
    """How many each reason left out. None counts the visits."""
    seasons: Seasons
    sites: int

    def account(self) -> str:
        """What became of the checklists."""
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in self.tally.items() if reason and count)
        kept = f"{self.tally[None]:,} of {counted(self.tally.total(), 'checklist')} became visits."
        return f"{kept} Left out: {reasons}." if reasons else kept


def read_checklists(file: File, rules: Rules, fewest: int, most: int, stacked: bool) -> Checklists:
    """The checklists, each in its place among the repeat visits."""
    scarce = f"at a site with under {fewest} visits in the season"
    surplus = f"beyond a site's {counted(most, 'visit')} in the season"
    tally = Counter[str | None](
        dict.fromkeys([*rules.scope, _REPEAT, *rules.quality, _COPY, scarce, surplus], 0)
    )
    parts = []
    for block in blocks(file, dict.fromkeys([*ALWAYS, "group", *rules.columns]), refused="species"):
        with about(None, file.name):
            block = rules.applied(block, ALWAYS)
        rules.meet(block)
        beyond = block["reason"].is_in(list(rules.scope)).fill_null(False)
        tally.update(dict(block["reason"].filter(beyond).value_counts().rows()))
        parts.append(block.filter(~beyond).select(_KEPT))
    if not parts:
        raise InputError(f"{file.name} has a header and no checklists. Download it again.")
    rules.require_known_names()
    table = pl.concat(parts)
    del parts
    # The lowest number is the checklist that was submitted first, and then shared.
    table = table.sort(pl.col("checklist").str.len_bytes(), "checklist", "row")
    table = _leave_out(table, ~pl.col("checklist").is_first_distinct(), _REPEAT)
    table = table.with_columns(
        event=pl.when(pl.col("reason").is_null()).then(pl.coalesce("group", "checklist"))
    )
    table = _leave_out(table, ~pl.col("event").is_first_distinct(), _COPY)

    visits = table.filter(pl.col("reason").is_null()).select(
        "event", "locality", "observer", "year", "date", "time"
    )
    visits = visits.sort("locality", "observer", "date", "time", nulls_last=True, maintain_order=True)
    period = pl.struct("locality", "observer", "year").rle_id()
    visits = visits.with_columns(period=period, draw=np.random.default_rng(0).random(len(visits)))
    few, spare = pl.len().over("period") < fewest, pl.col("draw").rank().over("period") > most
    visits = visits.with_columns(cut=pl.when(few).then(pl.lit(scarce)).when(spare).then(pl.lit(surplus)))
    table = table.join(visits.select("event", "cut"), on="event", how="left", maintain_order="left")
    table = table.with_columns(pl.coalesce("reason", "cut")).drop("cut")
    tally.update(dict(table["reason"].value_counts().rows()))
    cells, seasons, sites = _cells(visits.filter(pl.col("cut").is_null()), stacked)
    found = Checklists(
        table.join(cells, on="event", how="left", maintain_order="left").drop("event", "group"),
        tally,
        seasons,
        sites,
    )
    if not sites:
        raise InputError(f"{found.account()} Loosen the rule that leaves out most, or lower min_visits=.")
    return found


def _leave_out(table: pl.DataFrame, which: pl.Expr, reason: str) -> pl.DataFrame:
    return table.with_columns(pl.col("reason").fill_null(pl.when(which).then(pl.lit(reason))))


def _cells(visits: pl.DataFrame, stacked: bool) -> tuple[pl.DataFrame, Seasons, int]:
    """Each visit's cell, the seasons and the number of sites, from visits in the order of site and time."""
    if visits.is_empty():
        return visits.select("event", cell="period"), Seasons((), ()), 0
    site, slot, year = (
        column.cast(pl.Int64).to_numpy()
        for column in visits.select(
            site=pl.struct("locality", "observer", *["year"] * stacked).rle_id(),
            slot=pl.int_range(pl.len()).over("period"),
            year=pl.col("year") * (not stacked) + stacked,
        )
    )
    season, labels = year - year.min(), tuple(range(year.min(), year.max() + 1))
    lengths = np.zeros(len(labels), int)
    np.maximum.at(lengths, season, slot + 1)
    cell = site * lengths.sum() + (lengths.cumsum() - lengths)[season] + slot
    return (
        visits.select("event", cell=pl.Series(cell)),
        Seasons(tuple(lengths.tolist()), labels),
        site[-1] + 1,
    )


def require_room(checklists: Checklists, arrays: int) -> None:
    """Refuse more values than can be held, before they exist."""
    visits = sum(checklists.seasons.lengths)
    if (values := arrays * checklists.sites * visits) > limits.VALUES:
        raise InputError(
            f"With {checklists.sites:,} sites and room for {visits:,} visits to each, that makes {values:,} "
            f"values, and the limit is {limits.VALUES:,}. {SMALLER}"
        )


def drafted(checklists: Checklists, stacked: bool) -> Draft:
    """The design that the species share."""
    require_room(checklists, len(_BY_VISIT) + 2)
    shape = checklists.sites, sum(checklists.seasons.lengths)
    visits = checklists.table.filter(pl.col("reason").is_null()).sort("cell")
    visits = visits.with_columns((pl.col("date") - pl.date("year", 1, 1)).dt.total_days() + 1)
    rows = np.full(shape[0] * shape[1], -1)
    rows[visits["cell"].to_numpy()] = np.arange(len(visits))
    sites = visits.filter((pl.col("cell") // shape[1]).is_first_distinct())
    return Draft(
        np.where(rows < 0, np.nan, 0).reshape(shape),
        _covariates(sites, (*_BY_SITE, *["year"] * stacked)),
        {name: take(values, rows) for name, values in _covariates(visits, ("date", *_BY_VISIT)).items()},
        Occasions.counted(shape[1], None if stacked else checklists.seasons),
        ids=sites.select(site_name(stacked)).to_series().to_list(),
    )


def site_name(stacked: bool) -> pl.Expr:
    """As auk writes it: L952084_obsr205759, and with the year if each year is a site."""
    return pl.concat_str("locality", "observer", *["year"] * stacked, separator="_")


def _covariates(table: pl.DataFrame, names: tuple[str, ...]) -> dict[str, Values]:
    return {
        column.name: levels_of(column) if column.dtype == pl.String else column.cast(pl.Float64).to_numpy()
        for column in table.select(names)
        if column.count()
    }


def levels_of(texts: pl.Series) -> pd.Categorical:
    """Text for pandas, with no Python object for each row."""
    codes = texts.rank("dense").cast(pl.Int64).fill_null(0).to_numpy() - 1
    return pd.Categorical.from_codes(codes, texts.drop_nulls().unique().sort().to_list())
