"""Occasions: the effort in each, and the deployments' columns as covariates."""

import datetime
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from occjax.data.covariates import day_numbers
from occjax.data.description import counted
from occjax.data.seasons import Seasons
from occjax.errors import InputError, listed
from occjax.readers.cameras.clocks import DAY, read_stamps
from occjax.readers.cameras.deployments import Deployments
from occjax.readers.cameras.layout import Layout
from occjax.readers.tables import limits, values
from occjax.readers.tables.cells import MISSING, Column, bare
from occjax.readers.tables.reading import Draft, Occasions, Reading, Values
from occjax.readers.tables.stacked import constant_within, take
from occjax.readers.tables.table import Table

_COORDINATE = re.compile(r"lat(itude)?|long?(itude)?|(utm|gps|coord)?[xy]|(utm)?(east|north)(ing)?")
_TAKEN = ("effort", "date", "species", "site")


@dataclass(frozen=True)
class Schedule:
    """The occasions of each site."""

    days: int
    seasons: Seasons
    origin: np.ndarray
    """Sites × seasons: the first day, in days since 1970."""
    effort: np.ndarray
    """Sites × occasions, with NaN for none."""
    busiest: np.ndarray
    """For each site and occasion, flat: the deployment that worked longest in it, or -1."""

    def cell(self, cameras: Deployments, deployment: np.ndarray, shown: np.ndarray) -> np.ndarray:
        """The flat position among sites × occasions of local times, or -1 outside the season's occasions."""
        site, season = cameras.site.codes[deployment].astype(np.int64), cameras.season[deployment]
        lengths = np.array(self.seasons.lengths)
        within = (shown // DAY - self.origin[site, season]) // self.days
        cell = site * lengths.sum() + (np.cumsum(lengths) - lengths)[season] + within
        return np.where((within >= 0) & (within < lengths[season]), cell, -1).astype(np.int64)


def schedule(cameras: Deployments, days: int, start: str | datetime.date, reading: Reading) -> Schedule:
    """Cut the working periods into occasions of `days`, counted from midnight of the first day."""
    limits.at_most(limits.VISITS, days, "days in an occasion")
    origin, (deployment, begins, ends), clock = (
        _origins(cameras, start, reading),
        cameras.working,
        cameras.clock,
    )
    site, season = cameras.site.codes[deployment], cameras.season[deployment]
    first, last = (
        (clock.shown(edge, deployment) // DAY - origin[site, season]) // days for edge in (begins, ends - 1)
    )
    first, lengths = np.maximum(first, 0), np.zeros(len(cameras.labels))
    np.maximum.at(lengths, season, last + 1)
    if not lengths.any():
        raise InputError(f"No camera was working from {start} on. Check start=.")
    limits.check_survey(len(origin), lengths.sum(), 2 + len(cameras.others))
    spans = np.maximum(last - first + 1, 0).astype(np.int64)
    limits.at_most(limits.SITES, spans.sum(), "occasions of all cameras")
    period = np.repeat(np.arange(len(spans)), spans)
    within = first[period] + np.arange(len(period)) - (np.cumsum(spans) - spans)[period]
    deployment, midnight = deployment[period], (origin[site, season][period] + within * days) * DAY
    opens, closes = (clock.instant(edge, deployment) for edge in (midnight, midnight + days * DAY))
    worked = (np.minimum(closes, ends[period]) - np.maximum(opens, begins[period])) / DAY
    size = len(origin) * int(lengths.sum())
    seasons = Seasons(tuple(map(int, lengths)), cameras.labels)
    plan = Schedule(days, seasons, origin, np.zeros((len(origin), sum(seasons.lengths))), np.full(size, -1))
    cells, order = plan.cell(cameras, deployment, midnight), np.argsort(worked, kind="stable")
    plan.busiest[cells[order]] = deployment[order]
    effort = np.bincount(cells, worked, size).reshape(plan.effort.shape)
    whose = {"survey": "the survey's first day", "station": "each station's first day"}.get(str(start), start)
    reading.note(
        f"Occasions last {counted(days, 'day')}, from midnight of {whose}. effort is in camera days."
    )
    if (effort > days + 0.05).any():
        reading.note("Where a site had several cameras at once, their effort was added up.")
    return replace(plan, effort=np.where(effort > 0, effort, np.nan))


def _origins(cameras: Deployments, start: str | datetime.date, reading: Reading) -> np.ndarray:
    origin = np.full((len(cameras.site.texts), len(cameras.labels)), np.nan)
    np.fmin.at(origin, (cameras.site.codes, cameras.season), cameras.first_day)
    if str(start) in ("survey", "station"):
        return origin if start == "station" else np.broadcast_to(np.fmin.reduce(origin), origin.shape)
    column = Column("start", np.zeros(1, np.int32), [str(start)], np.ones(1, int))
    try:
        day = read_stamps([column], Table({}), replace(reading, notes=[]))[0].shown[0] // DAY
    except InputError:
        day = np.nan
    if np.isnan(day) or len(cameras.labels) > 1:
        raise InputError(
            f"start= is survey, station or, in one season, a date such as 2021-04-29; not {start!r}."
        )
    return np.full_like(origin, day)


def drafted(plan: Schedule, cameras: Deployments, layout: Layout, reading: Reading) -> Draft:
    """The design, with each of the deployments' columns at the widest level at which it is constant."""
    made, seasons, site = ~np.isnan(plan.effort), plan.seasons, cameras.site
    days = np.where(made, plan.origin[:, seasons.of_visit] + seasons.within * plan.days, np.nan)
    dates, meaning = day_numbers(pd.Series(days.ravel().astype("M8[D]")), "date", reading.origins)
    reading.note(f"The dates in date, the first of each occasion, are {meaning}.")
    by_site: dict[str, Values] = {}
    by_season: dict[str, Values] = {}
    by_visit: dict[str, Values] = {"effort": plan.effort.ravel(), "date": dates}
    pairs = site.codes.astype(np.int64) * len(seasons.lengths) + cameras.season
    for name, covariate in _covariates(cameras.others, layout, reading).items():
        if (constant := constant_within(name, covariate, site.codes, "a site", reading)) is not None:
            by_site[name] = constant
        elif _COORDINATE.fullmatch(bare(name)) and isinstance(covariate, np.ndarray):
            by_site[name] = pd.Series(covariate).groupby(site.codes).mean().to_numpy()
            reading.note(f"{name} differs between the deployments at a site, so their mean was taken.")
        elif (constant := constant_within(name, covariate, pairs, "a site's season", reading)) is not None:
            every = np.arange(plan.origin.size)
            by_season[name] = take(constant, np.where(every < len(constant), every, -1))
        else:
            by_visit[name] = take(covariate, plan.busiest)
    if varying := list(by_visit)[2:]:
        reading.note(
            f"Deployments at one site differ in {listed(varying)}. Each is a visit covariate, from the "
            "deployment that worked longest in the occasion."
        )
    occasions = Occasions.counted(made.shape[1], seasons if reading.season else None)
    return Draft(np.where(made, 0, np.nan), by_site, by_visit, occasions, by_season, site.texts, site.name)


def _covariates(columns: list[Column], layout: Layout, reading: Reading) -> dict[str, Values]:
    found = {}
    if empty := [column.name for column in columns if MISSING.issuperset(map(str.casefold, column.texts))]:
        reading.note(f"Columns without values were left out: {listed(empty, 4)}.")
    for column in (column for column in columns if column.name not in empty):
        if column.name in _TAKEN:
            reading.note(f"The deployments' column {column.name} is the covariate deployment_{column.name}.")
            column = replace(column, name=f"deployment_{column.name}")
        try:
            found[column.name] = values.covariate(column, layout.deployments, reading)
        except InputError:
            if not layout.exported:
                raise
            reading.note(f"{column.name} is not all numbers or dates, and was read as categories.")
            found[column.name] = values.covariate(
                column, layout.deployments, replace(reading, categorical=(column.name,))
            )
    return found
