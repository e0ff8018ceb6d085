"""The printed summary of a survey."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from occjax.errors import listed
from occjax.summaries import Block

if TYPE_CHECKING:
    from occjax.data.survey import Survey


def counted(number: int, noun: str) -> str:
    """A number with its noun: '1 site', '1,200 sites'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def describe(survey: "Survey") -> list[Block]:
    """The size of the survey, what was found in each season, the covariates and the notes."""
    y, several = survey.y, survey.seasons > 1
    visited, detected = _sites_visited_and_detected(y)
    naive = "" if several else f" (naive occupancy {detected / max(visited, 1):.3f})"
    unvisited = f"; {survey.sites - visited:,} never visited" if visited < survey.sites else ""
    largest = np.nanmax(survey.values, initial=0)
    found = counted(int(np.nansum(y)), "detection") + (
        f", with values up to {largest:,.0f}" * int(largest > 1)
    )
    if survey.continuous:
        found = f"values from {_range(pd.Series(survey.values.ravel()))[0]}"
    blocks: list[Block] = [
        f"Survey of {counted(survey.sites, 'site')} and "
        f"{survey._seasons if several else counted(survey.visits, 'visit')}",
        f"{counted(survey.visits_made, 'visit')} made, {y.size - survey.visits_made:,} missed; {found}",
    ]
    if not survey.continuous:  # only a model can say which measurements are detections
        blocks.append(f"Detected at {detected:,} of {counted(visited, 'site')}{naive}{unvisited}")
    if several:
        blocks.append(_by_season(survey))
    rows = {name: ("site", *_range(column)) for name, column in survey.site_covariates.items()}
    for name, array in survey.season_covariates.items():
        rows[name] = ("season", *_range(pd.Series(array.ravel())))
    for name, array in survey.visit_covariates.items():
        rows[name] = ("visit", *_range(pd.Series(array[~np.isnan(y)])))
    if rows:
        blocks.append(pd.DataFrame.from_dict(rows, "index", columns=["varies by", "values", "missing"]))
    return [*blocks, *survey.notes]


def _sites_visited_and_detected(y: np.ndarray) -> tuple[int, int]:
    return int((~np.isnan(y)).any(axis=1).sum()), int((y == 1).any(axis=1).sum())


def _by_season(survey: "Survey") -> pd.DataFrame:
    parts = np.split(survey.y, np.cumsum(survey.season_lengths)[:-1], axis=1)
    table = pd.DataFrame(
        [(part.shape[1], *_sites_visited_and_detected(part)) for part in parts],
        index=list(map(str, survey.season_labels)),
        columns=pd.Index(["visits", "sites visited", "detected at"], name="Season"),
    )
    if survey.continuous:
        return table.drop(columns="detected at")
    return table.assign(**{"naive occupancy": table["detected at"] / table["sites visited"]})


def _range(values: pd.Series) -> tuple[str, int]:
    known = values.dropna()
    if known.empty:
        return "none", len(values)
    if values.dtype == float:
        return f"{known.min():.6g} to {known.max():.6g}", len(values) - len(known)
    return listed(pd.Categorical(known).categories, 5), len(values) - len(known)
