"""What is to be fitted and how, checked once, before any data are touched."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from occjax.data.survey import Survey
from occjax.density.priors import Prior, checked_prior, coefficient_prior
from occjax.errors import InputError, amount, one_of, unknown
from occjax.formulas.design import Design, build_design, laid_out
from occjax.formulas.tables import rows_used
from occjax.inference import cut_off
from occjax.inference.estimate import Floats
from occjax.inference.estimators import METHODS, QUANTITIES
from occjax.inference.mixed.options import check_random, nodes_for, with_random
from occjax.inference.mixed.unseen import check_unseen
from occjax.inference.problem import CURVATURE, Problem
from occjax.inference.rule import MAXIMA
from occjax.inference.values import check_visits, optional_in, usable, visits_concerned
from occjax.models.arguments import called
from occjax.models.checks import check_known
from occjax.models.groups import by_parameter, group_of
from occjax.models.inspection import Inspection, inspect_model
from occjax.models.links import to_link
from occjax.models.model import Model, sized

_SMALL = 2**16  # the work up to which datasets are fitted far sooner than their program is compiled


@dataclass(frozen=True)
class Specification:
    model: Model
    design: Design
    method: str = "full"
    ridge: float = 0.0
    prior: Prior = None
    maximum: str = "finite"
    solver: Any = "newton"
    quadrature: int | None = None
    unseen: bool = False
    at_once: int = 1  # the datasets of a batch, whose programs then serve fewer too
    inspection: Inspection = field(init=False)

    def __post_init__(self) -> None:
        survey = self.design.survey
        visits = survey.seasons * max(survey.season_lengths)
        object.__setattr__(self, "inspection", inspect_model(self.model, survey.seasons, visits))
        one_of("method", self.method, METHODS)
        one_of("maximum", self.maximum, MAXIMA)
        if self.method != "full":
            require_two_stages(self.model, f"method={self.method!r}", 'method="full"')
            if not all(part.encoder.names for part in self.design.parts.values()):
                raise InputError('Each of the two stages needs a coefficient to estimate. Use method="full".')
        amount("ridge", self.ridge)
        object.__setattr__(self, "prior", checked_prior(self.prior, self.design, self.model.links))
        if not (hasattr(self.solver, "init") and hasattr(self.solver, "update")):
            one_of("solver", self.solver, ("newton", "lbfgs"))
        check_random(self.model, self.design, self.method, self.quadrature)
        if self.unseen:
            check_unseen(self.design, self.method)

    @property
    def formulas(self) -> dict[str, str]:
        return {name: part.formula for name, part in self.design.parts.items()}

    @property
    def is_penalised(self) -> bool:
        return bool(self.ridge or self.prior)

    @property
    def nodes(self) -> int | None:
        """For each random effect: 1 for Laplace's approximation, or None for as many as it takes."""
        return nodes_for(self.design, self.quadrature)

    @property
    def has_closed_form(self) -> bool:
        """Whether this is the paper's model with constant ψ and p, whose complete data reduce to counts."""
        constant = all(part.is_constant for part in self.design.parts.values())
        return self.model.two_stages and constant and not self.prior and self.mean_names == list(QUANTITIES)

    @property
    def mean_names(self) -> list[str]:
        """The parameters, and then the derived quantities."""
        return list(dict.fromkeys([*self.model.links, *(each.name for each in self.inspection.derived)]))

    def level_of(self, name: str) -> str:
        return ({each.name: each.level for each in self.inspection.derived} | self.model._levels)[name]

    def link_of(self, name: str) -> str:
        """The scale on which the interval of a parameter or a derived quantity is made."""
        return self.model.links.get(name) or self.model.derived_links.get(name, "logit")

    def problem(self, y: NDArray[np.signedinteger], weights: Floats | None = None) -> Problem:
        """The full likelihood of each dataset in `y`."""
        design, parts = self.design, self.design.parts.values()
        sites = design.used.any(axis=1).sum() if weights is None else weights[0].sum()
        shared = {
            "matrices": tuple(part.matrix for part in parts),
            "offsets": tuple(part.offset for part in parts),
            "known": design.known,
            "scale": np.float64(CURVATURE * sites),
        }
        if self.is_penalised:
            shared |= coefficient_prior(design, self.model.links, self.ridge, self.prior)._asdict()
        if not self.inspection.uses_made and np.any((y.min(axis=1) < 0) & (y.max(axis=1) >= 0)):
            raise InputError(
                "The model's site_loglik ignores `made`, so it would count missed visits as visits without a "
                "detection. Leave them out of its sum, as in jnp.where(made, term, 0)."
            )
        members = {"y": y} if weights is None else {"y": y, "weights": weights}
        constant = tuple(
            name for name, part in design.parts.items() if part.is_constant and not part.offset.any()
        )
        model = sized(
            self.model,
            design.survey.seasons,
            cut_off.first_size(self.model, y, design.survey.seasons),
            constant,
        )
        problem = Problem(model, self.inspection, members, shared, design.transform)
        small = max(len(y), self.at_once) * problem.work <= _SMALL
        problem = replace(problem, padded=small, random=tuple(part.random for part in parts))
        return with_random(problem, design, self.nodes, self.unseen)


