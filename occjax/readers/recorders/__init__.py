"""From BirdNET's results and the recorders' effort to a community. Occasions are made as for cameras."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from occjax.data.community import Community
from occjax.data.description import counted
from occjax.data.species_index import own_name
from occjax.errors import InputError, listed, whole_number
from occjax.provenance import recorded
from occjax.readers.cameras.clocks import zone_of
from occjax.readers.cameras.windows import Day, Spans, windows_of
from occjax.readers.recorders.clips import cells_of_clips, highest, placed_by, verdicts_of, verified_occasions
from occjax.readers.recorders.effort import effort_in, effort_of, roster_for
from occjax.readers.recorders.names import Naming, recordings_of
from occjax.readers.recorders.results import read_clips
from occjax.readers.recorders.species import floor_of, species_in, thresholds_of
from occjax.readers.tables.community import community_of, read_traits, without_traits
from occjax.readers.tables.finishing import joined, survey_of
from occjax.readers.tables.options import Names, reading_of
from occjax.readers.tables.sources import Source, about
from occjax.readers.tables.table import Table

__all__ = ["read_recordings"]


@recorded
def read_recordings(
    results: Source,
    effort: Source | None = None,
    *,
    occasion: int = 1,
    confidence: float | Mapping[str, float] | None = 0.8,
    floor: float | None = None,
    verified: Source | None = None,
    labels: Source | None = None,
    site: str | None = None,
    time: str | None = None,
    timezone: str | None = None,
    clock: str | None = None,
    start: Day = "survey",
    end: Day | None = None,
    season: str | None = None,
    seasons: Spans | None = None,
    recorder: str | None = None,
    setup: str | None = None,
    retrieval: str | None = None,
    traits: Any = None,
    site_covariates: Source | None = None,
    missing: Names = None,
    categorical: Names = None,
    dates: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Community:
    """Build detection histories from BirdNET's results: 1 if a species scored enough in an occasion, else 0.

    An occasion with no recording is a missed visit. The visit covariates are `effort` and `date`, and the
    other columns of a table of effort become covariates too.

    Args:
        results: A table in any of BirdNET's layouts, or a folder or zip of them.
        effort: A table of days with `site`, `date` and a number of `minutes` or `files`; a table of
            deployments, as for cameras; or the recordings' names, as a folder, a list or a text file.
        occasion: The days in an occasion.
        confidence: The lowest score that is a detection, for all species or for each by name. With None,
            each value is the occasion's highest score, for the `scores` family.
        floor: With `confidence=None`, BirdNET's `min_conf`. By default it is found in the results.
        verified: A table of clips that someone has checked: rows of the results, with a column `verified`
            of 1 or 0. It gives each species the visit covariate `verified`.
        labels: BirdNET's file of labels, or a species list, for results that lack scientific names.
        site: A regular expression whose group in brackets finds the site in a recording's path; or the
            effort's column of sites. By default the site is the recording's folder, or else its prefix.
        time: The pattern of the time in a recording's name, such as `"%d-%m-%Y_%H%M"`.
        timezone: Where the recorders stood, such as `"Europe/Brussels"`.
        clock: The zone of the times in the names, such as `"UTC"`, if it is not `timezone`.
        recorder: The effort's column of recorders, which may be the names' prefixes.
        start: The first day. This and the rest are as in `read_records`.
    """
    given: Mapping[str, Any] = dict(locals())
    shared = ("season", "site_covariates", "missing", "categorical", "dates", "decimal", "encoding")
    options = {name: given[name] for name in shared} | {"continuous": confidence is None}
    reading, days = reading_of(options), whole_number("occasion", occasion)
    windows = windows_of(start, end, seasons, reading)
    if clock is not None and timezone is None:
        raise InputError("clock= converts the names' times to local time, so give that with timezone=.")
    if floor is not None and confidence is not None:
        raise InputError("floor= is for scores, so pass confidence=None with it.")
    with about(effort, "The effort"):
        listing = None if effort is None else effort_in(effort, reading)
    by_column = isinstance(listing, Table) and site is not None and listing.find(site) is not None
    named = {"site": site if by_column else None, "camera": recorder, "setup": setup, "retrieval": retrieval}
    naming = Naming(None if by_column else site, time, zone_of(clock), zone_of(timezone))

    rows = read_clips(results, "score", reading, besides=verified)
    recordings, species = recordings_of(rows.recordings, naming, reading), species_in(rows, labels, reading)
    with about(results if effort is None else effort, "The effort"):
        roster = roster_for(listing, recordings, naming, named, reading)
        watch = effort_of(roster, recordings.start, naming, days, windows, reading)
    clips, made = placed_by(watch, rows, recordings, species, naming, reading), watch.plan.effort

    if confidence is None:
        floor = floor_of(floor, rows, clips.lowest(), reading)
        thresholds = np.full(len(species.names), floor)
    else:
        thresholds = thresholds_of(confidence, species, rows, reading)
    lowest = np.append(thresholds, np.nan)[clips.species]
    wanted = clips.value >= lowest
    if verified is not None:
        checked = read_clips(verified, "verdict", reading)
        theirs = recordings_of(checked.recordings, naming, reading)
        verdicts = verdicts_of(clips, placed_by(watch, checked, theirs, species, naming, reading))
        reading.note(f"A listener checked {counted(int((verdicts >= 0).sum()), 'clip')}.")
        if confidence is not None:
            wanted = np.where(verdicts < 0, wanted, (verdicts == 1) & ~np.isnan(lowest))
    if not wanted.any():
        raise InputError("No score is high enough to count. Pass a lower confidence= or floor=.")
    cells, left_out = cells_of_clips(clips, wanted, watch, reading)

    by_name = isinstance(confidence, Mapping | pd.Series)
    detected = np.bincount(clips.species[wanted & (cells >= 0)], minlength=len(thresholds)) > 0
    clips = clips.of(~np.isnan(thresholds) if by_name else detected)
    if others := sorted({*species.names} - {*(names := clips.names)}):
        lacking = "threshold" if by_name else "detection"
        reading.note(f"Species with no {lacking} were left out: {listed(others)}.")
    if verified is not None:
        said = zip(names, verified_occasions(clips, verdicts, cells, made.size), strict=True)
        own = {own_name("verified", name): each for name, each in said if not np.isnan(each).all()}
        watch.draft.visit_covariates.update(own)
    best = highest(clips, wanted, cells, made.size)
    values = (np.maximum(best, 0) if confidence is None else best >= 0) + 0 * made.ravel()
    by_species = read_traits(traits, names, reading)
    draft = joined(watch.draft, results, options, reading)
    survey = survey_of(draft, without_traits(set(by_species), reading))
    survey = survey._with_y(survey.values, survey.notes, floor=floor or 0.0)
    return community_of(names, values.reshape(-1, *made.shape), survey, by_species, reading, left_out)
