"""Long tables: one row per visit."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from occjax.data.seasons import Seasons
from occjax.errors import InputError, listed
from occjax.readers.tables import limits, values
from occjax.readers.tables.cells import Column, bare, folded, quoted
from occjax.readers.tables.dates import parse_dates
from occjax.readers.tables.grouping import groups_in
from occjax.readers.tables.histories import look_like_histories, named_as_histories
from occjax.readers.tables.numbered import stem_and_number
from occjax.readers.tables.numbers import is_missing
from occjax.readers.tables.reading import Draft, Occasions, Reading, Values
from occjax.readers.tables.season_order import dates_among
from occjax.readers.tables.seasons import SEASON_NAMES, settle_seasons
from occjax.readers.tables.species import require_one_species, warn_of_species
from occjax.readers.tables.stacked import constant_within, season_of_rows, take, unstack
from occjax.readers.tables.table import ROW_NAMES, Table


def is_long(table: Table, reading: Reading) -> bool:
    """Whether the options describe one row per visit."""
    if reading.visit is not None or reading.trials:
        return not reading.trials
    column = table.find(reading.detections[0]) if len(reading.detections) == 1 else None
    if column is None or named_as_histories(column):
        return False
    if any(bare(group.stem) == bare(column.name) for group in groups_in(table.besides(column))):
        return False
    site = table.site_column(reading.site)
    if site is None or site.name == ROW_NAMES:
        return not look_like_histories(column)
    return len(site.texts) < len(site.codes)


def read_long(table: Table, reading: Reading) -> Draft:
    """The survey in a table with one row per visit."""
    site = table.site_column(reading.site)
    if site is None or len(reading.detections) != 1 or (site.name == ROW_NAMES and reading.site is None):
        raise InputError(
            "A table with one row per visit needs site= and detections=, each naming one of its columns: "
            f"{listed(map(quoted, table.columns), 20)}."
        )
    detections = table.column(reading.detections[0])
    visit = table.column(reading.visit) if reading.visit is not None else numbered_visits(table)
    season = table.column(reading.season) if reading.season else None
    for when in (visit, season):  # a column of dates may serve as both
        roles = [column.name for column in (site, detections, when) if column]
        if len(set(roles)) < len(roles):
            raise InputError("site=, season=, visit= and detections= must each name a different column.")
    values.require_ids(site)
    site = values.one_spelling(site, reading)
    require_one_species(table, site, reading, detections, visit)
    order = f"ordered by {quoted(visit.name)}" if visit else "in the order of the rows"
    reading.note(
        f"The detections are in column {quoted(detections.name)}, one row per visit, "
        f"with sites in {quoted(site.name)} and visits {order}."
    )
    counts = values.detections(detections, table, reading)
    covariates = values.covariates(table.besides(site, detections), table, reading)
    if visit is None:
        warn_of_species(covariates, site, reading)
    return arranged(counts, covariates, (site, season, visit), table, reading)


def arranged(
    counts: np.ndarray,
    covariates: dict[str, Values],
    places: tuple[Column, Column | None, Column | None],
    table: Table,
    reading: Reading,
) -> Draft:
    """Values that are one to a visit as sites × visits. `places` give each one's site, season and visit."""
    site, season, visit = places
    keys = _order(visit, covariates, reading) if visit else np.arange(len(counts), dtype=float)
    # A blank date is no fault on a visit that was never made, so such rows go last.
    if visit and (unordered := np.isnan(keys) & ~np.isnan(counts)).any():
        raise InputError(
            f"Row {visit.rows[unordered.argmax()]}, column {quoted(visit.name)} has no value, so the visit "
            "cannot be put in order. Fill it in."
        )
    if season is None:
        slots = _slots(site, visit, keys, table, reading)
        seasons = settle_seasons(int(slots.max()) + 1, None, reading)
        if seasons is None:
            draft = _gathered(counts, covariates, site.codes, slots, visit, reading)
            return replace(draft, ids=site.texts, id_column=site.name)
        positions, slots = seasons.of_visit[slots], seasons.within[slots]
    else:
        dates = dates_among(covariates | ({visit.name: keys} if visit else {}), reading)
        positions, labels = season_of_rows(season, site, reading, dates)
        slots, lengths = np.zeros(len(keys), int), []
        members = [np.flatnonzero(positions == position) for position in range(len(labels))]
        if visit and visit.name not in reading.dated:
            keys = _restarted(keys, [rows for rows in members if len(rows)])
        for rows in members:
            if len(rows):
                slots[rows] = _slots(site.take(rows), visit and visit.take(rows), keys[rows], table, reading)
            lengths.append(int(slots[rows].max(initial=-1)) + 1)
        seasons = Seasons(tuple(lengths), labels)
    units, pairs = pd.factorize(site.codes.astype(np.int64) * len(seasons.labels) + positions)
    stacked = _gathered(counts, covariates, units, slots, visit, reading)
    of_site, of_season = np.divmod(pairs, len(seasons.labels))
    draft = unstack(stacked, of_site, of_season, seasons, site.texts, reading)
    return replace(draft, id_column=site.name)


