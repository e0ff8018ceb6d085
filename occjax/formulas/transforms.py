"""The functions that a formula may call, behaving as their namesakes in R do."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, C, basis_spline, natural_cubic_spline, stateful_transform


def factor(values: pd.Series, contrasts: Any = None, *, levels: Any = None) -> Any:
    """Categories, with whole numbers labelled 2 rather than 2.0."""
    if pd.api.types.is_float_dtype(values) and np.all(values % 1 == 0):
        values = values.astype(np.int64)
    return C(values, contrasts, levels=levels)


def relevel(values: Any, ref: Any) -> Any:
    """Categories with `ref` as the baseline."""
    return factor(getattr(values, "__wrapped__", values), TRANSFORMS["contr"].treatment(base=ref))


@stateful_transform
def bs(values: pd.Series, df: int | None = None, *, _state: dict, **options: Any) -> Any:
    """A B-spline basis that continues beyond the range of the data."""
    return basis_spline(values, df, **{"extrapolation": "extend", **options}, _state=_state)


@stateful_transform
def ns(values: pd.Series, df: int = 1, knots: Any = None, *, _state: dict) -> Any:
    """A natural cubic spline, with knots at the quantiles of the data and no constant of its own."""
    if knots is None and not _state:
        knots = np.quantile(values, np.arange(1, df) / df)
    return natural_cubic_spline(
        values, knots=[] if knots is None else knots, constraints="center", _state=_state
    )


@stateful_transform
def poly(values: pd.Series, degree: int = 1, raw: bool = False, *, _state: dict) -> Any:
    """Polynomials, numbered by their degree."""
    if raw:
        return {power: values**power for power in range(1, degree + 1)}
    return TRANSFORMS["poly"](values, degree, _state=_state)


@stateful_transform
def mean(values: pd.Series, *, _state: dict) -> float:
    """The survey's mean, even in new data."""
    return _state.setdefault("mean", np.mean(values))


@stateful_transform
def sd(values: pd.Series, *, _state: dict) -> float:
    """The survey's standard deviation, even in new data."""
    if not _state:
        _state["sd"] = np.std(values, ddof=1)
    return _state["sd"]


def as_numeric(values: Any) -> Any:
    return np.multiply(values, 1.0)


def ifelse(condition: Any, yes: Any, no: Any) -> pd.Series:
    return pd.Series(np.where(condition, yes, no))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: TRANSFORMS[name] for name in ("I", "scale", "center", "cr", "cc")},
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")},
    "C": factor,
    "factor": factor,
    "relevel": relevel,
    "bs": bs,
    "ns": ns,
    "offset": TRANSFORMS["I"],
    "ifelse": ifelse,
    "poly": poly,
    "mean": mean,
    "sd": sd,
    "as_numeric": as_numeric,
    "log": lambda values, base=np.e: np.log(values) / np.log(base),
    "pmin": np.minimum,
    "pmax": np.maximum,
    "c": lambda *values: list(values),
    # What r_operators.py puts in the place of &, |, !, %in% and a logical term.
    "_all": lambda *conditions: reduce(np.logical_and, conditions),
    "_any": lambda *conditions: reduce(np.logical_or, conditions),
    "_not": np.logical_not,
    "_among": lambda values, options: pd.Series(values).isin(np.ravel(options)),
    "_truth": lambda values: C(pd.Series(values), levels=[False, True]),
}
