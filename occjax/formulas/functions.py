"""The functions that a formula may call, with the arguments of their namesakes in R.

One whose first argument is `memory` keeps there what it learns from the survey, and reuses it on new data.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from occjax.formulas import conditions, curves, factors
from occjax.formulas.values import Basis, Memory, as_factor, as_list, numbers, spelling


def scale(memory: Memory, x: Any, center: Any = True, scale: Any = True, ddof: float = 1) -> Any:
    if isinstance(x, Basis):
        return Basis(_scaled(memory, x.matrix, center, scale, ddof), x.first)
    return _scaled(memory, numbers(x), center, scale, ddof)


def _scaled(memory: Memory, x: np.ndarray, center: Any, scale: Any, ddof: float) -> np.ndarray:
    if not memory:
        middle = x.mean(axis=0) if center is True else _single(center)
        spread = np.sqrt(np.sum((x - middle) ** 2, axis=0) / (len(x) - ddof))
        memory.update(
            middle=middle, spread=spread if scale is True else 1 if scale is False else _single(scale)
        )
    return (x - memory["middle"]) / memory["spread"]


def center(memory: Memory, x: Any) -> Any:
    return scale(memory, x, scale=False)


def mean(memory: Memory, x: Any, trim: Any = 0, na_rm: bool = False) -> float:
    if not memory:
        values = _sample(x, na_rm)
        if (cut := min(int(len(values) * _single(trim)), (len(values) - 1) // 2)) > 0 and not np.isnan(
            values
        ).any():
            values = np.sort(values)[cut:-cut]
        memory["mean"] = values.mean()
    return memory["mean"]


def sd(memory: Memory, x: Any, na_rm: bool = False) -> float:
    if not memory:
        memory["sd"] = _sample(x, na_rm).std(ddof=1)
    return memory["sd"]


def _sample(x: Any, na_rm: bool) -> np.ndarray:
    values = np.ravel(numbers(x))
    return values[~np.isnan(values)] if na_rm else values


def _single(value: Any) -> float:
    if numbers(value).size != 1:
        raise ValueError("it has several values where one number belongs")
    return numbers(value).item()


def log(x: Any, base: Any = math.e) -> Any:
    return np.log(numbers(x)) / np.log(numbers(base))


def combine(*items: Any) -> np.ndarray:
    """R's c(), in which one piece of text makes all the rest text."""
    flat = [each for item in items for each in as_list(item)]
    return np.array([*map(spelling, flat)] if any(isinstance(each, str) for each in flat) else flat)


def _elementwise(function: np.ufunc) -> Callable[[Any], Any]:
    return lambda x: function(numbers(x))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "offset": lambda object: numbers(object),
    "C": factors.with_contrast,
    "factor": factors.factor,
    "relevel": factors.relevel,
    "as_numeric": factors.as_numeric,
    "log": log,
    **{name: _elementwise(getattr(np, name)) for name in "log2 log10 log1p exp sqrt abs sin cos".split()},
    "pmin": lambda *values: reduce(np.minimum, map(numbers, values)),
    "pmax": lambda *values: reduce(np.maximum, map(numbers, values)),
    "ifelse": conditions.ifelse,
    "scale": scale,
    "center": center,
    "mean": mean,
    "sd": sd,
    "poly": curves.poly,
    "bs": curves.bs,
    "ns": curves.ns,
    "cr": partial(curves.as_patsy, "cr"),
    "cc": partial(curves.as_patsy, "cc"),
    "c": combine,
    # What r_operators.py puts in the place of &, |, !, %in% and a logical term.
    "_all": conditions.all_of,
    "_any": conditions.any_of,
    "_not": conditions.negation,
    "_among": conditions.among,
    "_truth": as_factor,
}