def _gathered(
    counts: np.ndarray,
    covariates: dict[str, Values],
    units: np.ndarray,
    slots: np.ndarray,
    visit: Column | None,
    reading: Reading,
) -> Draft:
    """A row for each unit, which is a site or a site in one season, and a column for each visit."""
    sites, visits = int(units.max()) + 1, int(slots.max()) + 1
    unit = "a site's season" if reading.season or reading.seasons else "a site"
    by_unit = {}
    for name, covariate in covariates.items():
        orders = visit is not None and name == visit.name
        constant = None if orders else constant_within(name, covariate, units, unit, reading)
        if constant is not None:
            by_unit[name] = constant
    by_visit = {name: covariate for name, covariate in covariates.items() if name not in by_unit}
    limits.check_survey(sites, visits, len(by_visit), len(by_unit))
    rows = np.full(sites * visits, -1, dtype=np.int32)
    rows[units.astype(np.int64) * visits + slots] = np.arange(len(slots))
    spread = {name: take(covariate, rows) for name, covariate in by_visit.items()}
    return Draft(take(counts, rows).reshape(sites, visits), by_unit, spread, Occasions.counted(visits))


def _restarted(keys: np.ndarray, seasons: list[np.ndarray]) -> np.ndarray:
    """Visit numbers that run on from season to season, as 1, 2 and then 3, 4, start at 1 in each."""
    if not all(keys[later].min() == keys[rows].max() + 1 for rows, later in itertools.pairwise(seasons)):
        return keys
    restarted = keys.copy()
    for rows in seasons[1:]:
        restarted[rows] -= keys[rows].min() - 1
    return restarted


def numbered_visits(table: Table) -> Column | None:
    """The column called visit, if it holds numbers."""
    column = table.find("visit")
    return column if column and all(map(str.isdecimal, column.texts)) else None


def _order(visit: Column, covariates: dict[str, Values], reading: Reading) -> np.ndarray:
    """A number for each row that puts the visits in order."""
    covariate = covariates.get(visit.name, np.full(len(visit.codes), np.nan))
    if isinstance(covariate, np.ndarray):
        return covariate
    levels = list(covariate.categories)
    numbered = [parts for parts in map(stem_and_number, levels) if parts]
    if len(numbered) == len(levels) and len({folded(stem) for stem, _ in numbered}) == 1:
        numbers = [number for _, number in numbered]
    elif (days := parse_dates(visit, ~is_missing(visit, reading), replace(reading, origins={}))) is not None:
        return days[visit.codes]  # for the order alone: the covariate stays text
    elif visit.levels or all(len(level) == 1 for level in levels):
        numbers = list(range(1, len(levels) + 1))
    else:
        raise InputError(
            f"The order of the visits {listed(map(quoted, levels), 4)} in column {quoted(visit.name)} "
            "is unclear. Use numbers or full dates, or leave out visit= to keep the order of the rows."
        )
    return np.array([*numbers, np.nan])[covariate.codes]


def _slots(
    site: Column, visit: Column | None, keys: np.ndarray, table: Table, reading: Reading
) -> np.ndarray:
    """Each row's visit, counted from 0."""
    order = np.lexsort((keys, site.codes))
    repeats = (np.diff(site.codes[order]) == 0) & (np.diff(keys[order]) == 0)
    if visit and repeats.any():
        first, second = order[repeats.argmax() :][:2]
        raise InputError(
            f"Rows {site.rows[first]} and {site.rows[second]} repeat a visit: both are site "
            f"{quoted(site.texts[site.codes[first]])} with {visit.name} "
            f"{quoted(visit.texts[visit.codes[first]])}. "
            + _if_repeated(site.rows[[first, second]], table, reading)
        )
    made = np.bincount(site.codes)
    distinct = np.unique(keys)
    if visit and not np.isnan(distinct).any():
        # Where visits are numbered, or shared by the sites, a site that skips one keeps the gap.
        most = max(2 * made.max(), 12, len(distinct) if reading.seasons else 0)
        if distinct[0] >= 0 and distinct[-1] <= most and not (distinct % 1).any():
            return (keys - min(distinct[0], 1)).astype(int)
        if len(distinct) == made.max():
            return np.searchsorted(distinct, keys)
        reading.note("Sites were visited at different times, so visit 1 is each site's own first visit.")
    if reading.seasons not in (None, 1) and made.min() < made.max():
        raise InputError(
            "Sites have unequal numbers of visits, so seasons= cannot tell in which season each was made. "
            "Number the visits alike at all sites and name them with visit=, or name a column with season=."
        )
    slots = np.empty(len(keys), dtype=int)
    slots[order] = np.arange(len(keys)) - np.repeat(np.cumsum(made) - made, made)
    return slots


def _if_repeated(rows: np.ndarray, table: Table, reading: Reading) -> str:
    """The remedy for two rows that are the same visit to the same site."""
    first, second = np.searchsorted(table.rows, rows)
    differing = [
        column.name
        for column in table.besides(*map(table.find, reading.detections))
        if column.codes[first] != column.codes[second]
    ]
    season = next((name for name in differing if bare(name) in SEASON_NAMES), None)
    if season and not reading.season:
        return f"They differ in {quoted(season)}, so for a multi-season survey pass season={season}."
    how = f"They differ in {listed(map(quoted, differing), 4)}. " if differing else ""
    return f"{how}Delete one, or tell them apart with a time of day or a visit number."
