"""Which of the ends that a search found is the estimate.

In a small survey the likelihood often has a regular maximum and, a little higher, a supremum at infinity
where occupancy steps from 0 to 1. The step fits noise, so by default it has to win a test.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from occjax.inference.estimate import Floats

MAXIMA = ("finite", "highest")
SAME = 1e-6  # log-likelihoods that are closer than this are equal
LEVEL = 0.01  # of the likelihood-ratio test


class Summary(NamedTuple):
    """What the rule needs to know of each end. Every field is shaped (members, ends)."""

    height: Floats  # the log-likelihood
    runaways: NDArray[np.intp]  # how many of the user's coefficients have no finite value there
    df: NDArray[np.intp]  # how many coefficients the parameters of those have
    distance: Floats  # from where the estimate is expected, if labels can switch; otherwise zero


def choose(ends: Summary, maximum: str) -> NDArray[np.intp]:
    """The position of each member's estimate. Among equals, the earliest."""
    if maximum == "highest":
        winner = _highest(ends.height, True)
    else:
        # A regular maximum has no runaway. A separated factor level has one, where a step has them all.
        finite = np.isfinite(ends.height)
        fewest = np.min(ends.runaways, axis=1, where=finite, initial=ends.runaways.max(), keepdims=True)
        plainest = ends.runaways == fewest
        to_beat = np.max(ends.height, axis=1, where=plainest, initial=-np.inf, keepdims=True)
        winner = _highest(ends.height, plainest | (ends.height > to_beat + decisive_gain(ends.df)))
    return _nearest_mirror(ends, winner) if ends.distance.any() else winner


def decisive_gain(df: NDArray[np.intp] | int) -> Floats:
    """The gain in log-likelihood that a likelihood-ratio test needs."""
    if np.all(np.asarray(df) <= 1):
        return np.full(np.shape(df), NormalDist().inv_cdf(LEVEL / 2) ** 2 / 2)
    from scipy.special import chdtri

    return chdtri(np.maximum(df, 1), LEVEL) / 2


def _highest(height: Floats, allowed: NDArray[np.bool_] | bool) -> NDArray[np.intp]:
    height = np.where(allowed, height, -np.inf)
    return np.argmax(height >= height.max(axis=1, keepdims=True) - SAME, axis=1)


def _nearest_mirror(ends: Summary, winner: NDArray[np.intp]) -> NDArray[np.intp]:
    """A replicate stays with the labels of its truth, unless another maximum is decisively higher."""
    height, runaways = (np.take_along_axis(each, winner[:, None], axis=1) for each in ends[:2])
    peers = (ends.runaways <= runaways) & (ends.height >= height - decisive_gain(1))
    return np.argmin(np.where(peers, ends.distance, np.inf), axis=1)
