"""Where to look for another maximum. The starts are fixed, so a fit is reproducible."""

import numpy as np
from numpy.typing import NDArray

from occjax.fitting.estimate import Floats
from occjax.fitting.problem import Problem
from occjax.models.links import PROBABILITY_LINKS

_SCATTER = (2.0, 1.0, 4.0, 8.0)


def further_starts(problem: Problem, attempts: NDArray, guess: Floats, best: Floats, free: NDArray) -> Floats:
    """Whitened starts shaped (members, attempts, coefficients), from the first start and the best end so far.

    Every third attempt is scattered around the first start. The others make a site's probability
    a steep version of the best so far, and high over most sites. That is where a small survey's
    other maxima mostly lie: all sites on one side of a line are occupied, and none on the other.
    """
    draws = np.random.default_rng(0).normal(size=(guess.shape[1], 256))[:, attempts]
    # Drawn by rank among the free coefficients, so a masked model gets the starts that it would get alone.
    noise = (draws[np.cumsum(free, axis=1) - 1] * free[..., None]).swapaxes(1, 2)
    scattered = guess[:, None] + noise * np.take(_SCATTER, attempts // 3, mode="wrap")[:, None]

    can_step = [
        link in PROBABILITY_LINKS and name in problem.model.site for name, link in problem.model.links.items()
    ]
    steep = np.repeat(can_step, [len(matrix) for matrix in problem.shared["matrices"]]) & free
    if not any(can_step):
        return guess[:, None] + noise * np.take(_SCATTER, attempts, mode="wrap")[:, None]
    direction = best * steep / np.maximum(np.linalg.norm(best * steep, axis=1, keepdims=True), 1e-9)
    intercept = steep & (np.cumsum(steep, axis=1) == 1)
    centre = np.where(steep, 15 * (direction + intercept), np.where(np.abs(best) < 5, best, guess))
    stepped = centre[:, None] + 10 * noise * steep[:, None]
    return np.where((attempts % 3 == 2)[:, None], scattered, stepped)


def cliff(problem: Problem, coef: Floats) -> Floats:
    """The built-in model's coefficients, with ψ stepping from 0 to 1 below the least likely detected site."""
    matrix, start = problem.shared["matrices"][0], coef.copy()
    slopes = coef[:, 1 : len(matrix)]
    slopes = 300 * slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-9)
    detected = ((problem.members | problem.shared)["y"] > 0).any(axis=-2)
    lowest = np.min(slopes @ matrix[1:], axis=1, where=detected, initial=1e4)
    start[:, : len(matrix)] = np.column_stack([10 - lowest, slopes])[:, : len(matrix)]
    return start
