"""The heading and tables with which a fit shows itself."""

import numpy as np
import pandas as pd

from occjax.data.species_index import community_of
from occjax.data.survey import counted
from occjax.inference.sampling.drawn import DrawnSpecification
from occjax.inference.sampling.draws import SAMPLERS
from occjax.models.links import PROBABILITY_LINKS
from occjax.quantities import random_effects, trajectory
from occjax.quantities.community_size import community_size
from occjax.quantities.result import Result
from occjax.quantities.states import total_abundance
from occjax.summaries import Block


def tables(fit: Result) -> list[Block]:
    spec, (method, random) = fit._spec, random_effects.summary(fit)
    has_size = spec.unseen and fit.status in ("converged", "boundary")
    if not all(part.is_constant for part in spec.design.parts.values()):
        means = "Survey means"
    elif all(spec.link_of(name) in PROBABILITY_LINKS for name in spec.mean_names):
        means = "Probabilities"
    else:
        means = "Parameters"
    blocks: list[Block] = [
        *_heading(fit),
        *method,
        *([community_size(fit).rename_axis(columns="Community size")] if has_size else []),
        fit.coefficients.rename_axis(columns="Coefficients"),
        *random,
        fit.probabilities.rename_axis(columns=means),
    ]
    if (seasons := by_season(fit)) is not None:
        blocks.append(seasons)
    return blocks


def by_season(fit: Result) -> pd.DataFrame | None:
    """Occupancy or, if the states are numbers of animals, their total. None if nothing changes."""
    states = fit._spec.model._states
    if not (states and states.transition) or fit._spec.design.survey.seasons == 1:
        return None
    if states.unbounded:
        name, table = "Total abundance", total_abundance(fit)
    else:
        name = "Occupancy" + " by any species" * bool(fit._spec.model.species)
        table = trajectory.occupancy_by_season(fit)
    return None if _is_constant(table) else table.rename(str).rename_axis(index=None, columns=name)


def without_repeats(table: pd.DataFrame) -> pd.DataFrame:
    """A table by quantity and season, with one row for a quantity that is the same in every season."""
    if table.index.nlevels != 2:
        return table
    parts = {name: table.loc[name].rename(str) for name in table.index.unique(0)}
    parts |= {
        name: each.head(1).set_axis(["every season"]) for name, each in parts.items() if _is_constant(each)
    }
    return pd.concat(parts).rename_axis(index=[None, None], columns=table.columns.name)


def _is_constant(table: pd.DataFrame) -> bool:
    return len(table) > 1 and np.allclose(table, table.head(1), rtol=1e-9, atol=0, equal_nan=True)


def size_of(fit: Result) -> str:
    survey, size = fit._spec.design.survey, counted(fit.sites, "site")
    if community := community_of(survey):
        size = f"{len(community[0]):,} species at {counted(len(community[1]), 'site')}"
    unit = "repeats" if (states := fit._spec.model._states) and states.repeats else "seasons"
    return size + f", {survey.seasons} {unit}" * (survey.seasons > 1)


def _heading(fit: Result) -> list[str]:
    spec, title = fit._spec, fit._spec.model.name
    penalties = (
        "".join(
            f", {name} {value:g}" if not isinstance(value, dict) else ", priors by name"
            for name in ("ridge", "prior")
            if (value := getattr(spec, name))
        )
        + ", given that each species was seen" * spec.unseen
    )
    if isinstance(spec, DrawnSpecification):
        method = f"posterior by {SAMPLERS[fit.method]}"
        figures = f"{len(spec.params):,} draws, seed {vars(fit)['seed']}"
    else:
        method, figures = f"{fit.method} likelihood", f"log-likelihood {fit.loglik:.3f}, AIC {fit.aic:.2f}"
    return [
        f"{title[:1].upper()}{title[1:]} model, {method}{penalties}: {fit.status}",
        "; ".join(f"{spec.model.links[name]}({name}) {formula}" for name, formula in fit.formulas.items()),
        f"{size_of(fit)}, {counted(fit.visits_made, 'visit')}; {figures}; 95% intervals",
    ]


def further_tables(fit: Result) -> dict[str, pd.DataFrame]:
    """By the name of the method that gives each."""
    states, tables = fit._spec.model._states, {}
    if states and fit.status in ("converged", "boundary"):
        if states.transition and not states.in_matrices:
            tables["dynamics"] = trajectory.dynamics(fit)
        if states.unbounded:
            tables["total_abundance"] = total_abundance(fit)
    return {
        name: table.rename_axis(columns=name.replace("_", " ").capitalize()) for name, table in tables.items()
    }
