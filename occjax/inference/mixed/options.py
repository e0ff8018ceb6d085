"""Which random terms can be fitted, and by which approximation."""

from dataclasses import fields
from typing import Any

import numpy as np

from occjax.data.survey import counted
from occjax.errors import InputError, whole_number
from occjax.formulas.design import Design, laid_out
from occjax.formulas.terms.base import RandomTerm, Rows
from occjax.inference.mixed.layout import clusters, slots, used_codes
from occjax.inference.mixed.problem import Mixed
from occjax.inference.mixed.unseen import listed
from occjax.inference.problem import Problem
from occjax.models.links import PROBABILITY_LINKS
from occjax.models.model import Model

_FEWEST_UNITS = 8
MOST_NODES, MOST_POINTS = 200, 20_000  # for each effect, and for all of a group's together


def nodes_for(design: Design, quadrature: int | None) -> int | None:
    if not design.latent:
        return 1
    if quadrature is not None:
        return int(quadrature)
    return None if why_not_quadrature(design) is None and effects_in_group(design) <= 2 else 1


def effects_in_group(design: Design) -> int:
    return sum(term.effects for _, term, _ in design.latent)


def why_not_quadrature(design: Design) -> str | None:
    """None if the likelihood is a product of one small integral for each group."""
    terms = [term for _, term, _ in design.random()]
    if whole := [term for term in terms if term.is_curve or term.groups == 1]:
        return f"{whole[0].call.source} ties all sites together"
    if len({frozenset(term.call.factor) for term in terms}) > 1:
        return "it has several grouping factors"
    if any(len(slots(used_codes(term))[1]) > 1 for term in terms):
        return f"a site lies in several groups of {terms[0].factor}"
    return None


def methods_for(model: Model, design: Design) -> tuple[str, ...]:
    """Detection can have a stage of its own unless it has latent effects, which both stages share."""
    in_stages = model.two_stages and all(name in model.site for name, _, _ in design.latent)
    return ("full", "conditional", "partial") if in_stages else ("full",)


def check_random(model: Model, design: Design, method: str, quadrature: Any) -> None:
    nodes = 1 if quadrature is None else whole_number("quadrature", quadrature)
    if not design.latent:
        return
    if method not in methods_for(model, design):
        raise InputError(
            'Random effects in p need method="full", as they tie the two stages together. Those in psi, and '
            f"smooths, work with method={method!r}."
        )
    if nodes > 1 and (cause := why_not_quadrature(design)):
        raise InputError(f"This model cannot be fitted by quadrature, as {cause}. Use quadrature=1.")
    if nodes > MOST_NODES or nodes ** effects_in_group(design) > MOST_POINTS:
        most = min(MOST_NODES, int(MOST_POINTS ** (1 / effects_in_group(design))))
        raise InputError(f"quadrature={nodes} is too many nodes for this model. The limit is {most}.")
    for name, term, _ in design.latent:
        if term.groups == term.rows.sum() and _is_one_draw(model, name):
            row = "visit" if name in model.visit else "site"
            remedy = " Stack several seasons with survey.stacked(), or group" if row == "site" else " Group"
            raise InputError(
                f"In the formula for {name}: every group of {term.call.source} is a single {row}, so its "
                f"effects cannot be told from chance.{remedy} the {row}s more coarsely."
            )


def resampled_units(design: Design, sites: np.ndarray) -> np.ndarray:
    """For each of some sites, a number from 0 for the smallest set of whole groups that holds it."""
    if not design.latent:
        return np.arange(len(sites))
    of_site = clusters([term for _, term, _ in design.latent])[0][sites]
    if (count := int(of_site.max()) + 1) < _FEWEST_UNITS:
        raise InputError(
            f"Resampling takes whole groups, and this model's tie the sites into {counted(count, 'set')}, as "
            f'crossed factors do. It needs {_FEWEST_UNITS} or more. Use kind="parametric".'
        )
    return np.maximum(of_site, 0)  # the layout puts a site that is in no group with the first


def with_random(problem: Problem, design: Design, nodes: int | None, unseen: bool) -> Problem:
    """The problem with the design's random terms, if it has any."""
    if not design.random():
        return problem
    matrices = tuple(
        np.concatenate([part.matrix, *map(_columns, part.random)]) for part in design.parts.values()
    )
    transform = np.eye(design.size)
    transform[design.fixed] = design.transform
    own = {each.name: getattr(problem, each.name) for each in fields(Problem)}
    own |= {"shared": problem.shared | {"matrices": matrices}, "transform": transform}
    visited = laid_out(design.survey, "site", np.asarray(design.used.any(axis=1)), False)
    return Mixed(**own, quadrature=nodes, counted=visited, listed=listed(problem, design) if unseen else None)


def _columns(term: RandomTerm) -> np.ndarray:
    return term.parameter_columns(Rows(term.columns, term.codes, term.places))


def _is_one_draw(model: Model, name: str) -> bool:
    """Whether each of a parameter's rows decides one yes or no, so that only its mean can be known."""
    states = model._states
    if states is None or model.links[name] not in PROBABILITY_LINKS:
        return False
    if name in model.visit:
        return states.outcomes is not None
    return name in model.site and name not in states.after_initial
