"""A formula turns a table of covariates into columns, and remembers how, for prediction."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.data.covariates import Origins
from occjax.errors import InputError, listed
from occjax.formulas import coding
from occjax.formulas.functions import FUNCTIONS
from occjax.formulas.new_data import conformed
from occjax.formulas.products import Product, expand, is_offset
from occjax.formulas.syntax import FirstRelease, Rewritten, rewrite

_TOO_DEEP = "The formula is nested too deeply, or too large, to be evaluated. Simplify it."


class Term(NamedTuple):
    """One term of a formula: a factor is one term, however many columns it has."""

    source: str
    factors: tuple[str, ...]  # empty for the intercept, several for an interaction
    columns: tuple[int, ...]  # empty for an offset


class Columns(NamedTuple):
    matrix: NDArray[np.float64]  # rows × columns
    offset: NDArray[np.float64]


def parse(formula: Any, covariates: Collection[str], origins: Origins | None = None) -> Rewritten:
    """Check a formula's names against the covariates at hand."""
    try:
        parsed = rewrite(formula, covariates, FUNCTIONS)
    except (RecursionError, MemoryError):  # the second is how Python's parser says so
        raise InputError(_TOO_DEEP) from None
    return replace(parsed, origins=origins or {}, first_release=isinstance(formula, FirstRelease))


def terms_of(parsed: Rewritten) -> list[Term]:
    """The terms that a formula expands to, before there are data to give them columns."""
    with _evaluating(parsed):
        return [_term(parsed, product, ()) for product in expand(parsed)]


@dataclass(frozen=True)
class Encoder:
    """A formula with the state that it learned from the survey: levels, centres, knots."""

    parsed: Rewritten
    names: tuple[str, ...]
    terms: tuple[Term, ...]
    levels: dict[str, pd.Index]  # of the covariates that enter as factors
    types: dict[str, Any]  # of all the covariates: float, or categories with their order
    recipe: Any
    is_offset: NDArray[np.bool_]
    rowwise: bool  # whether a row's columns depend on that row alone, as prediction needs

    def encode(self, table: pd.DataFrame, *, strict: bool = True) -> Columns:
        """The columns for new rows. They are NaN where a value is missing or, unless `strict`, unseen."""
        if absent := [name for name in self.parsed.variables if name not in table]:
            raise InputError(f"The new data lack {listed(map(repr, absent))}. Add a column for each.")
        if strict and not self.rowwise:
            raise InputError(
                f"'~ {self.parsed.source(self.parsed.expression)}' computes something over all rows, which "
                "would change with new data. Refit with scale() or center(), which remember the survey's "
                "values."
            )
        values = {
            name: conformed(
                name, table[name], kind, self.levels.get(name), self.parsed.origins.get(name), strict
            )
            for name, kind in self.types.items()
        }
        known = np.ones(len(table), bool)
        for column in values.values():
            known &= pd.notna(column)
        table = pd.DataFrame(values, index=pd.RangeIndex(len(table)), copy=False)
        with _evaluating(self.parsed):
            if known.all() and known.any():
                matrix = np.require(self.recipe.matrix(table, strict), requirements="W")
            else:
                matrix = np.full((len(table), len(self.is_offset)), np.nan)
                if known.any():
                    matrix[known] = self.recipe.matrix(table[known], strict)
        matrix[~np.isfinite(matrix).all(axis=1)] = np.nan
        return _split(matrix, self.is_offset)


def learn(parsed: Rewritten, table: pd.DataFrame) -> tuple[Encoder, Columns]:
    """Evaluate a formula on the rows that a fit uses, none of which has a missing value."""
    levels = {}
    for name in parsed.variables:
        if table[name].dtype != float:
            table = table.assign(**{name: table[name].astype("category").cat.remove_unused_categories()})
            levels[name] = table[name].cat.categories
        elif name in parsed.factors:
            levels[name] = pd.Index(np.unique(table[name]))
    with _evaluating(parsed):
        recipe, layout, matrix = _learner(parsed)(parsed, table)
    terms = _terms(parsed, layout)
    codes = [name for names in layout.values() for name in names]
    names, offsets = [parsed.label(code) for code in codes], np.array([*map(is_offset, codes)], bool)
    if not np.isfinite(matrix).all():
        bad = ~np.isfinite(matrix)
        raise InputError(
            f"{names[bad.any(axis=0).argmax()]} is not a finite number in {bad.any(axis=1).sum():,} of the "
            "rows used. Look for the log of zero, the root of a negative value, or scale() of a constant."
        )
    kept = tuple(name for name, offset in zip(names, offsets, strict=True) if not offset)
    types = {name: table[name].dtype for name in parsed.variables}
    rowwise = _is_rowwise(parsed, recipe, table, matrix)
    return Encoder(parsed, kept, terms, levels, types, recipe, offsets, rowwise), _split(matrix, offsets)


def _learner(parsed: Rewritten) -> Any:
    if parsed.first_release and parsed.expression != "1":
        from occjax.formulas import first_release  # it imports formulaic, which is slow

        return first_release.learn
    return coding.learn


def _terms(parsed: Rewritten, layout: coding.Layout) -> tuple[Term, ...]:
    terms, places = [], count()
    for product, names in layout.items():
        terms.append(_term(parsed, product, tuple(islice(places, sum(not is_offset(n) for n in names)))))
        if not names:
            raise InputError(f"{terms[-1].source} has one level only in the rows used. Leave it out.")
    return tuple(terms)


def _term(parsed: Rewritten, product: Product, columns: tuple[int, ...]) -> Term:
    factors = tuple(map(parsed.source, product))
    return Term(":".join(factors) or "1", factors, columns)


def _is_rowwise(parsed: Rewritten, recipe: Any, table: pd.DataFrame, matrix: NDArray[np.float64]) -> bool:
    """Only %in% and NumPy functions, such as np.mean, can look across rows without keeping what they saw."""
    if "np." not in parsed.expression and "_among" not in parsed.expression:
        return True
    try:
        with _evaluating(parsed):
            rows = np.linspace(0, len(table) - 1, 7).astype(int)
            return all(np.allclose(recipe.matrix(table.iloc[[row]], False), matrix[row]) for row in rows)
    except InputError:
        return False


def _split(matrix: NDArray[np.float64], offsets: NDArray[np.bool_]) -> Columns:
    if not offsets.any():
        return Columns(matrix, np.zeros(len(matrix)))
    return Columns(matrix[:, ~offsets], matrix[:, offsets].sum(axis=1))


@contextmanager
def _evaluating(parsed: Rewritten) -> Iterator[None]:
    """Make whatever goes wrong with a formula into an error that quotes it."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except (RecursionError, MemoryError):
        raise InputError(_TOO_DEEP) from None
    except (ArithmeticError, AttributeError, LookupError, SyntaxError, TypeError, ValueError) as error:
        cause = (
            "a call is not well formed" if isinstance(error, SyntaxError) else str(error).partition("\n")[0]
        )
        raise InputError(
            f"The formula '~ {parsed.source(parsed.expression)}' cannot be evaluated: "
            f"{parsed.source(cause.rstrip('. '))}. Check its terms, and that arithmetic and comparisons are "
            "inside I(...)."
        ) from None
