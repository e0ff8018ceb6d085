"""Occasions, and the effort in each."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from occjax.data.description import counted
from occjax.data.seasons import Seasons
from occjax.errors import InputError, warn
from occjax.readers.cameras.clocks import DAY
from occjax.readers.cameras.deployments import Deployments, Periods
from occjax.readers.cameras.windows import Windows
from occjax.readers.tables import limits
from occjax.readers.tables.cells import Column, quoted
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.seasons import LONGEST_SEASON
from occjax.summaries import printable


@dataclass(frozen=True)
class Schedule:
    """The occasions of each site."""

    days: int
    seasons: Seasons
    windows: Windows
    origin: np.ndarray
    """Sites × seasons: the first day, in days since 1970."""
    effort: np.ndarray
    """Sites × occasions, with NaN for none."""
    busiest: np.ndarray
    """For each site and occasion, flat: the deployment that worked longest in it, or -1."""

    def cell(self, cameras: Deployments, deployment: np.ndarray, shown: np.ndarray) -> np.ndarray:
        """The flat position among sites × occasions of local times, or -1 outside the season's occasions."""
        site, season, day = (
            cameras.site.codes[deployment].astype(np.int64),
            cameras.season[deployment],
            shown // DAY,
        )
        if self.windows.labels:
            season = np.maximum(np.searchsorted(self.windows.first, day, "right") - 1, 0)
        lengths = np.array(self.seasons.lengths)
        within = (day - self.origin[site, season]) // self.days
        cell = site * lengths.sum() + (np.cumsum(lengths) - lengths)[season] + within
        inside = (within >= 0) & (within < lengths[season]) & (day <= self.windows.last[season])
        return np.where(inside, cell, -1).astype(np.int64)


def schedule(cameras: Deployments, days: int, windows: Windows, reading: Reading) -> Schedule:
    """Cut the working periods into occasions of `days`, counted from midnight of the first day."""
    limits.at_most(limits.VISITS, days, "days in an occasion")
    labels, clock = windows.labels or cameras.labels, cameras.clock
    if len(windows.first) < len(labels) and np.isfinite(windows.first[0]):
        raise InputError("start= is a date only in one season. Give each season's dates with seasons=.")
    windows = replace(
        windows, first=np.resize(windows.first, len(labels)), last=np.resize(windows.last, len(labels))
    )
    (deployment, begins, ends), season = _within(windows, cameras)
    site, origin = cameras.site.codes[deployment], _origins(cameras, windows)
    first, last = (
        (clock.shown(edge, deployment) // DAY - origin[site, season]) // days for edge in (begins, ends - 1)
    )
    lengths = np.zeros(len(labels))
    np.maximum.at(lengths, season, last + 1)
    limits.check_survey(len(origin), lengths.sum(), 2 + len(cameras.others))
    spans = (last - first + 1).astype(np.int64)
    limits.at_most(limits.SITES, spans.sum(), "occasions of all cameras")
    period = np.repeat(np.arange(len(spans)), spans)
    within = first[period] + np.arange(len(period)) - (np.cumsum(spans) - spans)[period]
    deployment, midnight = deployment[period], (origin[site, season][period] + within * days) * DAY
    opens, closes = (clock.instant(edge, deployment) for edge in (midnight, midnight + days * DAY))
    worked = (np.minimum(closes, ends[period]) - np.maximum(opens, begins[period])) / DAY
    worked *= cameras.rate[deployment]
    size = len(origin) * int(lengths.sum())
    seasons = Seasons(tuple(map(int, lengths)), labels)
    plan = Schedule(
        days, seasons, windows, origin, np.zeros((len(origin), sum(seasons.lengths))), np.full(size, -1)
    )
    cells, order = plan.cell(cameras, deployment, midnight), np.argsort(worked, kind="stable")
    plan.busiest[cells[order]] = deployment[order]
    effort = np.bincount(cells, worked, size).reshape(plan.effort.shape)
    whose = "each season's first day" if len(labels) > 1 else "the survey's first day"
    whose = str(origin[0, 0].astype("M8[D]")) if np.isfinite(windows.first[0]) and len(labels) == 1 else whose
    whose = "each station's first day" if windows.by_station else whose
    reading.note(f"Occasions last {counted(days, 'day')}, from midnight of {whose}.")
    return replace(plan, effort=np.where(effort > 0, effort, np.nan))


def _within(windows: Windows, cameras: Deployments) -> tuple[Periods, np.ndarray]:
    """The working periods cut to the windows, and the season of each."""
    deployment, begins, ends = cameras.working
    season = cameras.season[deployment]
    if windows.labels:
        limits.at_most(limits.SITES, len(deployment) * len(windows.labels), "deployments in all seasons")
        season, period = np.indices((len(windows.labels), len(deployment))).reshape(2, -1)
        deployment, begins, ends = deployment[period], begins[period], ends[period]
    opens, closes = (
        cameras.clock.instant(np.where(np.isfinite(day), day * DAY, np.nan)[season], deployment)
        for day in (windows.first, windows.last + 1)
    )
    cut = Periods(deployment, np.fmax(begins, opens), np.fmin(ends, closes))
    season, cut = season[cut.end > cut.start], cut.lasting()
    if not len(season):
        raise InputError("There was no effort on the days asked for. Check start=, end= and seasons=.")
    _warn_of_long_seasons(cameras.site, cut, season)
    return cut, season


def _origins(cameras: Deployments, windows: Windows) -> np.ndarray:
    origin = np.full((len(cameras.site.texts), len(windows.first)), np.nan)
    if not windows.labels:
        np.fmin.at(origin, (cameras.site.codes, cameras.season), cameras.first_day)
    elif windows.by_station:
        (deployment, _, ends), sites = cameras.whole, cameras.site.codes[cameras.whole.deployment]
        last_day = cameras.clock.shown(ends - 1, deployment) // DAY
        for season, first in enumerate(windows.first):
            np.fmin.at(
                origin[:, season], sites, np.where(last_day < first, np.nan, cameras.first_day[deployment])
            )
    if windows.by_station:
        return np.maximum(origin, windows.first)
    first = np.where(np.isfinite(windows.first), windows.first, np.fmin.reduce(origin))
    return np.broadcast_to(first, origin.shape)


def _warn_of_long_seasons(site: Column, working: Periods, season: np.ndarray) -> None:
    periods = pd.DataFrame(working._asdict()).groupby([site.codes[working.deployment], season])
    days = (periods["end"].max() - periods["start"].min()) / DAY
    if days.max() > LONGEST_SEASON:
        # A column, or the year, can only part whole deployments.
        divisible = not season.any() and (working.end - working.start).max() / DAY <= LONGEST_SEASON
        by_column = " Or name the deployments' column of seasons with season=, or pass season=year."
        warn(
            printable(
                f"Site {quoted(site.texts[days.idxmax()[0]])} was watched over {days.max():,.0f} days, read "
                "as one season, in which a model takes occupancy to be fixed. Check its dates, or give each "
                f"season's first and last day with seasons=.{by_column if divisible else ''}"
            )
        )
