"""What the groups' effects add to a prediction, for groups that are known, new, or averaged over."""

import functools
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from occjax.data.survey import Survey
from occjax.density.terms import root_at
from occjax.errors import listed, warn
from occjax.formulas.design import Design
from occjax.formulas.tables import covariate_table, covariates_at, rows_used
from occjax.formulas.terms.base import MISSING, RandomTerm
from occjax.formulas.terms.groups import Grouped
from occjax.formulas.terms.learning import table_for
from occjax.inference.cut_off import wide_enough
from occjax.inference.draws import normal_rule
from occjax.inference.estimate import Floats
from occjax.inference.mixed.effects import KnownEffects
from occjax.inference.specification import Specification
from occjax.inference.values import as_seen_by, numbers_of

GROUPS = ("known", "new", "average")

# A map predicts window after window from the same effects: those of a fit, and of its cautious twin.
_latest: deque[Any] = deque(maxlen=2)


class GroupRows(NamedTuple):
    """One latent term, at some rows."""

    term: RandomTerm
    number: int  # among the design's latent terms
    span: slice
    columns: Floats  # (rows, effects), whitened; NaN where the row cannot be predicted
    codes: np.ndarray  # negative for a new group

    def weights(self, params: Floats) -> tuple[Floats, Floats]:
        """Of each row on its group's standard normal effects, and their slopes in the hyperparameters."""
        root, turns = root_at(self.term, params[self.span])
        return self.columns @ root, np.tensordot(self.columns, turns, 1)


class Added(NamedTuple):
    """To a linear predictor: values + matrix @ (change in the parameters) + loadings @ noise."""

    values: Floats
    matrix: Floats
    loadings: Any  # sparse


def fitted_problem(spec: Specification, params: Floats) -> Any:
    y = as_seen_by(
        spec.model, spec.design, numbers_of(spec.design.survey.values, 2, spec.design.survey.continuous)[None]
    )
    return wide_enough(spec.problem(y), params[None])


def known_effects(spec: Specification, params: Floats) -> KnownEffects:
    """Given the survey that was fitted."""
    key = spec.model, params.tobytes()
    for design, own, known in list(_latest):
        if design() is spec.design and own == key:
            return known
    (known,) = fitted_problem(spec, params).known(params[None])
    _latest.append((weakref.ref(spec.design), key, known))
    return known


def group_rows(design: Design, name: str, source: Any, groups: str, strict: bool) -> list[GroupRows]:
    found, level = [], design.parts[name].level
    for number, (parameter, term, span) in enumerate(design.latent):
        if parameter != name:
            continue
        table = (
            table_for(source, term.call, term.encoder.parsed, level) if isinstance(source, Survey) else source
        )
        rows = term.at(table if groups == "known" else _unnamed(table, term), strict)
        is_new = (rows.codes >= term.groups) | (groups != "known")
        unseen = is_new & (groups == "known")
        if level == "change" and isinstance(source, Survey):
            unseen[source.seasons - 1 :: source.seasons] = False
        if strict and unseen.any() and all(each in table for each in term.call.factor):
            labels = (
                table.loc[unseen, list(term.call.factor)].drop_duplicates().astype(str).agg(":".join, axis=1)
            )
            warn(f"The fit has no {term.factor} {listed(labels, 5)}, so {name} is that of a new group there.")
        columns = np.where((rows.codes == MISSING) & ~is_new, np.nan, term.spread_out(rows)).T
        found.append(GroupRows(term, number, span, columns, np.where(is_new, -1, rows.codes)))
    return found


def added(spec: Specification, params: Floats, rows: list[GroupRows], count: int) -> Added:
    """The noise is the error of the known effects, and then each term's effects in one new group."""
    from scipy import sparse

    firsts, known = (
        np.cumsum([0, *(term.effects for _, term, _ in spec.design.latent)]),
        known_effects(spec, params),
    )
    values, matrix, fresh = np.zeros(count), np.zeros((count, len(params))), np.zeros((count, firsts[-1]))
    mode, load = known.given.effects, sparse.csr_array((count, len(known.given.effects)))
    for each in rows:
        (weights, slopes), seen = each.weights(params), each.codes >= 0
        values += 0 * weights.sum(axis=1)
        fresh[~seen, firsts[each.number] : firsts[each.number + 1]] = weights[~seen]
        places = known.places[each.number][each.codes[seen]]
        matrix[seen, each.span] = np.einsum("reh,re->rh", slopes[seen], mode[places])
        at = np.flatnonzero(seen).repeat(each.term.effects), places.ravel()
        load += sparse.csr_array((weights[seen].ravel(), at), load.shape)
    loadings = sparse.hstack([known.loadings(load), sparse.csr_array(np.nan_to_num(fresh))], format="csr")
    return Added(values + load @ mode, matrix + load @ known.given.slopes, loadings)


def over_nodes(
    rows: dict[str, list[GroupRows]], params: Floats
) -> Iterator[tuple[float, Callable[[str], Any]]]:
    """A rule for the mean over new groups: weights, and what each parameter's matrix and offset gain."""
    every = [each for own in rows.values() for each in own]
    ends = dict(
        zip((each.number for each in every), np.cumsum([each.term.effects for each in every]), strict=True)
    )
    weights = {each.number: each.weights(params) for each in every}

    def gain(point: Floats, name: str) -> Any:
        count = len(rows[name][0].columns) if rows[name] else 1
        matrix, values = np.zeros((count, len(params))), np.zeros(count)
        for term, number, span, _, _ in rows[name]:
            effects, (own, slopes) = point[ends[number] - term.effects : ends[number]], weights[number]
            matrix[:, span], values = effects @ slopes, values + own @ effects
        return matrix, values - matrix @ params

    for weight, point in zip(*normal_rule(int(max(ends.values(), default=0))), strict=True):
        yield weight, functools.partial(gain, point)


def filled_in(design: Design, table: pd.DataFrame, wanted: Any) -> pd.DataFrame:
    """New data with those wanted covariates added that its groups settle, as a species does its traits."""
    survey = design.survey
    for parameter, term, _ in design.random(Grouped):
        level = design.parts[parameter].level
        lacking = [name for name in wanted if name not in table and name in covariates_at(survey, level)]
        if not lacking or not all(name in table for name in term.call.factor):
            continue
        used = rows_used(survey, design.used, level).ravel()
        own = term.codes_of(table_for(survey, term.call, term.encoder.parsed, level))[used]
        by_group = covariate_table(survey, lacking, level)[used].groupby(own)
        settled = by_group.first().loc[:, by_group.nunique().max() <= 1]
        table = table.assign(**settled.reindex(term.codes_of(table)).set_axis(table.index))
    return table


def _unnamed(table: pd.DataFrame, term: RandomTerm) -> pd.DataFrame:
    return table.drop(columns=set(term.call.factor) - set(term.encoder.parsed.variables), errors="ignore")
