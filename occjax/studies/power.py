"""The power of likelihood-ratio tests, by simulation."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from occjax.data.survey import Survey
from occjax.errors import InputError, one_of, probability, whole_number
from occjax.formulas.terms.base import RandomTerm
from occjax.inference.estimate import Floats
from occjax.inference.inputs import prepare
from occjax.inference.routes import Datasets, estimate
from occjax.inference.simulation import Truth, seed_or_fresh
from occjax.models.links import from_link, to_link
from occjax.quantities.covariates import factors_of, variables_of
from occjax.studies.calibration import Group, calibrated_power, likelihood_ratio
from occjax.studies.scenario import Scenario, as_scenarios, true_values, truth_having, truth_of


def power_of_effect(
    scenario: Scenario,
    coefficient: str,
    *,
    effects: ArrayLike | None = None,
    sites: ArrayLike | None = None,
    alpha: float = 0.05,
    replicates: int = 1000,
    seed: int | None = None,
    maximum: str = "finite",
) -> pd.DataFrame:
    """The chance that a likelihood-ratio test finds a coefficient to differ from zero.

    In a small survey the test's χ² distribution is wrong, so its critical value comes from surveys that
    are simulated without the effect.

    Args:
        scenario: From `Scenario.from_fit` or `Scenario.from_design`.
        coefficient: Its name, such as "psi:elev".
        effects: The true values to try; by default the scenario's. The intercept moves with the effect,
            so that the mean of the linear predictor stays as it is.
        sites: The numbers of sites to try; by default the scenario's. Its sites are shuffled, and
            repeated as often as needed. Groups of sites stay together, and a repeat is a new group.
        alpha: The level of the test.
        replicates: The surveys to simulate for each row.
        seed: Makes the result repeatable.
        maximum: As in `fit`.

    Returns:
        A row for each number of sites and effect: power, its Monte Carlo error power_mcse, and the
        number of replicates that failed, which count as finding nothing. Then the test's critical_value;
        nominal_size, how often the χ² test finds an effect that is not there; and its nominal_power.
    """
    truth, seed = truth_of(as_scenarios([scenario])[0]), seed_or_fresh(seed)
    design = truth.spec.design
    position = design.names.index(one_of("coefficient", coefficient, design.names))
    values = np.ravel((design.transform @ truth.params)[position] if effects is None else effects)
    if values.dtype.kind not in "iuf" or not values.size or not np.isfinite(values).all():
        raise InputError(f"effects must be a number or a list of numbers, not {effects!r}.")
    sizes = (
        [truth]
        if sites is None
        else [_resized(truth, whole_number("sites", n), seed) for n in np.ravel(sites)]
    )
    groups = [
        Group(
            _with_effect(each, position, 0),
            [
                (
                    {"sites": int(each.spec.design.used.any(axis=1).sum()), "effect": effect},
                    _with_effect(each, position, effect),
                )
                for effect in values
            ],
        )
        for each in sizes
    ]
    return calibrated_power(groups, likelihood_ratio(position), alpha, replicates, seed, maximum)


def power_of_change(
    *,
    sites: ArrayLike,
    visits: int,
    psi: float,
    psi_after: ArrayLike,
    p: float,
    p_after: float | None = None,
    alpha: float = 0.05,
    replicates: int = 1000,
    seed: int | None = None,
    maximum: str = "finite",
) -> pd.DataFrame:
    """The chance that a likelihood-ratio test finds a change in occupancy between two surveys.

    The surveys are independent samples of sites, and each has its own estimate of detection. For
    sites that are revisited, see `power_of_trend`.

    Args:
        sites: The numbers of sites per survey to try.
        visits: The visits to each site.
        psi: Occupancy in the first survey.
        psi_after: The occupancies to try for the second.
        p: Detection in the first survey.
        p_after: Detection in the second; by default the same.
        alpha, replicates, seed, maximum: As in `power_of_effect`, whose columns the result has too.
    """
    detection = [probability("p", p), probability("p_after", p if p_after is None else p_after)]
    groups = []
    for count in (whole_number("sites", n) for n in np.ravel(sites)):
        blank = np.zeros((2 * count, whole_number("visits", visits, least=2)))
        survey = Survey(blank, {"after": np.repeat([0, 1], count)})

        def truth(after: float, survey: Survey = survey) -> Truth:
            logits = to_link(
                "logit", [[probability("psi", psi), probability("psi_after", after)], detection]
            )[0]
            coef = np.diff(logits, prepend=0).ravel().tolist()
            return truth_of(Scenario.from_design(survey, coef, psi="~ after", p="~ after"))

        cases = [
            ({"sites": count, "psi_after": after}, truth(after)) for after in np.ravel(psi_after).tolist()
        ]
        groups.append(Group(truth(psi), cases))
    return calibrated_power(groups, likelihood_ratio(1), alpha, replicates, seed_or_fresh(seed), maximum)


def power_of_trend(
    *,
    sites: ArrayLike,
    seasons: int,
    visits: int,
    psi: float,
    psi_after: ArrayLike,
    p: float,
    epsilon: float,
    alpha: float = 0.05,
    replicates: int = 1000,
    seed: int | None = None,
) -> pd.DataFrame:
    """The chance of finding a trend in occupancy on sites that are revisited. With two seasons, a change.

    Each survey is fitted by the dynamic model with constant parameters, in which occupancy moves steadily
    towards an equilibrium. A Wald test asks whether it moves at all, calibrated on surveys without a trend.

    Args:
        sites: The numbers of sites to try.
        seasons: How many seasons each is surveyed in.
        visits: The visits to each site in each season.
        psi: Occupancy in the first season.
        psi_after: The occupancies to try for the last.
        p: Detection.
        epsilon: Extinction from one season to the next while occupancy is stable. A decline comes from more
            extinction, and a rise from more colonisation.
        alpha, replicates, seed: As in `power_of_effect`, whose columns the result has too.
    """
    seasons, psi, epsilon = (
        whole_number("seasons", seasons, least=2),
        probability("psi", psi),
        probability("epsilon", epsilon),
    )
    if epsilon * psi >= 1 - psi:
        raise InputError(
            f"No colonisation can keep psi at {psi:g} with epsilon = {epsilon:g}. Lower epsilon."
        )
    groups = []
    for count in (whole_number("sites", n) for n in np.ravel(sites)):
        survey = Survey(np.zeros((count, seasons * whole_number("visits", visits, least=2))), seasons=seasons)

        def truth(after: float, survey: Survey = survey) -> Truth:
            rates = _rates(psi, probability("psi_after", after), epsilon, seasons - 1)
            coef = to_link("logit", [psi, *rates, probability("p", p)])[0].tolist()
            return truth_of(Scenario.from_design(survey, coef, model="dynamic"))

        cases = [
            ({"sites": count, "psi_after": after}, truth(after)) for after in np.ravel(psi_after).tolist()
        ]
        groups.append(Group(truth(psi), cases))
    return calibrated_power(groups, _wald_of_trend, alpha, replicates, seed_or_fresh(seed), "finite")


def _rates(psi: float, after: float, epsilon: float, changes: int) -> tuple[float, float]:
    """The colonisation and extinction that take occupancy from `psi` to `after`."""
    from scipy.optimize import brentq

    stable = np.array([epsilon * psi / (1 - psi), epsilon])
    raised = np.array([after > psi, after <= psi])

    def gap(extra: float) -> float:
        gains, losses = stable + extra * raised * (1 - stable)
        return (
            gains / (gains + losses)
            + (psi - gains / (gains + losses)) * (1 - gains - losses) ** changes
            - after
        )

    if after == psi:
        return tuple(stable)
    if gap(0) * gap(0.999) > 0:
        raise InputError(f"Occupancy cannot reach {after:g} with epsilon = {epsilon:g}. Lower epsilon.")
    return tuple(stable + brentq(gap, 0, 0.999) * raised * (1 - stable))


def _wald_of_trend(truth: Truth, data: Datasets) -> tuple[Floats, NDArray]:
    """Occupancy is stable if and only if its first change, (1 − ψ)γ − ψε, is zero."""
    found, transform = estimate(truth.spec, data), truth.spec.design.transform[:3]
    (psi, gamma, epsilon), slopes = from_link("logit", transform @ found.params.T)
    gradient = (np.array([-gamma - epsilon, 1 - psi, -psi]) * slopes).T @ transform
    variance = np.einsum("nk,nkj,nj->n", gradient, found.cov, gradient)
    with np.errstate(divide="ignore", invalid="ignore"):
        return ((1 - psi) * gamma - psi * epsilon) ** 2 / variance, found.status


def _with_effect(truth: Truth, position: int, effect: float) -> Truth:
    design = truth.spec.design
    column = design.whitened(np.eye(len(design.names))[position])  # what one unit of the coefficient adds
    for part in design.parts.values():
        if "Intercept" in part.encoder.names and part.span.start < design.fixed[position] < part.span.stop:
            column[part.span] -= part.constant * (part.constant @ column[part.span])
    return Truth(truth.spec, truth.params + (effect - design.transform[position] @ truth.params) * column)


def _resized(truth: Truth, sites: int, seed: int) -> Truth:
    design, survey, random = truth.spec.design, truth.spec.design.survey, np.random.default_rng(seed)
    order = random.permutation(np.flatnonzero(design.used.any(axis=1)))
    named = {each for name in design.parts for each in factors_of([truth.spec], name)}
    named -= {each for name in design.parts for each in variables_of(truth.spec, name)}
    factors = survey.site_covariates.filter(sorted(named))
    groups = pd.DataFrame({name: pd.factorize(column)[0] for name, column in factors.items()})
    if groups.shape[1]:
        coarsest = groups[groups.nunique().idxmin()].to_numpy()
        order = order[np.argsort(random.permutation(coarsest.max() + 1)[coarsest[order]], kind="stable")]
    resized = survey._with_y(np.where(design.used, 0, np.nan))._take(rows := np.resize(order, sites))
    for name, labels in groups.items():
        resized._site_covariates[name] = (
            labels.to_numpy(float)[rows] + np.arange(sites) // len(order) * survey.sites
        )
    spec = prepare(resized, truth.spec.model, truth.spec.formulas, quadrature=truth.spec.quadrature)[0]
    if spec.design.names != design.names:
        raise InputError(f"{sites} sites are too few to hold every level of the factors. Try more.")
    curves = {term.name: partial(_curve, term, truth.params[span]) for _, term, span in design.random()}
    return truth_having(spec, true_values(truth), curves)


def _curve(term: RandomTerm, params: Floats, table: pd.DataFrame) -> Floats:
    return params @ term.parameter_columns(term.at(table, strict=False))
