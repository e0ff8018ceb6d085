"""A column of new data, whatever its type, as the survey holds that covariate."""

from typing import Any

import numpy as np
import pandas as pd

from occjax.data.covariates import YES_NO, Origin, days_from
from occjax.errors import InputError
from occjax.formulas.values import TRUTH, Factor, recoded

_DATES = ("date", "datetime", "datetime64")
_DURATIONS = ("timedelta", "timedelta64", "time", "period")


def conformed(
    name: str, column: pd.Series, kind: Any, levels: pd.Index | None, origin: Origin | None, strict: bool
) -> np.ndarray | pd.Categorical:
    """Floats or the survey's categories, as `kind` says. Unless `strict`, an unseen level is missing."""
    if isinstance(column, pd.DataFrame):
        raise InputError(f"The new data have two columns named {name!r}. Keep one.")
    if isinstance(kind, pd.CategoricalDtype):
        return pd.Categorical.from_codes(_codes(name, column, kind.categories, strict), dtype=kind)
    numbers = _numbers(name, column, origin)
    if levels is None:
        return numbers
    return np.append(levels, np.nan)[_codes(name, numbers, levels, strict)]


def _codes(name: str, column: Any, levels: pd.Index, strict: bool) -> np.ndarray:
    codes, found = pd.factorize(column)
    values = found.tolist()
    codes[np.isin(codes, np.flatnonzero(pd.isna(pd.Series(values, dtype=object))))] = -1  # Arrow's NaN
    return recoded(repr(name), Factor(codes, values), levels.tolist(), strict)


def _numbers(name: str, column: pd.Series, origin: Origin | None) -> np.ndarray:
    if isinstance(column.dtype, pd.CategoricalDtype):
        by_level = _numbers(name, pd.Series(column.cat.categories), origin)
        return np.append(by_level, np.nan)[column.cat.codes]
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan)
    if column.isna().all():
        return np.full(len(column), np.nan)
    kind = pd.api.types.infer_dtype(column.dropna())
    if column.dtype.kind == "M" or kind in _DATES:
        if not isinstance(origin, int):
            raise InputError(
                f"{name!r} has dates, but the survey has numbers. Give numbers on the survey's scale."
            )
        return days_from(origin, _dates(name, column))
    if kind == "string" and isinstance(origin, int) and column.dropna().str.match(r"\d{4}-\d\d-\d\d").all():
        return days_from(origin, _dates(name, column))
    if origin == YES_NO:
        column = column.astype(object).map(lambda cell: TRUTH.get(str(cell).strip().casefold(), cell))
    try:
        if column.dtype.kind == "m" or kind in _DURATIONS:
            raise TypeError
        return column.to_numpy(object, na_value=np.nan).astype(float)
    except (TypeError, ValueError):
        also = ", or dates written as 2021-04-29," if isinstance(origin, int) else ""
        raise InputError(
            f"{name!r} was numeric in the survey. Give numbers{also} in the new data too."
        ) from None


def _dates(name: str, column: pd.Series) -> pd.Series:
    try:
        return pd.to_datetime(column if column.dtype.kind == "M" else column.astype(object), format="ISO8601")
    except ValueError as error:
        raise InputError(f"The dates in {name!r} cannot be read: {str(error).splitlines()[0]}") from None
