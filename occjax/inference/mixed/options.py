"""Which random terms can be fitted, and by which approximation."""

from dataclasses import fields
from typing import Any

import numpy as np

from occjax.data.survey import counted
from occjax.errors import InputError, whole_number
from occjax.formulas.design import Design
from occjax.formulas.terms.groups import Grouped, slots
from occjax.formulas.terms.learning import Random
from occjax.formulas.terms.smooths import Smooth
from occjax.inference.mixed.assembly import used_codes
from occjax.inference.mixed.layout import clusters
from occjax.inference.mixed.problem import Mixed
from occjax.inference.problem import Problem
from occjax.models.links import PROBABILITY_LINKS
from occjax.models.model import Model
from occjax.models.states import taken_by

_FEWEST_UNITS = 8
MOST_NODES, MOST_POINTS = 200, 20_000  # for each effect, and for all of a group's together


def nodes_for(design: Design, quadrature: int | None) -> int | None:
    if not design.has_groups:
        return 1
    if quadrature is not None:
        return int(quadrature)
    return None if why_not_quadrature(design) is None and effects_in_group(design) <= 2 else 1


def effects_in_group(design: Design) -> int:
    return sum(term.effects for _, term, _ in design.random(Grouped))


def why_not_quadrature(design: Design) -> str | None:
    """None if the likelihood is a product of one small integral for each group."""
    terms = [term for _, term, _ in design.random(Grouped)]
    if any(design.random(Smooth)):
        return "it has a smooth"
    if len({frozenset(term.call.factor) for term in terms}) > 1:
        return "it has several grouping factors"
    if any(len(slots(used_codes(term))[1]) > 1 for term in terms):
        return f"a site lies in several groups of {terms[0].factor}"
    return None


def check_random(model: Model, design: Design, method: str, solver: Any, quadrature: Any) -> None:
    nodes = 1 if quadrature is None else whole_number("quadrature", quadrature)
    if not design.has_random:
        return
    if solver != "newton":
        raise InputError("A model with random effects or smooths has its own solver. Leave out solver=.")
    if not design.has_groups:
        return
    if method != "full":
        raise InputError(
            f'Random effects need method="full", as a group ties the two stages together. Only smooths work '
            f"with method={method!r}."
        )
    if nodes > 1 and (cause := why_not_quadrature(design)):
        raise InputError(f"This model cannot be fitted by quadrature, as {cause}. Use quadrature=1.")
    if nodes > MOST_NODES or nodes ** effects_in_group(design) > MOST_POINTS:
        most = min(MOST_NODES, int(MOST_POINTS ** (1 / effects_in_group(design))))
        raise InputError(f"quadrature={nodes} is too many nodes for this model. The limit is {most}.")
    for name, term, _ in design.random(Grouped):
        if len(term.levels) == term.rows.sum() and _is_one_draw(model, name):
            row = "visit" if name in model.visit else "site"
            remedy = " Stack several seasons with survey.stacked(), or group" if row == "site" else " Group"
            raise InputError(
                f"In the formula for {name}: every group of {term.call.source} is a single {row}, so its "
                f"effects cannot be told from chance.{remedy} the {row}s more coarsely."
            )


def require_no_groups(design: Design, purpose: str, instead: str = "Refit the model without them.") -> None:
    if design.has_groups:
        raise InputError(f"{purpose} is not available for a model with random effects. {instead}")


def resampled_units(design: Design, sites: np.ndarray) -> np.ndarray:
    """For each of some sites, a number from 0 for the smallest set of whole groups that holds it."""
    if not design.has_groups:
        return np.arange(len(sites))
    of_site, _, count = clusters([used_codes(term) for _, term, _ in design.random(Grouped)])
    if count < _FEWEST_UNITS:
        raise InputError(
            f"Resampling takes whole groups, and this model's tie the sites into {counted(count, 'set')}, as "
            f'crossed factors do. It needs {_FEWEST_UNITS} or more. Use kind="parametric".'
        )
    return np.unique(np.where(of_site[sites] < count, of_site[sites], count + sites), return_inverse=True)[1]


def with_random(problem: Problem, design: Design, nodes: int | None) -> Mixed:
    matrices = tuple(
        np.concatenate([part.matrix, *map(_columns, part.random)]) for part in design.parts.values()
    )
    transform = np.eye(design.size)
    transform[design.fixed] = design.transform
    own = {each.name: getattr(problem, each.name) for each in fields(Problem)}
    own |= {"shared": problem.shared | {"matrices": matrices}, "transform": transform}
    return Mixed(**own, random=tuple(part.random for part in design.parts.values()), quadrature=nodes)


def _columns(term: Random) -> np.ndarray:
    """One for each of a term's parameters. An SD's is zero."""
    columns = np.zeros((term.width, *term.rows.shape))
    if not isinstance(term, Grouped):
        columns[:-1] = term.columns
    return columns


def _is_one_draw(model: Model, name: str) -> bool:
    """Whether each of a parameter's rows decides one yes or no, so that only its mean can be known."""
    states = model._states
    if states is None or model.links[name] not in PROBABILITY_LINKS:
        return False
    if name in model.visit:
        return states.outcomes is not None
    later = [function for function in (states.observation, states.transition) if function]
    return name in model.site and not any(taken_by(function, {name: 0}) for function in later)
