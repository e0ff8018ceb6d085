"""What is to be fitted and how, checked once, before any data are touched."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from occjax.data.survey import Survey
from occjax.errors import InputError, amount, one_of, unknown
from occjax.fitting.estimate import Floats
from occjax.fitting.problem import Problem
from occjax.formulas.design import Design, build_design
from occjax.models.estimators import METHODS
from occjax.models.inspection import Inspection, inspect_model
from occjax.models.model import Model
from occjax.models.occupancy import is_occupancy


@dataclass(frozen=True)
class Specification:
    model: Model
    design: Design
    method: str = "full"
    ridge: float = 0.0
    solver: Any = "newton"
    inspection: Inspection = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "inspection", inspect_model(self.model, self.design.survey.visits))
        one_of("method", self.method, METHODS)
        if self.method != "full":
            require_two_stages(self.model, f"method={self.method!r}", 'method="full"')
            if not all(part.encoder.names for part in self.design.parts.values()):
                raise InputError('Each of the two stages needs a coefficient to estimate. Use method="full".')
        amount("ridge", self.ridge)
        if not (hasattr(self.solver, "init") and hasattr(self.solver, "update")):
            one_of("solver", self.solver, ("newton", "lbfgs"))

    @property
    def formulas(self) -> dict[str, str]:
        return {name: part.formula for name, part in self.design.parts.items()}

    @property
    def is_homogeneous(self) -> bool:
        """Whether this is the paper's model: built in, with constant ψ and p."""
        return is_occupancy(self.model) and all(part.is_constant for part in self.design.parts.values())

    def problem(self, y: NDArray[np.int8], weights: Floats | None = None) -> Problem:
        """The full likelihood of each dataset in `y`."""
        parts = self.design.parts.values()
        sites = self.design.used.any(axis=1).sum() if weights is None else weights[0].sum()
        shared = {
            "matrices": tuple(part.matrix for part in parts),
            "offsets": tuple(part.offset for part in parts),
            "scale": np.float64(sites / 10),
        }
        if self.ridge:  # on the coefficients of standardised columns, which leaves intercepts alone
            variances = np.concatenate([part.variances for part in parts])
            transform = self.design.transform
            shared["penalty"] = self.ridge * (transform.T * variances) @ transform
        if not self.inspection.uses_made and np.any((y.min(axis=1) < 0) & (y.max(axis=1) >= 0)):
            raise InputError(
                "The model's site_loglik ignores `made`, so it would count missed visits as visits without a "
                "detection. Leave them out of its sum, as in jnp.where(made, term, 0)."
            )
        members = {"y": y} if weights is None else {"y": y, "weights": weights}
        return Problem(self.model, self.inspection, members, shared)


def design_for(model: Model, survey: Survey, formulas: Mapping[str, Any], made: NDArray[np.bool_]) -> Design:
    """The design of `model` on `survey`. A parameter without a formula is constant."""
    check_parameters(model, formulas)
    texts = {name: "~ 1" if formulas.get(name) is None else formulas[name] for name in model.links}
    return build_design(survey, texts, model.visit, made)


def check_parameters(model: Model, named: Mapping[str, Any]) -> None:
    for name in named:
        if name not in model.links:
            raise unknown(f"option, or parameter of the {model.name} model,", name, model.links)


def require_two_stages(model: Model, asked: str, instead: str) -> None:
    if not is_occupancy(model):
        raise InputError(
            f"{asked} needs a likelihood that splits into two stages, which is known only for the built-in "
            f"occupancy model, not for the {model.name} model. Use {instead}."
        )
