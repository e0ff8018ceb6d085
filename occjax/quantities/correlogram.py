"""Whether the residuals of neighbouring sites are alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from occjax.errors import InputError
from occjax.formulas.terms import places
from occjax.inference.estimate import Floats
from occjax.summaries import Block, Summarised

_MOST_PLACES, _FEWEST_PLACES = 1000, 20
_SHARES = (0.005, 0.015, 0.04, 0.08, 0.15, 0.25, 0.37, 0.5)  # of all pairs, up to the end of each class
_SURVEYS, _AT_ONCE = 999, 37


@dataclass(frozen=True, eq=False, repr=False)
class SpatialCorrelation(Summarised):
    """The result of `QuantileResiduals.spatial_correlation`.

    Attributes:
        table: For each class of distances: the mean `distance` of its `pairs` of places, their `correlation`
            (Moran's I), and the `lower` and `upper` ends of what chance gives 95% of the time.
        p_value: Of the strongest correlation within any of those distances, from simulated surveys.
    """

    table: pd.DataFrame
    p_value: float

    def _blocks(self) -> Sequence[Block]:
        advice = [
            "Neighbouring sites are more alike than the model allows. Add a field, such as gp(east, north)."
        ]
        return [
            f"Spatial correlation of the occupancy residuals: p = {self.p_value:.3f}",
            self.table,
            *advice * (self.p_value < 0.05),
        ]


def correlogram(
    seen: Floats, fitted: Floats, points: Floats, species: Floats, seed: int
) -> SpatialCorrelation:
    """Of whether each species was `seen`, less its `fitted` chance, against surveys drawn with those chances.

    A species' residuals at one place are pooled. In a large survey, so are those of nearby places.
    """
    from scipy import sparse

    knots = places.farthest_first(np.unique(points, axis=0), _MOST_PLACES)
    if len(knots) < _FEWEST_PLACES:
        raise InputError(
            f"The test needs {_FEWEST_PLACES} distinct places or more, and there are {len(knots)}."
        )
    kinds, distances = species.max() + 1, places.between(knots)
    cells = places.nearest(knots, points, 1)[1][:, 0] * kinds + species
    pooling = sparse.csr_array(
        (np.bincount(cells)[cells] ** -0.5, (cells, np.arange(len(cells)))), (len(knots) * kinds, len(cells))
    )
    ends = np.quantile(distances[distances > 0], _SHARES) * (1 + 1e-6)  # so that ties stay together
    classes = np.where(distances > 0, np.searchsorted(ends, distances), -1)
    neighbours = [1.0 * (classes == k) for k in range(len(ends)) if np.any(classes == k)]
    pairs = np.array([each.sum() for each in neighbours])

    def products(outcomes: Floats) -> Floats:
        """Summed over the pairs of each class, in units of the variance. Shaped (surveys, classes)."""
        values = (pooling @ (outcomes - fitted).T).reshape(len(knots), kinds, -1)
        values -= values.mean(axis=0)
        sums = [np.sum(values * np.tensordot(each, values, 1), axis=(0, 1)) for each in neighbours]
        return np.transpose(sums / np.maximum(np.sum(values**2, axis=(0, 1)) / len(knots), 1e-12))

    random = np.random.default_rng(seed)
    drawn: Any = (random.random((_AT_ONCE, len(fitted))) < fitted for _ in range(_SURVEYS // _AT_ONCE))
    sums = np.vstack([products(seen[None]), *map(products, drawn)])
    within = np.cumsum(sums, axis=1)
    strongest = np.max((within - within.mean(axis=0)) / np.maximum(within.std(axis=0), 1e-12), axis=1)
    table = {
        "distance": [np.sum(each * distances) for each in neighbours] / pairs,
        "pairs": pairs.astype(int) // 2,
        "correlation": sums[0] / pairs,
    } | dict(zip(("lower", "upper"), np.quantile(sums[1:] / pairs, [0.025, 0.975], axis=0), strict=True))
    return SpatialCorrelation(pd.DataFrame(table), float(np.mean(strongest >= strongest[0])))
