"""The linear change of variables under which a posterior is nearest to a standard normal."""

from typing import Any, NamedTuple

import numpy as np

from occjax.inference.estimate import Floats

_RANK = 48
_MOST_DRAWS = 400


class Metric(NamedTuple):
    """A scale for each coordinate, and a further stretch along a few orthonormal axes."""

    scale: Floats
    axes: Floats  # (rank, coordinates)
    stretch: Floats

    def times(self, vector: Any) -> Any:
        return self.scale * (vector + ((self.stretch - 1) * (self.axes @ vector)) @ self.axes)

    def scores(self, gradients: Floats) -> Floats:
        """From gradients in the vector that `times` takes to those in what it gives."""
        return (gradients + ((1 / self.stretch - 1) * (gradients @ self.axes.T)) @ self.axes) / self.scale


def diagonal(scale: Floats) -> Metric:
    rank = min(len(scale), _RANK)
    return Metric(scale, np.zeros((rank, len(scale))), np.ones(rank))


def from_covariance(cov: Floats) -> Metric:
    scale = np.sqrt(np.diagonal(cov))
    return _strongest(scale, *np.linalg.eigh(cov / np.outer(scale, scale)))


def from_draws(positions: Floats, scores: Floats) -> Metric:
    """The geometric mean of the draws' covariance and the inverse of their scores' covariance.

    It needs far fewer draws than either alone, and is exact for a normal (Seyboldt, Carlson & Carpenter's
    nutpie). Both are shrunk towards the diagonal, the more so the fewer the draws.
    """
    scale = ((positions.var(axis=0) + 1e-12) / (scores.var(axis=0) + 1e-12)) ** 0.25
    if positions.shape[1] > _MOST_DRAWS:
        positions, scores = (each[:: -(-len(each) // _MOST_DRAWS)] for each in (positions, scores))
    count, size = positions.shape
    positions, scores = (positions - positions.mean(axis=0)) / scale, (scores - scores.mean(axis=0)) * scale
    span = np.linalg.qr(np.vstack([positions, scores]).T)[0] if size > 2 * count else np.eye(size)
    shrinkage = 0.2 * size / count * np.eye(span.shape[1])
    wide, steep = (each.T @ each / count + shrinkage for each in (positions @ span, scores @ span))
    root = np.linalg.cholesky(steep)
    sizes, axes = np.linalg.eigh(root.T @ wide @ root)
    half = np.linalg.solve(root.T, axes * sizes**0.25)
    sizes, axes = np.linalg.eigh(half @ half.T)
    return _strongest(scale, sizes, span @ axes)


def _strongest(scale: Floats, variances: Floats, axes: Floats) -> Metric:
    kept = np.argsort(-np.abs(np.log(variances)))[:_RANK]
    return Metric(scale, axes.T[kept], np.sqrt(variances[kept]))
