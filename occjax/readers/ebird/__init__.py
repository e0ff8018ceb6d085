"""From the eBird Basic Dataset to a community."""

import datetime
import importlib.util
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from occjax.data.community import Community
from occjax.data.covariates import OWN_YEAR
from occjax.errors import InputError, whole_number
from occjax.provenance import recorded
from occjax.readers.ebird.download import download
from occjax.readers.tables.community import community_of, read_traits, without_traits
from occjax.readers.tables.finishing import joined, matrices, survey_of
from occjax.readers.tables.options import Names, names_in, reading_of
from occjax.readers.tables.sources import Source

__all__ = ["read_ebird"]


@recorded
def read_ebird(
    observations: Source,
    checklists: Source | None = None,
    min_visits: int = 2,
    max_visits: int = 10,
    *,
    species: Names = None,
    region: str | Sequence[str] | Sequence[float] | None = None,
    start: str | datetime.date | None = None,
    end: str | datetime.date | None = None,
    closure: str | tuple[str, str] | None = None,
    protocols: Names = None,
    max_duration: float | None = None,
    max_distance: float | None = None,
    max_observers: int | None = None,
    stacked: bool = False,
    counts: bool = False,
    traits: Any = None,
    site_covariates: Source | None = None,
    missing: Names = None,
    categorical: Names = None,
) -> Community:
    """Build detection histories from eBird: 1 if a complete checklist reports a species, else 0.

    A site is one locality and one observer, and years are seasons. The visit covariates are `date`, `time`,
    `duration`, `distance`, `observers` and `protocol`; the site covariates are `latitude`, `longitude`,
    `locality` and `observer`. The notes say how many checklists each rule left out. This needs Polars.

    Args:
        observations: The file of the eBird Basic Dataset; or the zip or folder that has both files.
        checklists: The sampling event data of the same download.
        min_visits: The fewest visits that a site needs in a season.
        max_visits: The most that it keeps, chosen at random but the same on every reading.
        species: Scientific or common names. By default, all that were reported on a visit.
        region: eBird's codes of countries, states or counties, such as `"US-NY"`; a bird conservation
            region, such as `"BCR27"`; or a box of west, south, east and north, in degrees.
        start: The first day that counts.
        end: The last day that counts.
        closure: The first and last day of each year's season, such as `("05-15", "06-30")`. It may cross
            New Year. By default a season is a calendar year.
        protocols: Those to keep, such as `["Stationary", "Traveling"]`.
        max_duration: The longest checklist to keep, in minutes.
        max_distance: The farthest, in kilometres.
        max_observers: The largest party.
        stacked: Make one season, in which each year of a locality and observer is a site of its own.
        counts: Keep the numbers of birds. A report of X is then a missed visit for that species.
        traits: A table with a row for each species, as `read_community` takes it.
        site_covariates: A table with a row for each locality, joined by its ID, such as L952084.
        missing: Further codes for a missing value in those two tables.
        categorical: Their columns to keep as categories.
    """
    if importlib.util.find_spec("polars") is None:
        raise InputError('Reading eBird needs Polars. In the occjax folder, run: pip install ".[ebird]"')
    from occjax.readers.ebird.checklists import drafted, read_checklists
    from occjax.readers.ebird.coverage import check_coverage, left_out
    from occjax.readers.ebird.observations import read_observations, species_of, zero_filled
    from occjax.readers.ebird.rules import rules_of

    options = {"site_covariates": site_covariates, "missing": missing, "categorical": categorical}
    reading, asked, stacked = reading_of(options), names_in(species), bool(stacked)
    fewest = whole_number("min_visits", min_visits)
    most = whole_number("max_visits", max_visits, fewest)
    limits = {"duration": max_duration, "distance": max_distance, "observers": max_observers}
    rules = rules_of(region, start, end, closure, protocols, **limits)
    with download(observations, checklists) as (seen, made):
        visits = read_checklists(made, rules, fewest, most, stacked)
        draft = drafted(visits, stacked)
        reading.note(visits.account)
        # The join comes before the long file, so that a fault in it shows at once.
        by_locality = replace(draft, ids=list(draft.site_covariates["locality"]), id_column="LOCALITY ID")
        draft = replace(joined(by_locality, observations, options, reading), ids=draft.ids)
        found = read_observations(seen, visits, rules, asked, counts)
    check_coverage(visits, found, reading, placed=region is not None, dated=bool(start and end))
    names = species_of(found, asked, reading)
    visits.require_room(len(names))
    unused = left_out(visits, found, stacked)
    del visits, by_locality  # here and below, to make room for the species' arrays
    by_species = read_traits(traits, names, reading)
    reading.note(
        "date is the day of the season's year, time is in hours, duration in minutes and distance in km."
    )
    # The visit covariates are as large as six species, and checked already, so Survey is not to copy them.
    survey = survey_of(replace(draft, visit_covariates={}), without_traits(set(by_species), reading))
    survey._visit_covariates |= matrices(draft.visit_covariates, survey.sites)
    if not rules.crosses_new_year:  # or else a date alone does not say which day it is
        survey._origins["date"] = OWN_YEAR
    del draft
    recorded = zero_filled(found, names, survey.values, reading)
    return community_of(names, recorded, survey, by_species, reading, unused)
