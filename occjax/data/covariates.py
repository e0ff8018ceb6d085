"""Covariates as a survey keeps them: numbers as float64, everything else as named levels."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from occjax.data.frames import as_pandas, plain_array
from occjax.data.seasons import Seasons, plain_labels
from occjax.data.sites import aligned
from occjax.errors import InputError, listed

_NUMERIC = {"floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"}
_DATED = {"date", "datetime", "datetime64"}

# What formulas must know of covariates that are not held as they were given: YES_NO; for dates, the
# year whose 1 January is day 1; or for an ordered factor that is held as text, its levels.
Origin: TypeAlias = str | int | tuple[str, ...]
Origins: TypeAlias = dict[str, Origin]
YES_NO = "yes/no"
OWN_YEAR = 0  # for dates that each count from the start of their own year


def day_numbers(dates: pd.Series, name: str, origins: Origins) -> tuple[np.ndarray, str]:
    """Dates as the day of the year, counting on past New Year, and the words that say so."""
    local = dates.dt.tz_localize(None)
    if local.isna().all():
        return np.full(len(local), np.nan), "day numbers"
    year = origins[name] = local.min().year
    return days_from(year, local), f"day numbers (1 January {year} is day 1)"


def days_from(year: int, dates: pd.Series) -> np.ndarray:
    """Dates, in their local time, as days that count from 1 on 1 January of `year`."""
    local = dates.dt.tz_localize(None).to_numpy("M8[us]", na_value=np.datetime64("NaT", "us"))
    first = local.astype("M8[Y]") if year == OWN_YEAR else np.datetime64(f"{year:04}", "Y")
    return (local - first) / np.timedelta64(1, "D") + 1


def site_table(covariates: Any, ids: pd.Index, notes: list[str], origins: Origins) -> pd.DataFrame:
    """One row per site, each column float64 or categorical."""
    columns = {}
    for name, values in _named(covariates, "site"):
        array = _shaped(values, f"Site covariate {name!r}", (len(ids),), "one value per site")
        columns[name] = _typed(pd.Series(array), name, lambda at: f"site {ids[at]}", notes, origins)
    return pd.DataFrame(columns, index=ids, copy=True)


def visit_arrays(
    covariates: Any, ids: pd.Index, seasons: Seasons, notes: list[str], origins: Origins
) -> dict[str, np.ndarray]:
    """Arrays of sites × visits: float64 with NaN, or text with None."""
    shape = (len(ids), sum(seasons.lengths))
    arrays = {}
    for name, values in _named(covariates, "visit"):
        array = _shaped(_with_named_levels(values), f"Visit covariate {name!r}", shape, "sites × visits")
        arrays[name] = _typed_matrix(array, name, ids, "visit", notes, origins)
        keep_order(values, name, origins)
    return arrays


def season_arrays(
    covariates: Any,
    labels: pd.Index | None,
    ids: pd.Index,
    seasons: Seasons,
    notes: list[str],
    origins: Origins,
) -> dict[str, np.ndarray]:
    """Arrays of sites × seasons, from those or from one value per season. The last may be left out."""
    number = len(seasons.lengths)
    arrays = {}
    for name, values in _named(covariates, "season"):
        by_site = isinstance(values, pd.DataFrame)
        array = plain_array(_with_named_levels(aligned(values, labels) if by_site else values))
        if array.shape in ((number,), (number - 1,)):
            array = np.tile(array, (len(ids), 1))
        if array.shape not in ((len(ids), number), (len(ids), number - 1)) or not array.size:
            raise InputError(
                f"Season covariate {name!r} has shape {array.shape}, but the survey needs "
                f"{(len(ids), number)}: sites × seasons, or one value per season. Check seasons= too."
            )
        typed = _typed_matrix(array, name, ids, "season", notes, origins)
        arrays[name] = np.full((len(ids), number), np.nan if typed.dtype == float else None, typed.dtype)
        arrays[name][:, : typed.shape[1]] = typed
        keep_order(values, name, origins)
    return arrays


def keep_order(values: Any, name: str, origins: Origins) -> None:
    """Remember the levels of an ordered factor, which an array of text cannot hold."""
    values = as_pandas(values)
    kinds: Any = values.dtypes if isinstance(values, pd.DataFrame) else [getattr(values, "dtype", None)]
    orders = [tuple(map(_level, kind.categories)) for kind in kinds if getattr(kind, "ordered", False)]
    if not orders:
        return
    levels = max(orders, key=len)
    if any(order != tuple(level for level in levels if level in order) for order in orders):
        raise InputError(f"The columns of {name!r} are ordered differently. Give them all the same levels.")
    used = set(map(_level, pd.DataFrame(values).stack().dropna().unique()))
    if not used.issubset(levels):
        raise InputError(f"Only some columns of {name!r} are ordered. Give them all the same levels.")
    origins[name] = tuple(level for level in levels if level in used)


def flat_column(array: np.ndarray, name: str, origins: Origins) -> np.ndarray | pd.Categorical:
    """A visit or season covariate as one column, site after site, with its order if it has one."""
    levels = origins.get(name)
    return pd.Categorical(array.ravel(), levels, ordered=True) if isinstance(levels, tuple) else array.ravel()


def _typed_matrix(
    array: np.ndarray, name: str, ids: pd.Index, column: str, notes: list[str], origins: Origins
) -> np.ndarray:
    def place(at: int) -> str:
        return f"site {ids[at // array.shape[1]]}, {column} {at % array.shape[1] + 1}"

    return as_array(_typed(pd.Series(array.ravel(), copy=False), name, place, notes, origins)).reshape(
        array.shape
    )


def _with_named_levels(values: Any) -> Any:
    """Categories as text, so that numbered levels stay levels."""
    values = as_pandas(values)
    if isinstance(values, pd.Categorical):
        values = pd.Series(values)
    if isinstance(values, pd.DataFrame | pd.Series) and "category" in map(str, pd.DataFrame(values).dtypes):
        return values.astype(object).map(_level, na_action="ignore")
    return values


def _level(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def as_array(values: np.ndarray | pd.Categorical) -> np.ndarray:
    """A new array of the values, with None where a level is missing."""
    if isinstance(values, pd.Categorical):
        return np.array([*map(str, values.categories), None], dtype=object)[values.codes]
    return values.copy()


def _named(covariates: Any, kind: str) -> list[tuple[str, Any]]:
    if covariates is None:
        return []
    covariates = as_pandas(covariates)
    if not isinstance(covariates, Mapping | pd.DataFrame):
        shape = "a data frame or {'elev': values}" if kind == "site" else "{'wind': matrix}"
        raise InputError(f"{kind}_covariates need names: give {shape}, not {type(covariates).__name__}.")
    pairs = [(str(name), values) for name, values in covariates.items()]
    names = pd.Index([name for name, _ in pairs])
    if names.has_duplicates:
        repeated = listed(map(repr, names[names.duplicated()].unique()))
        raise InputError(f"Two {kind} covariates are named {repeated}. Rename one of them.")
    return pairs


def _shaped(values: Any, subject: str, shape: tuple[int, ...], meaning: str) -> Any:
    values = as_pandas(values)
    if isinstance(values, pd.Series | pd.Index):
        array: Any = values.array
    elif isinstance(values, pd.api.extensions.ExtensionArray):
        array = values
    else:
        array = plain_array(values)
    if array.shape != shape:
        raise InputError(f"{subject} has shape {array.shape}, but the survey needs {shape}: {meaning}.")
    return array


def _from_arrow(values: pd.Series) -> pd.Series:
    """Arrow's dates and categories as pandas' own, lest they pass for numbers."""
    arrow = values.dtype.pyarrow_dtype
    if values.dtype.kind == "M" or str(arrow).startswith("dictionary"):
        return values.array.__arrow_array__().to_pandas(date_as_object=False)
    return values


def _typed(
    values: pd.Series, name: str, place: Callable[[int], str], notes: list[str], origins: Origins
) -> np.ndarray | pd.Categorical:
    if isinstance(values.dtype, pd.ArrowDtype):
        values = _from_arrow(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.array.remove_unused_categories()
    kind = pd.api.types.infer_dtype(values.dropna() if values.dtype == object else values)
    if kind == "string":
        return pd.Categorical(values)
    if kind in _DATED:
        days, meaning = day_numbers(pd.to_datetime(values), name, origins)
        notes.append(f"The dates in {name} became {meaning}.")
        return days
    if kind not in _NUMERIC:
        odd = (at for at, value in enumerate(values) if not isinstance(value, int | float | None))
        at = next(odd, 0)
        raise InputError(
            f"Covariate {name!r} must be all numbers, all dates or all text, but has {values.iloc[at]!r} "
            f"at {place(at)}. Correct it, or write NaN for a missing value."
        )
    if kind == "boolean":
        origins[name] = YES_NO
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    infinite = np.isinf(numbers)
    if infinite.any():
        raise InputError(
            f"Covariate {name!r} is infinite at {place(int(infinite.argmax()))}. "
            "Correct it, or write NaN for a missing value."
        )
    return numbers


def saved_column(column: pd.Series) -> Any:
    """A site covariate as lists and arrays."""
    if column.dtype == float:
        return column.to_numpy()
    levels = column.cat.categories
    if isinstance(levels, pd.IntervalIndex):
        saved: Any = {
            "left": levels.left.to_numpy(),
            "right": levels.right.to_numpy(),
            "closed": levels.closed,
        }
    else:
        saved = plain_labels(levels)
    return [column.cat.codes.to_numpy(), saved, bool(column.cat.ordered)]


def opened_column(saved: Any) -> Any:
    """What `saved_column` saved."""
    if not isinstance(saved, list):
        return saved
    codes, levels, ordered = saved
    if isinstance(levels, dict):
        levels = pd.IntervalIndex.from_arrays(**levels)
    return pd.Categorical.from_codes(codes, levels, ordered)
