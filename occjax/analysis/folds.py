"""Divide the sites into folds, and score each fold by a fit of the others."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from occjax.data.frames import as_pandas
from occjax.data.survey import Survey
from occjax.density.density import Density
from occjax.density.priors import Normal, coefficient_prior
from occjax.density.sites import site_logliks
from occjax.engine.status import BOUNDARY, UNIDENTIFIED
from occjax.errors import InputError, listed, one_of
from occjax.formulas.design import padded
from occjax.formulas.terms import places
from occjax.inference.cut_off import wide_enough
from occjax.inference.estimate import Estimate, Floats
from occjax.inference.problem import Problem
from occjax.inference.routes import datasets_of, estimate
from occjax.inference.simulation import chunk_length, chunks
from occjax.inference.specification import Specification, design_for
from occjax.quantities.means import cautions
from occjax.quantities.richness import species_and_sites
from occjax.quantities.whole_survey import everywhere

Numbers = NDArray[np.signedinteger]

_MOVED = 0.01  # a change in one site's log-likelihood that is no rounding error


class HeldOut(NamedTuple):
    logliks: Floats  # of each site; NaN for one that was not used, or whose fold's fit leaves it open
    status: NDArray[np.int8]  # of each fold's fit
    cautions: Counter[str]


def groups_of(survey: Survey, used: NDArray[np.bool_], by: Any) -> Numbers:
    """A number from 0 for the group of each site that is used, and −1 for the others."""
    by = as_pandas(by)
    if by is None:
        labels: Any = np.arange(survey.sites)
        with suppress(InputError):  # a community has a row for each species at a site
            labels %= len(species_and_sites(survey)[1])
    elif isinstance(by, str):
        labels = survey.site_covariates[one_of("site covariate", by, survey.site_covariates.columns)]
    elif isinstance(by, pd.Series) and not isinstance(by.index, pd.RangeIndex) and by.index.is_unique:
        labels = by.reindex(survey.site_ids)
    else:
        labels = by
    if np.shape(labels) != (survey.sites,):
        raise InputError(
            f"by must name a site covariate, or hold a label for each of {survey.sites:,} sites."
        )
    groups = np.full(survey.sites, -1)
    groups[used] = pd.factorize(np.asarray(labels, object)[used])[0]
    if (lacking := used & (groups < 0)).any():
        raise InputError(f"Site {listed(survey.site_ids[lacking], 5)} has no group. Give every site one.")
    if groups.max() < 1:
        raise InputError("All the sites are in one group, so none can be held out. Give two groups or more.")
    return groups


def blocks_of(survey: Survey, used: NDArray[np.bool_], coordinates: Sequence[str], count: int) -> Numbers:
    """Like `groups_of`, for compact blocks: the sites nearest to each of so many evenly spread centres."""
    points, labels = places.points_of(survey.site_covariates[used], coordinates), np.zeros(survey.sites, int)
    labels[used] = places.nearest(places.farthest_first(np.unique(points, axis=0), count), points, 1)[1][:, 0]
    return groups_of(survey, used, labels)


def dealt(groups: Numbers, folds: int, seed: int) -> Numbers:
    """Each site's fold, from 0. Groups go in random order, each to the fold that has the fewest sites."""
    sizes, random = np.bincount(groups[groups >= 0]), np.random.default_rng(seed)
    filled, fold_of = np.zeros(min(folds, len(sizes)), int), np.full(len(sizes) + 1, -1)
    for group in random.permutation(len(sizes)):
        fold_of[group] = filled.argmin()
        filled[fold_of[group]] += sizes[group]
    return fold_of[groups]


def held_out(spec: Specification, y: Numbers, fold_of: Numbers) -> HeldOut:
    """`y` is the whole survey, as a batch of one."""
    logliks, statuses, raised = np.full(len(fold_of), np.nan), [], Counter[str]()
    is_batch = not _learns_from_rows(spec)
    for chunk in chunks(int(fold_of.max()) + 1, chunk_length(spec) if is_batch else 1):
        held = fold_of == np.array(chunk)[:, None]
        hidden = np.pad(held, [(0, 0), (0, y.shape[-1] - len(fold_of))])[:, None]
        own = spec if is_batch else _without(spec, held[0])
        if own is None:
            statuses.append(np.array([UNIDENTIFIED], np.int8))
            continue
        data = datasets_of(np.where(hidden, -1, y))
        if is_batch and spec.is_penalised:
            data = data._replace(prior=_priors(spec, held))
        found, tested = estimate(own, data), np.where(hidden, y, -1)
        if is_batch:
            scores = _scores(spec.problem(tested).over("known", spec.problem(data.y)), found)
        else:
            whole = everywhere(own, found)
            scores = _scores(replace(whole.problem, members={"y": tested}), found)
            scores[((whole.dropped >= 0) & (tested >= 0)).any(axis=1)] = np.nan  # a level that is new to it
        folds, sites = np.nonzero(held)
        logliks[sites] = scores[folds, sites]
        statuses.append(found.status)
        raised += cautions(own, data, found)
    return HeldOut(logliks, np.concatenate(statuses), raised)


def _learns_from_rows(spec: Specification) -> bool:
    """Whether each fold needs a design of its own, as knots and centres depend on the rows."""
    design = spec.design
    for part in (*design.parts.values(), *(term for _, term, _ in design.random())):
        memories = getattr(part.encoder.recipe, "memories", None)
        if memories is None or any(memory.keys() - {"levels"} for memory in memories.values()):
            return True
    return any(term.is_curve for _, term, _ in design.random())


def _priors(spec: Specification, held: NDArray[np.bool_]) -> Normal:
    """Each fold's, as its columns are standardised without the sites that are held out."""
    each = []
    for sites in np.pad(held, [(0, 0), (0, padded(held.shape[1]) - held.shape[1])]):
        rows = {name: part.rows & ~sites for name, part in spec.design.parts.items()}
        each.append(coefficient_prior(spec.design, spec.model.links, spec.ridge, spec.prior, rows))
    return Normal(*map(np.stack, zip(*each, strict=True)))


def _without(spec: Specification, held: NDArray[np.bool_]) -> Specification | None:
    """None if the other sites cannot support the formulas."""
    design = spec.design
    try:
        rest = design_for(spec.model, design.survey, spec.formulas, design.used & ~held[:, None])
        return replace(spec, design=rest.at_resolutions(design.resolutions))
    except InputError:
        return None


def _scores(problem: Problem, found: Estimate) -> Floats:
    """Each site's log-likelihood under each estimate, or its limit if the estimate is at infinity."""
    problem = wide_enough(problem, found.params)
    scores = _predictive(problem, found.params)
    if (found.status == BOUNDARY).any():
        aside = found.flat @ np.sqrt(np.arange(2, 2 + found.flat.shape[-1]))  # no flat direction cancels
        onward, sideways = (_predictive(problem, found.params + to) for to in (found.drift, aside))
        is_open = ~np.isclose(sideways, scores, rtol=0, atol=_MOVED)
        scores = np.where(onward > scores - _MOVED, np.where(is_open, np.nan, scores), -np.inf)
    return np.where(found.status[:, None] > BOUNDARY, np.nan, scores)


def _predictive(problem: Problem, coef: Floats) -> Floats:
    """With random effects, a site's likelihood is averaged over what the other folds say of its groups."""
    return problem.run(_site_logliks, coef=coef, how="in logarithms")


def _site_logliks(density: Density, coef: Array) -> Array:
    return site_logliks(density.model, coef, density.sites)
