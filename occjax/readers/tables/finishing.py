"""From a draft to a survey: the joined tables, the last checks and the notes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from occjax.data.covariates import as_array, keep_order
from occjax.data.days import count_days_by_season
from occjax.data.recorded import FLOOR_COLUMN, ORDER_COLUMN
from occjax.data.survey import Survey, counted
from occjax.errors import InputError, listed, unknown, warn
from occjax.readers.tables import limits
from occjax.readers.tables.cells import bare
from occjax.readers.tables.grouping import is_or_has_stem
from occjax.readers.tables.join import join_sites, join_visits
from occjax.readers.tables.options import name_in
from occjax.readers.tables.reading import Draft, Reading, Values
from occjax.readers.tables.seasons import note_seasons, require_declared_seasons
from occjax.readers.tables.sources import Source, about, name_of, table_of
from occjax.summaries import printable


def finished(
    draft: Draft, long: bool, source: Source, options: Mapping[str, Any], reading: Reading
) -> Survey:
    """The survey drafted from `source`, joined and checked."""
    draft = joined(draft, source, options, reading)
    with about(source, "The data frame"):
        require_declared_seasons(draft, reading, long)
        return survey_of(draft, reading)


def joined(draft: Draft, source: Source, options: Mapping[str, Any], reading: Reading) -> Draft:
    """The draft with the covariates of the other tables among the options."""
    by_site, sheet = options.get("site_covariates"), name_in(options.get("join_sheet"))
    if by_site is None and sheet is not None:
        by_site = source
    if by_site is not None:
        with about(by_site, "site_covariates"):
            table = table_of(by_site, replace(reading, sheet=sheet), "Choose one with join_sheet=.")
            draft = join_sites(draft, table, name_of(by_site, "The second table"), reading)
    for key, other in (options.get("visit_covariates") or {}).items():
        name = str(key)
        with about(other, f"visit_covariates[{name!r}]"):
            table = table_of(other, replace(reading, sheet=None), f"Name the right one {name!r}.", name)
            draft = join_visits(draft, name, table, name_of(other, f"The table of {name}"), reading)
    return draft


def survey_of(draft: Draft, reading: Reading) -> Survey:
    """The draft as a survey, with the notes of its reading."""
    sites, visits = draft.y.shape
    limits.check_survey(sites, visits)
    if reading.visits not in (None, visits):
        raise InputError(f"Found {counted(visits, 'visit')}, not visits={reading.visits}. Check both.")
    _require_known_names(draft, reading)
    _warn_of_undated_blanks(draft, reading)
    draft, recording = _recording(draft, reading)
    for name, values in (draft.visit_covariates | draft.season_covariates).items():
        keep_order(values, name, reading.origins)
    by_visit, by_season = (
        matrices(each, sites) for each in (draft.visit_covariates, draft.season_covariates)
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
        continuous=reading.continuous,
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
    if reading.blank:
        notes.append(f"Blanks among the detections were read as {reading.blank}.")
    if reading.missing:
        notes.append(f"Read as missing, in the detections and the covariates: {listed(reading.missing)}.")
    return survey._with_y(survey.values, map(printable, notes), **recording)


def _recording(draft: Draft, reading: Reading) -> tuple[Draft, dict[str, Any]]:
    """What `write_csv` says of the values in columns of its own, and the draft without those."""
    columns, recording = dict(draft.site_covariates), dict[str, Any]()
    floor, order = (list(pd.unique(columns.get(name, np.empty(0)))) for name in (FLOOR_COLUMN, ORDER_COLUMN))
    if reading.continuous and len(floor) == 1 and isinstance(floor[0], float) and floor[0] > 0:
        recording["floor"] = float(columns.pop(FLOOR_COLUMN)[0])
        reading.note(f"Scores below {floor[0]:g} were not recorded.")
    if order == ["unknown"]:
        del columns[ORDER_COLUMN]
    recording["ordered"] = not reading.trials and order != ["unknown"]
    return replace(draft, site_covariates=columns), recording


def _warn_of_undated_blanks(draft: Draft, reading: Reading) -> None:
    """With blank=0, a visit that was never made looks like one that found nothing, but it has no date."""
    for name in reading.dated & draft.visit_covariates.keys() if reading.blank == "0" else ():
        if undated := int(np.sum(pd.isna(draft.visit_covariates[name]) & (draft.y.ravel() == 0))):
            warn(
                printable(
                    f"With blank=0, {counted(undated, 'visit')} without a {name} counted as made. "
                    "Write NA for the detections of a visit that was not."
                )
            )


def _require_known_names(draft: Draft, reading: Reading) -> None:
    names = [*draft.site_covariates, *draft.season_covariates, *draft.visit_covariates]
    for name in reading.categorical:
        if bare(name) not in map(bare, [*names, reading.site or "site", reading.season or ""]):
            raise unknown("covariate in categorical=", name, names)
    for stem in reading.site_columns:
        if not any(is_or_has_stem(name, stem) for name in [*draft.site_covariates, *draft.season_covariates]):
            raise unknown("column in site_columns=", stem, names)


def matrices(covariates: dict[str, Values], sites: int) -> dict[str, np.ndarray]:
    """Flat covariates as a survey holds them, with a row for each site."""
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
