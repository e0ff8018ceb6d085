"""From checklists to repeat visits."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from pandas.api.types import union_categoricals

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

_COPY, _REPEAT = "copies of a shared checklist", "listed twice"
_BY_VISIT = ("time", "duration", "distance", "observers", "protocol")
_BY_SITE = ("latitude", "longitude", "locality", "observer")
_PERIOD = ["locality", "observer", "year"]
_KEPT = (
    *("row", "date", "year", "state", "county", "reason", *_BY_VISIT, *_BY_SITE),
    pl.col("checklist").hash().alias("key"),
    pl.coalesce("group", "checklist").hash().alias("event"),  # which the copies of a checklist share
    pl.col("checklist").str.extract(r"(\d+)").cast(pl.Float64).alias("number"),
)


@dataclass(frozen=True)
class Checklists:
    table: pd.DataFrame
    """Those within the study's places and dates, in the file's order. `reason` says why one is no visit.
    `cell` is the place of its visit among the sites × visits, which copies share, or else -1."""
    seasons: Seasons
    sites: int
    account: str
    """How many each rule left out."""

    def require_room(self, arrays: int) -> None:
        """Refuse more values than can be held, before they exist."""
        visits = sum(self.seasons.lengths)
        if (values := arrays * self.sites * visits) > limits.VALUES:
            raise InputError(
                f"With {self.sites:,} sites and room for {visits:,} visits to each, that makes {values:,} "
                f"values, and the limit is {limits.VALUES:,}. Narrow it with species=, region= or start=, "
                "or drop each site's years without visits with stacked=True."
            )


def read_checklists(file: File, rules: Rules, fewest: int, most: int, stacked: bool) -> Checklists:
    """The checklists, each in its place among the repeat visits."""
    table, tally = _within_scope(file, rules)
    scarce = f"at a site with under {fewest} visits in the season"
    surplus = f"beyond a site's {counted(most, 'visit')} in the season"
    table["reason"] = table["reason"].cat.set_categories([*rules.quality, _REPEAT, _COPY, scarce, surplus])
    visits = table.loc[table["reason"].isna(), ["key", "event", "number", *_PERIOD, "date", "time"]]

    def without(unused: pd.Series, reason: str) -> pd.DataFrame:
        table.loc[visits.index[unused], "reason"] = reason
        return visits[~unused]

    # Of the copies, the lowest number is the checklist that was submitted first, and then shared.
    visits = visits.sort_values([*_PERIOD, "date", "time", "number"])
    visits = without(visits["key"].duplicated(), _REPEAT)
    visits = without(visits.sort_values("number", kind="stable")["event"].duplicated()[visits.index], _COPY)
    period = _numbered(visits, _PERIOD)
    draws = pd.Series(np.random.default_rng(0).random(len(visits)), visits.index).groupby(period)
    few, spare = draws.transform("size") < fewest, draws.rank() > most
    visits = without(few, scarce)
    visits = without(spare[visits.index], surplus)

    tally.update(table["reason"].value_counts(sort=False).to_dict())
    account = f"{len(visits):,} of {counted(len(visits) + tally.total(), 'checklist')} became visits."
    if reasons := "; ".join(f"{count:,} {reason}" for reason, count in tally.items() if count):
        account += f" Left out: {reasons}."
    if visits.empty:
        raise InputError(f"{account} Loosen the rule that leaves out most, or lower min_visits=.")
    cells, seasons, sites = _cells(visits, stacked)
    at = pd.Index(visits["event"]).get_indexer(table["event"])
    counting = (table["reason"].isna() | (table["reason"] == _COPY)) & (at >= 0)
    table["cell"] = np.where(counting, cells[at], -1)
    return Checklists(table.drop(columns=["event", "number"]), seasons, sites, account)


def _within_scope(file: File, rules: Rules) -> tuple[pd.DataFrame, Counter[str]]:
    """The checklists within the study's places and dates, and the numbers beyond them."""
    parts, tally = [], Counter(dict.fromkeys(rules.scope, 0))
    for block in blocks(file, dict.fromkeys([*ALWAYS, "group", *rules.columns]), refused="species"):
        with about(None, file.name):
            block = rules.applied(block, ALWAYS)
        rules.meet(block)
        beyond = block["reason"].is_in(list(rules.scope)).fill_null(False)
        tally.update(dict(block["reason"].filter(beyond).value_counts().rows()))
        parts.append(compact(block.filter(~beyond).select(_KEPT)))
    if not parts:
        raise InputError(f"{file.name} has a header and no checklists. Download it again.")
    rules.require_known_names()
    return united(parts), tally


