"""Estimate a specification on a batch of datasets. A single fit is a batch of one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from occjax.data.counts import Counts, tally
from occjax.fitting.closed_form import as_coefficients, estimate_counts
from occjax.fitting.estimate import Estimate, Floats, nothing_known, put, take, to_link
from occjax.fitting.search import search
from occjax.fitting.specification import Specification
from occjax.fitting.stages import two_stage
from occjax.models.occupancy import is_occupancy


class Datasets(NamedTuple):
    """Detections arranged for a design, with their counts. All fields have a leading axis of datasets."""

    y: NDArray[np.int8]
    weights: Floats | None  # how often each site counts
    counts: Counts
    visits_made: NDArray[np.int64]

    @property
    def complete(self) -> NDArray[np.bool_]:
        """Whether all sites that were visited had the same number of visits."""
        return self.visits_made == self.counts.sites * self.counts.visits


def datasets_of(y: NDArray[np.int8], weights: Floats | None = None) -> Datasets:
    return Datasets(y, weights, *tally(y, weights))


def estimate(
    spec: Specification, data: Datasets, start: Floats | None = None, thorough: bool = False
) -> Estimate:
    """Each dataset's estimate. `start` holds whitened coefficients."""
    blind = is_blind(spec, data)
    closed = data.complete & ~blind & spec.is_homogeneous
    rest = ~blind & ~closed
    if rest.all():
        return _numerically(spec, data, start, thorough)
    found = nothing_known(len(data.y), len(spec.design.names))
    if closed.any():
        exact = estimate_counts(spec.method, take(data.counts, closed))
        put(found, closed, as_coefficients(exact, list(spec.model.links.values())))
    if rest.any():
        put(found, rest, _numerically(spec, take(data, rest), start, thorough))
    return found


def is_blind(spec: Specification, data: Datasets) -> NDArray[np.bool_]:
    """Whether nothing in a dataset separates the site parameters from the visit parameters."""
    levels = {part.by_visit for part in spec.design.parts.values() if part.encoder.names}
    blind = (data.counts.detected_sites == 0) | (data.counts.visits == 1)
    if spec.method == "partial":
        blind |= data.counts.visits_after_first == 0
    return (blind & (len(levels) == 2)) | (data.visits_made == 0)


def first_guess(spec: Specification, data: Datasets) -> Floats:
    """Whitened coefficients that make each parameter constant: at a rough estimate, if one is known."""
    levels: dict[str, Floats] = {name: np.zeros(len(data.y)) for name in spec.design.parts}
    if is_occupancy(spec.model):
        counts = data.counts
        visits = data.visits_made / np.maximum(counts.sites, 1)
        rate = counts.detections / np.maximum(counts.detected_sites * visits, 1)
        theta = np.ones(len(data.y))
        for _ in range(4):  # towards the conditional estimate, which solves p = rate × θ(p)
            p = np.clip(rate * theta, 0.02, 0.95)
            theta = 1 - (1 - p) ** np.maximum(visits, 1)
        psi = np.clip(counts.detected_sites / np.maximum(counts.sites, 1) / theta, 0.01, 0.9)
        levels = {name: to_link(spec.model.links[name], value)[0] for name, value in (("psi", psi), ("p", p))}
    parts = spec.design.parts.items()
    return np.hstack([np.outer(levels[name], part.constant) + part.counter_offset for name, part in parts])


def _numerically(spec: Specification, data: Datasets, start: Floats | None, thorough: bool) -> Estimate:
    guess = first_guess(spec, data)
    problem = spec.problem(data.y, data.weights)

    def from_start(guess: Floats) -> Estimate:
        if spec.method == "full":
            return search(problem, guess, solver=spec.solver, thorough=thorough)
        return two_stage(problem, spec.method, guess, solver=spec.solver, thorough=thorough)

    if start is None:
        return from_start(guess)
    # The user's start is tried first, but a poor one must not cost the maximum.
    found, ours = from_start(np.tile(start, (len(guess), 1))), from_start(guess)
    worse = ~(found.loglik > ours.loglik - 1e-6) | (found.status > ours.status) & (
        found.loglik < ours.loglik + 1e-6
    )
    put(found, worse, take(ours, worse))
    return found
