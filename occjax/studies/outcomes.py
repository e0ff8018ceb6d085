"""The outcomes (O, b, y) of a homogeneous scenario, drawn at random or enumerated, without histories.

O ~ Binomial(S, η). Each such site's first detection is geometric, cut off at τ, which gives b.
The re-detections y − O are Binomial(b, p).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from occjax.inference.estimate import Floats
from occjax.studies.scenario import Scenario

COLUMNS = ("detected_sites", "visits_after_first", "detections")

_BLOCK = 8192  # replicates per random stream; changing it changes what a seed gives
_NEGLIGIBLE = 1e-13  # an enumeration leaves out the outcomes that are less likely than this


class Outcomes(NamedTuple):
    values: NDArray[np.int64]  # (3, outcomes), in the order of COLUMNS
    weights: Floats  # counts of replicates, or probabilities


def distinct(
    values: NDArray[np.int64], *, counts: bool = False
) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
    """The distinct columns of `values`, sorted. Then where each column is among them, or their `counts`."""
    low = values.min(axis=1, keepdims=True)
    shape = tuple(values.max(axis=1) - low[:, 0] + 1)
    keys = np.ravel_multi_index(tuple(values - low), shape)
    keys, second = np.unique_counts(keys) if counts else np.unique(keys, return_inverse=True)
    return np.array(np.unravel_index(keys, shape)) + low, second


def tallied(values: NDArray[np.int64]) -> Outcomes:
    values, counts = distinct(values, counts=True)
    return Outcomes(values, counts.astype(float))


def merged(parts: list[Outcomes]) -> Outcomes:
    values, inverse = distinct(np.hstack([part.values for part in parts]))
    weights = np.bincount(inverse, np.concatenate([part.weights for part in parts]))
    return Outcomes(values, weights.astype(float, copy=False))


def draw(scenario: Scenario, seed: int, replicates: range) -> NDArray[np.int64]:
    """The outcomes of some replicates. Each depends on the seed and its own number alone."""
    first = _first_detection(scenario)
    hazards = np.clip(first / np.maximum(np.cumsum(first[::-1])[::-1], 1e-300), 0, 1)
    blocks = []
    for block in range(replicates.start // _BLOCK, -(-replicates.stop // _BLOCK)):
        random = np.random.default_rng([seed, block])
        detected = random.binomial(scenario.sites, _eta(scenario), _BLOCK)
        waiting, after_first = detected, np.zeros(_BLOCK, np.int64)
        for hazard in hazards[:-1]:
            waiting = waiting - random.binomial(waiting, hazard)
            after_first += detected - waiting  # the next visit follows these sites' first detections
        blocks.append([detected, after_first, detected + random.binomial(after_first, scenario.p)])
    return np.hstack(blocks)[:, replicates.start % _BLOCK :][:, : len(replicates)]


def enumeration_size(scenario: Scenario) -> float:
    """About how many outcomes `enumerate_all` would give: the volume of their normal ellipsoid."""
    eta, first, remaining = _eta(scenario), _first_detection(scenario), np.arange(scenario.visits)[::-1]
    detected, mean = scenario.sites * eta, first @ remaining
    variances = (
        detected * (1 - eta),
        detected * (first @ (remaining - mean) ** 2),
        detected * mean * scenario.p * (1 - scenario.p),
    )
    return math.pi / 6 * math.prod(1 + 12.5 * math.sqrt(variance) for variance in variances)


def enumerate_all(scenario: Scenario) -> Outcomes:
    """Every outcome that is not negligible, with its probability."""
    from scipy.stats import binom

    def likely(fewest: int, most: int, chance: float) -> NDArray[np.int64]:
        """The successes that are not negligible for some number of trials in a range."""
        lowest, highest = (
            binom.ppf(_NEGLIGIBLE, fewest, chance),
            most - binom.ppf(_NEGLIGIBLE, most, 1 - chance),
        )
        return np.arange(int(lowest), int(highest) + 1)

    sites, eta, p = scenario.sites, _eta(scenario), scenario.p
    detected = likely(sites, sites, eta)
    one_site = _Law(0, _first_detection(scenario)[::-1])
    laws = [_repeated(one_site, int(detected[0]))]  # of b, given O
    while len(laws) < len(detected):
        laws.append(_added(laws[-1], one_site))

    after = np.arange(min(law.lowest for law in laws), max(law.lowest + len(law.chances) for law in laws))
    again = likely(after[0], after[-1], p)
    redetection = binom.pmf(again, after[:, None], p)
    values, weights = [], []
    for count, chance, law in zip(detected, binom.pmf(detected, sites, eta), laws, strict=True):
        joint = chance * law.chances[:, None] * redetection[law.lowest - after[0] :][: len(law.chances)]
        rows, columns = np.nonzero(joint > _NEGLIGIBLE)
        values.append([np.full(len(rows), count), law.lowest + rows, count + again[columns]])
        weights.append(joint[rows, columns])
    return Outcomes(np.hstack(values), np.concatenate(weights))


class _Law(NamedTuple):
    """A distribution on the whole numbers from `lowest` up."""

    lowest: int
    chances: Floats


def _added(first: _Law, second: _Law) -> _Law:
    chances = np.convolve(first.chances, second.chances)
    kept = np.flatnonzero(chances > _NEGLIGIBLE * 1e-5)
    return _Law(first.lowest + second.lowest + int(kept[0]), chances[kept[0] : kept[-1] + 1])


def _repeated(law: _Law, times: int) -> _Law:
    if times == 0:
        return _Law(0, np.ones(1))
    half = _repeated(law, times // 2)
    return _added(_added(half, half), law) if times % 2 else _added(half, half)


def _eta(scenario: Scenario) -> float:
    return scenario.psi * (1 - (1 - scenario.p) ** scenario.visits)


def _first_detection(scenario: Scenario) -> Floats:
    """The chance that each visit brings a site's first detection, given that one does."""
    chances = (1 - scenario.p) ** np.arange(scenario.visits)
    return chances / chances.sum()
