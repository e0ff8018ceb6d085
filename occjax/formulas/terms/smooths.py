"""A smooth: a thin-plate regression spline (Wood 2003, JRSS B 65: 95–114), less its straight part.

The straight part is among the fixed terms. The columns here are scaled so that the spline's penalty is the
sum of their squared coefficients, which makes those independent random effects with one SD.

With `by`, the columns are multiplied by that covariate. A factor thus has a curve for each level, and those
share the SD, which makes them equally smooth.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.data.survey import counted
from occjax.errors import InputError, warn
from occjax.formulas.formula import Encoder
from occjax.formulas.terms.base import NEARLY_ZERO, Floats, RandomTerm, Rows, half_t
from occjax.formulas.terms.syntax import Call

MOST_K = 250
_DEFAULT_K = {1: 10, 2: 30}
_MOST_KNOTS = 500
_BLOCK = 4096  # rows at a time, as each has a distance to every knot


@dataclass(frozen=True, kw_only=True)
class Smooth(RandomTerm):
    """One group, whose effects are the coefficients of the columns. Its hyperparameter is their SD."""

    centre: Floats
    unit: float
    knots: Floats
    weights: Floats  # from the knots' radial functions to the columns
    trend: Floats  # the straight part that is taken off them
    ranges: Floats  # of each argument
    outline: Floats  # a row (a, b) for each side of the data's range, within which a @ x + b ≤ 0
    curves: int = 1

    is_curve = True

    @property
    def effects(self) -> int:
        return self.curves * self.weights.shape[1]

    @property
    def initial(self) -> Floats:
        return np.full(1, 0.5)

    @property
    def constants(self) -> dict[str, NDArray]:
        return {"identity": np.eye(self.effects)}

    @staticmethod
    def root_of(hyper: Any, /, **constants: Any) -> Any:
        return hyper[0] * constants["identity"]

    @staticmethod
    def prior_of(free: Any, scale: Any, /, **constants: Any) -> tuple[Any, Any]:
        return free.__array_namespace__().exp(free), half_t(free, scale)

    def tidied(self, hyper: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        held = np.abs(hyper) < NEARLY_ZERO
        return np.abs(hyper) * ~held, held

    def scaled(self, hyper: Floats, factor: float) -> Floats:
        return hyper * factor

    def holds(self, other: RandomTerm) -> bool:
        alike = isinstance(other, Smooth) and self.columns.shape == other.columns.shape
        return alike and np.allclose(self.columns, other.columns)

    def at(self, table: pd.DataFrame, strict: bool) -> Rows:
        points, by = self.points(table, strict)
        if strict and (beyond := self.is_beyond(points).sum()):
            warn(
                f"The smooth {self.name} extrapolates beyond the range of the data in "
                f"{counted(beyond, 'new row')}. The intervals do not allow for bends out there."
            )
        return Rows(self.curved(points, by).T, np.zeros(len(table), int))

    def points(self, table: pd.DataFrame, strict: bool) -> tuple[Floats, Floats]:
        """Each row's arguments, and what multiplies each curve there."""
        matrix, dimensions = self.encoder.encode(table, strict=strict).matrix, len(self.centre)
        by = matrix[:, dimensions : dimensions + self.curves] if self.call.by else np.ones((len(table), 1))
        return matrix[:, :dimensions], by

    @property
    def levels(self) -> list[str]:
        """Of a factor that it is by."""
        names = self.encoder.names[len(self.centre) :][: self.curves]
        return [name.removeprefix(self.call.by).removeprefix("[").removesuffix("]") for name in names]

    def straight(self, points: Floats, by: Floats) -> Floats:
        return (by[:, :, None] * _straight((points - self.centre) / self.unit)[:, None]).reshape(
            len(points), -1
        )

    def curved(self, points: Floats, by: Floats) -> Floats:
        return (by[:, :, None] * self.basis(points)[:, None]).reshape(len(points), self.effects)

    def basis(self, points: Floats) -> Floats:
        """The columns of one curve, with a row for each point."""
        points = (points - self.centre) / self.unit
        blocks = np.split(points, range(_BLOCK, len(points), _BLOCK))
        curved = np.concatenate([_radial(block, self.knots) @ self.weights for block in blocks])
        return curved - _straight(points) @ self.trend

    def is_beyond(self, points: Floats) -> NDArray[np.bool_]:
        """Whether each point lies outside the range of the data, or for a surface their convex hull."""
        points = (points - self.centre) / self.unit
        return np.any(points @ self.outline[:, :-1].T + self.outline[:, -1] > 1e-9, axis=1)


