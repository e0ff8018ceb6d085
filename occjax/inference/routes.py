"""Estimate a specification on a batch of datasets, each by the route that suits it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from occjax.data.counts import Counts, tally
from occjax.density.priors import Normal, named_in
from occjax.errors import InputError
from occjax.inference import starts
from occjax.inference.closed_form import as_coefficients, estimate_counts
from occjax.inference.cut_off import beyond_doubt
from occjax.inference.estimate import Estimate, Floats, nothing_known, put, take
from occjax.inference.problem import Problem
from occjax.inference.search import search
from occjax.inference.specification import Specification
from occjax.inference.stages import two_stage
from occjax.inference.values import sources_of


class Datasets(NamedTuple):
    """Values arranged for a design, with their counts. All fields have a leading axis of datasets."""

    y: NDArray[np.signedinteger]
    weights: Floats | None  # how often each site counts
    counts: Counts
    visits_made: NDArray[np.int64]
    prior: Normal | None = None  # each one's own, in place of the specification's

    @property
    def complete(self) -> NDArray[np.bool_]:
        """Whether all sites that were visited had the same number of visits."""
        return self.visits_made == self.counts.sites * self.counts.visits


def datasets_of(y: NDArray[np.signedinteger], weights: Floats | None = None) -> Datasets:
    return Datasets(y, weights, *tally(y, weights))


def estimate(
    spec: Specification, data: Datasets, start: Floats | None = None, truth: Floats | None = None
) -> Estimate:
    """Each dataset's estimate. A single fit is a batch of one. `start` and `truth` are as in `search`."""
    if spreads := [
        name for name in named_in(spec.prior) if name not in (*spec.design.names, *spec.design.parts)
    ]:
        raise InputError(
            f"A fit puts no prior on the spread of a random term, such as {spreads[0]}. Use occjax.sample."
        )
    blind = is_blind(spec, data)
    closed = data.complete & ~blind & spec.has_closed_form
    rest = ~blind & ~closed
    if rest.all():
        return _numerically(spec, data, start, truth)
    found = nothing_known(len(data.y), spec.design.size)
    if closed.any():
        exact = estimate_counts(spec.method, take(data.counts, closed))
        put(found, closed, as_coefficients(exact, list(spec.model.links.values())))
    if rest.any():
        put(found, rest, _numerically(spec, take(data, rest), start, truth))
    return found


def is_blind(spec: Specification, data: Datasets) -> NDArray[np.bool_]:
    """Whether nothing in a dataset separates the site parameters from the visit parameters."""
    levels = {part.level == "visit" for part in spec.design.parts.values() if part.encoder.names}
    # One wait, score or set of classes can say how hard the species is to detect.
    blind = (data.counts.detected_sites == 0) | ((data.counts.visits == 1) & (not sources_of(spec.model)))
    if spec.method == "partial":
        blind |= data.counts.visits_after_first == 0
    return (blind & (len(levels) == 2 and not named_in(spec.prior))) | (data.visits_made == 0)


def first_guess(spec: Specification, data: Datasets) -> Floats:
    return starts.first_guess(spec.model, spec.design, data.y)


def maximise(
    spec: Specification,
    problem: Problem,
    guess: Floats,
    start: Floats | None = None,
    truth: Floats | None = None,
) -> Estimate:
    """The maximum of a full likelihood, restricted or not, by the specification's rule."""

    def of_some(some: Problem, members: NDArray) -> Estimate:
        return search(some, guess[members], spec.maximum, solver=spec.solver, start=start, truth=truth)

    return beyond_doubt(problem, of_some)


def _numerically(spec: Specification, data: Datasets, start: Floats | None, truth: Floats | None) -> Estimate:
    problem, guess = spec.problem(data.y, data.weights), first_guess(spec, data)
    if data.prior:
        shared = {name: each for name, each in problem.shared.items() if name not in Normal._fields}
        problem = replace(problem, members=problem.members | data.prior._asdict(), shared=shared)
    states, sites = spec.model._states, spec.design.survey.sites
    if states and states.in_matrices and states.unbounded and sites < 64 and not spec.design.random():
        problem = problem.trimmed(sites)
    if spec.method == "full":
        return maximise(spec, problem, guess, start, truth)
    return two_stage(problem, spec.method, guess, spec.maximum, spec.solver, start)
