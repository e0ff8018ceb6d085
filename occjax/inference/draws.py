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
