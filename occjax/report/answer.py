"""What a report leads with: the answer, in a few sentences and a picture."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from occjax import plots
from occjax.data.species_index import community_of
from occjax.errors import InputError
from occjax.plots.communities import species_occupancy
from occjax.plots.distances import has_distances
from occjax.plots.fits import intervals
from occjax.quantities.covariates import covariates_of
from occjax.quantities.maps import Map
from occjax.quantities.result import Result
from occjax.quantities.richness import richness
from occjax.quantities.states import total_abundance
from occjax.quantities.trajectory import occupancy_change
from occjax.report.page import Item, Picture
from occjax.report.summary import by_season
from occjax.report.words import name_of, status_in_words


def answer(fit: Result, maps: Sequence[Map]) -> list[Item]:
    """The community, the trend or the mean, whichever the fit has first."""
    if fit.status not in ("converged", "boundary"):
        return [status_in_words(fit)]
    items = [*_community(fit), *_trend(fit)] or _means(fit, is_mapped=bool(maps))
    items += [
        Picture(partial(plots.raster, each), f"{name_of(fit._spec, each.parameter)}, as predicted.")
        for each in maps
    ]
    means = fit.probabilities
    detection = [
        f"{name_of(fit._spec, name)} averages {_with_interval(means.loc[name])}."
        for name in fit._spec.model.visit
        if name in ("p", "r")
    ]
    sentences = [item for item in items if isinstance(item, str)] + detection
    return [" ".join(sentences), *(item for item in items if not isinstance(item, str))]


def _community(fit: Result) -> list[Item]:
    survey = fit._spec.design.survey
    if (found := community_of(survey)) is None:
        return []
    try:
        table = richness(fit).dropna()
    except InputError as error:
        return [str(error)]
    estimate, when = table["estimate"], " in a season" * (survey.seasons > 1)
    return [
        f"A site holds on average {estimate.mean():.1f} of the {len(found[0]):,} species{when}, where "
        f"{table['detected'].mean():.1f} were detected. The estimates for single sites range from "
        f"{estimate.min():.1f} to {estimate.max():.1f}.",
        Picture(partial(plots.richness, table), "Species richness, with 95% intervals."),
        Picture(partial(species_occupancy, fit), "The share of the surveyed sites that each species holds."),
    ]


def _trend(fit: Result) -> list[Item]:
    if (table := by_season(fit)) is None or len(table := table.dropna(subset="estimate")) < 2:
        return []
    what = table.columns.name
    first, last = (f"{_with_interval(table.iloc[k])} in season {table.index[k]}" for k in (0, -1))
    draw = partial(plots.trajectory, fit) if what == "Occupancy" else partial(intervals, table, what)
    sentences = [f"{what} went from {first} to {last}."]
    if what == "Occupancy" and table.index[0] == str(fit._spec.design.survey.season_labels[0]):
        change = occupancy_change(fit).rename(str).loc[table.index[-1]]
        sentences.append(f"That is a change of {_with_interval(change)}.")
    return [*sentences, Picture(draw, f"{what} from season to season.")]


def _means(fit: Result, is_mapped: bool) -> list[Item]:
    spec, means, states = fit._spec, fit.probabilities, fit._spec.model._states
    known = ["density", "abundance" if "abundance" in means.index else "lam", "psi", "breeding"]
    known += [f"psi[{species}]" for species in spec.model.species]
    if len(spec.model.species) == 2:  # with more, the pairs are too many for a sentence
        known += [each.format(*spec.model.species) for each in ("psi[{1}|{0}]", "psi[{1}|not {0}]")]
    names = [name for name in known if name in means.index] or list(means.index[:1])
    items: list[Item] = [
        f"{name_of(spec, name)} averages {_with_interval(means.loc[name])}." for name in names
    ]
    drawn = [name for name in names if spec.link_of(name) == spec.link_of(names[0])]
    table = means.loc[drawn].rename(partial(name_of, spec))
    if "psi" in names and not spec.design.survey.continuous and not spec.model.species:
        detected = int(fit._data.counts.detected_sites[0])
        items.append(f"The species was recorded at {detected:,} of the {fit.sites:,} sites.")
        table["naive"] = [detected / fit.sites if name == "psi" else np.nan for name in drawn]
    if states and states.unbounded and not states.transition:
        total = total_abundance(fit).iloc[0]
        items.append(f"The {total['sites']:,.0f} sites together hold {_with_interval(total, ' animals')}.")
    covariates = list(covariates_of([spec], names[0]))
    if len(table) > 1 or not (is_mapped or covariates):  # one dot says no more than its sentence
        items.append(Picture(partial(intervals, table, "Mean"), "The estimates, with 95% intervals."))
    if has_distances(fit):
        items.append(Picture(partial(plots.detection_curve, fit), "Detection against distance."))
    if covariates and not is_mapped:
        caption = f"{name_of(spec, names[0])} against {covariates[0]}, with any other covariates held still."
        items.append(Picture(partial(plots.effect, fit, names[0], covariates[0]), caption))
    return items


def _with_interval(row: pd.Series, unit: str = "") -> str:
    estimate, lower, upper = (
        f"{value:,.0f}" if abs(value) >= 100 else f"{value:.2f}" if abs(value) >= 0.1 else f"{value:.2g}"
        for value in row[["estimate", "lower", "upper"]]
    )
    if row[["lower", "upper"]].isna().any():
        return "an unknown value" if np.isnan(row["estimate"]) else f"{estimate}{unit} (with no interval)"
    return f"{estimate}{unit} (95% interval {lower} to {upper})"
