"""Formulas evaluated as the first release did, mistakes included, so that its stored fits keep their numbers.

Correct nothing here.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.transforms import TRANSFORMS, C, basis_spline, natural_cubic_spline, stateful_transform

from occjax.formulas.coding import Layout
from occjax.formulas.syntax import Rewritten, alias


@dataclass(frozen=True)
class Recipe:
    parsed: Rewritten
    spec: Any

    def matrix(self, table: pd.DataFrame, strict: bool) -> np.ndarray:
        return np.asarray(_evaluated(self.parsed, table, self.spec), float)


def learn(parsed: Rewritten, table: pd.DataFrame) -> tuple[Recipe, Layout, np.ndarray]:
    result = _evaluated(parsed, table, ModelSpec(parsed.expression, output="numpy", na_action="ignore"))
    spec = result.model_spec
    layout = {
        tuple(factor.expr for factor in term.factors if factor.expr != "1"): [
            spec.column_names[index] for index in indices
        ]
        for term, indices in spec.term_indices.items()
    }
    return Recipe(parsed, spec), layout, np.asarray(result, float)


def _evaluated(parsed: Rewritten, table: pd.DataFrame, spec: Any) -> Any:
    aliased = {alias(index): table[name].array for index, name in enumerate(parsed.variables)}
    data = pd.DataFrame(aliased, index=pd.RangeIndex(len(table)), copy=True)  # pmin and pmax may write to it
    try:
        with warnings.catch_warnings(action="error", category=DataMismatchWarning):
            return spec.get_model_matrix(data, context=FUNCTIONS)
    except (DataMismatchWarning, FormulaicError) as error:
        raise ValueError(error) from None


def factor(values: pd.Series, contrasts: Any = None, *, levels: Any = None) -> Any:
    if pd.api.types.is_float_dtype(values) and np.all(values % 1 == 0):
        values = values.astype(np.int64)
    return C(values, contrasts, levels=levels)


def relevel(values: Any, ref: Any) -> Any:
    return factor(getattr(values, "__wrapped__", values), TRANSFORMS["contr"].treatment(base=ref))


@stateful_transform
def bs(values: pd.Series, df: int | None = None, *, _state: dict, **options: Any) -> Any:
    return basis_spline(values, df, **{"extrapolation": "extend", **options}, _state=_state)


@stateful_transform
def ns(values: pd.Series, df: int = 1, knots: Any = None, *, _state: dict) -> Any:
    if knots is None and not _state:
        knots = np.quantile(values, np.arange(1, df) / df)
    return natural_cubic_spline(
        values, knots=[] if knots is None else knots, constraints="center", _state=_state
    )


@stateful_transform
def poly(values: pd.Series, degree: int = 1, raw: bool = False, *, _state: dict) -> Any:
    if raw:
        return {power: values**power for power in range(1, degree + 1)}
    return TRANSFORMS["poly"](values, degree, _state=_state)


@stateful_transform
def mean(values: pd.Series, *, _state: dict) -> float:
    return _state.setdefault("mean", np.mean(values))


@stateful_transform
def sd(values: pd.Series, *, _state: dict) -> float:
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
    "log": lambda values, base=math.e: np.log(values) / np.log(base),
    "pmin": lambda first, second, out=None: np.minimum(first, second, out=out),
    "pmax": lambda first, second, out=None: np.maximum(first, second, out=out),
    "c": lambda *values: list(values),
    # What r_operators.py puts in the place of &, |, !, %in% and a logical term.
    "_all": lambda *conditions: reduce(np.logical_and, conditions),
    "_any": lambda *conditions: reduce(np.logical_or, conditions),
    "_not": np.logical_not,
    "_among": lambda values, options: pd.Series(values).isin(np.ravel(options)),
    "_truth": lambda values: C(pd.Series(values), levels=[False, True]),
}
