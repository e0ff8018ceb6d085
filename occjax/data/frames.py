"""Tables and arrays from other libraries, as pandas and NumPy hold them."""

from typing import Any

import numpy as np
import pandas as pd


def as_pandas(value: Any) -> Any:
    """A Polars frame or series as a pandas one, and anything else as it is.

    Polars' own `to_pandas` needs pyarrow, which many of its users lack.
    """
    if type(value).__module__.partition(".")[0] != "polars":
        return value
    if hasattr(value, "collect"):  # a lazy frame
        value = value.collect()
    if hasattr(value, "get_columns"):
        return pd.DataFrame({column.name: _polars_series(column) for column in value.get_columns()})
    return _polars_series(value) if hasattr(value, "to_list") else value


def _polars_series(column: Any) -> pd.Series:
    kind = type(column.dtype).__name__
    if kind == "Enum":
        values: Any = pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    elif kind == "Categorical":
        values = pd.Categorical(column.to_list())
    elif kind == "Datetime" and column.dtype.time_zone:  # NumPy gets the time in Greenwich
        values = pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(column.dtype.time_zone)
    elif kind.startswith(("Int", "UInt")) and column.null_count():  # as floats, long IDs would be rounded
        values = pd.array(column.to_list(), dtype="Int64")
    else:
        values = column.to_numpy()
    return pd.Series(values, name=column.name or None, copy=True)


def plain_array(values: Any) -> np.ndarray:
    """Array-like values as an array, with masked entries missing and numbers never turned to text."""
    values = as_pandas(values)
    if isinstance(values, np.ma.MaskedArray):
        numeric = values.dtype.kind in "biuf"
        return np.where(np.ma.getmaskarray(values), np.array(np.nan if numeric else None), values.data)
    try:
        array = np.asarray(values)
    except ValueError:  # rows of unequal length
        return np.array([tuple(row) if np.ndim(row) else row for row in values] + [None], dtype=object)[:-1]
    return np.asarray(values, dtype=object) if array.dtype.kind == "U" else array
