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
from occjax.formulas.terms.correlated import Correlated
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
    columns: Any  # (rows, effects), whitened and perhaps sparse; NaN where the row cannot be predicted
    codes: np.ndarray  # negative for a new group

    def weights(self, params: Floats) -> tuple[Floats, Floats]:
        """Of each row on its group's standard normal effects, and their slopes in the hyperparameters."""
        root, turns = root_at(self.term, params[self.span])
        return self.columns @ root, (self.columns @ turns.reshape(len(root), -1)).reshape(
            -1, *turns.shape[1:]
        )


class Added(NamedTuple):
    """To a linear predictor: values + matrix @ (change in the parameters) + loadings @ noise."""

    values: Floats
    matrix: Floats
    columns: Any  # sparse, on the effects that the rows use
    errors: Any  # sparse: those effects' loadings

    @property
    def loadings(self) -> Any:
        return self.columns @ self.errors

    def variances(self) -> Floats:
        """Of the noise. A field's loadings are dense, so they are made for a few rows at a time."""
        errors = self.errors[:, np.unique(self.errors.indices)]
        errors, step = errors.toarray() if 4 * errors.nnz > np.prod(errors.shape) else errors, 4096
        blocks = (self.columns[at : at + step] @ errors for at in range(0, len(self.values), step))
        return np.concatenate([np.zeros(0), *((each * each).sum(axis=1) for each in blocks)])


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


def group_rows(
    design: Design, name: str, source: Any, groups: str, strict: bool, only: Correlated | None = None
) -> list[GroupRows]:
    """Each of a parameter's latent terms, or `only` one of them by itself."""
    from scipy import sparse

    found, level = [], design.parts[name].level
    for number, (parameter, term, span) in enumerate(design.latent):
        if parameter != name or (only and only is not term):
            continue
        table = (
            table_for(source, term.call, term.encoder.parsed, level) if isinstance(source, Survey) else source
        )
        term = (only.itself() if only else term).reaching(table)
        rows = term.at(table if groups == "known" else _unnamed(table, term), strict)
        is_new = (rows.codes >= term.groups) | (groups != "known")
        unseen = is_new & (groups == "known")
        if level == "change" and isinstance(source, Survey):
            unseen[source.seasons - 1 :: source.seasons] = False
        is_named = term.call.factor and all(each in table for each in term.call.factor)
        if strict and is_named and (unseen := unseen & (term.codes_of(table) >= term.groups)).any():
            labels = (
                table.loc[unseen, list(term.call.factor)].drop_duplicates().astype(str).agg(":".join, axis=1)
            )
            warn(f"The fit has no {term.factor} {listed(labels, 5)}, so {name} is that of a new group there.")
        columns: Any = np.where((rows.codes == MISSING) & ~is_new, np.nan, rows.columns).T
        if rows.places is not None:
            firsts = np.arange(len(columns) + 1) * len(rows.places)
            columns = sparse.csr_array(
                (columns.ravel(), rows.places.T.ravel(), firsts), (len(columns), term.effects)
            )
        found.append(GroupRows(term, number, span, columns, np.where(is_new, -1, rows.codes)))
    return found


def added(spec: Specification, params: Floats, rows: list[GroupRows], count: int) -> Added:
    """The noise is the error of the known effects, and then the effects of which the data say nothing.

    Those are each term's in one new group, and any that a forecast has added to it.
    """
    from scipy import sparse

    known, terms = known_effects(spec, params), len(spec.design.latent)
    size, fresh = len(known.given.effects), terms * max((each.term.effects for each in rows), default=0)
    mode, values, matrix = (
        np.pad(known.centre, (0, fresh)),
        np.zeros(count),
        np.zeros((count, len(params))),
    )
    columns, roots = [sparse.csr_array((count, 0))], [sparse.csr_array((0, len(mode)))]
    for each in rows:
        (root, turns), effects = root_at(each.term, params[each.span]), each.term.effects
        groups, group = np.unique(each.codes, return_inverse=True)
        places, fitted = (
            np.tile(size + each.number + terms * np.arange(effects), (len(groups), 1)),
            known.places[each.number],
        )
        places[groups >= 0, : fitted.shape[1]] = fitted[groups[groups >= 0]]
        own = sparse.coo_array(each.columns)
        own = sparse.csr_array(
            (own.data, (own.row, group[own.row] * effects + own.col)), (count, places.size)
        )
        values += own @ (mode[places] @ root.T).ravel()
        matrix[:, each.span] = own @ np.einsum("ijh,gj->gih", turns, mode[places]).reshape(
            places.size, turns.shape[2]
        )
        entries = np.tile(root.ravel(), len(groups)), places.repeat(effects, axis=0).ravel()
        roots.append(
            sparse.csr_array((*entries, np.arange(places.size + 1) * effects), (places.size, len(mode)))
        )
        columns.append(own)
    on_effects, root = sparse.hstack(columns, format="csr"), sparse.vstack(roots, format="csr")
    errors = sparse.hstack([known.loadings(root[:, :size]), root[:, size:]], format="csr")
    return Added(values, matrix + on_effects @ (root[:, :size] @ known.given.slopes), on_effects, errors)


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
        count = len(rows[name][0].codes) if rows[name] else 1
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
