"""A fitted model on every row of a survey, and not only on those that the fit used."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.engine.status import UNIDENTIFIED
from occjax.errors import InputError, one_of
from occjax.formulas.design import laid_out
from occjax.formulas.tables import season_of_visits
from occjax.formulas.terms.base import RandomTerm, Rows
from occjax.inference.cut_off import wide_enough, wide_enough_at
from occjax.inference.estimate import Estimate, Floats
from occjax.inference.problem import Problem
from occjax.inference.specification import Specification
from occjax.inference.values import merged, numbers_of, usable, visits_concerned
from occjax.models.model import sized
from occjax.quantities.covariates import factors_of, variables_of
from occjax.quantities.prediction import known_for, rows_for


class Everywhere(NamedTuple):
    """The problem has the visits that can be used, and stand-ins wherever a covariate is missing."""

    problem: Problem
    coef: Floats
    dropped: NDArray[np.signedinteger]  # the values of the visits that lack a covariate, laid out; else −1
    open: NDArray[np.bool_]  # (sites, periods): a missing covariate leaves the state's probability unknown


def everywhere(spec: Specification, found: Estimate) -> Everywhere:
    model, design, survey = spec.model, spec.design, spec.design.survey
    gaps: dict[str, Any] = {}

    def filled(name: str, values: Floats) -> Floats:
        """From (…, rows) to the layout of a likelihood."""
        level = model._levels[name]
        values = values if level == "site" else values.reshape(*values.shape[:-1], survey.sites, -1)
        missing = (
            np.isnan(values).reshape(-1, survey.sites, 1 if level == "site" else values.shape[-1]).any(axis=0)
        )
        gaps[name] = gaps.get(name, False) | missing
        return laid_out(survey, level, np.nan_to_num(values), 0.0)

    rows = {name: rows_for(design, name, survey, strict=False) for name in design.parts}
    shared = {
        "matrices": tuple(
            filled(name, rows[name].matrix[:, part.whole].T) for name, part in design.parts.items()
        ),
        "offsets": tuple(filled(name, each.offset) for name, each in rows.items()),
        "known": {name: filled(name, values) for name, values in known_for(model, survey).items()},
    }
    unknown, lacking = np.zeros((survey.sites, survey.seasons), bool), np.zeros(survey.y.shape, bool)
    concerned = visits_concerned(model, survey)
    for name, missing in gaps.items():
        if (level := model._levels[name]) in ("visit", "repeat") or name in concerned:
            by_visit = missing if level in ("site", "visit") else missing[:, season_of_visits(survey)]
            lacking |= by_visit & concerned.get(name, True)
        else:  # a change's probability concerns the seasons after it
            unknown |= np.cumsum(missing, axis=1) - (missing & (model._levels[name] == "change")) > 0
    lacking |= unknown[:, season_of_visits(survey)]

    values = np.nan_to_num(numbers_of(survey.values, 2, survey.continuous), nan=-1)
    kept = usable(model, survey, ~lacking & (values >= 0))
    y, dropped, used = (
        merged(model, survey, laid_out(survey, "visit", np.where(each, values, -1), -1))
        for each in (kept, ~kept, design.used)
    )
    fitted = spec.problem(used[None])
    problem = spec.problem(np.maximum(y, dropped)[None]).over("known", fitted)
    problem = replace(problem, members={"y": y[None]}, shared=problem.shared | shared)
    # On a ridge, the coefficients are only one arbitrary point.
    coef = np.where(found.status[:, None] >= UNIDENTIFIED, np.nan, found.params)
    unvisited = np.flatnonzero(~kept.any(axis=1) & ~unknown.any(axis=1))
    problem, beyond = wide_enough_at(wide_enough(problem, coef), coef, unvisited)
    unknown[beyond] = True
    states = problem.model._states
    return Everywhere(problem, coef, dropped, unknown[:, : states.periods if states else 1])


def carried_on(
    spec: Specification, whole: Everywhere, changes: int, covariates: Mapping[str, Any]
) -> Everywhere:
    """The model with further seasons and no visits, given the covariates of the coming changes."""
    model, design, survey = whole.problem.model, spec.design, spec.design.survey
    assert model._states is not None
    moving = [name for name, level in model._levels.items() if level in ("season", "change")]
    table, seasons = _coming(spec, moving, changes, covariates), survey.seasons + changes
    rows = {name: rows_for(design, name, table, strict=True) for name in moving if name in design.parts}
    offsets = {name: each.offset for name, each in rows.items()} | known_for(model, table)
    lacking = np.isnan([offsets[name] for name in moving]).reshape(-1, survey.sites, changes).any(axis=(0, 2))

    def extended(name: str, past: Floats, coming: Any) -> Floats:
        if name not in moving:
            return past if model._levels[name] == "site" else past[..., :1, :].repeat(seasons, axis=-2)
        coming = np.nan_to_num(coming).reshape(*past.shape[:-2], survey.sites, changes).swapaxes(-1, -2)
        coming = np.pad(coming, [(0, 0)] * (past.ndim - 2) + [(0, 1), (0, past.shape[-1] - survey.sites)])
        return np.concatenate([past[..., :-1, :], coming], axis=-2)

    shared, y = whole.problem.shared, np.full((seasons, whole.dropped.shape[-1]), -1, np.int8)
    columns = {name: each.matrix[:, design.parts[name].whole].T for name, each in rows.items()}
    shared = shared | {
        "matrices": tuple(
            extended(name, past, columns.get(name))
            for name, past in zip(model.links, shared["matrices"], strict=True)
        ),
        "offsets": tuple(
            extended(name, past, offsets.get(name))
            for name, past in zip(model.links, shared["offsets"], strict=True)
        ),
        "known": {name: extended(name, past, offsets.get(name)) for name, past in shared["known"].items()},
    }

    def continued(name: str, term: RandomTerm) -> RandomTerm:
        past = coming = Rows(term.columns, term.codes, term.places)
        if name in moving:
            term = term.reaching(table)
            past, coming = _equally_wide(past, term.at(table, strict=False))
        unseen = max(term.codes.max() + 1 - term.groups, 0)  # the coming new groups are not the past's
        coming = coming._replace(codes=coming.codes + unseen * (coming.codes >= term.groups))
        return replace(term, **jax.tree.map(partial(extended, name), past, coming)._asdict())

    problem = replace(
        whole.problem,
        random=tuple(
            tuple(continued(name, term) for term in part.random) for name, part in design.parts.items()
        ),
        model=sized(model, seasons),
        members={"y": y[None]},
        shared=shared,
    )
    return Everywhere(
        problem,
        whole.coef,
        y,
        np.hstack([whole.open, (whole.open[:, -1] | lacking)[:, None].repeat(changes, axis=1)]),
    )


def _equally_wide(*each: Rows) -> Iterator[Rows]:
    """With entries of zero added to those that have fewer."""
    for rows in each:
        spare = [(0, max(len(other.columns) for other in each) - len(rows.columns))] + [
            (0, 0)
        ] * rows.codes.ndim
        yield Rows(
            np.pad(rows.columns, spare),
            rows.codes,
            None if rows.places is None else np.pad(rows.places, spare),
        )


def _coming(
    spec: Specification, moving: list[str], changes: int, covariates: Mapping[str, Any]
) -> pd.DataFrame:
    """A row for each site and coming change."""
    design, survey, states = spec.design, spec.design.survey, spec.model._states
    needed = {
        name
        for each in design.parts.keys() & moving
        for name in (*variables_of(spec, each), *factors_of([spec], each))
    }
    needed |= {each.covariate for each in (states.known if states else ()) if each.argument in moving}
    if lacking := sorted(needed & survey.season_covariates.keys() - covariates.keys()):
        raise InputError(
            f"The changes depend on {lacking[0]!r}. Give its value for each coming change, as "
            f"{{{lacking[0]!r}: ...}}. A change takes the value of the season that it starts from, so the "
            f"first value is that of season {survey.season_labels[-1]}."
        )
    table = survey.site_covariates.iloc[np.arange(survey.sites).repeat(changes)].reset_index(drop=True)
    if "site" not in table:
        table["site"] = survey.site_ids.repeat(changes)
    if "season" not in table:
        table["season"] = np.tile(survey.seasons + np.arange(changes, dtype=float), survey.sites)
    for name, values in covariates.items():
        one_of("covariate of the changes:", name, sorted(needed))
        try:
            table[name] = np.broadcast_to(values, (survey.sites, changes)).ravel()
        except ValueError:
            raise InputError(
                f"Give {name!r} one value, {changes} of them, or an array of {survey.sites} sites × "
                f"{changes}."
            ) from None
    return table
