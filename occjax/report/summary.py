"""The heading and tables with which a fit shows itself."""

import pandas as pd

from occjax.data.survey import counted
from occjax.models.links import PROBABILITY_LINKS
from occjax.quantities import random_effects, trajectory
from occjax.quantities.result import Result
from occjax.quantities.richness import community_of
from occjax.quantities.states import total_abundance
from occjax.summaries import Block


def tables(fit: Result) -> list[Block]:
    spec, (method, random) = fit._spec, random_effects.summary(fit)
    if not all(part.is_constant for part in spec.design.parts.values()):
        means = "Survey means"
    elif all(spec.link_of(name) in PROBABILITY_LINKS for name in spec.mean_names):
        means = "Probabilities"
    else:
        means = "Parameters"
    blocks: list[Block] = [
        *_heading(fit),
        *method,
        fit.coefficients.rename_axis(columns="Coefficients"),
        *random,
        fit.probabilities.rename_axis(columns=means),
    ]
    if spec.design.survey.seasons > 1:
        blocks.append(
            trajectory.occupancy_by_season(fit).rename(str).rename_axis(index=None, columns="Occupancy")
        )
    return blocks


def _heading(fit: Result) -> list[str]:
    spec, survey, title = fit._spec, fit._spec.design.survey, fit._spec.model.name
    penalties = "".join(
        f", {name} {value:g}" for name in ("ridge", "prior") if (value := getattr(spec, name))
    )
    size = counted(fit.sites, "site")
    if community := community_of(survey):
        size = f"{len(community[0]):,} species at {counted(len(community[1]), 'site')}"
    if survey.seasons > 1:
        size += f", {survey.seasons} seasons"
    return [
        f"{title[:1].upper()}{title[1:]} model, {fit.method} likelihood{penalties}: {fit.status}",
        "; ".join(f"{spec.model.links[name]}({name}) {formula}" for name, formula in fit.formulas.items()),
        f"{size}, {counted(fit.visits_made, 'visit')}; log-likelihood {fit.loglik:.3f}, AIC {fit.aic:.2f}; "
        "95% intervals",
    ]


def further_tables(fit: Result) -> dict[str, pd.DataFrame]:
    """By the name of the method that gives each."""
    states, tables = fit._spec.model._states, {}
    if states and fit.status in ("converged", "boundary"):
        if states.transition:
            tables["dynamics"] = trajectory.dynamics(fit)
        if states.unbounded:
            tables["total_abundance"] = total_abundance(fit)
    return {
        name: table.rename_axis(columns=name.replace("_", " ").capitalize()) for name, table in tables.items()
    }