def learn_smooth(call: Call, encoder: Encoder, matrix: Floats, table: pd.DataFrame) -> Smooth:
    """The smooth, from its arguments in the rows used."""
    dimensions = len(call.arguments)
    widths = [len(term.columns) for term in encoder.terms]
    if widths[:dimensions] != [1] * dimensions or encoder.levels.keys() & set(call.arguments):
        raise InputError(
            f"{call.source} needs numbers, one column for each argument. Use (1 | g) for groups."
        )
    if call.by in call.arguments:
        raise InputError(f"In {call.source}, by= must be another covariate than the smooth's own.")
    points, curves = matrix[:, :dimensions], widths[dimensions] if call.by else 1
    by = matrix[:, dimensions : dimensions + curves] if call.by else np.ones((1, 1))
    # One unit for both axes of a surface, so that it is equally smooth in every direction.
    centre, unit = points.mean(axis=0), float(np.sqrt(points.var(axis=0).sum()))
    distinct = np.unique(points, axis=0)
    k, least = min(_DEFAULT_K[dimensions], len(distinct)) if call.k is None else call.k, dimensions + 2
    if len(distinct) < least:
        raise InputError(f"{call.source} has only {len(distinct)} distinct values. Use a line or a factor.")
    if not least <= k <= (most := min(MOST_K, len(distinct))):
        raise InputError(f"In {call.source}, k must be from {least} to {most} with these data.")

    distinct = (distinct - centre) / unit
    knots = _spread_out(distinct, _MOST_KNOTS)
    sizes, vectors = np.linalg.eigh(_radial(knots, knots))
    leading = np.argsort(-np.abs(sizes))[:k]
    sizes, vectors = sizes[leading], vectors[:, leading]
    free = np.linalg.qr(vectors.T @ _straight(knots), mode="complete")[0][:, dimensions + 1 :]
    penalties, directions = np.linalg.eigh((free.T * sizes) @ free)
    felt = penalties > 1e-13 * penalties[-1]
    weights = vectors @ free @ (directions[:, felt] / np.sqrt(penalties[felt]))
    # A stored fit rebuilds these columns, so their signs must not be left to the arithmetic.
    weights *= np.sign(np.cos(np.arange(len(weights)) ** 2) @ weights)

    none = np.zeros((dimensions + 1, weights.shape[1]))
    ranges = np.column_stack([points.min(axis=0), points.max(axis=0)])
    smooth = Smooth(
        call=call,
        encoder=encoder,
        centre=centre,
        unit=unit,
        knots=knots,
        weights=weights,
        trend=none,
        ranges=ranges,
        outline=_outline(distinct),
        curves=curves,
    )
    curved, straight = smooth.basis(points), _straight((points - centre) / unit)
    trend = np.linalg.lstsq(straight, curved)[0]
    size = np.sqrt(np.sum((curved - straight @ trend) ** 2) / len(points))  # so the SD is the curve's own
    size *= np.sqrt(np.mean(np.sum(by**2, axis=1)))
    return replace(smooth, weights=weights / size, trend=trend / size)


def check_fixed_terms(smooth: Smooth, fixed: Encoder, has_constant: bool) -> None:
    """Refuse fixed terms that take away a part of the smooth, which in mgcv they cannot do."""
    source = smooth.call.source
    kept = {frozenset(term.factors) for term in fixed.terms}
    if removed := {term.source for term in smooth.encoder.terms if frozenset(term.factors) not in kept}:
        raise InputError(f"{source} includes the straight line in {min(removed)}. Do not subtract it.")
    if not has_constant:
        raise InputError(f"{source} needs an intercept, or a factor in its place. Take out the 0 or -1.")


def _radial(points: Floats, knots: Floats) -> Floats:
    squares = sum(np.subtract.outer(a, b) ** 2 for a, b in zip(points.T, knots.T, strict=True))
    squares = np.asarray(squares)
    return squares * (np.sqrt(squares) if points.shape[1] == 1 else np.log(squares + (squares == 0)))


def _straight(points: Floats) -> Floats:
    return np.column_stack([np.ones(len(points)), points])


def _spread_out(points: Floats, most: int) -> Floats:
    """Some of the sorted points, with the first and the last, in steps that no regular grid repeats."""
    if len(points) <= most:
        return points
    shares = np.append(np.arange(most - 1) * (5**0.5 - 1) / 2 % 1, 1)
    return points[np.unique(np.round(shares * (len(points) - 1)).astype(int))]


def _outline(points: Floats) -> Floats:
    if points.shape[1] == 1:
        return np.array([[-1, points.min()], [1, -points.max()]])
    from scipy.spatial import ConvexHull

    return ConvexHull(points, qhull_options="QJ").equations
