"""A scenario is a survey design together with the truth."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from occjax.data.survey import Survey
from occjax.errors import InputError, listed, probability, warn, whole_number
from occjax.families.catalogue import find_model
from occjax.families.occupancy import occupancy
from occjax.formulas.design import Design
from occjax.formulas.tables import rows_used
from occjax.formulas.terms.learning import table_for
from occjax.formulas.terms.smooths import Smooth
from occjax.inference.estimate import nothing_known
from occjax.inference.inputs import as_survey, coefficient_vector, prepare
from occjax.inference.routes import datasets_of
from occjax.inference.simulation import Truth
from occjax.inference.specification import Specification, newer_options
from occjax.models.links import to_link
from occjax.models.model import Model
from occjax.provenance import recorded
from occjax.quantities.means import numerical_means
from occjax.quantities.prediction import rows_for
from occjax.quantities.result import Result, require_fit
from occjax.quantities.spreads import estimated, spreads


@dataclass(frozen=True)
class Scenario:
    """Constant ψ and p on a complete survey, or any model by `from_fit` and `from_design`.

    Attributes:
        sites: The number of sites.
        visits: The number of visits to each.
        psi: Occupancy. With covariates, its mean over the sites; NaN if the model has none.
        p: Detection. With covariates, its mean over the visits; NaN if the model has none.
    """

    sites: int
    visits: int
    psi: float
    p: float
    _truth: Truth | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("sites", "visits"):
            object.__setattr__(self, name, whole_number(name, getattr(self, name)))
        for name in ("psi", "p") if self._truth is None else ():
            object.__setattr__(self, name, probability(name, getattr(self, name), ends=True))
        if self._truth and not np.allclose(
            _outline(self._truth), [self.sites, self.visits, self.psi, self.p], equal_nan=True
        ):
            raise InputError("A scenario with covariates cannot be altered. Make another with from_design.")

    def _as_code(self) -> str | None:
        return None if self._truth else f"occjax.{self!r}"

    @classmethod
    def grid(cls, *, sites: ArrayLike, visits: ArrayLike, psi: ArrayLike, p: ArrayLike) -> list["Scenario"]:
        """A scenario for every combination. Each argument is a value or a list of them."""
        axes = (np.ravel(values).tolist() for values in (sites, visits, psi, p))
        return [cls(*values) for values in itertools.product(*axes)]

    @classmethod
    @recorded
    def from_fit(cls, fit: Result) -> "Scenario":
        """The fitted model as the truth, on the survey's own covariates and missed visits."""
        require_fit(fit)._require_fit("A scenario")
        fit._require_estimates("a scenario")
        if fit._spec.has_closed_form and fit._data.complete[0]:
            psi, p = fit.probabilities["estimate"][:2]
            return cls(fit.sites, fit.visits_made // fit.sites, psi, p)
        if fit.status == "boundary" and fit._estimate.flat.any():
            warn(
                "The fit is on the boundary, so the scenario has large, arbitrary values in place of its "
                "infinite coefficients. Ignore their bias and coverage, or refit with prior=2.5."
            )
        return scenario_of(fit._truth())

    @classmethod
    @recorded
    def from_design(
        cls,
        survey: Survey,
        coef: Mapping[str, Any] | Sequence[float],
        *,
        model: str | Model = "occupancy",
        links: Mapping[str, str] | None = None,
        quadrature: int | None = None,
        **formulas: str,
    ) -> "Scenario":
        """Chosen coefficients as the truth.

        Args:
            survey: Supplies the covariates and the missed visits. Its detections are ignored.
            coef: Every coefficient, by name as in `Fit.coef`, or in that order. Then any SDs and
                correlations, as in `Fit.random_sd` and `Fit.random_correlations`. For a smooth, a function
                of its covariates that is added to the predictor, as in `{"psi:s(elev)": np.sin}`.
            model, links, quadrature, **formulas: As in `fit`.
        """
        model = find_model(model, links, survey)
        survey = as_survey(survey, model if model.species or isinstance(survey, Mapping) else None)
        formulas, options = newer_options(model, formulas, quadrature=(quadrature, None))
        spec = prepare(survey._with_y(0 * survey.y), model, formulas, **options)[0]
        design = spec.design
        curves = _curves(design, coef)
        coef = {name: each for name, each in coef.items() if name not in curves} if curves else coef  # type: ignore[union-attr]
        names = design.names + [each.name for each in spreads(design)]
        vector = coefficient_vector(names, "coef", coef)
        if isinstance(coef, Mapping | pd.Series) and (absent := [n for n in names if n not in coef]):
            raise InputError(f"coef lacks {listed(absent)}. Give every coefficient a value.")
        if design.notes:
            warn(" ".join(design.notes))
        return scenario_of(truth_having(spec, dict(zip(names, vector, strict=True)), curves))

    def simulate(self, replicates: int = 1, *, seed: int | None = None) -> np.ndarray:
        """Detection histories shaped (replicates, sites, visits), with NaN for a missed visit."""
        return truth_of(self).histories(replicates, seed)


def _curves(design: Design, coef: Any) -> dict[str, Callable[[pd.DataFrame], Any]]:
    """Each smooth's true shape, as a function of a table of covariates."""

    def of_table(term: Smooth, table: pd.DataFrame) -> Any:
        by = [table[name].to_numpy() for name in table if name == term.call.by]
        return coef[term.name](*term.points(table, strict=False)[0].T, *by)

    for _, term, _ in design.random(Smooth):
        if not (isinstance(coef, Mapping) and callable(coef.get(term.name))):
            raise InputError(
                f"Coefficients do not say what shape a smooth has. Give coef as a dict with a function for "
                f'it, such as "{term.name}": lambda x: np.sin(x).'
            )
    return {term.name: partial(of_table, term) for _, term, _ in design.random(Smooth)}


def truth_having(
    spec: Specification, values: Mapping[str, float], curves: Mapping[str, Callable[[pd.DataFrame], Any]]
) -> Truth:
    """From the coefficients and spreads by name. Each curve is the nearest that its basis can make."""
    design = spec.design
    params = design.whitened(np.array([values[name] for name in design.names]))
    for name, term, span in design.random():
        params[term.hyper(span)], part = term.having(values), design.parts[name]
        if term.is_curve:
            used = rows_used(design.survey, design.used, part.level).ravel()
            table = table_for(design.survey, term.call, term.encoder.parsed, part.level)[used]
            own = np.r_[part.span, span]
            shape = np.linalg.lstsq(
                rows_for(design, name, design.survey, strict=False).matrix[used][:, own],
                curves[term.name](table),
            )
            params[own] += shape[0]
    return Truth(spec, params)


def truth_of(scenario: Scenario) -> Truth:
    if scenario._truth is not None:
        return scenario._truth
    spec = prepare(np.zeros((scenario.sites, scenario.visits)), occupancy(), {})[0]
    return Truth(spec, np.clip(to_link("logit", [scenario.psi, scenario.p])[0], -40, 40))


def true_values(truth: Truth) -> dict[str, float]:
    """The coefficients and the means over the survey, by name."""
    design = truth.spec.design
    known = nothing_known(1, len(truth.params))
    known = known._replace(params=truth.params[None], flat=0 * known.flat)
    names, _, (values,), _ = numerical_means(truth.spec, datasets_of(truth.blank), known)
    names = design.names + names + [each.name for each in spreads(design)]
    return dict(
        zip(
            names, [*(design.transform @ truth.params), *values, *estimated(design, known)[0, 0]], strict=True
        )
    )


def scenario_of(truth: Truth) -> Scenario:
    return Scenario(*_outline(truth), _truth=truth)


def _outline(truth: Truth) -> tuple[int, int, float, float]:
    values, survey = true_values(truth), truth.spec.design.survey
    return survey.sites, survey.visits, float(values.get("psi", np.nan)), float(values.get("p", np.nan))


def as_scenarios(scenarios: Any) -> list[Scenario]:
    found = list(scenarios) if hasattr(scenarios, "__iter__") else [scenarios]
    if not found or not all(isinstance(scenario, Scenario) for scenario in found):
        raise InputError("Give a Scenario or a list of them. For a fit, use Scenario.from_fit(fit).")
    return found
