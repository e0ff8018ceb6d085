"""From time-stamped records and the cameras' deployments to a community."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from occjax.data.community import Community
from occjax.errors import whole_number
from occjax.provenance import recorded
from occjax.readers.cameras.checks import check_effort
from occjax.readers.cameras.clocks import zone_of
from occjax.readers.cameras.columns import COLUMNS, needed_columns
from occjax.readers.cameras.deployments import read_deployments
from occjax.readers.cameras.design import drafted
from occjax.readers.cameras.exports import is_export, tables_in
from occjax.readers.cameras.layout import layout_of
from occjax.readers.cameras.occasions import schedule
from occjax.readers.cameras.records import place_records, stamps_of
from occjax.readers.cameras.windows import Day, Spans, windows_of
from occjax.readers.tables.community import community_of, read_traits, without_traits
from occjax.readers.tables.finishing import joined, survey_of
from occjax.readers.tables.options import Names, name_in, reading_of
from occjax.readers.tables.sources import Source, about, name_of, table_of

__all__ = ["read_records"]


@recorded
def read_records(
    records: Source,
    deployments: Source | None = None,
    *,
    occasion: int = 7,
    start: Day = "survey",
    end: Day | None = None,
    season: str | None = None,
    seasons: Spans | None = None,
    timezone: str | None = None,
    species: str | None = None,
    site: str | None = None,
    camera: str | None = None,
    time: str | None = None,
    setup: str | None = None,
    retrieval: str | None = None,
    traits: Any = None,
    site_covariates: Source | None = None,
    missing: Names = None,
    categorical: Names = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Community:
    """Build detection histories from camera records: 1 if a species was recorded in an occasion, else 0.

    The visit covariates are `effort`, in camera days, and `date`, the occasion's first day. The
    deployments' other columns become site covariates. Records that cannot be counted are warned of, and
    listed in the community's `left_out`.

    Args:
        records: A table with a row for each record. Without `deployments`, every row also has the dates of
            its deployment; or this is a Camtrap DP package or a Wildlife Insights export, as a folder or zip.
        deployments: A table with a row for each time that a camera was set up, or for each day that it
            worked. Problem periods are in pairs of columns such as `Problem1_from` and `Problem1_to`.
        occasion: The days in an occasion.
        start: The first day: that of the `"survey"`, each `"station"`'s own, or a date.
        end: The last day that counts.
        season: The deployments' column of seasons, or `"year"` for the year in which each began.
        seasons: For cameras that run on, the first and last day of each season, as a list or by name.
        timezone: Where the cameras stood, such as `"Europe/Brussels"`, if their times follow its daylight
            saving or were saved in UTC.
        species: The records' column of species. Like the next five, it is needed only for an unusual name.
        site: The deployments' column of sites.
        camera: The column, in both tables, that tells a site's cameras apart.
        time: The records' column of dates and times.
        setup: The deployments' column of starts.
        retrieval: The deployments' column of ends.
        traits: A table with a row for each species, as `read_community` takes it.
        site_covariates: A further table, joined by site ID. This and the rest are as in `read_survey`.
    """
    given: Mapping[str, Any] = dict(locals())
    shared = ("season", "site_covariates", "missing", "categorical", "dates", "decimal", "encoding")
    options = {name: given[name] for name in shared}
    reading, days, zone = reading_of(options), whole_number("occasion", occasion), zone_of(timezone)
    named = {role: name for role in COLUMNS if (name := name_in(given.get(role)))}
    sparing = replace(reading, only=needed_columns(named))
    windows = windows_of(start, end, seasons, reading)
    if deployments is None and is_export(records):
        with about(records, "The data frame"):
            (seen_in, seen), (placed_in, placed) = tables_in(records, sparing, reading)
    else:
        deployments = records if deployments is None else deployments
        seen_in, placed_in = name_of(records, "The records"), name_of(deployments, "The deployments")
        with about(None, seen_in):
            seen = table_of(records, sparing, "Name the right one 'records'.", "records")
        with about(None, placed_in):
            placed = table_of(deployments, reading, "Name the right one 'deployments'.", "deployments")
    layout = layout_of((seen_in, seen), (placed_in, placed), named, reading)
    with about(None, seen_in):
        stamps = stamps_of(layout, reading)
    with about(None, placed_in):
        cameras = read_deployments(layout.roster, zone, stamps.zoned, reading)
        plan = schedule(cameras, days, windows, reading)
        check_effort(plan, layout.roster, cameras, reading)
        draft = drafted(plan, cameras, layout.roster, reading)
    with about(None, seen_in):
        recorded, left_out = place_records(layout, stamps, cameras, plan, reading)
    draft = joined(draft, records, options, reading)
    by_species = read_traits(traits, layout.names, reading)
    survey = survey_of(draft, without_traits(set(by_species), reading))
    return community_of(layout.names, recorded, survey, by_species, reading, left_out)
