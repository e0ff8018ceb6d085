"""The simulated data of each workload, and the call to occjax that is timed."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from measure import Unavailable
from scipy.special import expit

import occjax

warnings.simplefilter("ignore", occjax.OccjaxWarning)  # a few of many replicates are on the boundary

SCENARIO = occjax.Scenario(sites=100, visits=5, psi=0.4, p=0.2)
W2_TRUTH = ([0.3, 0.8, -0.5], [-0.3, 0.5, -0.4])


class Simulated(NamedTuple):
    ys: np.ndarray  # datasets × sites × visits
    survey: occjax.Survey  # the covariates, with the first dataset
    formulas: dict[str, str]
    family: str = "occupancy"  # as peers.R knows it


class Answer(NamedTuple):
    """One fit. A peer's seconds leave out the reading and arranging of its data."""

    coef: np.ndarray
    se: np.ndarray
    loglik: float
    seconds: float = np.nan


class Workload(NamedTuple):
    call: Callable[..., Any]
    fits: int
    data: Simulated | None = None


def real_survey(name: str) -> Path:
    if not (path := Path(os.environ.get("OCCJAX_REFERENCE_DIR", ""), "surveys", name)).exists():
        raise Unavailable(f"it needs surveys/{name} in the folder that OCCJAX_REFERENCE_DIR names.")
    return path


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


def batch(data: Simulated, **options: Any) -> Workload:
    call = partial(occjax.fit_many, data.ys, data.survey, **data.formulas, **options)
    return Workload(call, len(data.ys), data)


def w2(scale: int = 1) -> Workload:
    """Many datasets on one design."""
    return batch(simulate(4096 * scale, 200, 4, *W2_TRUTH))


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


def w6(scale: int = 1) -> Workload:
    """W2 with p near 0.2."""
    return batch(simulate(4096 * scale, 200, 4, W2_TRUTH[0], [-1.4, 0.5, -0.4]))


def w7(scale: int = 1) -> Workload:
    """W2 with a model of the user's own, and a cloglog link."""
    own = occjax.Model.from_states(
        initial=lambda psi: [1 - psi, psi],
        observation=lambda p: [[1, 0], [1 - p, p]],
        site={"psi": "cloglog"},
        visit={"p": "logit"},
    )
    return batch(w2(scale).data._replace(family="cloglog"), model=own)


def simulate_seasons(datasets: int, sites: int, seasons: int, visits: int, seed: int = 1) -> Simulated:
    """The dynamic model, with two covariates for each parameter."""
    random = np.random.default_rng(seed)
    x1, x2 = random.normal(size=(2, sites))
    r1, r2 = random.normal(size=(2, sites, seasons))
    v1, v2 = random.normal(size=(2, sites, seasons * visits))
    gamma, epsilon = expit(-1 + 0.5 * r1 - 0.3 * r2), expit(-1.2 - 0.4 * r1 + 0.3 * r2)
    states = [random.random((datasets, sites)) < expit(0.3 + 0.8 * x1 - 0.5 * x2)]
    for t in range(seasons - 1):
        states.append(random.random((datasets, sites)) < np.where(states[-1], 1 - epsilon[:, t], gamma[:, t]))
    occupied = np.stack(states, axis=-1).repeat(visits, axis=-1)
    ys = (occupied & (random.random(occupied.shape) < expit(0.5 * v1 - 0.4 * v2))).astype(float)
    survey = occjax.Survey(
        ys[0],
        {"x1": x1, "x2": x2},
        {"v1": v1, "v2": v2},
        seasons=seasons,
        season_covariates={"r1": r1, "r2": r2},
    )
    formulas = {"psi": "~ x1 + x2", "gamma": "~ r1 + r2", "epsilon": "~ r1 + r2", "p": "~ v1 + v2"}
    return Simulated(ys, survey, formulas, "dynamic")


def w9(scale: int = 1) -> Workload:
    """Many surveys of eight seasons."""
    return batch(simulate_seasons(512, 200 * scale, 8, 3), model="dynamic")


def w9_seasons(scale: int = 1) -> Workload:
    """W9 with more seasons."""
    return batch(simulate_seasons(512, 200, 8 * scale, 3), model="dynamic")


def counts(datasets: int, distribution: str) -> Workload:
    """On W2's design, with a mean abundance near 2. The size is 3, and the share of extra zeros 0.3."""
    random, (_, survey, formulas, _) = np.random.default_rng(2), simulate(1, 200, 4, *W2_TRUTH)
    x, v = survey.site_covariates, survey.visit_covariates
    lam = np.tile(np.exp(0.6 + 0.4 * x["x1"] - 0.3 * x["x2"]), (datasets, 1))
    if distribution == "negative_binomial":
        lam *= random.gamma(3, 1 / 3, lam.shape)
    if distribution == "zero_inflated":
        lam *= random.random(lam.shape) > 0.3
    p = expit(-0.3 + 0.5 * v["v1"] - 0.4 * v["v2"])
    ys = random.binomial(random.poisson(lam)[..., None], p).astype(float)
    mixture = {"poisson": "P", "negative_binomial": "NB", "zero_inflated": "ZIP"}[distribution]
    data = Simulated(ys, survey, {"lam": formulas["psi"], "p": formulas["p"]}, mixture)
    return batch(data, model=occjax.n_mixture(distribution, max_abundance=50))


