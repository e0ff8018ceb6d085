"""The kinds of value inside a formula, and how R turns one into another.

Numbers are floats or float arrays, with NaN for R's NA.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from occjax.errors import InputError, listed

Memory: TypeAlias = dict[str, Any]  # what one call learned from the survey, such as a centre or knots
TRUTH = {"yes": 1, "true": 1, "no": 0, "false": 0}


@dataclass(frozen=True)
class YesNo:
    """A factor of two levels that also serves as a number."""

    values: Any  # 1, 0 or NaN
    levels: tuple[Any, Any] = (False, True)


@dataclass(frozen=True)
class Factor:
    codes: np.ndarray  # −1 where the level is not known
    levels: list[Any]
    ordered: bool = False
    numbered: bool = False  # made from numbers or truth values, which it can give back
    base: Any = None  # the level that others are compared with, if not the first
    contrast: Any = None  # one of formulaic's, in place of differences from the base

    def looked_up(self, by_level: Any) -> np.ndarray:
        """For each row, the entry that belongs to its level."""
        return np.append(np.asarray(by_level, float), np.nan)[self.codes]


@dataclass(frozen=True)
class Basis:
    """Several columns that make one term."""

    matrix: np.ndarray  # rows × columns
    first: int = 1  # the label of the first column
    has_constant: bool = False  # if so, the first column gives way to a margin, like a factor's first level


def numbers(value: Any) -> Any:
    """A value for arithmetic, in which TRUE is 1."""
    if isinstance(value, YesNo):
        return value.values
    if isinstance(value, Factor) and value.levels == [False, True] and value.numbered:
        return value.looked_up(value.levels)
    if isinstance(value, Basis):
        raise ValueError("a spline or polynomial has several columns, so it must be a term of its own")
    if is_text(value):
        raise ValueError("it uses categories or text as numbers")
    return np.asarray(value, float)


def is_text(value: Any) -> bool:
    return isinstance(value, Factor) or np.asarray(value).dtype.kind == "U"


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, Factor | YesNo) or np.ndim(value) or numbers(value) % 1 != 0 or value < least:
        raise ValueError(f"{name} must be one whole number of at least {least}")
    return int(value)


def as_factor(value: Any) -> Factor:
    """Categories, with whole numbers labelled 2 rather than 2.0."""
    if isinstance(value, Factor):
        return value
    if isinstance(value, YesNo) and np.isin(np.nan_to_num(value.values), (0, 1)).all():
        codes = np.nan_to_num(np.atleast_1d(value.values), nan=-1).astype(int)
        return Factor(codes, list(value.levels), numbered=True)
    text = is_text(value)
    codes, levels = pd.factorize(np.atleast_1d(value if text else numbers(value)), sort=True)
    if not text and np.all(levels % 1 == 0):
        return Factor(codes, [int(level) for level in levels], numbered=True)
    return Factor(codes, levels.tolist(), numbered=not text)


def as_list(value: Any) -> list[Any]:
    """The items of c(...), or a single one."""
    if isinstance(value, Factor | YesNo | Basis):
        raise ValueError("it has a covariate where a list such as c(1, 2) belongs")
    return np.ravel(value).tolist()


def spelling(value: Any) -> str:
    """A value as R writes it, which is how R compares a level with a number."""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def positions(values: Sequence[Any], levels: Sequence[Any]) -> np.ndarray:
    """Where each value is among the levels, as itself or else as it is written. −1 if it is not."""
    exact = {level: at for at, level in enumerate(levels)}
    written = {spelling(level): at for at, level in enumerate(levels)}
    truths = {
        word: exact[truth] for word, truth in TRUTH.items() if truth in exact and exact.keys() <= {0, 1}
    }

    def position(value: Any) -> int:
        if value in exact:
            return exact[value]
        if str(value) in written:
            return written[str(value)]
        return written.get(spelling(value), truths.get(str(value).casefold(), -1))

    return np.array([position(value) for value in values], int)


def recoded(name: str, factor: Factor, levels: Sequence[Any], strict: bool) -> np.ndarray:
    """The factor's codes among other levels."""
    codes = np.append(positions(factor.levels, levels), -1)[factor.codes]
    if strict and (unseen := pd.unique(factor.codes[(codes < 0) & (factor.codes >= 0)])).size:
        raise InputError(
            f"{name} has a level that the fit has not seen: "
            f"{listed(repr(factor.levels[code]) for code in unseen)}. Use one of {listed(map(repr, levels))}."
        )
    return codes


def without_unused_levels(factor: Factor) -> Factor:
    used = np.bincount(factor.codes[factor.codes >= 0], minlength=len(factor.levels)) > 0
    if used.all():
        return factor
    levels = list(compress(factor.levels, used))
    return replace(factor, codes=recoded("", factor, levels, strict=False), levels=levels)
