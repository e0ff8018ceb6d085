"""The design that the species share: effort, dates, and the deployments' columns as covariates."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from occjax.data.covariates import day_numbers
from occjax.errors import InputError, listed
from occjax.readers.cameras.deployments import Deployments
from occjax.readers.cameras.layout import Roster
from occjax.readers.cameras.occasions import Schedule
from occjax.readers.tables import values
from occjax.readers.tables.cells import MISSING, Column, bare
from occjax.readers.tables.reading import Draft, Occasions, Reading, Values
from occjax.readers.tables.stacked import constant_within, take

_COORDINATE = re.compile(r"lat(itude)?|long?(itude)?|(utm|gps|coord)?[xy]|(utm)?(east|north)(ing)?")
_TAKEN = ("effort", "date", "species", "site")


def drafted(plan: Schedule, cameras: Deployments, roster: Roster, reading: Reading) -> Draft:
    """The design, with each of the deployments' columns at the widest level at which it is constant."""
    made, seasons, site = ~np.isnan(plan.effort), plan.seasons, cameras.site
    days = np.where(made, plan.origin[:, seasons.of_visit] + seasons.within * plan.days, np.nan)
    dates, meaning = day_numbers(pd.Series(days.ravel().astype("M8[D]")), "date", reading.origins)
    reading.note(f"The dates in date, the first of each occasion, are {meaning}.")
    by_site: dict[str, Values] = {}
    by_season: dict[str, Values] = {}
    by_visit: dict[str, Values] = {"effort": plan.effort.ravel(), "date": dates}
    serving, season = np.arange(len(site.codes)), cameras.season
    if plan.windows.labels:
        serving, season = plan.busiest[made.ravel()], np.broadcast_to(seasons.of_visit, made.shape)[made]
    pairs = site.codes[serving].astype(np.int64) * len(seasons.lengths) + season
    for name, covariate in _covariates(cameras.others, roster, reading).items():
        if (constant := constant_within(name, covariate, site.codes, "a site", reading)) is not None:
            by_site[name] = constant
        elif _COORDINATE.fullmatch(bare(name)) and isinstance(covariate, np.ndarray):
            by_site[name] = pd.Series(covariate).groupby(site.codes).mean().to_numpy()
            reading.note(f"{name} differs between the deployments at a site, so their mean was taken.")
        elif (
            constant := constant_within(name, covariate[serving], pairs, "a site's season", reading)
        ) is not None:
            every = np.arange(plan.origin.size)
            by_season[name] = take(constant, np.where(every < len(constant), every, -1))
        else:
            by_visit[name] = take(covariate, plan.busiest)
    if varying := list(by_visit)[2:]:
        reading.note(
            f"Deployments at one site differ in {listed(varying)}. Each is a visit covariate, from the "
            "deployment that worked longest in the occasion."
        )
    occasions = Occasions.counted(made.shape[1], seasons if reading.season or plan.windows.labels else None)
    return Draft(np.where(made, 0, np.nan), by_site, by_visit, occasions, by_season, site.texts, site.name)


def _covariates(columns: list[Column], roster: Roster, reading: Reading) -> dict[str, Values]:
    found = {}
    if empty := [column.name for column in columns if MISSING.issuperset(map(str.casefold, column.texts))]:
        reading.note(f"Columns without values were left out: {listed(empty, 4)}.")
    for column in (column for column in columns if column.name not in empty):
        if column.name in _TAKEN:
            reading.note(f"The deployments' column {column.name} is the covariate deployment_{column.name}.")
            column = replace(column, name=f"deployment_{column.name}")
        try:
            found[column.name] = values.covariate(column, roster.table, reading)
        except InputError:
            if not (roster.exported or roster.flat):
                raise
            reading.note(f"{column.name} is not all numbers or dates, and was read as categories.")
            found[column.name] = values.covariate(
                column, roster.table, replace(reading, categorical=(column.name,))
            )
    return found