def design_for(model: Model, survey: Survey, formulas: Mapping[str, Any], made: NDArray[np.bool_]) -> Design:
    """The design of `model` on `survey`. A parameter without a formula is constant."""
    check_seasons(model, survey)
    check_visits(model, survey)
    formulas = checked_parameters(model, formulas)
    states = model._states
    texts = {name: "~ 1" if formulas.get(name) is None else formulas[name] for name in model.links}
    known = dict(states.known) if states else None
    concerned = visits_concerned(model, survey)
    design = build_design(
        survey,
        texts,
        model._levels,
        made,
        known,
        concerned,
        partial(usable, model, survey),
        optional_in(model),
    )
    if states:
        for each in states.known:
            check_known(states, model.links, each, design.known[each.argument])
    centred = {
        name: replace(design.parts[name], centre=_centre(model, design, name)) for name in model.scales
    }
    return replace(design, parts=design.parts | centred)


def _centre(model: Model, design: Design, name: str) -> float:
    """The scale of a parameter's data on the scale of its link, as a mean over the rows that are used."""
    scale, survey = model.scales[name], design.survey
    if callable(scale):
        own = design.used & visits_concerned(model, survey).get(name, True)
        rows = {each: rows_used(survey, own, model._levels[each]) for each in design.known}
        with np.errstate(all="ignore"):
            scale = called(
                scale,
                {
                    each: design.known[each][laid_out(survey, model._levels[each], rows[each], False)]
                    for each in rows
                },
            )
    centres = np.atleast_1d(to_link(model.links[name], scale)[0])
    return float(centres[np.isfinite(centres)].mean()) if np.isfinite(centres).any() else 0.0


def check_seasons(model: Model, survey: Survey) -> None:
    states = model._states
    several = bool(states and (states.transition or states.repeats))
    if survey.seasons > 1 and not several:
        raise InputError(
            f"This survey has {survey.seasons} seasons, and the {model.name} model has one. Use "
            'model="dynamic" for colonisation and extinction, or survey.stacked() to take each site in each '
            "season as a site of its own. A community does that with seasons_as_sites()."
        )
    if survey.seasons == 1 and several:
        raise InputError(
            f"The {model.name} model needs several seasons, and this survey has one. Say how its visits "
            "divide with seasons=, or name a long table's column with season=."
        )


def checked_parameters(model: Model, named: Mapping[str, Any]) -> dict[str, Any]:
    """What was given by name, for each of the model's parameters that it concerns."""
    given = by_parameter(model.links, named)
    for name in given:
        if name not in model.links:
            known = dict.fromkeys(map(group_of, model.links))
            raise unknown(f"option, or parameter of the {model.name} model,", name, known)
    return given


def newer_options(model: Model, formulas: Mapping[str, Any], **options: tuple[Any, Any]) -> tuple[dict, dict]:
    """The formulas and the options, where a model's own parameter may have the name of one of the latter.

    Each option comes as its value and its default.
    """
    taken = {
        name: value for name, (value, default) in options.items() if name in model.links and value != default
    }
    kept = {name: default if name in model.links else value for name, (value, default) in options.items()}
    return {**formulas, **taken}, kept


def require_two_stages(model: Model, asked: str, instead: str) -> None:
    if not model.two_stages:
        raise InputError(
            f"{asked} needs a likelihood that splits into two stages, as the built-in occupancy model's "
            f"does. The {model.name} model does not declare that. Use {instead}."
        )
