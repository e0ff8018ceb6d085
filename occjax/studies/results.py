"""One scenario's results: a weighted table of estimates, whether simulated or enumerated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from occjax.data.counts import unchecked
from occjax.errors import InputError, one_of
from occjax.inference.closed_form import estimate_counts
from occjax.inference.estimate import Floats
from occjax.inference.estimators import METHODS
from occjax.studies.outcomes import COLUMNS, Outcomes, distinct
from occjax.studies.scenario import Scenario


class Draws(NamedTuple):
    """One method's results, with a row for each replicate or outcome and a column for each parameter."""

    values: Floats
    se: Floats
    status: NDArray[np.int8]
    ends: Floats | None = None  # of a posterior's 95% intervals, along a last axis


class Parameter(NamedTuple):
    name: str
    link: str  # the scale on which its interval is made
    truth: float


@dataclass(frozen=True)
class Results:
    scenario: Scenario
    parameters: Sequence[Parameter]
    draws: Mapping[str, Draws]
    weights: Floats
    labels: Mapping[str, NDArray]  # what each row is: a replicate's number, or an outcome's counts
    exact: bool = False  # the weights are then probabilities, not counts


def from_outcomes(scenario: Scenario, outcomes: Outcomes, methods: Sequence[str], *, exact: bool) -> Results:
    """Fit each distinct outcome once. The full and conditional estimates do not depend on b."""
    draws = {}
    for method in methods:
        if method == "partial":
            (detected, after_first, detections), rows = outcomes.values, np.arange(len(outcomes.weights))
        else:
            ((detected, detections), rows), after_first = distinct(outcomes.values[[0, 2]]), None
        found = estimate_counts(
            method, unchecked(scenario.sites, scenario.visits, detected, detections, after_first)
        )
        draws[method] = Draws(found.values[rows, :2], found.se[rows, :2], found.status[rows].astype(np.int8))
    parameters = [Parameter("psi", "logit", scenario.psi), Parameter("p", "logit", scenario.p)]
    labels = dict(zip(COLUMNS, outcomes.values, strict=True))
    return Results(scenario, parameters, draws, outcomes.weights, labels, exact)


def as_methods(methods: Any) -> tuple[str, ...]:
    named = methods if isinstance(methods, Sequence) and not isinstance(methods, str) else [methods]
    if not named:
        raise InputError('A study needs a method. Give methods=("partial", "full"), for example.')
    return tuple(dict.fromkeys(one_of("method", method, (*METHODS, "posterior")) for method in named))
