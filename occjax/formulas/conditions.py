"""R's comparisons and logic, in which a missing value stays missing unless the answer is plain without it."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from occjax.formulas.values import Factor, YesNo, as_factor, as_list, is_text, numbers, positions, spelling


def compare(relation: Callable[[Any, Any], Any], left: Any, right: Any) -> YesNo:
    if is_text(left) or is_text(right):
        left, right = _ranks(as_factor(left), as_factor(right), relation in (operator.eq, operator.ne))
    left, right = numbers(left), numbers(right)
    return YesNo(np.where(np.isnan(left) | np.isnan(right), np.nan, relation(left, right)))


def _ranks(left: Factor, right: Factor, for_equality: bool) -> tuple[np.ndarray, np.ndarray]:
    """Both sides as positions among the levels of one: the ordered one, or else the covariate."""
    if (right.ordered, len(right.codes), right.numbered) > (left.ordered, len(left.codes), left.numbered):
        return _ranks(right, left, for_equality)[::-1]
    found = positions(right.levels, left.levels)
    if not for_equality and not left.ordered:
        raise ValueError("< and > need numbers or an ordered factor; compare text with == or %in%")
    if not for_equality and (found < 0).any():
        raise ValueError(f"{right.levels[found.argmin()]!r} is not a level of the ordered factor")
    return left.looked_up(range(len(left.levels))), right.looked_up(found)


def among(values: Any, options: Any) -> YesNo:
    factor = as_factor(values)
    wanted = positions(as_list(options), factor.levels)
    return YesNo(np.isin(factor.codes, wanted[wanted >= 0]).astype(float))


def negation(condition: Any) -> YesNo:
    return YesNo(1 - _truth(condition))


def any_of(*conditions: Any) -> YesNo:
    truths = [_truth(condition) for condition in conditions]
    return YesNo(np.where(reduce(np.fmax, truths) == 1, 1, reduce(np.maximum, truths)))


def all_of(*conditions: Any) -> YesNo:
    return negation(any_of(*map(negation, conditions)))


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    truth = _truth(test)
    if is_text(yes) or is_text(no):
        return _either_text(truth, yes, no)
    chosen = np.where(np.isnan(truth), np.nan, np.where(truth == 1, numbers(yes), numbers(no)))
    return YesNo(chosen) if isinstance(yes, YesNo | bool) and isinstance(no, YesNo | bool) else chosen


def _either_text(truth: np.ndarray, yes: Any, no: Any) -> Factor:
    for side, other in ((yes, no), (no, yes)):
        if isinstance(side, Factor) and not is_text(other):
            raise ValueError("ifelse() has categories on one side and numbers on the other")
    sides = as_factor(yes), as_factor(no)
    levels = sorted({spelling(level) for side in sides for level in side.levels})
    first, second = (side.looked_up(positions(list(map(spelling, side.levels)), levels)) for side in sides)
    return Factor(np.nan_to_num(ifelse(truth, first, second), nan=-1).astype(int), levels)


def _truth(condition: Any) -> np.ndarray:
    return np.abs(np.sign(numbers(condition)))
