"""Surveys from files and data frames. Each format has its own module; this one chooses among them."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from occjax.data.covariates import as_array
from occjax.data.days import count_days_by_season
from occjax.data.readers import limits
from occjax.data.readers.cells import as_text, bare
from occjax.data.readers.dates import ORDERS
from occjax.data.readers.files import decode, read_bytes
from occjax.data.readers.grouping import is_or_has_stem
from occjax.data.readers.join import join_sites, join_visits
from occjax.data.readers.long import is_long, read_long
from occjax.data.readers.mark import read_mark
from occjax.data.readers.presence import read_presence
from occjax.data.readers.reading import Draft, Reading, Values
from occjax.data.readers.seasons import note_seasons, require_declared_seasons
from occjax.data.readers.sources import Source, about, name_of, path_of, table_of
from occjax.data.readers.wide import read_wide
from occjax.data.survey import Survey, counted
from occjax.errors import InputError, listed, one_of, unknown, whole_number
from occjax.summaries import printable

__all__ = ["read_survey"]

Names: TypeAlias = str | int | Iterable[str | int] | None

_PROGRAMS = {".inp": read_mark, ".pao": read_presence}


def read_survey(
    source: Source,
    *,
    detections: Names = None,
    site: str | int | None = None,
    visit: str | int | None = None,
    season: str | int | None = None,
    seasons: int | Sequence[int] | Mapping[Any, int] | str | None = None,
    sheet: str | None = None,
    covariates: Names = None,
    groups: Names = None,
    site_covariates: Source | None = None,
    visit_covariates: Mapping[str, Source] | None = None,
    join_on: str | int | None = None,
    join_sheet: str | None = None,
    join_by_position: bool = False,
    site_columns: Names = None,
    visits: int | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    categorical: Names = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Survey:
    """Read a survey from CSV, TSV, Excel, MARK (.inp), PRESENCE (.pao) or a data frame.

    Most files need no options. Where a file is ambiguous, the error names the one that settles it,
    and the survey's `notes` say how it was read.

    Args:
        source: A path, or a pandas or Polars data frame.
        detections: The stem of numbered columns (`"y"` for y.1, y.2), a list of columns, a range
            (`"May1:Jun4"`), a column of histories, or the detection column of a table with one row per visit.
        site: The column of site IDs.
        visit: The column that orders the visits, in a table with one row per visit.
        season: The column of seasons or years, in a table with several rows for a site.
        seasons: How the visits in a row divide: the number of equal seasons, or the visits in each.
        sheet: The name of a workbook's sheet.
        covariates: Names for the covariate columns of a MARK file.
        groups: The number of groups in a MARK file, or their names.
        site_covariates: A second table, path or data frame, joined by site ID.
        visit_covariates: For each name, a table of sites × visits, joined by site ID.
        join_on: The column of site IDs in those tables, if it is not found.
        join_sheet: The sheet of `site_covariates`, or without it, of the survey's own workbook.
        join_by_position: Join tables that have no IDs row by row.
        site_columns: Numbered columns that are site covariates, by stem (`"soil"` for soil1, soil2).
        visits: The number of visits. Restores lost leading zeros to histories, and confirms that
            what looks like several seasons is one.
        missing: Further codes for a missed visit or a missing value, such as -9.
        categorical: Covariates to keep as categories, exactly as they are spelled.
        dates: The order in dates such as 03/04/2021: "dmy", "mdy" or "ymd".
        decimal: The decimal mark, "." or ",".
        encoding: The text encoding of a file that is not Unicode, such as "cp1250".
    """
    if site_covariates is None and join_sheet is not None:
        site_covariates = source
    if not isinstance(visit_covariates, Mapping | None):
        raise InputError('visit_covariates need names, as in {"effort": "effort.csv"}.')
    by_visit = {str(name): table for name, table in (visit_covariates or {}).items()}
    reading = Reading(
        detections=_names(detections),
        site=_name(site),
        visit=_name(visit),
        season=_name(season),
        seasons=_seasons(seasons),
        sheet=_name(sheet),
        site_columns=_names(site_columns),
        joins=site_covariates is not None or bool(by_visit),
        join_on=_name(join_on),
        join_by_position=bool(join_by_position),
        covariates=_names(covariates),
        groups=_names(groups),
        visits=None if visits is None else whole_number("visits", visits),
        missing=_names(missing),
        categorical=_names(categorical),
        dates=None if dates is None else one_of("order for dates=", dates, ORDERS),
        decimal=None if decimal is None else one_of("mark for decimal=", decimal, (".", ",")),
        encoding=_name(encoding),
    )
    if not reading.joins:
        reading.refuse("a survey in one table", "join_on", "join_by_position")
    if reading.season and reading.seasons:
        raise InputError("Give season= for a column of seasons, or seasons= for columns of visits, not both.")
    with about(source, "The data frame"):
        draft, long = _draft(source, reading)
    if site_covariates is not None:
        with about(site_covariates, "site_covariates"):
            table = table_of(
                site_covariates, replace(reading, sheet=_name(join_sheet)), "Choose one with join_sheet=."
            )
            draft = join_sites(draft, table, name_of(site_covariates, "The second table"), reading)
    for name, other in by_visit.items():
        with about(other, f"visit_covariates[{name!r}]"):
            table = table_of(other, replace(reading, sheet=None), f"Name the right one {name!r}.", name)
            draft = join_visits(draft, name, table, name_of(other, f"The table of {name}"), reading)
    with about(source, "The data frame"):
        require_declared_seasons(draft, reading, long)
        return _survey(draft, reading)


def _name(value: object) -> str | None:
    return None if value is None else as_text(value, None).strip()


def _names(value: object) -> tuple[str, ...]:
    """One name, several, or several in one string with commas, as error messages write them."""
    if value is None:
        return ()
    items = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
    return tuple(as_text(item, None).strip() for item in items)


def _seasons(value: Any) -> int | list[int] | dict[Any, int] | None:
    """A number, a list or a mapping of lengths, or the first two as text: '5' or '3,3,4'."""
    if value is None or isinstance(value, Mapping):
        return None if value is None else dict(value)
    if isinstance(value, str):
        parts = [int(part) if part.isdecimal() and len(part) < 10 else part for part in _names(value)]
        value = parts[0] if len(parts) == 1 else parts
    if not isinstance(value, Iterable) or isinstance(value, str):
        return whole_number("seasons", value)
    return [whole_number("The length of a season", length, 0) for length in value]


def _draft(source: Source, reading: Reading) -> tuple[Draft, bool]:
    """The survey in the first file, and whether that has a row for each visit."""
    if isinstance(source, str | os.PathLike):
        path = path_of(source)
        # Notepad and mail programs add .txt to a name.
        suffix = Path(path.name.lower().removesuffix(".txt")).suffix
        if suffix in _PROGRAMS:
            return _PROGRAMS[suffix](decode(read_bytes(path), reading), reading), False
    reading.refuse("a table, only to a MARK file whose name ends in .inp", "covariates", "groups")
    table = table_of(source, reading, "Choose one with sheet=.")
    long = is_long(table, reading)
    return (read_long if long else read_wide)(table, reading), long


def _survey(draft: Draft, reading: Reading) -> Survey:
    sites, visits = draft.y.shape
    limits.check_survey(sites, visits)
    if reading.visits not in (None, visits):
        raise InputError(f"Found {counted(visits, 'visit')}, not visits={reading.visits}. Check both.")
    _require_known_names(draft, reading)
    by_visit, by_season = (
        _matrices(each, sites) for each in (draft.visit_covariates, draft.season_covariates)
    )
    seasons = draft.occasions.seasons
    if seasons:
        note_seasons(seasons, reading)
        count_days_by_season(by_visit, by_season, seasons, reading.notes, reading.origins)
    survey = Survey(
        draft.y,
        draft.site_covariates,
        by_visit,
        site_ids=draft.ids,
        seasons=seasons.by_label() if seasons else None,
        season_covariates=by_season,
    )
    survey._origins.update(reading.origins)
    missed = sites * visits - survey.visits_made
    notes = [
        f"Read {counted(sites, 'site')} and {seasons if survey.seasons > 1 else counted(visits, 'visit')}, "
        f"with {counted(missed, 'missed visit')}.",
        *reading.notes,
        *survey.notes,
        *_covariate_notes("Site", draft.site_covariates),
        *_covariate_notes("Season", draft.season_covariates),
        *_covariate_notes("Visit", draft.visit_covariates),
    ]
    if reading.missing:
        notes.append(f"Read as missing, in the detections and the covariates: {listed(reading.missing)}.")
    return survey._with_y(survey.values, map(printable, notes))


def _require_known_names(draft: Draft, reading: Reading) -> None:
    names = [*draft.site_covariates, *draft.season_covariates, *draft.visit_covariates]
    for name in reading.categorical:
        if bare(name) not in map(bare, [*names, reading.site or "site", reading.season or ""]):
            raise unknown("covariate in categorical=", name, names)
    for stem in reading.site_columns:
        if not any(is_or_has_stem(name, stem) for name in [*draft.site_covariates, *draft.season_covariates]):
            raise unknown("column in site_columns=", stem, names)


def _matrices(covariates: dict[str, Values], sites: int) -> dict[str, np.ndarray]:
    return {
        name: (values if isinstance(values, np.ndarray) else as_array(values)).reshape(sites, -1)
        for name, values in covariates.items()
    }


def _covariate_notes(kind: str, covariates: dict[str, Values]) -> list[str]:
    described = [
        name if isinstance(values, np.ndarray) else f"{name} ({counted(len(values.categories), 'level')})"
        for name, values in covariates.items()
    ]
    return [f"{kind} covariates: {listed(described, 30)}."] if described else []
