"""The geometry of a field: Matérn correlation, knots among the sites, and kriging between them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.errors import InputError, one_of
from occjax.formulas.terms.base import Floats

JITTER = 1e-9  # added to each variance, as places may all but coincide
_EARTH = 6371.0088  # its mean radius, in km
_LONGITUDE = re.compile(r"(?i)(decimal|.*[_.])?(lon|long|lng|longitude)([_.].*)?")
_LATITUDE = re.compile(r"(?i)(decimal|.*[_.])?(lat|latitude)([_.].*)?")
_BLOCK = 2048  # places at a time, as each has a matrix of its own


def matern(distances: Floats, reach: float) -> Floats:
    """The correlation for ν = 3/2, which has fallen to 0.14 at the range `reach`."""
    scaled = distances * (np.sqrt(12) / reach)
    return (1 + scaled) * np.exp(-scaled)


def longitude_among(names: Sequence[str], points: Floats) -> int | None:
    """Which of two coordinates is the longitude, if their names and values are those of degrees."""
    for k in range(2 * (len(names) == 2)):
        is_named = _LONGITUDE.fullmatch(names[k]) and _LATITUDE.fullmatch(names[1 - k])
        if is_named and np.abs(points).max() <= 360:
            return k
    return None


def points_of(table: pd.DataFrame, names: Sequence[str]) -> Floats:
    """The place of each of a survey's rows, from the covariates of these names."""
    numeric = table.select_dtypes(float)
    points = numeric[[one_of("coordinate", name, numeric.columns) for name in names]].to_numpy()
    if lacking := int(np.isnan(points).any(axis=1).sum()):
        raise InputError(
            f"A coordinate is missing in {lacking:,} of the rows used. Fill it in, or drop those sites."
        )
    return placed(points, longitude_among(names, points))


def placed(points: Floats, column: int | None) -> Floats:
    """If a column is the longitude, in three dimensions and in km. Then 1,000 km overland come out as 999."""
    if column is None:
        return points
    longitude, latitude = points[:, column], points[:, 1 - column]
    if np.any(np.abs(latitude) > 90) or np.any(np.abs(longitude) > 360):
        raise InputError(
            "The coordinates are named as degrees, but a latitude is beyond ±90 or a longitude beyond "
            "±360. Check whether they are swapped. If they are not degrees, name them east and north."
        )
    around, up = np.radians(longitude), np.radians(latitude)
    return _EARTH * np.column_stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])


def farthest_first(points: Floats, count: int) -> Floats:
    """So many of the points, each as far as can be from those before it. They cover any shape evenly."""
    # On a regular grid, rounding would otherwise settle the ties, and differently in each unit.
    favour, axes = 1 + 1e-6 * np.cos(np.arange(len(points))), np.ascontiguousarray(points.T)
    chosen, gaps = [0], np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        gaps = np.minimum(gaps, favour * sum((axis - axis[chosen[-1]]) ** 2 for axis in axes))
        chosen.append(int(gaps.argmax()))
    return points[chosen]


def between(points: Floats) -> Floats:
    """The distance between each two."""
    return np.linalg.norm(points[:, None] - points, axis=2)


def nearest(knots: Floats, points: Floats, count: int) -> tuple[Floats, NDArray[np.intp]]:
    """The distances to each point's nearest knots, and their numbers. Both are shaped (points, count)."""
    from scipy.spatial import KDTree

    shaken = knots + 1e-9 * np.ptp(knots) * np.cos(np.arange(knots.size) ** 2).reshape(
        knots.shape
    )  # for ties
    near = KDTree(shaken).query(points, range(1, min(count, len(knots)) + 1))[1]
    squares = sum((axis[near] - own[:, None]) ** 2 for axis, own in zip(knots.T, points.T, strict=True))
    return np.sqrt(squares), near


def kriged(
    knots: Floats, points: Floats, reach: float, count: int
) -> tuple[Floats, NDArray[np.intp], Floats]:
    """Each point's weights on its nearest knots, their numbers, and the share of variance that they miss."""
    distances, near = nearest(knots, points, count)
    among, towards = matern(between(knots), reach) + JITTER * np.eye(len(knots)), matern(distances, reach)
    weights, apart = 1.0 * (distances == 0), np.flatnonzero(distances.all(axis=1))
    for rows in np.split(apart, range(_BLOCK, len(apart), _BLOCK)):
        own = among[near[rows, :, None], near[rows, None]]
        weights[rows] = np.linalg.solve(own, towards[rows, :, None])[..., 0]
    return weights, near, np.maximum(1 - np.sum(weights * towards, axis=1), 0)