def w10(scale: int = 1) -> Workload:
    return counts(256 * scale, "poisson")


def nb(scale: int = 1) -> Workload:
    return counts(256 * scale, "negative_binomial")


def zip_(scale: int = 1) -> Workload:
    return counts(256 * scale, "zero_inflated")


def w12(scale: int = 1) -> Workload:
    """W2's design with 40 groups whose SD is 1, by Laplace's approximation, which is what unmarked has."""
    data, group = simulate(1, 200, 4, *W2_TRUTH), np.arange(200) % 40
    survey = occjax.Survey(
        data.ys[0], data.survey.site_covariates.assign(g=group), data.survey.visit_covariates
    )
    formulas = data.formulas | {"psi": "~ x1 + x2 + (1 | g)"}
    ys = occjax.Scenario.from_design(survey, [*np.ravel(W2_TRUTH), 1], **formulas).simulate(
        256 * scale, seed=1
    )
    return batch(Simulated(ys, survey, formulas, "grouped"), quadrature=1)


def w17() -> Workload:
    """The open N-mixture of a real survey of salamanders, summed to 80."""
    survey = occjax.read_survey(real_survey("dusky_adults.csv"), seasons=7)
    formulas, model = (
        dict.fromkeys(["lam", "gamma", "omega", "p"], "~ 1"),
        occjax.open_n_mixture(max_abundance=80),
    )
    return Workload(
        partial(occjax.fit, survey, model=model), 1, Simulated(survey.values[None], survey, formulas, "open")
    )


def distances(scale: int = 1) -> Workload:
    """As W2: many datasets of 200 points with four bands, and half-normal detection."""
    random, (_, survey, _, _) = np.random.default_rng(2), simulate(1, 200, 4, *W2_TRUTH)
    x, breaks = survey.site_covariates, np.arange(0, 101, 25)
    lam, sigma = (
        np.exp(each).to_numpy()[:, None]
        for each in (0.3 + 0.4 * x["x1"] - 0.3 * x["x2"], 3.9 + 0.2 * x["x1"] - 0.1 * x["x2"])
    )
    hectares = -2 * np.pi * sigma**2 * np.diff(np.exp(-(breaks**2) / (2 * sigma**2))) / 1e4
    ys = random.poisson(lam * hectares, (4096 * scale, 200, 4)).astype(float)
    data = Simulated(ys, survey, {"lam": "~ x1 + x2", "sigma": "~ x1 + x2"}, "distance")
    return batch(data, model=occjax.distance(breaks.tolist()))


def removals(scale: int = 1) -> Workload:
    """As W2: many datasets of 200 sites with four passes, and a mean abundance near 2."""
    random, (_, survey, formulas, _) = np.random.default_rng(2), simulate(1, 200, 4, *W2_TRUTH)
    x, v = survey.site_covariates, survey.visit_covariates
    lam, p = (
        np.exp(0.6 + 0.4 * x["x1"] - 0.3 * x["x2"]).to_numpy(),
        expit(-0.3 + 0.5 * v["v1"] - 0.4 * v["v2"]),
    )
    ys = random.poisson(lam[:, None] * p * np.cumprod(1 - p, axis=1) / (1 - p), (4096 * scale, 200, 4))
    data = Simulated(ys.astype(float), survey, {"lam": formulas["psi"], "p": formulas["p"]}, "removal")
    return batch(data, model="removal")


def few_counts(scale: int = 1) -> Workload:
    """Negative binomial counts that often cannot identify abundance: 50 sites, λ = 5 and p = 0.25."""
    random = np.random.default_rng(3)
    animals = random.poisson(random.gamma(3, 5 / 3, (100 * scale, 50, 1)))
    ys = random.binomial(animals, np.full(3, 0.25)).astype(float)
    data = Simulated(ys, occjax.Survey(ys[0]), {"lam": "~ 1", "p": "~ 1"}, "NB")
    return batch(data, model=occjax.n_mixture("negative_binomial"))


def many_levels(scale: int = 1) -> Workload:
    """A factor of 300 levels on 1,500 sites."""
    data = simulate(1, 1500 * scale, 4, *W2_TRUTH)
    sites = data.survey.site_covariates.assign(block=np.arange(1500 * scale) % 300)
    survey = occjax.Survey(data.ys[0], sites, data.survey.visit_covariates)
    return Workload(lambda: occjax.fit(survey, psi="~ C(block)", p="~ v1").coefficients, 1, data)
