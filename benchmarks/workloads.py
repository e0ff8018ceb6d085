"""The simulated data of each workload, and the call to occjax that is timed."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

import occjax

warnings.simplefilter("ignore", occjax.OccjaxWarning)  # a few of many replicates are on the boundary

SCENARIO = occjax.Scenario(sites=100, visits=5, psi=0.4, p=0.2)
W2_TRUTH = ([0.3, 0.8, -0.5], [-0.3, 0.5, -0.4])


class Simulated(NamedTuple):
    ys: np.ndarray  # datasets × sites × visits
    survey: occjax.Survey  # the covariates, with the first dataset
    formulas: dict[str, str]


class Answer(NamedTuple):
    """One fit. A peer's seconds leave out the reading and arranging of its data."""

    coef: np.ndarray
    se: np.ndarray
    loglik: float
    seconds: float = np.nan


class Workload(NamedTuple):
    call: Callable[..., Any]
    fits: int
    data: Simulated


def simulate(
    datasets: int, sites: int, visits: int, alpha: list[float], beta: list[float], seed: int = 1
) -> Simulated:
    """Surveys with standard normal covariates x1, x2, … of occupancy and v1, v2, … of detection."""
    random = np.random.default_rng(seed)
    x = {f"x{k}": random.normal(size=sites) for k in range(1, len(alpha))}
    v = {f"v{k}": random.normal(size=(sites, visits)) for k in range(1, len(beta))}
    psi = expit(alpha[0] + sum(slope * values for slope, values in zip(alpha[1:], x.values(), strict=True)))
    p = expit(beta[0] + sum(slope * values for slope, values in zip(beta[1:], v.values(), strict=True)))
    occupied = random.random((datasets, sites)) < psi
    ys = (occupied[..., None] & (random.random((datasets, sites, visits)) < p)).astype(float)
    return Simulated(ys, occjax.Survey(ys[0], x, v), {"psi": f"~ {' + '.join(x)}", "p": f"~ {' + '.join(v)}"})


def w1(scale: int = 1) -> Workload:
    """A homogeneous study and its summary. The histories are only for the peers."""
    ys, count = SCENARIO.simulate(100, seed=1), 1_000_000 * scale
    data = Simulated(ys, occjax.Survey(ys[0]), {"psi": "~ 1", "p": "~ 1"})
    return Workload(
        lambda: occjax.run_study(SCENARIO, replicates=count, seed=1, progress=False).summary(), count, data
    )


def w2(scale: int = 1, beta: list[float] = W2_TRUTH[1]) -> Workload:
    """Many datasets on one design."""
    data = simulate(4096 * scale, 200, 4, W2_TRUTH[0], beta)
    return Workload(partial(occjax.fit_many, data.ys, data.survey, **data.formulas), len(data.ys), data)


def w2_study(scale: int = 1) -> Workload:
    """W2's datasets simulated chunk by chunk, in a study."""
    data, count = simulate(1, 200, 4, *W2_TRUTH), 1000 * scale
    scenario = occjax.Scenario.from_design(data.survey, np.ravel(W2_TRUTH), **data.formulas)
    options = {"replicates": count, "methods": ["full"], "seed": 1, "progress": False}
    return Workload(lambda: occjax.run_study(scenario, **options).summary(), count, data)


def w3(scale: int = 1) -> Workload:
    """One large survey."""
    data = simulate(1, 100_000 * scale, 5, [0.3, 0.8, -0.5, 0.3, -0.2], [-0.3, 0.5, -0.4, 0.3, -0.2])
    return Workload(lambda: occjax.fit(data.survey, **data.formulas).coefficients, 1, data)


def w4(scale: int = 1) -> Workload:
    """Two-stage selection among 10 + 10 covariates, of which 4 + 4 have an effect."""
    data = simulate(
        1, 500 * scale, 4, [0.3, 0.8, -0.5, 0.3, -0.2, *[0] * 6], [-0.3, 0.5, -0.4, 0.3, -0.2, *[0] * 6]
    )
    return Workload(lambda: occjax.select(data.survey, **data.formulas), 2048, data)
