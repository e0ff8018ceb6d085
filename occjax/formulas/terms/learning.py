"""A parameter's random effects and smooths, on a survey."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.data.survey import Survey
from occjax.errors import InputError, one_of
from occjax.formulas import limits
from occjax.formulas.formula import learn
from occjax.formulas.syntax import Rewritten
from occjax.formulas.tables import covariate_table, covariates_at
from occjax.formulas.terms.base import MISSING, RandomTerm, Rows
from occjax.formulas.terms.fields import learn_field
from occjax.formulas.terms.groups import MOST_EFFECTS, Grouped, learn_groups
from occjax.formulas.terms.series import learn_series
from occjax.formulas.terms.smooths import learn_smooth
from occjax.formulas.terms.syntax import Call, GroupCall

_LEARNERS: dict[str, Any] = {"s": learn_smooth, "gp": learn_field, "ar1": learn_series, "rw": learn_series}


class Checked(NamedTuple):
    """A call whose names are the survey's."""

    call: GroupCall | Call
    parsed: Rewritten  # its columns
    covariates: tuple[str, ...]  # all that it needs, with those that name the groups


def checked(survey: Survey, call: GroupCall | Call, parse: Callable[[str], Rewritten]) -> Checked:
    """`parse` checks a fixed formula at the parameter's level."""
    own = covariates_at(survey, "visit")
    if isinstance(call, Call) and call.kind == "gp" and _has_levels(survey, by := str(call.by).strip("`")):
        call = call._replace(factor=(*call.factor, by), by=None)
    named = [one_of("grouping covariate", name, dict.fromkeys([*own, "site"])) for name in call.factor]
    groups = parse(" + ".join(["1", *(f"`{name}`" for name in named if name in own)]))
    parsed = parse(call.columns)
    return Checked(call, parsed, parsed.variables + groups.variables)


def table_for(survey: Survey, call: GroupCall | Call, parsed: Rewritten, level: str) -> pd.DataFrame:
    """Those of a term's covariates that the survey has. `site` is the ID, unless it is a covariate."""
    wanted = [*parsed.variables, *call.factor]
    table = covariate_table(survey, [name for name in wanted if name in covariates_at(survey, level)], level)
    if "site" in wanted and "site" not in table:
        numbers = np.arange(survey.sites).repeat(len(table) // survey.sites)
        table["site"] = pd.Categorical.from_codes(numbers, survey.site_ids.rename(None))
    return table


def learned(
    survey: Survey,
    parameter: str,
    level: str,
    calls: Sequence[Checked],
    rows: NDArray[np.bool_],
    lay_out: Callable,
) -> tuple[RandomTerm, ...]:
    """The terms, from the `rows` used. `lay_out(values, fill)` arranges arrays that end in those axes."""
    terms: list[RandomTerm] = []
    for call, parsed, _ in calls:
        table = table_for(survey, call, parsed, level)
        used = table[rows.ravel()]
        with limits.few_columns(
            f"{call.source} has too many columns. A group may have 1 to {MOST_EFFECTS} effects, and other "
            "terms need numbers. For a factor with many levels, write (1 | a), or (1 | g:a) within groups."
        ):
            encoder, (matrix, _) = learn(parsed, used)
        learner: Any = _LEARNERS[call.kind] if isinstance(call, Call) else learn_groups
        term = replace(learner(call, encoder, matrix, used), parameter=parameter)
        terms.append(on_survey(term.reaching(table), table, rows, lay_out))
    _refuse_repeats(terms)
    return tuple(terms)


def on_survey(
    term: RandomTerm, table: pd.DataFrame, rows: NDArray[np.bool_], lay_out: Callable
) -> RandomTerm:
    """The term with its columns in all rows of the survey."""
    own = rows_laid_out(term.as_fitted(term.at(table, strict=False), rows.ravel()), rows.shape, lay_out)
    return replace(term, **own._asdict(), rows=lay_out(rows, False))


def rows_laid_out(rows: Rows, shape: tuple[int, ...], lay_out: Callable) -> Rows:
    """With zeros in place of what is missing, as a NaN would poison the gradient."""
    columns, codes, places = rows
    return Rows(
        lay_out(np.nan_to_num(columns).reshape(-1, *shape), 0.0),
        lay_out(codes.reshape(shape), MISSING),
        None if places is None else lay_out(places.reshape(-1, *shape), 0),
    )


def with_spans(terms: Sequence[RandomTerm], end: int) -> Iterator[tuple[RandomTerm, slice]]:
    """Each term with its place among the parameters, given where the last one ends."""
    first = end - sum(term.width for term in terms)
    for term in terms:
        yield term, slice(first, first := first + term.width)


def outside_curves(terms: Sequence[tuple[RandomTerm, slice]], size: int) -> NDArray[np.bool_]:
    """Which of so many parameters are not the coefficients of a curve among these terms."""
    mask = np.ones(size, bool)
    for term, span in terms:
        mask[span.start : term.hyper(span).start] = False
    return mask


def _has_levels(survey: Survey, name: str) -> bool:
    return (
        name in covariates_at(survey, "visit")
        and covariate_table(survey, [name], "visit")[name].dtype != float
    )


def _refuse_repeats(terms: Sequence[RandomTerm]) -> None:
    seen: dict[tuple, RandomTerm] = {}
    for term in terms:
        if isinstance(term, Grouped):
            keys: list[tuple] = [(frozenset(term.call.factor), name) for name in term.encoder.names]
        else:
            keys = [(term.call._replace(arguments=frozenset(term.call.arguments), k=None),)]
        for key in keys:
            if (other := seen.setdefault(key, term)) is not term:
                raise InputError(
                    f"{other.call.source} and {term.call.source} hold the same effect. Keep one. A slope "
                    "without an intercept is written (0 + x | g)."
                )
