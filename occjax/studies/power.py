"""The power of likelihood-ratio tests, by simulation."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from occjax.data.survey import Survey
from occjax.engine.messages import warn_of_batch
from occjax.engine.status import BOUNDARY
from occjax.errors import InputError, one_of, probability, whole_number
from occjax.fitting.estimate import critical_value, to_link
from occjax.fitting.inputs import prepare
from occjax.fitting.problem import holding
from occjax.fitting.routes import datasets_of, estimate, first_guess
from occjax.fitting.search import search
from occjax.fitting.simulation import Truth, chunk_length, chunks, seed_or_fresh
from occjax.studies.scenario import Scenario, as_scenarios, truth_of


def power_of_effect(
    scenario: Scenario,
    coefficient: str,
    *,
    effects: ArrayLike | None = None,
    sites: ArrayLike | None = None,
    alpha: float = 0.05,
    replicates: int = 1000,
    seed: int | None = None,
) -> pd.DataFrame:
    """The chance that a likelihood-ratio test finds a coefficient to differ from zero.

    Args:
        scenario: From `Scenario.from_fit` or `Scenario.from_design`.
        coefficient: Its name, such as "psi:elev".
        effects: The true values to try; by default the scenario's. The intercept moves with the effect,
            so that the mean of the linear predictor stays as it is.
        sites: The numbers of sites to try; by default the scenario's. Its sites are shuffled, and
            repeated as often as needed.
        alpha: The level of the test.
        replicates: The surveys to simulate for each row.
        seed: Makes the result repeatable.

    Returns:
        A row for each number of sites and effect: power, its Monte Carlo error power_mcse, and the
        number of replicates that failed, which count as finding nothing.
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
    cases = [
        (
            {"sites": int(each.spec.design.used.any(axis=1).sum()), "effect": effect},
            _with_effect(each, position, effect),
        )
        for each in sizes
        for effect in values
    ]
    return _power(cases, position, alpha, replicates, seed)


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
) -> pd.DataFrame:
    """The chance that a likelihood-ratio test finds a change in occupancy between two surveys.

    The surveys are independent samples of sites, and each has its own estimate of detection.

    Args:
        sites: The numbers of sites per survey to try.
        visits: The visits to each site.
        psi: Occupancy in the first survey.
        psi_after: The occupancies to try for the second.
        p: Detection in the first survey.
        p_after: Detection in the second; by default the same.
        alpha, replicates, seed: As in `power_of_effect`, whose columns the result has too.
    """
    detection = [probability("p", p), probability("p_after", p if p_after is None else p_after)]
    cases = []
    for count in (whole_number("sites", n) for n in np.ravel(sites)):
        survey = Survey(
            np.zeros((2 * count, whole_number("visits", visits, least=2))),
            {"after": np.repeat([0, 1], count)},
        )
        for after in np.ravel(psi_after).tolist():
            logits = to_link(
                "logit", [[probability("psi", psi), probability("psi_after", after)], detection]
            )[0]
            coef = np.diff(logits, prepend=0).ravel()
            truth = truth_of(Scenario.from_design(survey, coef.tolist(), psi="~ after", p="~ after"))
            cases.append(({"sites": count, "psi_after": after}, truth))
    return _power(cases, 1, alpha, replicates, seed_or_fresh(seed))


def _power(
    cases: list[tuple[dict[str, Any], Truth]], position: int, alpha: float, replicates: int, seed: int
) -> pd.DataFrame:
    threshold, replicates = (
        critical_value(1 - probability("alpha", alpha)) ** 2,
        whole_number("replicates", replicates),
    )
    if not cases:
        raise InputError("There is nothing to try. Give at least one value in each list.")
    rows, statuses = [], []
    for labels, truth in cases:
        pieces = [
            _test(truth, position, seed, chunk) for chunk in chunks(replicates, chunk_length(truth.spec))
        ]
        statistic, status = (np.concatenate(piece) for piece in zip(*pieces, strict=True))
        tested = (status <= BOUNDARY) & np.isfinite(statistic)
        power = np.mean(tested & (statistic > threshold))
        error = np.sqrt(power * (1 - power) / replicates)
        rows.append(labels | {"power": power, "power_mcse": error, "failed": int(np.sum(~tested))})
        statuses.append(status)
    advice = "Those on the boundary are tested by their supremum; the others count as finding nothing."
    warn_of_batch(np.concatenate(statuses), "replicates", advice=advice)
    return pd.DataFrame(rows)


def _test(truth: Truth, position: int, seed: int, replicates: range) -> tuple[NDArray, NDArray]:
    """Each replicate's likelihood-ratio statistic and status."""
    spec, data = replace(truth.spec, method="full", ridge=0.0), datasets_of(truth.simulate(seed, replicates))
    free = estimate(spec, data)
    basis = np.repeat(holding(spec.design.transform[[position]]), len(replicates), axis=0)
    null = search(spec.problem(data.y).restricted(basis), first_guess(spec, data))
    return 2 * (free.loglik - null.loglik), np.maximum(free.status, null.status)


def _with_effect(truth: Truth, position: int, effect: float) -> Truth:
    design = truth.spec.design
    column = np.linalg.inv(design.transform)[:, position]  # what one unit of the coefficient adds
    for part in design.parts.values():
        if "Intercept" in part.encoder.names and part.span.start < position < part.span.stop:
            column[part.span] -= part.constant * (part.constant @ column[part.span])
    return Truth(truth.spec, truth.params + (effect - design.transform[position] @ truth.params) * column)


def _resized(truth: Truth, sites: int, seed: int) -> Truth:
    design, survey = truth.spec.design, truth.spec.design.survey
    rows = np.resize(np.random.default_rng(seed).permutation(np.flatnonzero(design.used.any(axis=1))), sites)
    resized = Survey(
        np.where(design.used, 0, np.nan)[rows],
        survey.site_covariates.iloc[rows].reset_index(drop=True),
        {name: values[rows] for name, values in survey.visit_covariates.items()},
    )
    spec = prepare(resized, truth.spec.model, truth.spec.formulas)[0]
    if spec.design.names != design.names:
        raise InputError(f"{sites} sites are too few to hold every level of the factors. Try more.")
    return Truth(spec, np.linalg.solve(spec.design.transform, design.transform @ truth.params))
