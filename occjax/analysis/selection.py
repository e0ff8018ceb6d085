"""Search the sub-models of a set of candidate terms."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.analysis.ranking import Candidates, Ranker, Selection, best_first
from occjax.analysis.subsets import MAX_MODELS, Subsets, expand, subsets_of
from occjax.data.survey import Survey
from occjax.engine.messages import warn_of_batch
from occjax.errors import InputError, one_of, warn
from occjax.fitting.estimate import Estimate, Floats
from occjax.fitting.inputs import as_survey, prepare
from occjax.fitting.problem import Problem
from occjax.fitting.routes import Datasets, first_guess, is_blind
from occjax.fitting.search import search
from occjax.fitting.simulation import chunks
from occjax.fitting.specification import Specification, check_parameters, require_two_stages
from occjax.fitting.stages import first_stage, second_stage
from occjax.models.catalogue import find_model
from occjax.models.model import Model
from occjax.results.entry import fit_prepared
from occjax.results.explanation import why_blind

_REFITS = 64


def select(
    survey: Survey,
    *,
    strategy: str = "two-stage",
    criterion: str = "aic",
    c_hat: float | None = None,
    always: Mapping[str, Sequence[str]] | None = None,
    model: str | Model = "occupancy",
    links: Mapping[str, str] | None = None,
    **terms: Sequence[str],
) -> Selection:
    """Rank the models that can be built from candidate terms. All are fitted to the same rows.

    A factor enters or leaves whole, and an interaction comes only with its main effects.

    Args:
        survey: The detections and covariates.
        strategy: "two-stage" ranks detection models by conditional likelihood, then occupancy models
            given the best of those, and refits the 64 leading pairs by full likelihood. "exhaustive"
            fits every joint model, up to 65,536 of them.
        criterion: "aic", "aicc", "bic", or, with `c_hat`, "qaic" or "qaicc".
        c_hat: The overdispersion, from `goodness_of_fit`.
        always: Terms that every model has, by parameter, such as `{"psi": ["elev"]}`.
        model, links: As in `fit`. Only the built-in model has two stages.
        **terms: The candidates for each parameter, such as `psi=["elev", "I(elev^2)", "elev:forest"]`.
    """
    survey, model, ranker = as_survey(survey), find_model(model, links), Ranker(criterion, c_hat)
    if one_of("strategy", strategy, ("two-stage", "exhaustive")) == "two-stage":
        require_two_stages(model, 'strategy="two-stage"', 'strategy="exhaustive"')
    spec, data, subsets = _candidates(survey, model, terms, {} if always is None else always)

    if strategy == "two-stage":
        stages, statuses = _rank_stages(spec, data, subsets, ranker)
        picks = _leading_pairs(stages["psi"]["delta"], stages["p"]["delta"])
        covered = (
            f"Weights and averages cover the {picks.shape[1]} leading pairs of {len(stages['p']):,} "
            f"detection and {len(stages['psi']):,} occupancy models. Importance comes from each stage's own "
            "weights."
        )
    else:
        stages, statuses, picks = {}, [], _all_combinations(subsets)
        covered = f"Weights, importance and averages cover all {picks.shape[1]:,} models."

    found = _fit_masked(spec.problem(data.y), first_guess(spec, data), list(subsets.values()), picks)
    chosen = dict(zip(subsets, picks, strict=True))
    formulas = {name: subsets[name].formulas[pick] for name, pick in chosen.items()}
    size = np.sum([subsets[name].columns.sum(axis=1)[pick] for name, pick in chosen.items()], axis=0)
    table = ranker.table(formulas, size, found.loglik, found.status, data.counts.sites[0])

    first = int(table["delta"].idxmin())
    same_rows = survey._with_y(np.where(spec.design.used, survey.y, np.nan))
    best = fit_prepared(*prepare(same_rows, model, {name: texts[first] for name, texts in formulas.items()}))
    if best.loglik > found.loglik[first] + 1e-6:  # a single fit tries more starts
        found.loglik[first], found.status[first] = best.loglik, best._estimate.status[0]
        table = ranker.table(formulas, size, found.loglik, found.status, data.counts.sites[0])

    importance: dict[str, float] = {}
    for name, each in subsets.items():
        weights = stages[name]["weight"] if stages else np.bincount(chosen[name], table["weight"], len(each))
        importance |= {
            f"{name}:{term.source}": weights @ has
            for term, has in zip(each.terms, each.included.T, strict=True)
        }
    if notes := [*spec.design.notes, *(f"In the best model: {note}" for note in best.notes)]:
        warn(" ".join(notes))
    advice = (
        "The status column marks them. A boundary model is ranked by its supremum; the others get no weight."
    )
    warn_of_batch(np.concatenate([*statuses, found.status]), "models", advice=advice)
    return Selection(
        table=best_first(table).reset_index(drop=True),
        best=best,
        importance=pd.Series(importance, name="importance", dtype=float),
        stages={name: best_first(stage).reset_index(drop=True) for name, stage in stages.items()},
        notes=(covered, *notes),
        _candidates=[Candidates(spec.design, model.links, found, table["weight"].to_numpy())],
        _c_hat=c_hat or 1,
    )


def _candidates(
    survey: Survey, model: Model, terms: Mapping[str, Any], always: Mapping[str, Any]
) -> tuple[Specification, Datasets, dict[str, Subsets]]:
    """The largest model, and each parameter's subsets of it."""
    if not isinstance(always, Mapping):
        raise InputError(f'always must be a dict by parameter, such as {{"psi": ["elev"]}}, not {always!r}.')
    check_parameters(model, {**terms, **always})
    forced, formulas = {}, {}
    for name in model.links:
        forced[name] = expand(survey, name, always.get(name, []), name in model.visit)
        offered = expand(survey, name, terms.get(name, []), name in model.visit)
        formulas[name] = " + ".join(dict.fromkeys(forced[name] + offered)) or "1"
    spec, data = prepare(survey, model, formulas)
    if is_blind(spec, data)[0]:
        raise InputError(why_blind(data))
    return spec, data, {name: subsets_of(part, forced[name]) for name, part in spec.design.parts.items()}


