"""Long tables: one row per visit."""

import numpy as np
import pandas as pd

from occjax.data.readers import limits, values
from occjax.data.readers.cells import Column, bare, folded, quoted
from occjax.data.readers.dates import parse_dates
from occjax.data.readers.histories import look_like_histories, named_as_histories
from occjax.data.readers.numbered import groups_among, stem_and_number
from occjax.data.readers.numbers import is_missing
from occjax.data.readers.reading import Draft, Reading, Values
from occjax.data.readers.seasons import SEASON_NAMES
from occjax.data.readers.table import ROW_NAMES, Table
from occjax.errors import InputError, listed


def is_long(table: Table, reading: Reading) -> bool:
    """Whether the options describe one row per visit."""
    if reading.visit is not None:
        return True
    column = table.find(reading.detections[0]) if len(reading.detections) == 1 else None
    if column is None or named_as_histories(column):
        return False
    if any(bare(group.stem) == bare(column.name) for group in groups_among(table.besides(column))):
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
    visit = table.column(reading.visit) if reading.visit is not None else _numbered_visits(table)
    roles = [column.name for column in (site, detections, visit) if column]
    if len(set(roles)) < len(roles):
        raise InputError("site=, visit= and detections= must each name a different column.")
    values.require_ids(site)
    site = values.one_spelling(site, reading)
    order = f"ordered by {quoted(visit.name)}" if visit else "in the order of the rows"
    reading.note(
        f"The detections are in column {quoted(detections.name)}, one row per visit, "
        f"with sites in {quoted(site.name)} and visits {order}."
    )
    counts = values.detections(detections, table, reading)
    covariates = values.covariates(table.besides(site, detections), table, reading)
    keys = _order(visit, covariates, reading) if visit else np.arange(len(counts), dtype=float)
    # A blank date is no fault on a visit that was never made, so such rows go last.
    if visit and (unordered := np.isnan(keys) & ~np.isnan(counts)).any():
        raise InputError(
            f"Row {visit.rows[unordered.argmax()]}, column {quoted(visit.name)} has no value, so the visit "
            "cannot be put in order. Fill it in."
        )
    slots = _slots(site, visit, keys, table, reading)
    sites, visits = len(site.texts), int(slots.max()) + 1
    by_site = {}
    for name, covariate in covariates.items():
        constant = None if visit and name == visit.name else _per_site(name, covariate, site, reading)
        if constant is not None:
            by_site[name] = constant
    by_visit = {name: covariate for name, covariate in covariates.items() if name not in by_site}
    limits.check_survey(sites, visits, len(by_visit), len(by_site))
    rows = np.full(sites * visits, -1, dtype=np.int32)
    rows[site.codes.astype(np.int64) * visits + slots] = np.arange(len(slots))
    spread = {name: _take(covariate, rows) for name, covariate in by_visit.items()}
    return Draft(_take(counts, rows).reshape(sites, visits), by_site, spread, site.texts)


def _numbered_visits(table: Table) -> Column | None:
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
    elif (days := parse_dates(visit, ~is_missing(visit, reading), reading)) is not None:
        return days[visit.codes]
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
        season = next(filter(None, map(table.find, SEASON_NAMES)), None)
        remedy = "Delete one, or tell them apart with a time of day or a visit number."
        if season and season.codes[first] != season.codes[second]:
            remedy = (
                f"They differ in {quoted(season.name)}: for a multi-season survey, read one season at a time."
            )
        raise InputError(
            f"Rows {site.rows[first]} and {site.rows[second]} repeat a visit: both are site "
            f"{quoted(site.texts[site.codes[first]])} with {visit.name} "
            f"{quoted(visit.texts[visit.codes[first]])}. {remedy}"
        )
    made = np.bincount(site.codes)
    distinct = np.unique(keys)
    if visit and not np.isnan(distinct).any():
        # Where visits are numbered, or shared by the sites, a site that skips one keeps the gap.
        if distinct[0] >= 0 and distinct[-1] <= max(2 * made.max(), 12) and not (distinct % 1).any():
            return (keys - min(distinct[0], 1)).astype(int)
        if len(distinct) == made.max():
            return np.searchsorted(distinct, keys)
        reading.note("Sites were visited at different times, so visit 1 is each site's own first visit.")
    slots = np.empty(len(keys), dtype=int)
    slots[order] = np.arange(len(keys)) - np.repeat(np.cumsum(made) - made, made)
    return slots


def _per_site(name: str, covariate: Values, site: Column, reading: Reading) -> Values | None:
    """One value for each site, if the covariate never varies within one."""
    known = np.flatnonzero(~pd.isna(covariate))
    rows = np.full(len(site.texts), -1)
    rows[site.codes[known]] = known
    if (covariate[known] != covariate[rows[site.codes[known]]]).any():
        return None
    if np.count_nonzero(rows[site.codes] >= 0) > len(known):
        reading.note(f"Some rows lack {name}. It never varies within a site, so it is a site covariate.")
    return _take(covariate, rows)


def _take(covariate: Values, rows: np.ndarray) -> Values:
    """The values in these rows, and missing where the row is -1."""
    return pd.api.extensions.take(covariate, rows, allow_fill=True)
