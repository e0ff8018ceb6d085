"""A parameter's random effects and smooths, on a survey."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.data.survey import Survey
from occjax.errors import InputError, one_of
from occjax.formulas import limits
from occjax.formulas.formula import learn
from occjax.formulas.syntax import Rewritten
from occjax.formulas.tables import covariate_table, covariates_at
from occjax.formulas.terms.groups import MISSING, MOST_EFFECTS, Grouped, learn_groups
from occjax.formulas.terms.smooths import Smooth, learn_smooth
from occjax.formulas.terms.syntax import Call, GroupCall

Random = Grouped | Smooth


class Checked(NamedTuple):
    """A call whose names are the survey's."""

    call: Call
    parsed: Rewritten  # its columns
    covariates: tuple[str, ...]  # all that it needs, with those that name the groups


def checked(survey: Survey, call: Call, parse: Callable[[str], Rewritten]) -> Checked:
    """`parse` checks a fixed formula at the parameter's level."""
    if not isinstance(call, GroupCall):
        parsed = parse(" + ".join(["0", *call.arguments]))
        return Checked(call, parsed, parsed.variables)
    own = covariates_at(survey, "visit")
    named = [one_of("grouping covariate", name, dict.fromkeys([*own, "site"])) for name in call.factor]
    groups = parse(" + ".join(["1", *(f"`{name}`" for name in named if name in own)]))
    parsed = parse(call.effects)
    return Checked(call, parsed, parsed.variables + groups.variables)


def table_for(survey: Survey, call: Call, parsed: Rewritten, level: str) -> pd.DataFrame:
    """Those of a term's covariates that the survey has. `site` is the ID, unless it is a covariate."""
    wanted = [*parsed.variables, *(call.factor if isinstance(call, GroupCall) else ())]
    table = covariate_table(survey, [name for name in wanted if name in covariates_at(survey, level)], level)
    if "site" in wanted and "site" not in table:
        numbers = np.arange(survey.sites).repeat(len(table) // survey.sites)
        table["site"] = pd.Categorical.from_codes(numbers, survey.site_ids.rename(None))
    return table


def learned(
    survey: Survey, level: str, calls: Sequence[Checked], rows: NDArray[np.bool_], lay_out: Callable
) -> tuple[Random, ...]:
    """The terms, from the `rows` used. `lay_out(values, fill)` arranges arrays that end in those axes."""
    terms: list[Random] = []
    for call, parsed, _ in calls:
        table = table_for(survey, call, parsed, level)
        used = table[rows.ravel()]
        with limits.few_columns(
            f"{call.source} has too many columns. A group may have 1 to {MOST_EFFECTS} effects, and a smooth "
            "needs numbers. For a factor with many levels, write (1 | a), or (1 | g:a) within groups."
        ):
            encoder, (matrix, _) = learn(parsed, used)
        term: Random
        if isinstance(call, GroupCall):
            term = learn_groups(call, encoder, matrix, used)
            columns, codes = term.encode(table, strict=False)
            term = replace(term, codes=lay_out(codes.reshape(rows.shape), MISSING))
        else:
            term = learn_smooth(call, encoder, matrix)
            columns = term.at(term.points(table, strict=False))
        columns = lay_out(np.nan_to_num(columns.T).reshape(-1, *rows.shape), 0.0)
        terms.append(replace(term, columns=columns, rows=lay_out(rows, False)))
    _refuse_repeats(terms)
    return tuple(terms)


def with_spans(terms: Sequence[Random], end: int) -> Iterator[tuple[Random, slice]]:
    """Each term with its place among the parameters, given where the last one ends."""
    first = end - sum(term.width for term in terms)
    for term in terms:
        yield term, slice(first, first := first + term.width)


def _refuse_repeats(terms: Sequence[Random]) -> None:
    seen: dict[tuple, Random] = {}
    for term in terms:
        if isinstance(term, Grouped):
            keys: list[tuple] = [(frozenset(term.call.factor), name) for name in term.encoder.names]
        else:
            keys = [(frozenset(term.call.arguments),)]
        for key in keys:
            if (other := seen.setdefault(key, term)) is not term:
                raise InputError(
                    f"{other.call.source} and {term.call.source} hold the same effect. Keep one. A slope "
                    "without an intercept is written (0 + x | g)."
                )