def _rank_stages(
    spec: Specification, data: Datasets, subsets: Mapping[str, Subsets], ranker: Ranker
) -> tuple[dict[str, pd.DataFrame], list[NDArray]]:
    full, guess = spec.problem(data.y), first_guess(spec, data)

    def rank(name: str, problem: Problem) -> tuple[pd.DataFrame, Estimate]:
        each = subsets[name]
        found = _fit_masked(problem, guess[:, each.part.span], [each], np.arange(len(each))[None])
        size = each.columns.sum(axis=1)
        return ranker.table(
            {name: each.formulas}, size, found.loglik, found.status, data.counts.sites[0]
        ), found

    detection, beta = rank("p", first_stage(full, "conditional"))
    occupancy, alpha = rank("psi", second_stage(full, beta.params[[detection["delta"].idxmin()]]))
    return {"p": detection, "psi": occupancy}, [beta.status, alpha.status]


def _leading_pairs(first: pd.Series, second: pd.Series) -> NDArray:
    """The pairs of models whose deltas add up to the least, shaped (2, pairs)."""
    first, second = (deltas.dropna().nsmallest(_REFITS) for deltas in (first, second))
    totals = np.add.outer(first.to_numpy(), second.to_numpy())
    rows, columns = np.unravel_index(np.argsort(totals, axis=None, kind="stable")[:_REFITS], totals.shape)
    return np.array([first.index[rows], second.index[columns]])


def _all_combinations(subsets: Mapping[str, Subsets]) -> NDArray:
    shape = [len(each) for each in subsets.values()]
    if math.prod(shape) > MAX_MODELS:
        raise InputError(
            f"An exhaustive search would fit {math.prod(shape):,} models, and the limit is {MAX_MODELS:,}. "
            "Use "
            'strategy="two-stage", offer fewer terms, or force some in with always=.'
        )
    return np.indices(shape).reshape(len(shape), -1)


def _fit_masked(problem: Problem, guess: Floats, subsets: Sequence[Subsets], picks: NDArray) -> Estimate:
    """Fit the models that take subset `picks[i, m]` of the i-th parameter, all on one compiled program."""
    pieces = []
    for chunk in chunks(picks.shape[1], 4096):
        basis, first = np.zeros((len(chunk), guess.size, guess.size)), 0
        for each, pick in zip(subsets, picks, strict=True):
            own = slice(first, first + len(each.part.transform))
            basis[:, own, own], first = each.bases(pick[chunk]), own.stop
        pieces.append(search(problem.restricted(basis), np.repeat(guess, len(chunk), axis=0)))
    return jax.tree.map(lambda *fields: np.concatenate(fields), *pieces)