def compact(block: pl.DataFrame) -> dict[str, Any]:
    """Columns to keep. Text is held as levels, and none is left to Polars, which is slow to free memory."""
    return {
        column.name: _levels(column) if column.dtype == pl.String else column.to_numpy().copy()
        for column in block
    }


def _levels(texts: pl.Series) -> pd.Categorical:
    codes = texts.rank("dense").cast(pl.Int64).fill_null(0).to_numpy() - 1
    return pd.Categorical.from_codes(codes, pd.Index(texts.drop_nulls().unique().sort().to_list(), dtype=str))


def united(parts: list[dict[str, Any]]) -> pd.DataFrame:
    """One table from compact blocks, which are emptied on the way."""
    columns = {}
    for name in list(parts[0]):
        pieces = [part.pop(name) for part in parts]
        numbers = isinstance(pieces[0], np.ndarray)
        columns[name] = np.concatenate(pieces) if numbers else union_categoricals(pieces, True)
    return pd.DataFrame(columns, copy=False)


def _numbered(table: pd.DataFrame, names: list[str]) -> np.ndarray:
    """Each row's combination of these columns, counted from 0."""
    return table.groupby(names, observed=True, sort=False, dropna=False).ngroup().to_numpy()


def _site_columns(stacked: bool) -> list[str]:
    return _PERIOD if stacked else _PERIOD[:2]


def _cells(visits: pd.DataFrame, stacked: bool) -> tuple[np.ndarray, Seasons, int]:
    """Each visit's cell, the seasons and the number of sites, from visits in the order of site and time."""
    site, slot = _numbered(visits, _site_columns(stacked)), visits.groupby(_PERIOD, observed=True).cumcount()
    year = np.ones(len(visits), int) if stacked else visits["year"].to_numpy()
    season, labels = year - year.min(), tuple(range(year.min(), year.max() + 1))
    lengths = np.zeros(len(labels), int)
    np.maximum.at(lengths, season, slot.to_numpy() + 1)
    cells = site * lengths.sum() + (lengths.cumsum() - lengths)[season] + slot.to_numpy()
    return cells, Seasons(tuple(lengths.tolist()), labels), int(site[-1]) + 1


def site_names(table: pd.DataFrame, stacked: bool) -> pd.Categorical:
    """As auk writes them: L952084_obsr205759, and with the year if each year is a site."""
    codes = _numbered(table, names := _site_columns(stacked))
    distinct = table[names].iloc[np.unique(codes, return_index=True)[1]]
    texts = pd.Index(["_".join(map(str, row)) for row in distinct.itertuples(index=False)], dtype=str)
    return pd.Categorical(texts)[codes]


def drafted(checklists: Checklists, stacked: bool) -> Draft:
    """The design that the species share."""
    checklists.require_room(len(_BY_VISIT) + 2)
    shape = checklists.sites, sum(checklists.seasons.lengths)
    visits = checklists.table[checklists.table["reason"].isna()]
    new_year = (visits["year"].to_numpy() - 1970).astype("M8[Y]").astype("M8[D]")
    visits = visits.assign(date=(visits["date"] - new_year).dt.days + 1)
    rows = np.full(shape, -1, np.int32)
    rows.flat[visits["cell"].to_numpy()] = np.arange(len(visits))
    sites = visits.iloc[rows.max(axis=1)]
    return Draft(
        np.where(rows < 0, np.nan, 0),
        _covariates(sites, (*_BY_SITE, *["year"] * stacked)),
        {name: take(each, rows.ravel()) for name, each in _covariates(visits, ("date", *_BY_VISIT)).items()},
        Occasions.counted(shape[1], None if stacked else checklists.seasons),
        ids=list(site_names(sites, stacked)),
    )


def _covariates(table: pd.DataFrame, names: tuple[str, ...]) -> dict[str, Values]:
    return {
        name: column.array.remove_unused_categories()
        if column.dtype == "category"
        else column.to_numpy(float)
        for name in names
        if (column := table[name]).count()
    }
