"""Calibration, stated precision, and the posteriors that must not be called converged."""

import os
import subprocess
import sys

import numpy as np
import pytest
from ranks import coverage, ranks, uniformity
from scipy import stats
from scipy.special import expit, logsumexp

import occjax
from occjax import InputError, OccjaxWarning
from occjax.inference.inputs import prepare
from occjax.inference.sampling import metric, routes
from occjax.inference.sampling.draws import Draws, values_of
from occjax.inference.sampling.prior import prior_draws

RANDOM = np.random.default_rng(2)
X, GROUP = RANDOM.normal(size=30), np.arange(30) % 6
Y = 1.0 * ((RANDOM.logistic(size=(30, 1)) < (X + GROUP - 2)[:, None]) & (RANDOM.random((30, 4)) < 0.5))
SURVEY = occjax.Survey(Y, {"x": X, "g": GROUP, "elev": 500 + 100 * X})
COUNTS = RANDOM.binomial(RANDOM.poisson(3, (30, 1)), 0.3, (30, 3))


def from_prior(prior, **formulas):
    spec, _ = prepare(SURVEY, occjax.families.catalogue.find_model("occupancy"), formulas, prior=prior)
    return values_of(spec.design, prior_draws(spec, 4000, np.random.default_rng(1)))[0].T


def test_the_metric_of_a_normal_is_its_covariance():
    random = np.random.default_rng(0)
    root = np.diag([1, 10, 0.1]) @ np.array([[1, 0, 0], [0.9, 0.4, 0], [0.5, 0.5, 0.7]])
    positions = random.normal(size=(3000, 3)) @ root.T
    found = metric.from_draws(positions, -positions @ np.linalg.inv(root @ root.T))
    matrix = np.column_stack([found.times(unit) for unit in np.eye(3)])
    assert matrix @ matrix.T == pytest.approx(root @ root.T, rel=0.01)
    assert found.scores(np.eye(3)) == pytest.approx(np.linalg.inv(matrix))


def test_divergences_and_stuck_chains_fail():
    spec, _ = prepare(Y, occjax.families.catalogue.find_model("occupancy"), {}, prior=2.5)
    coef, none = np.random.default_rng(0).normal(size=(4, 1000, 2)), np.zeros((4, 1000), int)
    assert not routes._judged(spec.design, Draws(coef, (), none)).doubts
    (text,) = routes._judged(spec.design, Draws(coef, (), none + (np.arange(1000) < 3))).doubts
    assert text.startswith("12 of 4,000 transitions diverged")
    coef[0, :, 1] += 1
    (text,) = routes._judged(spec.design, Draws(coef, (), none)).doubts
    assert text.startswith("The draws of p:Intercept mix poorly")


def test_the_prior_is_on_standardised_columns_unless_it_is_named():
    intercept, slope, _ = from_prior(2.5, psi="~ elev")
    assert stats.kstest(slope * 100 * X.std() / 2.5, "norm").pvalue > 0.01
    assert stats.kstest((intercept + slope * (500 + 100 * X.mean())) / 2.5, "norm").pvalue > 0.01
    intercept, slope, p = from_prior({"psi:elev": (0.02, 0.001), "psi": 1, "default": 4}, psi="~ elev")
    assert stats.kstest(slope, stats.norm(0.02, 0.001).cdf).pvalue > 0.01
    assert stats.kstest(intercept + slope * (500 + 100 * X.mean()), "norm").pvalue > 0.01
    assert stats.kstest(p / 4, "norm").pvalue > 0.01


def test_spreads_take_priors_by_name():
    formula, named = "~ (1 + scale(x) | g)", "psi:sd(Intercept|g)"
    *_, own, default, correlation = from_prior({named: (4, 0.5)}, psi=formula)
    assert stats.kstest(own, stats.norm(4, 0.5).cdf).pvalue > 0.01
    half_t = lambda sd: 2 * stats.t.cdf(sd * np.sqrt(29 / 30) / 2.5, 3) - 1  # noqa: E731
    assert stats.kstest(default, half_t).pvalue > 0.01
    assert stats.kstest((correlation + 1) / 2, stats.beta(2, 2).cdf).pvalue > 0.01
    with pytest.raises(InputError, match="Centre the covariate"):
        occjax.sample(SURVEY, psi="~ (1 + elev | g)", prior={named: (4, 0.5)})
    with pytest.raises(InputError, match=r"Use occjax\.sample"):
        occjax.fit(SURVEY, psi=formula, prior={named: (4, 0.5)})


