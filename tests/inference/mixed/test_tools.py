"""The tools that take random terms as they take fixed ones. The data are simulated unless they are shared."""

import numpy as np
import pytest
from independent import columns, history
from integrals import GRID, LOG_WEIGHTS, dummies, on_grid
from scipy.optimize import minimize
from scipy.special import expit, logsumexp
from scipy.stats import poisson

import occjax

pytestmark = pytest.mark.filterwarnings(r"ignore:.*\d+ of \d+:occjax.OccjaxWarning")


@pytest.fixture(scope="module")
def parts(transects):
    groups = dummies(transects.site_covariates["transect"].astype(str))
    return columns(transects, "x"), columns(transects, "wind", by_visit=True), groups


def test_profile_intervals_end_where_the_marginal_likelihood_has_fallen(transects, grouped, parts):
    (x, v, groups), table = parts, grouped.profile_intervals()
    best = np.append(grouped.coef, grouped.random_sd["estimate"])

    def deviance(free, place, held):
        point = np.insert(free, place, held)
        logliks = on_grid(transects.y, x @ point[:2], v @ point[2:4], point[4], groups)
        return 2 * (grouped.loglik - logsumexp(logliks, axis=0).sum())

    for name, place in (("psi:x", 1), ("psi:sd(Intercept|transect)", 4)):
        for end in table.loc[name, ["lower", "upper"]]:
            assert minimize(deviance, np.delete(best, place), (place, end)).fun == pytest.approx(
                3.8415, abs=2e-3
            )


@pytest.mark.slow
def test_the_second_stage_integrates_over_the_groups(transects, grouped, parts):
    (x, v, groups), fit = parts, occjax.fit(transects, **grouped.formulas, method="conditional")
    first = occjax.fit(transects, p="~ wind", method="conditional")
    np.testing.assert_allclose(fit.coef.iloc[2:], first.coef.iloc[1:], atol=1e-6)
    theta, seen = (
        -np.expm1(history(0 * transects.y, v @ fit.coef.to_numpy()[2:])),
        (transects.y == 1).any(axis=1),
    )

    def loss(point):
        eta = expit(x @ point[:2] + point[2] * GRID[:, None]) * theta
        return -logsumexp(np.log(np.where(seen, eta, 1 - eta)) @ groups + LOG_WEIGHTS[:, None], axis=0).sum()

    found = [*fit.coef.iloc[:2], fit.random_sd["estimate"].item()]
    np.testing.assert_allclose(found, minimize(loss, [0, 0, 1]).x, atol=2e-3)
    np.testing.assert_allclose(fit.se, grouped.se, rtol=0.1)


def test_groups_that_are_all_or_nothing_have_an_infinite_sd(transects, grouped):
    present = np.arange(50).repeat(5) % 2 == 0
    y = present[:, None] & (np.random.default_rng(0).random((250, 3)) < 0.9)
    y[present, 0] |= ~y[present].any(axis=1)
    survey = occjax.Survey(y + 0 * transects.y, transects.site_covariates, transects.visit_covariates)
    with pytest.warns(occjax.OccjaxWarning, match="runs to infinity"):
        fit = occjax.fit(survey, **grouped.formulas)
    assert fit.status == "boundary" and fit.random_sd["estimate"].item() == np.inf


@pytest.mark.slow
def test_an_effect_for_each_visit():
    random = np.random.default_rng(1)
    y = random.poisson((random.random((150, 1)) < 0.6) * np.exp(random.normal(2, 0.5, (150, 3))))
    fit = occjax.fit(y, model="detection_rate", rate="~ (1 | site:visit)")
    (_, intercept), sd = fit.coef, fit.random_sd["estimate"].item()
    present = poisson.pmf(y[..., None], np.exp(intercept + sd * GRID)) @ np.exp(LOG_WEIGHTS)
    psi = expit(fit.coef.iloc[0])
    exact = np.log(psi * present.prod(axis=1) + (1 - psi) * ~y.any(axis=1)).sum()
    assert fit.status == "converged" and fit.loglik == pytest.approx(exact, abs=0.5)  # Laplace's own error
    assert abs(sd - 0.5) < 2.5 * fit.random_sd["se"].item()


@pytest.mark.slow
def test_a_false_peak_gives_a_status_and_a_remedy(shared):
    survey = occjax.read_survey(shared / "surveys" / "mallard.csv")
    with pytest.warns(occjax.OccjaxWarning, match="Use occjax.sample"):
        assert occjax.fit(survey, model="n_mixture", p="~ (1 | site:visit)").status == "failed"


@pytest.mark.slow
def test_power_with_groups_is_near_that_of_walds_test(transects, grouped):
    truth = {**grouped.coef, **grouped.random_sd["estimate"], "psi:x": 0.35}
    options = grouped.formulas | {"quadrature": 1}
    scenario = occjax.Scenario.from_design(transects, truth, **options)
    table = occjax.power_of_effect(scenario, "psi:x", replicates=192, seed=1)
    fits = occjax.fit_many(scenario.simulate(192, seed=2), transects, **options)
    wald = np.mean(fits.coef["psi:x"] / fits.se["psi:x"] > 1.96)
    assert 0.2 < wald < 0.8 and table["nominal_power"].item() == pytest.approx(wald, abs=0.15)


@pytest.mark.slow
def test_a_scenario_takes_the_shape_of_a_smooth(transects):
    coef = {"psi:Intercept": 0.3, "psi:elev": 0, "p:Intercept": 5, "psi:s(elev)": lambda x: np.sin(x / 160)}
    scenario = occjax.Scenario.from_design(transects, coef, psi="~ s(elev)")
    shares = np.nanmax(scenario.simulate(2000, seed=1), axis=2).mean(axis=0)
    np.testing.assert_allclose(
        shares, expit(0.3 + np.sin(transects.site_covariates["elev"] / 160)), atol=0.05
    )
    with pytest.raises(occjax.InputError, match="what shape a smooth has"):
        occjax.Scenario.from_design(transects, [0, 0, 0], psi="~ s(elev)")
