"""Search the sub-models of a set of candidate terms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from occjax.analysis.ranking import Candidates, Ranker, best_first
from occjax.analysis.strategies import STRATEGIES, Space, default_strategy
from occjax.analysis.subsets import expand, subsets_of
from occjax.api.compare import Selection
from occjax.api.fit import fit_prepared
from occjax.data.survey import Survey
from occjax.engine.messages import warn_of_batch
from occjax.errors import InputError, one_of, warn
from occjax.families.catalogue import find_model
from occjax.inference.inputs import as_survey, prepare
from occjax.inference.routes import is_blind
from occjax.inference.specification import check_seasons, checked_parameters, newer_options
from occjax.models.model import Model
from occjax.provenance import recorded
from occjax.quantities.explanation import why_blind


@recorded
def select(
    survey: Survey,
    *,
    strategy: str | None = None,
    criterion: str = "aic",
    c_hat: float | None = None,
    always: Mapping[str, Sequence[str]] | None = None,
    model: str | Model = "occupancy",
    links: Mapping[str, str] | None = None,
    maximum: str = "finite",
    quadrature: int | None = None,
    unseen: bool = False,
    **terms: Sequence[str],
) -> Selection:
    """Rank the models that can be built from candidate terms. All are fitted to the same rows.

    A factor enters or leaves whole, and an interaction comes only with its main effects.

    Args:
        survey: The detections and covariates.
        strategy: "two-stage" ranks detection models by conditional likelihood, then occupancy models
            given the best of those, and refits the 64 leading pairs by full likelihood. "exhaustive"
            fits every joint model, up to 65,536 of them. "one-at-a-time" ranks each parameter's models
            with the others at their best so far, and fits the most promising combinations until little
            weight can be missing. The default is "two-stage" for a model that has two stages, and otherwise
            "exhaustive" up to 4,096 models.
        criterion: "aic", "aicc", "bic", or, with `c_hat`, "qaic" or "qaicc".
        c_hat: The overdispersion, from `goodness_of_fit`.
        always: Terms that every model has, by parameter, such as `{"psi": ["elev"]}`.
        model, links, maximum, quadrature, unseen: As in `fit`.
        **terms: The candidates for each parameter, such as `psi=["elev", "I(elev^2)", "elev:forest"]`.
            Random effects and smooths may be among them.
    """
    model = find_model(model, links, survey)
    candidates, options = newer_options(
        model, terms, maximum=(maximum, "finite"), quadrature=(quadrature, None), unseen=(unseen, False)
    )
    survey, ranker = as_survey(survey, model), Ranker(criterion, c_hat)
    space = _space(survey, model, candidates, {} if always is None else always, ranker, **options)
    strategy = default_strategy(space) if strategy is None else one_of("strategy", strategy, STRATEGIES)
    plan = STRATEGIES[strategy](space)

    spec, found = space.spec, plan.found or space.fit(plan.picks)
    table = space.table(plan.picks, found)
    first = {name: pick[table["delta"].idxmin()] for name, pick in plan.picks.items()}
    formulas = {name: space.subsets[name].formulas[pick] for name, pick in first.items()}
    own, data = prepare(survey, model, formulas, spec.design.used, **options)
    own = replace(own, design=replace(own.design, notes=spec.design.notes))
    # The best model is integrated as the others were, though alone it might have had more nodes.
    best, warnings = fit_prepared(
        own if own.nodes == spec.nodes else replace(own, quadrature=spec.nodes), data
    )

    importance: dict[str, float] = {}
    for name, each in space.subsets.items():
        weights = np.bincount(plan.picks[name], table["weight"], len(each))
        importance |= {
            f"{name}:{source}": weights @ has
            for source, has in zip(each.sources, each.included.T, strict=True)
        }
    notes = [note if note in spec.design.notes else f"In the best model: {note}" for note in best.notes]
    if warnings:
        warn(" ".join(notes[: len(warnings)]))
    advice = (
        "The status column marks them. A boundary model is ranked by its supremum; the others get no weight."
    )
    warn_of_batch(np.concatenate([*plan.statuses, found.status]), "models", advice=advice)
    return Selection(
        table=best_first(table).reset_index(drop=True),
        best=best,
        importance=pd.Series(importance, name="importance", dtype=float),
        stages={name: best_first(stage).reset_index(drop=True) for name, stage in plan.stages.items()},
        notes=(f"Weights, importance and averages cover {plan.covered}.", *notes),
        _candidates=[Candidates(spec, found, table["weight"].to_numpy())],
        _c_hat=c_hat or 1,
    )


def _space(
    survey: Survey,
    model: Model,
    terms: Mapping[str, Any],
    always: Mapping[str, Any],
    ranker: Ranker,
    **options: Any,
) -> Space:
    """The largest model, and each parameter's subsets of it."""
    if not isinstance(always, Mapping):
        raise InputError(f'always must be a dict by parameter, such as {{"psi": ["elev"]}}, not {always!r}.')
    check_seasons(model, survey)
    terms, always = checked_parameters(model, terms), checked_parameters(model, always)
    forced, formulas = {}, {}
    for name in model.links:
        forced[name] = expand(survey, name, always.get(name, []), model._levels[name])
        offered = expand(survey, name, terms.get(name, []), model._levels[name])
        formulas[name] = " + ".join(dict.fromkeys(forced[name] + offered)) or "1"
    spec, data = prepare(survey, model, formulas, **options)
    if is_blind(spec, data)[0]:
        raise InputError(why_blind(data))
    subsets = {name: subsets_of(part, forced[name]) for name, part in spec.design.parts.items()}
    return Space(spec, data, subsets, ranker)
