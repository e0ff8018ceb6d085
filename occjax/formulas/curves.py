"""Polynomials and splines, with the columns of R's poly, bs and ns."""

from typing import Any

import numpy as np

from occjax.formulas import limits
from occjax.formulas.values import Basis, Memory, numbers, whole

_HIGHEST_DEGREE = 30


def poly(memory: Memory, x: Any, degree: Any = 1, raw: bool = False) -> Basis:
    x, degree = numbers(x), _degree(degree, least=1)
    if raw:
        return Basis(np.stack([x**power for power in range(1, degree + 1)]).T)
    if not memory and degree >= len(np.unique(_finite(x))):
        raise ValueError("the degree of poly() must be less than the number of distinct values")
    # Each polynomial is x times the last, less what that shares with the last two.
    before, last, columns = np.zeros_like(x), np.ones_like(x), []
    for power in range(degree):
        centre = memory.setdefault(f"centre {power}", np.sum(x * last**2) / np.sum(last**2))
        unscaled = (x - centre) * last - memory.get(f"length {power - 1}", 0) * before
        length = memory.setdefault(f"length {power}", np.sqrt(np.sum(unscaled**2) / len(x)))
        before, last = last, unscaled / length
        columns.append(last)
    return Basis(np.stack(columns).T / memory.setdefault("root n", np.sqrt(len(x))))


def bs(
    memory: Memory,
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: bool = False,
    Boundary_knots: Any = None,
    **patsy: Any,
) -> Basis:
    """B-splines, whose outermost pieces continue beyond the boundary."""
    from scipy.interpolate import BSpline

    x, degree = numbers(x), _degree(degree, least=0)
    if patsy:
        if intercept or Boundary_knots is not None:
            raise ValueError(f"bs() cannot take {next(iter(patsy))} beside intercept or Boundary.knots")
        return as_patsy("bs", memory, x, df, knots, degree=degree, **{"extrapolation": "extend", **patsy})
    if not memory:
        memory["knots"] = _knots(x, df, knots, Boundary_knots, degree + bool(intercept), degree)
    knots = memory["knots"]
    kept = np.eye(len(knots) - degree - 1)[:, 0 if intercept else 1 :]
    return Basis(BSpline(knots, kept, degree)(x))


def ns(
    memory: Memory,
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> Basis:
    """The cubic B-splines' combinations that are straight at the boundary, and stay so beyond it."""
    from scipy.interpolate import BSpline

    x = numbers(x)
    if not memory:
        memory["knots"] = _knots(x, df, knots, Boundary_knots, 1 + bool(intercept), 3)
    knots = memory["knots"]
    ends = knots[[0, -1]]
    kept = np.eye(len(knots) - 4)[:, 0 if intercept else 1 :]
    curvature = BSpline(knots, kept, 3)(ends, nu=2)
    spline = BSpline(knots, kept @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:], 3)
    nearest = np.clip(x, *ends)
    matrix, beyond = spline(nearest), x != nearest
    matrix[beyond] += (x - nearest)[beyond, None] * spline(nearest[beyond], nu=1)
    return Basis(matrix)


def as_patsy(
    name: str, memory: Memory, x: Any, df: Any = None, knots: Any = None, *rest: Any, **options: Any
) -> Basis:
    """A spline that R lacks, or one with arguments that R lacks, as formulaic computes it."""
    from formulaic.transforms import TRANSFORMS

    df = None if df is None else _columns(df, least=1)
    knots = None if knots is None else np.sort(np.ravel(numbers(knots)))
    columns = dict(TRANSFORMS[name](numbers(x), df, knots, *rest, **options, _state=memory))
    return Basis(np.column_stack(list(columns.values())), min(columns), has_constant=0 in columns)


def _knots(x: np.ndarray, df: Any, knots: Any, boundary: Any, fewest: int, degree: int) -> np.ndarray:
    """All the knots of a spline that has `fewest` columns, and one more for each inner knot."""
    _finite(x)
    ends = np.array([x.min(), x.max()]) if boundary is None else np.sort(np.ravel(numbers(boundary)))
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise ValueError("a spline needs a covariate that varies, and two distinct Boundary.knots if any")
    if knots is None:  # as in R, knots overrule df
        count = 0 if df is None else _columns(df, least=fewest) - fewest
        knots = np.quantile(
            _finite(x[(x >= ends[0]) & (x <= ends[1])]), np.arange(1, count + 1) / (count + 1)
        )
    knots = np.sort(np.ravel(numbers(knots)))
    limits.columns(len(knots))
    if (outside := knots[~((knots > ends[0]) & (knots < ends[1]))]).size:
        raise ValueError(
            f"the knot at {outside[0]:g} is not between the boundaries {ends[0]:g} and {ends[1]:g}; "
            "give other knots or a lower df"
        )
    return np.pad([ends[0], *knots, ends[1]], degree, mode="edge")


def _columns(df: Any, least: int) -> int:
    count = whole("df", df, least)
    limits.columns(count)
    return count


def _degree(degree: Any, least: int) -> int:
    if np.ndim(degree):
        raise ValueError("a curve takes one covariate and one degree; write poly(x, 2) * poly(z, 2) for two")
    if whole("degree", degree, least) > _HIGHEST_DEGREE:
        raise ValueError(f"the degree of a curve may be at most {_HIGHEST_DEGREE}")
    return int(degree)


def _finite(x: np.ndarray) -> np.ndarray:
    if not x.size or not np.isfinite(x).all():
        raise ValueError("a curve needs finite values; look for the log of zero or the root of a negative")
    return x
