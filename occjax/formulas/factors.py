"""The functions that make a factor or choose its baseline."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from occjax.errors import listed
from occjax.formulas.values import (
    Factor,
    Memory,
    as_factor,
    as_list,
    numbers,
    positions,
    spelling,
    without_unused_levels,
)


@dataclass(frozen=True)
class Contrast:
    """One of formulaic's codings, such as contr.sum, with or without its arguments."""

    coding: Any


def factor(
    memory: Memory,
    x: Any,
    levels: Any = None,
    labels: Any = None,
    *,
    ordered: bool | None = None,
    contrasts: Any = None,
) -> Factor:
    if isinstance(levels, Contrast):
        levels, contrasts = None, levels
    result = as_factor(x)
    if levels is None and (labels is not None or ordered):  # these go by position, which new data must keep
        levels = memory.setdefault("levels", without_unused_levels(result).levels)
    if levels is not None:
        result = _with_levels(result, as_list(levels))
    if labels is not None:
        result = _with_labels(result, as_list(labels))
    if contrasts is not None:
        result = replace(result, contrast=_coding(contrasts))
    return result if ordered is None else replace(result, ordered=bool(ordered))


def with_contrast(object: Any, contr: Any = None, *, levels: Any = None, contrasts: Any = None) -> Factor:
    return factor({}, object, levels, contrasts=contrasts if contr is None else contr)


def relevel(x: Any, ref: Any) -> Factor:
    if len(as_list(ref)) != 1:
        raise ValueError("relevel() takes one level as ref")
    return replace(as_factor(x), base=as_list(ref)[0], contrast=None)


def as_numeric(x: Any) -> Any:
    return x.looked_up(x.levels) if isinstance(x, Factor) and x.numbered else numbers(x)


def _coding(contrasts: Any) -> Any:
    from formulaic.transforms.contrasts import CustomContrasts

    if isinstance(contrasts, Contrast):
        return contrasts.coding() if isinstance(contrasts.coding, type) else contrasts.coding
    if isinstance(contrasts, dict) or np.ndim(contrasts) == 2:
        return CustomContrasts(contrasts)
    raise ValueError("a contrast must be one such as contr.sum; give levels by name, as levels=")


def _with_levels(x: Factor, levels: list[Any]) -> Factor:
    if len(set(levels)) < len(levels):
        raise ValueError("factor() lists a level twice")
    places = np.full(len(x.levels) + 1, -1)
    for place, old in enumerate(positions(levels, x.levels)):
        if old >= 0:
            places[old] = place
    codes = places[x.codes]
    if (left_out := np.unique(x.codes[(codes < 0) & (x.codes >= 0)])).size:
        raise ValueError(f"levels= leaves out {listed(repr(x.levels[code]) for code in left_out)}")
    if all(isinstance(level, float) and level.is_integer() for level in levels):
        levels = [int(level) for level in levels]
    return Factor(codes, levels, x.ordered, x.numbered and not isinstance(levels[0], str))


def _with_labels(x: Factor, labels: list[Any]) -> Factor:
    """Levels that share a label become one."""
    if len(labels) != len(x.levels):
        raise ValueError(f"factor() has {len(labels)} labels for {len(x.levels)} levels")
    names = [spelling(label) for label in labels]
    levels = list(dict.fromkeys(names))
    return Factor(np.append(positions(names, levels), -1)[x.codes], levels, x.ordered)
