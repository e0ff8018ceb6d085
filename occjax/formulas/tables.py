"""The rows that a parameter has, their covariates, and which of them a fit can use.

A parameter's level says what it has a value for: each "site", each "season" of a site, each "change"
from a season to the next, or each "visit". A change has the row of the season that it starts from. Where
the seasons are samples of one state, each stands alone, as a "repeat".
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.data.covariates import flat_column
from occjax.data.survey import Survey, counted
from occjax.errors import InputError, listed

Mask = NDArray[np.bool_]


def season_of_visits(survey: Survey) -> NDArray[np.intp]:
    return survey._seasons.of_visit


def place_in_season(survey: Survey) -> NDArray[np.intp]:
    """Each of several species or surveys counts its own visits."""
    if not survey._panels:
        return survey._seasons.within
    return np.tile(np.concatenate([*map(np.arange, survey._panels.values())]), survey.seasons)


def covariates_at(survey: Survey, level: str) -> list[str]:
    """The names that a formula at this level may use."""
    names = list(survey._site_covariates)
    if level != "site":
        names += [*survey.season_covariates, *(["season"] if survey.seasons > 1 else [])]
    if level == "visit":
        names += [*survey.visit_covariates, *(["visit"] if survey.ordered else [])]
    return list(dict.fromkeys(names))


def covariate_table(survey: Survey, names: Collection[str], level: str) -> pd.DataFrame:
    """Covariates with a row for each site, season or visit, and each site's rows together."""
    seasons = (
        season_of_visits(survey) if level == "visit" else np.arange(1 if level == "site" else survey.seasons)
    )
    columns = {}
    for name in names:
        if name in survey._site_covariates:
            columns[name] = survey._site_covariates[name].array.repeat(len(seasons))
        elif name in survey.season_covariates:
            columns[name] = flat_column(survey.season_covariates[name][:, seasons], name, survey._origins)
        elif name in survey.visit_covariates and level == "visit":
            columns[name] = flat_column(survey.visit_covariates[name], name, survey._origins)
        else:
            columns[name] = np.tile(
                1.0 + (seasons if name == "season" else place_in_season(survey)), survey.sites
            )
    return pd.DataFrame(columns, index=pd.RangeIndex(survey.sites * len(seasons)), copy=False)


def row_index(survey: Survey, level: str) -> pd.Index:
    """Labels for the rows of `covariate_table`."""
    if level == "site":
        return survey.site_ids
    own = visit_labels(survey) if level == "visit" else survey.season_labels
    if not isinstance(own, pd.MultiIndex):
        return pd.MultiIndex.from_product([survey.site_ids, own])
    codes = [
        np.repeat(np.arange(survey.sites), len(own)),
        *(np.tile(each, survey.sites) for each in own.codes),
    ]
    return pd.MultiIndex([survey.site_ids, *own.levels], codes, names=["site", *own.names])


def visit_labels(survey: Survey) -> pd.Index:
    columns = {"season": survey.season_labels[season_of_visits(survey)]} if survey.seasons > 1 else {}
    if panels := survey._panels:
        names = np.tile(np.repeat(list(panels), list(panels.values())), survey.seasons)
        columns["species" if survey._species else "survey"] = pd.Index(names)
    if not columns:
        return pd.RangeIndex(1, survey.visits + 1, name="visit")
    return pd.MultiIndex.from_arrays(
        [*columns.values(), 1 + place_in_season(survey)], names=[*columns, "visit"]
    )


def rows_used(survey: Survey, used: Mask, level: str) -> Mask:
    """The rows on which the visits used depend, shaped (sites,) or (sites, seasons or visits)."""
    if level in ("site", "visit"):
        return used if level == "visit" else np.asarray(used.any(axis=1))
    if level == "repeat":
        return used @ (season_of_visits(survey)[:, None] == np.arange(survey.seasons))
    last = np.max(np.where(used, season_of_visits(survey), -1), axis=1, keepdims=True)
    return np.arange(survey.seasons) < last + (level == "season")


class Need(NamedTuple):
    """The covariates that a parameter reads."""

    level: str
    names: Collection[str]
    visits: Mask | bool  # those that it concerns


def complete(
    survey: Survey, needs: Collection[Need], made: Mask, usable: Callable[[Mask], Mask]
) -> tuple[Mask, tuple[str, ...]]:
    """The visits made that have all the covariates that they need, and notes on the others.

    `usable` leaves out the visits that mean nothing without some that are missing.
    """
    used, notes = made.copy(), []
    for name in covariates_at(survey, "visit"):
        for level, _, visits in (need for need in needs if name in need.names):
            lost, what = _without(survey, name, level)
            if (lost := used & lost & visits).any():
                used &= ~lost
                where = survey.site_ids[lost.any(axis=1)]
                count = counted(len(where), "site") if what == "site" else counted(int(lost.sum()), "visit")
                cause = "after a season in which" if what == "later" else "where"
                notes.append(f"Dropped {count} {cause} {name!r} is missing (site {listed(where, 5)}).")
                if what == "later":
                    notes[-1] += " " + _about_gaps(survey, name, level, lost)
    if (lost := used & ~usable(used)).any():
        used &= ~lost
        notes.append(
            f"Dropped {counted(int(lost.sum()), 'value')} that cannot be used without a missing one of the "
            f"same record (site {listed(survey.site_ids[lost.any(axis=1)], 5)})."
        )
    if not used.any():
        raise InputError(f"No visit is left to fit. {' '.join(notes)} Check the detections and the formulas.")
    if any(need.level == "change" for need in needs) and not rows_used(survey, used, "change").any():
        cause = " ".join([*notes, "That leaves no site with" if notes else "No site has"])
        raise InputError(f"{cause} a visit after the first season, so there is no change to estimate.")
    if emptied := int(np.sum(made.any(axis=1) & ~used.any(axis=1))):
        notes.append(f"That leaves {counted(int(used.any(axis=1).sum()), 'site')}, {emptied:,} fewer.")
    return used, tuple(notes)


def _about_gaps(survey: Survey, name: str, level: str, lost: Mask) -> str:
    """Name the seasons in which a lack of the covariate cost later visits, and say what to do."""
    gaps = pd.isna(survey.season_covariates[name]) & rows_used(survey, lost, level)
    seasons = listed(survey.season_labels[gaps.any(axis=0)])
    return (
        f"{name!r} is missing for {seasons}, and is needed even for a season without visits. Give its values "
        "there, if need be in rows with blank detections, or take it out of the formula."
    )


def _without(survey: Survey, name: str, level: str) -> tuple[Mask, str]:
    """The visits that cannot be used for lack of a covariate, and the kind of loss."""
    if name in survey._site_covariates:
        return survey._site_covariates[name].isna().to_numpy()[:, None], "site"
    if name not in survey.season_covariates:
        return pd.isna(survey.visit_covariates.get(name, np.zeros((1, 1)))), "visit"
    missing = pd.isna(survey.season_covariates[name])
    if level in ("visit", "repeat"):
        return missing[:, season_of_visits(survey)], "visit"
    # The chain of seasons cannot go on past a change whose probability is unknown.
    gaps = np.cumsum(missing, axis=1) - (missing if level == "change" else 0)
    return (gaps > 0)[:, season_of_visits(survey)], "later"
