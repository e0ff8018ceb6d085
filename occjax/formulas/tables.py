"""The rows that a parameter has, their covariates, and which of them a fit can use.

A parameter's level says what it has a value for: each "site", each "season" of a site, each "change"
from a season to the next, or each "visit". A change has the row of the season that it starts from.
"""

from collections.abc import Collection, Mapping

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
    return survey._seasons.within % (survey.visits // (len(survey._species) or 1))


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
    if survey._species:
        each = range(1, survey.visits // len(survey._species) + 1)
        return pd.MultiIndex.from_product([survey._species, each], names=["species", "visit"])
    if survey.seasons == 1:
        return pd.RangeIndex(1, survey.visits + 1, name="visit")
    seasons, visits = survey.season_labels[season_of_visits(survey)], 1 + place_in_season(survey)
    return pd.MultiIndex.from_arrays([seasons, visits], names=["season", "visit"])


def rows_used(survey: Survey, used: Mask, level: str) -> Mask:
    """The rows on which the visits used depend, shaped (sites,) or (sites, seasons or visits)."""
    if level in ("site", "visit"):
        return used if level == "visit" else np.asarray(used.any(axis=1))
    last = np.max(np.where(used, season_of_visits(survey), -1), axis=1, keepdims=True)
    return np.arange(survey.seasons) < last + (level == "season")


def complete(
    survey: Survey, needs: Mapping[str, Collection[str]], made: Mask
) -> tuple[Mask, tuple[str, ...]]:
    """The visits made that have all the covariates that each level needs, and notes on the others."""
    used, notes = made.copy(), []
    for name in covariates_at(survey, "visit"):
        for level in (level for level, names in needs.items() if name in names):
            lost, what = _without(survey, name, level)
            if (lost := used & lost).any():
                used &= ~lost
                where = survey.site_ids[lost.any(axis=1)]
                count = counted(len(where), "site") if what == "site" else counted(int(lost.sum()), "visit")
                cause = "after a season in which" if what == "later" else "where"
                notes.append(f"Dropped {count} {cause} {name!r} is missing (site {listed(where, 5)}).")
                if what == "later":
                    notes[-1] += " " + _about_gaps(survey, name, level, lost)
    if not used.any():
        raise InputError(f"No visit is left to fit. {' '.join(notes)} Check the detections and the formulas.")
    if "change" in needs and not rows_used(survey, used, "change").any():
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
    if level == "visit":
        return missing[:, season_of_visits(survey)], "visit"
    # The chain of seasons cannot go on past a change whose probability is unknown.
    gaps = np.cumsum(missing, axis=1) - (missing if level == "change" else 0)
    return (gaps > 0)[:, season_of_visits(survey)], "later"
