import itertools

import independent
import numpy as np
import pytest
from scipy.stats import kstest

import occjax
from occjax import InputError, OccjaxWarning, Scenario, bootstrap, goodness_of_fit
from occjax.analysis.discrepancy import contributions
from occjax.families.catalogue import find_model
from occjax.inference.inputs import prepare


def test_the_statistic_is_pearsons_over_every_history_of_each_cohort(birds, fitted):
    psi, p = (
        fitted.predict("psi")["estimate"].to_numpy(),
        fitted.predict("p")["estimate"].to_numpy().reshape(-1, 4),
    )
    made, total = ~np.isnan(birds.y), 0
    for cohort in np.unique(made, axis=0):
        sites = (made == cohort).all(axis=1)
        for history in map(np.array, itertools.product([0, 1], repeat=cohort.sum())):
            given = np.prod(np.where(history, p[sites][:, cohort], 1 - p[sites][:, cohort]), axis=1)
            expected = np.sum(psi[sites] * given + (1 - psi[sites]) * (not history.any()))
            total += ((birds.y[sites][:, cohort] == history).all(axis=1).sum() - expected) ** 2 / expected
    check = goodness_of_fit(fitted, replicates=200, seed=1)
    assert check.statistic == pytest.approx(total, rel=1e-10)
    assert check.c_hat == pytest.approx(total / check.simulated.mean())
    assert check.histories["observed"].sum() == 150 and check.failed == 0
    assert goodness_of_fit(fitted, replicates=200, seed=1).p_value == check.p_value


def test_p_values_are_uniform_under_the_true_model():
    ys = Scenario(150, 4, 0.6, 0.45).simulate(300, seed=1)
    p_values = [goodness_of_fit(occjax.fit(y), replicates=99, seed=seed).p_value for seed, y in enumerate(ys)]
    assert kstest(p_values, "uniform").pvalue > 0.05


def test_uneven_detection_is_rejected():
    random = np.random.default_rng(1)
    y = independent.detections(random, 0.8, np.repeat(random.choice([0.15, 0.85], (150, 1)), 4, axis=1))
    check = goodness_of_fit(occjax.fit(y), replicates=999, seed=1)
    assert check.p_value == 0.001 and check.c_hat > 3


def test_a_hundred_visits():
    (y,) = Scenario(40, 100, 0.6, 0.05).simulate(seed=1)
    with pytest.warns(OccjaxWarning, match="c_hat is unreliable"):
        check = goodness_of_fit(occjax.fit(y), replicates=200, seed=1)
    assert np.isfinite(check.statistic) and 0.01 < check.p_value < 1


@pytest.mark.parametrize("kind", ["parametric", "sites"])
def test_the_bootstrap_agrees_with_wald_in_a_regular_fit(fitted, kind):
    table, wald = bootstrap(fitted, kind=kind, replicates=600, seed=1).table, fitted.wald_intervals()
    np.testing.assert_allclose(table["se"], wald["se"], rtol=0.25)


def test_the_parametric_interval_is_the_percentiles_of_refits(birds, formulas, fitted):
    refits = occjax.fit_many(fitted.simulate(201, seed=1), birds, **formulas).coef
    table = bootstrap(fitted, replicates=201, seed=1, level=0.9).table.loc[refits.columns]
    np.testing.assert_allclose(table[["lower", "upper"]].T, refits.quantile([0.05, 0.95]), rtol=1e-8)


def test_resampled_sites_keep_their_histories():
    (y,) = Scenario(150, 4, 0.6, 0.45).simulate(seed=1)
    eta = y.any(axis=1).mean()
    spread = bootstrap(occjax.fit(y), kind="sites", replicates=4000, seed=1).table.loc["eta", "se"]
    assert spread == pytest.approx(np.sqrt(eta * (1 - eta) / 150), rel=0.04)


def test_failed_replicates_are_counted():
    fit = occjax.fit(occjax.Counts(20, 4, 2, 5))
    with pytest.warns(OccjaxWarning, match="unidentified"):
        result = bootstrap(fit, replicates=1000, seed=1)
    assert result.failed == pytest.approx(1000 * 0.9**20, abs=35)
    assert result.table.loc["psi", "replicates"] == 1000 - result.failed


def test_a_fit_without_estimates_cannot_be_checked():
    with pytest.warns(OccjaxWarning):
        fit = occjax.fit(np.zeros((10, 3)))
    for check in (bootstrap, goodness_of_fit):
        with pytest.raises(InputError, match="unidentified"):
            check(fit)


def test_checks_warn_if_visits_stop_after_a_detection():
    random = np.random.default_rng(1)
    y = 1.0 * ((random.random((150, 1)) < 0.6) & (random.random((150, 4)) < 0.5))
    stopped = np.where(np.cumsum(y, axis=1) - y > 0, np.nan, y)
    fit = occjax.fit(stopped)
    for check in (fit.simulate, fit.quantile_residuals):
        with pytest.warns(occjax.OccjaxWarning, match="stop after a detection"):
            check(seed=1)
    unrelated = np.where(np.isnan(random.permutation(stopped)), np.nan, y)
    assert occjax.fit(unrelated).simulate(seed=1).shape == (1, 150, 4)  # a warning would be an error


def test_a_seasons_histories_are_expected_as_its_occupancy_implies():
    y = np.random.default_rng(0).integers(0, 2, (40, 6)).astype(float)
    y[:10, 4] = np.nan
    spec, data = prepare(occjax.Survey(y, seasons=3), find_model("dynamic"), {})
    psi, gamma, epsilon, p = chances = np.array([0.7, 0.2, 0.4, 0.3])
    table = contributions(spec, data.y, spec.design.whitened(np.log(chances / (1 - chances)))[None])
    for _ in range(2):
        psi = psi * (1 - epsilon) + (1 - psi) * gamma
    last = table.loc[3, "expected"]
    np.testing.assert_allclose(
        last[["00", "10", ".1"]], [30 * (1 - psi + psi * (1 - p) ** 2), 30 * psi * p * (1 - p), 10 * psi * p]
    )