@pytest.mark.slow
@pytest.mark.parametrize(("name", "surveys"), [("occupancy", 100), ("random_effects", 20)])
def test_truths_from_the_prior_have_uniform_ranks(name, surveys):
    shares, status, _ = ranks(name, surveys, 2.5)
    assert uniformity(shares) > 0.01 and np.mean(status == 0) >= 0.9
    assert coverage(shares, 0.9) == pytest.approx(0.9, abs=3.5 * 0.3 / shares.size**0.5)


@pytest.mark.slow
def test_the_effective_sample_size_is_the_spread_between_seeds():
    many = occjax.sample_many([Y] * 60, seed=1)
    assert (many.coef.std() / (many.se / many.ess**0.5).mean()).between(0.7, 1.3).all()


@pytest.mark.slow
def test_a_cut_off_is_raised_or_reported():
    """The exact posterior is a sum over a grid, and over up to 400 animals."""
    a, b = (each.ravel() for each in np.meshgrid(np.linspace(-0.5, 5.5, 90), np.linspace(-6, 1.5, 90)))
    numbers, logs = np.arange(400)[:, None], stats.norm.logpdf([a, b], 0, 1.5).sum(axis=0)
    abundance = stats.poisson.logpmf(numbers, np.exp(a))
    for counts in COUNTS:
        ways = sum(stats.binom.logpmf(each, numbers, 0.5) for each in counts) + 3 * numbers * np.log(2)
        missed = (3 * numbers - counts.sum()) * np.log(expit(-b))
        logs += logsumexp(abundance + ways + missed, axis=0) + counts.sum() * np.log(expit(b))
    weights = np.exp(logs - logsumexp(logs))
    sd = np.sqrt(weights @ (a - weights @ a) ** 2)
    posterior = occjax.sample(COUNTS, model="n_mixture", prior=1.5, seed=1)
    assert posterior.coefficients.iloc[0, :2].tolist() == pytest.approx([weights @ a, sd], abs=0.1 * sd)

    totals, total = posterior.draw_states(seed=1).sum(axis=1), posterior.total_abundance().iloc[0]
    expected = [totals.mean(), totals.std(), *totals.quantile([0.025, 0.975])]
    assert total.iloc[:4].tolist() == pytest.approx(expected, rel=0.08)
    assert posterior.site_abundance()["estimate"].sum() == pytest.approx(total["estimate"])
    with pytest.warns(OccjaxWarning, match="lies at the cut-off"):
        assert occjax.sample(COUNTS, model=occjax.n_mixture(max_abundance=7), seed=1).status == "boundary"


@pytest.mark.slow
def test_mirror_images_are_told_apart_or_reported():
    y = 1.0 * (np.random.default_rng(0).random((60, 6)) < np.repeat([0.1, 0.7], 30)[:, None])
    draws = occjax.sample(y, model="false_positives", seed=1).draws
    assert (draws["p:Intercept"] > draws["fp:Intercept"]).all()
    unlabelled = occjax.Model.from_states(
        lambda psi: [1 - psi, psi],
        lambda p, q: [[1 - q, q], [1 - p, p]],
        site={"psi": "logit"},
        visit={"p": "logit", "q": "logit"},
    )
    with pytest.warns(OccjaxWarning, match="mirror images"):
        assert occjax.sample(y, model=unlabelled, seed=1).status in ("unidentified", "failed")


@pytest.mark.slow
def test_devices_do_not_change_the_draws():
    code = f"import occjax; print(occjax.sample({Y.tolist()}, seed=1).draws.to_numpy().sum())"
    devices = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    total = float(subprocess.check_output([sys.executable, "-c", code], env=devices))
    assert total == pytest.approx(occjax.sample(Y, seed=1).draws.to_numpy().sum(), rel=1e-9)
