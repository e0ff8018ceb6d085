"""Wide tables: one row per site, and a column for each visit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from occjax.data.seasons import Seasons
from occjax.data.sites import is_id_name
from occjax.errors import InputError, listed, warn
from occjax.readers.tables import values
from occjax.readers.tables.cells import Column, quoted
from occjax.readers.tables.detections import IF_LONG, find_detections, warn_of_left_out
from occjax.readers.tables.grouping import with_covariates
from occjax.readers.tables.histories import look_like_histories, parse_histories
from occjax.readers.tables.numbered import Group
from occjax.readers.tables.reading import Draft, Occasions, Reading
from occjax.readers.tables.season_order import dates_among
from occjax.readers.tables.seasons import SEASON_NAMES, settle_seasons
from occjax.readers.tables.species import require_one_species
from occjax.readers.tables.stacked import season_of_rows, unstack
from occjax.readers.tables.table import ROW_NAMES, Table
from occjax.readers.tables.totals import as_histories, trials_column


def read_wide(table: Table, reading: Reading) -> Draft:
    """The survey in a table with one row per site, or with `season=` one per site and season."""
    site = table.site_column(reading.site) or _unheaded_ids(table, reading) or _ids_to_join_by(table, reading)
    season = table.column(reading.season) if reading.season else None
    found = find_detections(table.besides(site, season), table, reading)
    y, occasions, used = detections_in(found, table, reading)
    ids = None
    if site:
        require_one_species(table, site, reading, *used)
        ids = None if season else values.distinct_ids(site, _if_repeated(site, table))
        reading.note(f"The site IDs are in column {quoted(site.name)}.")
    frequency = None if season else _frequency_column(table, y, found, used)
    others = table.besides(site, frequency, *used)
    if reading.blank and not (site or reading.trials or any(column.filled().all() for column in others)):
        warn("A file's empty rows are skipped, so sites where nothing was seen may be lost. Add site IDs.")
    if not table.headed and others:
        reading.note(f"Columns {listed(column.name for column in others)} have no name and were left out.")
        others = []
    draft = with_covariates(y, occasions, others, table, reading)
    if isinstance(found, Group):
        warn_of_left_out(found, draft, table, reading)
    if season:
        draft = by_season(draft, site, season, table, reading)
    draft = replace(draft, ids=draft.ids or ids, id_column=site.name if site else None)
    if frequency is None:
        return draft
    reading.note(f"Column {quoted(frequency.name)} gives the number of sites with each history.")
    return draft.repeated(values.frequencies(frequency, table, "If it is a covariate, rename the column."))


def detections_in(
    found: Group | Column, table: Table, reading: Reading
) -> tuple[np.ndarray, Occasions, tuple[Column, ...]]:
    """The values, how their visits are told apart, and the columns that hold them."""
    if isinstance(found, Column) and reading.trials:
        trials = trials_column(table, reading)
        y = as_histories([found], trials, table, reading)[0]
        return y, Occasions.counted(y.shape[1]), (found, trials)
    if isinstance(found, Column):
        reading.refuse("histories, which have one digit for each visit", "continuous", "blank")
        y = parse_histories(found, reading)
        reading.note(f"The detections are the histories in column {quoted(found.name)}.")
        return y, Occasions.counted(y.shape[1], settle_seasons(y.shape[1], None, reading)), (found,)
    found.check()
    y = values.detections(found.as_column(), table, reading).reshape(-1, len(found.columns))
    each = "site and season" if reading.season else "site"
    reading.note(f"The detections are in columns {found.names()}, one row per {each}.")
    seasons = settle_seasons(y.shape[1], found.seasons, reading)
    headers = tuple(column.name for column in found.columns)
    return y, Occasions(found.numbers, seasons, found.marks, headers), found.columns


def _if_repeated(site: Column, table: Table) -> str:
    """The remedy for a site that has several rows."""
    for season in filter(None, map(table.find, SEASON_NAMES)):
        if not pd.MultiIndex.from_arrays([site.codes, season.codes]).has_duplicates:
            return f"Each site has one row for each {quoted(season.name)}, so pass season={season.name}."
    return (
        "Give each site one row, or name a column that tells them apart with site=. "
        f"If it has a row for each season, name their column with season=. {IF_LONG}"
    )


def by_season(rows: Draft, site: Column | None, season: Column, table: Table, reading: Reading) -> Draft:
    """A row for each site, from a row for each site and season."""
    if site is None or (site.name == ROW_NAMES and not reading.site):
        raise InputError(
            "To follow each site from season to season, name the column of site IDs with site=, one of "
            f"{listed(map(quoted, table.columns), 20)}."
        )
    if rows.occasions.seasons:
        raise InputError("The headers of the detections give their seasons already. Leave season= out.")
    values.require_ids(site)
    site = values.one_spelling(site, reading)
    dates = dates_among(rows.visit_covariates | rows.site_covariates, reading)
    positions, labels = season_of_rows(season, site, reading, dates)
    repeats = pd.MultiIndex.from_arrays([site.codes, positions]).duplicated()
    if repeats.any():
        at = int(repeats.argmax())
        raise InputError(
            f"Row {site.rows[at]} repeats site {quoted(site.texts[site.codes[at]])} in season "
            f"{labels[positions[at]]}. Give each site one row in each season. {IF_LONG}"
        )
    lengths = np.where(np.bincount(positions), rows.y.shape[1], 0)
    return unstack(rows, site.codes, positions, Seasons(tuple(lengths.tolist()), labels), site.texts, reading)


def _ids_to_join_by(table: Table, reading: Reading) -> Column | None:
    """Where other tables need IDs: the column that join_on= names, or a first column that names sites."""
    if not reading.joins or not table.headed:
        return None
    column = (reading.join_on and table.find(reading.join_on)) or next(iter(table.columns.values()))
    if len(column.texts) < len(column.codes) or reading.join_by_position:
        return None
    counts, known = values.counts_in(column, table, reading)
    text = known.all() and np.isnan(counts).all() and all(any(map(str.isalpha, t)) for t in column.texts)
    return column if text or column.name == reading.join_on or is_id_name(column.name) else None


def _frequency_column(
    table: Table, y: np.ndarray, found: Group | Column, used: tuple[Column, ...]
) -> Column | None:
    """Beside histories, `freq` is RMark's count of sites. Elsewhere it may as well be a covariate."""
    column = table.find("freq") or table.find("frequency")
    if column is None or any(column is other for other in used):
        return None
    if isinstance(found, Column):
        return column
    if len(np.unique(np.nan_to_num(y, nan=-1), axis=0)) == len(y):
        warn(
            f"Each row was read as one site, and {quoted(column.name)} as a covariate. If it counts the "
            "sites with each history, write the histories in one column, as 0101."
        )
    return None


def _unheaded_ids(table: Table, reading: Reading) -> Column | None:
    """The first column of a bare matrix, if it holds no detections at all."""
    first = next(iter(table.columns.values()))
    if table.headed or len(table.columns) == 1 or look_like_histories(first):
        return None
    counts, known = values.counts_in(first, table, reading)
    return first if known.all() and np.isnan(counts).all() else None
