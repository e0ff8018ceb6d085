"""Fixed normal numbers for taking averages, so that a result is the same every time."""

import functools

import numpy as np

from occjax.inference.estimate import Floats


@functools.lru_cache(maxsize=8)
def stratified(draws: int, dimensions: int, units: int, seed: int) -> Floats:
    """Standard normal numbers, shaped (draws, dimensions, units).

    Each unit has one in each of `draws` equally likely strata, and the units share each stratum evenly.
    """
    from scipy.special import ndtri

    random = np.random.default_rng(seed)
    within = random.permuted(np.tile(np.arange(units) + 0.5, (draws // 2, dimensions, 1)), axis=2) / units
    lower = ndtri((np.arange(draws // 2)[:, None, None] + within) / (draws // 2 * 2))
    return random.permuted(np.concatenate([lower, -lower, np.zeros((draws % 2, dimensions, units))]), axis=0)


@functools.cache
def normal_rule(dimensions: int) -> tuple[Floats, Floats]:
    """Weights and points for a standard normal. Even steps suit a steep logistic better than Gauss's."""
    if dimensions > 3:
        from scipy.stats import norm, qmc

        return np.full(2048, 1 / 2048), norm.ppf(qmc.Sobol(dimensions, rng=0).random(2048))
    if not dimensions:
        return np.ones(1), np.zeros((1, 0))
    step, reach = {1: (0.2, 9), 2: (0.6, 6.5), 3: (0.9, 6)}[dimensions]
    count = int(reach / step)
    points = step * (np.indices((2 * count + 1,) * dimensions).reshape(dimensions, -1).T - count)
    points = points[np.linalg.norm(points, axis=1) <= reach]
    weights = np.exp(-np.sum(points**2, axis=1) / 2)
    return weights / weights.sum(), points
