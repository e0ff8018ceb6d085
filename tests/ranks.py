"""Simulation-based calibration (Talts et al. 2018, arXiv:1804.06788).

If the truth is drawn from the prior, its rank among the posterior's draws is uniform.
"""

import numpy as np
from family_table import ROWS, Case
from scipy import stats

import occjax
from occjax.inference.inputs import prepare
from occjax.inference.rivals import meets_assumptions
from occjax.inference.routes import datasets_of
from occjax.inference.sampling.draws import parameters_of, values_of
from occjax.inference.sampling.prior import prior_draws
from occjax.inference.sampling.routes import sampled
from occjax.inference.simulation import Truth

SITES = 30
CASES = [*ROWS, "random_effects"]


def ranks(name, surveys, prior, seed=1, largest=np.inf):
    """Each truth's share of the draws below it, by survey and coefficient; and each status and sampler."""
    case, random = Case(ROWS.get(name, ROWS["occupancy"]), SITES), np.random.default_rng(seed)
    survey, formulas = case.survey(case.blank), case.formulas
    if name == "random_effects":
        survey = occjax.Survey(case.blank, {"x": case.x, "g": np.arange(SITES) % 6}, {"w": case.w})
        formulas = formulas | {"psi": "~ x + (1 | g)"}
    spec, blank = prepare(survey, case.model, formulas, prior=prior)
    drawn = prior_draws(spec, 4 * surveys, random)
    params, (truths,) = parameters_of(spec.design, drawn), values_of(spec.design, drawn)
    kept = meets_assumptions(spec.problem(blank.y.repeat(len(params), 0)), params)
    ys, truths, rows = Truth(spec, params[kept]).simulate(seed, range(kept.sum())), truths[kept], []
    # Choosing surveys by their data alone leaves the ranks uniform.
    modest = np.flatnonzero(ys.max(axis=(1, 2)) <= largest)[:surveys]
    for y, truth in zip(ys[modest], truths[modest], strict=True):
        found = sampled(spec, datasets_of(y[None]), (4, 1000), random)
        rows.append((np.mean(found.values < truth, axis=(0, 1)), found.status, found.draws.method))
    return tuple(map(np.array, zip(*rows, strict=True)))


def uniformity(shares):
    """The smallest Kolmogorov–Smirnov p-value of any coefficient, times their number."""
    return min(1, shares.shape[1] * stats.kstest(shares, "uniform").pvalue.min())


def coverage(shares, level):
    return np.mean(np.abs(shares - 0.5) < level / 2)
