"""Waits and scores. All data are simulated, unless they are named."""

import jax
import numpy as np
import pandas as pd
import pytest
from family_table import ROWS, Case
from scipy import integrate, optimize, special, stats

import occjax


@pytest.fixture(scope="module")
def waits():
    return Case(ROWS["time_to_detection"])


def functions_of(model, **point):
    """The density, distribution function and mean of a value at an occupied site."""
    observation = model._states.sources[0].observation

    def at(function):
        def found(*value):
            with jax.enable_x64(True):
                return np.asarray(compiled(*value))

        compiled = jax.jit(
            lambda *value: function(state=1.0, **dict(zip(["value"], value, strict=False)), **point)
        )
        return found

    return map(at, (observation.log_prob, observation.cdf, observation.mean))


@pytest.mark.slow
def test_a_weibull_wait_is_scipys():
    log_prob, cdf, mean = functions_of(occjax.time_to_detection(10, "weibull"), rate=0.2, shape=1.5)
    law, times = stats.weibull_min(1.5, scale=5), np.array([0.1, 3, 9.9])
    np.testing.assert_allclose(log_prob(times), law.logpdf(times))
    np.testing.assert_allclose(log_prob(np.array([10, 11, 99.0])), law.logsf(10))
    np.testing.assert_allclose(cdf(times), law.cdf(times))
    assert mean() == pytest.approx(integrate.quad(law.sf, 0, 10)[0])


@pytest.mark.slow
def test_the_scores_have_all_the_probability_and_their_mean():
    point = {"p": 0.4, "mu0": -2.0, "mu1": 6.0, "sigma0": 1.0, "sigma1": 2.0}
    log_prob, cdf, mean = functions_of(occjax.scores(0.1), **point)
    logits = np.linspace(special.logit(0.1) + 1e-9, special.logit(0.99995), 20_001)
    density, (low, top) = np.exp(log_prob(special.expit(logits))), np.exp(log_prob(np.array([0.02, 1])))
    assert low + np.trapezoid(density, logits) + top == pytest.approx(1, abs=1e-6)
    assert cdf(0.5) == pytest.approx(0.6 * stats.norm.cdf(2) + 0.4 * stats.norm.cdf(-3))
    assert mean() == pytest.approx(np.trapezoid(density * special.expit(logits), logits) + top, abs=1e-3)


@pytest.mark.parametrize(
    ("make", "value", "reason"),
    [
        (lambda: occjax.time_to_detection(10), -2, "takes no negative value"),
        (lambda: occjax.scores(0.05), 1.2, "takes scores from 0 to 1"),
        (lambda: "scores", 0, "needs floor="),
        (lambda: "n_mixture", 0.5, "takes only whole numbers"),
        (lambda: "occupancy", 0.5, "takes only whole numbers"),
    ],
)
def test_an_impossible_value_is_named_with_its_site_and_visit(make, value, reason):
    survey = occjax.Survey([[1, 1, 1], [1, np.nan, value]], site_ids=["ash", "elm"], continuous=True)
    with pytest.raises(occjax.InputError, match=rf"value {value} at site elm, visit 3, but .* {reason}"):
        occjax.fit(survey, model=make())


@pytest.mark.slow
def test_a_wait_of_zero_may_have_been_meant_as_no_detection(waits):
    with pytest.warns(occjax.OccjaxWarning, match="A wait of 0 means found at once"):
        waits.refit(waits.ys[0] % 10)


def test_a_family_that_needs_an_option_says_so(waits):
    with pytest.raises(occjax.InputError, match=r"occjax.time_to_detection\(limit="):
        occjax.fit(waits.survey(waits.blank), model="time_to_detection")


@pytest.mark.slow
def test_the_unit_of_time_does_not_matter_to_a_prior(waits):
    minutes = occjax.fit(waits.survey(waits.ys[0]), model=waits.model, prior=0.3)
    seconds = occjax.fit(waits.survey(60 * waits.ys[0]), model=occjax.time_to_detection(600), prior=0.3)
    np.testing.assert_allclose(minutes.coef - seconds.coef, [0, np.log(60)], atol=1e-7)


@pytest.mark.slow
def test_one_search_a_site_suffices_and_the_checks_notice_the_wrong_shape_of_wait(waits):
    assert occjax.fit(waits.ys[0][:, :1], model=waits.model).status == "converged"
    assert waits.fit.quantile_residuals(seed=1).tests.loc["uniform"].min() > 0.01
    check = occjax.goodness_of_fit(waits.fit, replicates=60, seed=1)
    assert check.p_value > 0.02 and check.histories["observed"].sum() == pytest.approx(waits.fit.visits_made)
    peaked = waits.refit(10 * (waits.ys[0] / 10) ** 0.4)
    assert peaked.quantile_residuals(seed=1).tests.loc["uniform", "detection"] < 1e-4
    assert occjax.goodness_of_fit(peaked, replicates=60, seed=1).p_value < 0.02


@pytest.mark.slow
def test_a_listener_settles_what_a_visit_held():
    case = Case(ROWS["scores"])
    y, heard = case.ys[0], np.full(case.w.shape, np.nan)
    heard[:40] = np.where(y[:40] > 0.6, 1, np.where(y[:40] < 0.1, 0, np.nan))
    survey = occjax.Survey(y, None, {"heard": heard}, continuous=True)._with_y(y, floor=0.05)
    fit = occjax.fit(survey, model=occjax.scores(verified="heard"))
    psi, p, mu0, mu1, sigma0, sigma1 = fit.probabilities["estimate"]
    z = special.logit(np.maximum(y, 0.05))
    absent, present = (
        np.where(y < 0.05, law.cdf(z), law.pdf(z))
        for law in (stats.norm(mu0, sigma0), stats.norm(mu1, sigma1))
    )
    absent, present = absent * (heard != 1), present * (heard != 0)
    chances = psi * np.nanprod(p * present + (1 - p) * absent, axis=1) + (1 - psi) * np.nanprod(
        absent, axis=1
    )
    assert fit.visits_made == np.isfinite(y).sum() and fit.loglik == pytest.approx(np.log(chances).sum())
    assert (fit.site_occupancy()[(heard == 1).any(axis=1)] == 1).all()


@pytest.mark.slow
def test_the_peregrines_have_a_maximum_above_the_boundary(shared):
    path = shared / "surveys" / "peregrine.csv"
    rows = pd.read_csv(path).eval("found = minutes < watched").groupby("site").sum()

    def loglik(psi, rate):
        return np.log(
            psi * rate**rows.found * np.exp(-rate * rows.minutes) + (1 - psi) * (rows.found == 0)
        ).sum()

    best = optimize.minimize(lambda x: -loglik(*special.expit(x)), [0, -2])
    survey = occjax.read_survey(path, site="site", visit="visit", detections="minutes", continuous=True)
    fit = occjax.fit(survey, model=occjax.time_to_detection("watched"))
    assert loglik(1, rows.found.sum() / rows.minutes.sum()) == pytest.approx(-207.354794, abs=1e-5)
    assert fit.status == "converged" and fit.loglik == pytest.approx(-best.fun, abs=1e-6)
