"""Predictions from a posterior's draws, summarised a few rows at a time so that memory stays small."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from occjax.inference.draws import normal_rule
from occjax.inference.estimate import Floats
from occjax.inference.sampling.drawn import DrawnSpecification, summarised
from occjax.quantities.group_rows import GroupRows

_CELLS = 2**19  # rows × draws
_AVERAGED = 500  # draws, where each is itself a mean over new groups


class Predictor(NamedTuple):
    """One parameter's linear predictor, at some rows."""

    matrix: Floats
    offset: Floats
    groups: list[GroupRows]


def summaries(
    spec: DrawnSpecification,
    function: Callable[[dict[str, Floats], slice], Floats],
    predictors: Mapping[str, tuple[Predictor, NDArray[np.intp]]],
    count: int,
    level: float,
    averaged: bool = False,
) -> Floats:
    """The mean, SD, lower and upper end of a function of predictors, along a first axis.

    Args:
        function: Takes the predictors of some units, shaped (units, rows, draws), and says which those are.
        predictors: Each with the rows of each unit, shaped (units, rows).
        count: How many units there are.
        averaged: Whether to take the mean over new groups. A row's effects then add up to one normal number.
    """
    varying = [name for name, (each, _) in predictors.items() if each.groups and averaged]
    draws = slice(None, None, -(-len(spec.params) // _AVERAGED) if varying else 1)
    widest = max((rows[:1].size for _, rows in predictors.values() if len(rows)), default=1)
    step, found = max(1, _CELLS // (widest * len(spec.params[draws]))), []
    for first in range(0, max(count, 1), step):
        units, values, sds = slice(first, first + step), dict[str, Floats](), {}
        for name, (each, rows) in predictors.items():
            own = rows[units]
            values[name] = np.tensordot(each.matrix[own], spec.params[draws].T, 1) + each.offset[own, None]
            if name in varying:
                sds[name] = np.sqrt(sum(_variances(spec, term, own, draws) for term in each.groups))
            elif each.groups:
                values[name] += sum(_effects(spec, term, own) for term in each.groups)
        mean: Any = 0.0 if varying else function(values, units)
        for weight, point in zip(*normal_rule(len(varying)), strict=True) if varying else ():
            moved = {name: values[name] + sds[name] * z for name, z in zip(varying, point, strict=True)}
            mean += weight * function(values | moved, units)
        found.append(summarised(mean, level))
    return np.concatenate(found, axis=1)


def of_predictor(
    spec: DrawnSpecification, predictor: Predictor, inverse: Callable[[Floats], Floats], *options: Any
) -> Floats:
    """`summaries` of one function of each row's predictor."""
    count = len(predictor.offset)
    rows = {"": (predictor, np.arange(count))}
    with np.errstate(all="ignore"):
        return summaries(spec, lambda values, _: inverse(values[""]), rows, count, *options)


def _effects(spec: DrawnSpecification, rows: GroupRows, chosen: NDArray[np.intp]) -> Floats:
    effects, columns, codes = (
        spec.coloured(rows.number, rows.term),
        rows.columns[chosen.ravel()],
        rows.codes[chosen.ravel()],
    )
    values = np.empty((chosen.size, len(effects)))
    for group in np.unique(codes):  # a new group's code is −1, and its effects are the last
        values[codes == group] = columns[codes == group] @ effects[:, group].T
    return values.reshape(*chosen.shape, -1)


def _variances(spec: DrawnSpecification, rows: GroupRows, chosen: NDArray[np.intp], draws: slice) -> Floats:
    columns = rows.columns[chosen.ravel()]
    each = [np.sum((columns @ rows.term.root(hyper)) ** 2, axis=1) for hyper in spec.params[draws, rows.span]]
    return np.transpose(each).reshape(*chosen.shape, -1)
