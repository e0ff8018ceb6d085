"""Turn a formula's terms into named columns, and keep the recipe for new rows."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from occjax.data.covariates import YES_NO
from occjax.errors import listed
from occjax.formulas import limits, margins
from occjax.formulas.evaluation import Scope
from occjax.formulas.products import Product, expand, normalised
from occjax.formulas.syntax import Rewritten, alias
from occjax.formulas.values import Basis, Factor, Memory, YesNo, positions, recoded, without_unused_levels

Layout: TypeAlias = dict[Product, list[str]]  # the names of each term's columns
Coded: TypeAlias = tuple[str, bool]  # a covariate or call, and whether it has all its levels


@dataclass(frozen=True)
class Recipe:
    parsed: Rewritten
    blocks: list[tuple[Coded, ...]]
    levels: dict[str, list[Any]]  # of each factor, by its code
    memories: dict[str, Memory]

    def matrix(self, table: pd.DataFrame, strict: bool) -> np.ndarray:
        scope = _scope(self.parsed, table, self.memories)
        values = {code: scope.evaluate(code) for code in {code for each in self.blocks for code, _ in each}}
        for code, levels in self.levels.items():
            codes = recoded(self.parsed.source(code), values[code], levels, strict)
            values[code] = replace(values[code], codes=codes, levels=levels)
        return _multiplied(self.blocks, _coded(self.blocks, values), len(table))


def learn(parsed: Rewritten, table: pd.DataFrame) -> tuple[Recipe, Layout, np.ndarray]:
    terms, scope = expand(parsed), _scope(parsed, table, {})
    values = _evaluated(terms, scope)
    with_levels = frozenset(code for code, value in values.items() if _has_levels(value))
    factors = [
        code for code in _as_written(parsed, values) if code in with_levels or isinstance(values[code], YesNo)
    ]
    full = margins.in_full(terms, factors)
    _check_size(terms, full, values, factors)
    preferred = expand(parsed, outer_terms=True) if "%in%" in parsed.tokens else terms
    by_term = {
        term: [tuple((code, code in whole) for code in term if code in codes) for codes, whole in found]
        for term, found in margins.blocks(terms, full, with_levels, preferred).items()
    }
    blocks = [block for found in by_term.values() for block in found]
    coded = _coded(blocks, values)
    layout = {
        term: [":".join(names) or "Intercept" for block in found for names in _crossed(block, coded, 0)]
        for term, found in by_term.items()
    }
    levels = {code: value.levels for code, value in values.items() if isinstance(value, Factor)}
    return Recipe(parsed, blocks, levels, scope.memories), layout, _multiplied(blocks, coded, len(table))


def _scope(parsed: Rewritten, table: pd.DataFrame, memories: dict[str, Memory]) -> Scope:
    covariates: dict[str, Any] = {}
    for index, name in enumerate(parsed.variables):
        column = table[name].array
        if isinstance(column, pd.Categorical):
            covariates[alias(index)] = Factor(column.codes, column.categories.tolist(), column.ordered)
        elif parsed.origins.get(name) == YES_NO:
            covariates[alias(index)] = YesNo(np.asarray(column), levels=(0, 1))
        else:
            covariates[alias(index)] = np.asarray(column)
    return Scope(covariates, len(table), memories)


def _evaluated(terms: Sequence[Product], scope: Scope) -> dict[str, Any]:
    values, curves = {}, 0
    for code in dict.fromkeys(code for term in terms for code in term):
        value = values[code] = scope.evaluate(code)
        if isinstance(value, Basis):
            curves += value.matrix.shape[1]
            limits.columns(curves)
        elif isinstance(value, Factor):
            values[code] = without_unused_levels(value)
    return values


def _as_written(parsed: Rewritten, values: dict[str, Any]) -> list[str]:
    """The covariates and calls in the order of their first mention."""
    return [code for code in dict.fromkeys(map(normalised, parsed.tokens)) if code in values]


def _has_levels(value: Any) -> bool:
    return isinstance(value, Factor) or (isinstance(value, Basis) and value.has_constant)


def _check_size(
    terms: Sequence[Product], full: Sequence[margins.Piece], values: dict[str, Any], factors: Sequence[str]
) -> None:
    widths = dict.fromkeys(values, 1) | dict.fromkeys(factors, 2)
    widths |= {code: len(value.levels) for code, value in values.items() if isinstance(value, Factor)}
    widths |= {code: value.matrix.shape[1] for code, value in values.items() if isinstance(value, Basis)}
    columns, with_baseline = 0, set(factors)
    for term, whole in zip(terms, full, strict=True):
        limits.at_most(limits.FACTORS, len(with_baseline.intersection(term)), "factors in an interaction")
        columns += math.prod(widths[code] - (code in with_baseline and code not in whole) for code in term)
    limits.columns(columns)


def _coded(blocks: Sequence[tuple[Coded, ...]], values: dict[str, Any]) -> dict[Coded, dict[str, np.ndarray]]:
    """The named columns of each covariate or call, in each way that a block codes it."""
    wanted = dict.fromkeys(each for block in blocks for each in block)
    return {
        (code, full): {code + suffix: column for suffix, column in _columns(values[code], full)}
        for code, full in wanted
    }


def _columns(value: Any, full: bool) -> list[tuple[str, np.ndarray]]:
    if isinstance(value, Factor):
        return _contrasts(value, full)
    if isinstance(value, Basis):
        columns = [(f"[{label}]", column) for label, column in enumerate(value.matrix.T, value.first)]
        return columns[1:] if value.has_constant and not full else columns
    if isinstance(value, YesNo):
        return [("[False]", 1 - value.values), ("[True]", value.values)] if full else [("", value.values)]
    return [("", value)]


def _contrasts(factor: Factor, full: bool) -> list[tuple[str, np.ndarray]]:
    levels, contrast = factor.levels, factor.contrast
    if contrast is not None:
        pattern = contrast.get_factor_format(levels, reduced_rank=not full)
        coding = contrast.get_coding_matrix(levels, reduced_rank=not full)
        return [
            (pattern.format(name="", field=label), factor.looked_up(each)) for label, each in coding.items()
        ]
    base = 0 if factor.base is None else positions([factor.base], levels)[0]
    if base < 0:
        raise ValueError(f"the baseline {factor.base!r} is not among the levels {listed(map(repr, levels))}")
    unknown = factor.codes < 0
    if_unknown = np.where(unknown, np.nan, 0) if unknown.any() else False  # truth values take less room
    return [
        (f"[{level}]" if full else f"[T.{level}]", (factor.codes == code) + if_unknown)
        for code, level in enumerate(levels)
        if full or code != base
    ]


def _crossed(
    block: tuple[Coded, ...], coded: dict[Coded, dict[str, np.ndarray]], part: int
) -> Iterator[tuple]:
    """Every choice of one name (part 0) or column (part 1) from each member, the first varying fastest."""
    choices = [[item[part] for item in coded[each].items()] for each in reversed(block)]
    return (chosen[::-1] for chosen in product(*choices))


def _multiplied(
    blocks: Sequence[tuple[Coded, ...]], coded: dict[Coded, dict[str, np.ndarray]], rows: int
) -> np.ndarray:
    products = [columns for block in blocks for columns in _crossed(block, coded, 1)]
    matrix = np.empty((len(products), rows))
    for target, columns in zip(matrix, products, strict=True):
        target[:] = reduce(np.multiply, columns) if columns else 1
    return matrix.T
