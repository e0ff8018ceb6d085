"""A formula turns a table of covariates into columns, and remembers how, for prediction."""

import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.data.covariates import Origins
from occjax.errors import InputError, listed
from occjax.formulas.syntax import Rewritten, alias, rewrite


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
    if isinstance(formula, str) and formula.replace(" ", "") in ("~1", "1"):
        return Rewritten("1", (), frozenset())  # the commonest formula is spared the import of formulaic
    from occjax.formulas.transforms import FUNCTIONS

    return replace(rewrite(formula, covariates, FUNCTIONS), origins=origins or {})


def terms_of(parsed: Rewritten) -> list[Term]:
    """The terms that a formula expands to, before there are data to give them columns."""
    from formulaic import Formula

    return [_term(parsed, term, ()) for term in _evaluated(parsed, lambda: list(Formula(parsed.expression)))]


@dataclass(frozen=True)
class Encoder:
    """A formula with the state that it learned from the survey: levels, centres, knots."""

    parsed: Rewritten
    names: tuple[str, ...]
    terms: tuple[Term, ...]
    levels: dict[str, pd.Index]
    spec: Any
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
        values = {name: self._conformed(name, table[name], strict) for name in self.parsed.variables}
        known = np.ones(len(table), bool)
        for column in values.values():
            known &= column.notna().to_numpy()
        matrix = np.full((len(table), len(self.is_offset)), np.nan)
        if self.spec is None:
            matrix[:] = 1
        elif known.any():
            matrix[known] = _matrix(self.parsed, pd.DataFrame(values, index=table.index)[known], self.spec)
        matrix[~np.isfinite(matrix).all(axis=1)] = np.nan
        return _split(matrix, self.is_offset)

    def _conformed(self, name: str, column: pd.Series, strict: bool) -> pd.Series:
        levels = self.levels.get(name)
        if levels is None or (name in self.parsed.factors and levels.dtype == float):
            try:
                column = column.astype(float)
            except (TypeError, ValueError):
                raise InputError(
                    f"{name!r} was numeric in the survey. Give numbers in the new data too."
                ) from None
        if levels is None:
            return column
        codes = levels.get_indexer(column.astype(object))
        if strict and (unseen := column[(codes < 0) & column.notna()]).size:
            raise InputError(
                f"{name!r} has a level that the fit has not seen: "
                f"{listed(map(repr, unseen.drop_duplicates()))}. Use one of {listed(map(repr, levels))}."
            )
        if levels.dtype == float and name in self.parsed.factors:
            return column.where(codes >= 0)
        return pd.Series(pd.Categorical.from_codes(codes, levels), index=column.index)


def learn(parsed: Rewritten, table: pd.DataFrame) -> tuple[Encoder, Columns]:
    """Evaluate a formula on the rows that a fit uses, none of which has a missing value."""
    if parsed.expression == "1":
        intercept = Term("1", (), (0,))
        encoder = Encoder(parsed, ("Intercept",), (intercept,), {}, None, np.zeros(1, bool), True)
        return encoder, encoder.encode(table)

    levels = {}
    for name in parsed.variables:
        if table[name].dtype != float:
            table = table.assign(**{name: table[name].astype("category").cat.remove_unused_categories()})
            levels[name] = table[name].cat.categories
        elif name in parsed.factors:
            levels[name] = pd.Index(np.unique(table[name]))
    result = _matrix(parsed, table, None)
    matrix, spec = np.asarray(result, float), result.model_spec
    names = [parsed.label(name) for name in spec.column_names]
    is_offset = np.array([name.startswith("offset(") for name in spec.column_names], bool)
    position = np.cumsum(~is_offset) - 1
    terms = []
    for term, indices in spec.term_indices.items():
        terms.append(_term(parsed, term, tuple(int(position[i]) for i in indices if not is_offset[i])))
        if not indices:
            raise InputError(f"{terms[-1].source} has one level only in the rows used. Leave it out.")
        if len(term.factors) > 1 and "offset(" in str(term):
            raise InputError(f"{terms[-1].source} puts an offset in an interaction. Add it with + instead.")
    if not np.isfinite(matrix.sum()):
        bad = ~np.isfinite(matrix)
        raise InputError(
            f"{names[bad.any(axis=0).argmax()]} is not a finite number in {bad.any(axis=1).sum():,} of the "
            "rows used. Look for the log of zero, the root of a negative value, or scale() of a constant."
        )
    # Only a NumPy function, such as np.mean, can look across rows without keeping what it saw.
    rowwise = "np." not in parsed.expression or all(
        np.allclose(_matrix(parsed, table.iloc[[row]], spec), matrix[row]) for row in (0, len(table) // 2, -1)
    )
    kept = tuple(name for name, offset in zip(names, is_offset, strict=True) if not offset)
    return Encoder(parsed, kept, tuple(terms), levels, spec, is_offset, rowwise), _split(matrix, is_offset)


def _term(parsed: Rewritten, term: Any, columns: tuple[int, ...]) -> Term:
    factors = [parsed.source(factor.expr) for factor in term.factors if factor.expr != "1"]
    return Term(":".join(factors) or "1", tuple(factors), columns)


def _split(matrix: NDArray[np.float64], is_offset: NDArray[np.bool_]) -> Columns:
    if not is_offset.any():
        return Columns(matrix, np.zeros(len(matrix)))
    return Columns(matrix[:, ~is_offset], matrix[:, is_offset].sum(axis=1))


def _matrix(parsed: Rewritten, table: pd.DataFrame, spec: Any) -> Any:
    from formulaic import ModelSpec

    from occjax.formulas.transforms import FUNCTIONS

    aliased = {alias(index): table[name].array for index, name in enumerate(parsed.variables)}
    data = pd.DataFrame(aliased, index=pd.RangeIndex(len(table)), copy=False)
    return _evaluated(
        parsed,
        lambda: (spec or ModelSpec(parsed.expression, output="numpy", na_action="ignore")).get_model_matrix(
            data, context=FUNCTIONS
        ),
    )


def _evaluated(parsed: Rewritten, action: Callable[[], Any]) -> Any:
    """The result of `action`, with formulaic's errors and its silent changes to data made into our error."""
    from formulaic.errors import DataMismatchWarning, FormulaicError

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            return action()
    except DataMismatchWarning as warning:
        cause = f"it meets a level that it has not seen ({str(warning).split(': ')[1].split('. ')[0]})"
    except (FormulaicError, SyntaxError, TypeError, ValueError) as error:
        cause = parsed.source(str(error).splitlines()[0].rstrip("."))
    raise InputError(
        f"The formula '~ {parsed.source(parsed.expression)}' cannot be evaluated: {cause}. Check its terms, "
        "and that arithmetic is inside I(...) and on numeric covariates."
    )
