"""Which maximum is the estimate, and the prior. The surveys in cases/ are simulated."""

import math
from pathlib import Path

import independent
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.stats import chi2

import occjax
from occjax import InputError, OccjaxWarning
from occjax.inference.rule import Summary, choose

FORMULAS = {"psi": "~ x1 + x2 + x3", "p": "~ w"}


def case(name):
    survey = occjax.read_survey(Path(__file__).with_name("cases") / f"small_{name}.csv")
    x, v = independent.columns(survey, "x1", "x2", "x3"), independent.columns(survey, "w", by_visit=True)
    return survey, (survey.y, x, v)


def test_the_regular_maximum_is_the_estimate_and_a_note_gives_the_steps_gain():
    survey, _ = case("survey")
    fit = occjax.fit(survey, **FORMULAS)
    assert fit.status == "converged" and fit.loglik == pytest.approx(-94.5683, abs=1e-4)
    np.testing.assert_allclose(fit.coef, [-0.2243, 0.3241, -0.3731, 0.0664, -1.3172, 0.7386], atol=1e-4)
    with pytest.warns(OccjaxWarning, match=r"SEs cannot be trusted.*prior=2\.5"):
        highest = occjax.fit(survey, **FORMULAS, maximum="highest")
    assert highest.status == "boundary" and np.isinf(highest.coef[:4]).all()
    assert f"higher by {highest.loglik - fit.loglik:.3g} at a supremum" in fit.notes[-1]


def test_selection_and_tests_follow_the_same_rule():
    survey, _ = case("survey")
    found = occjax.select(survey, always={"psi": ["x1", "x2"], "p": ["w"]}, psi=["x3"], strategy="exhaustive")
    fits = [occjax.fit(survey, psi=psi, p="~ w") for psi in found.table["psi"]]
    np.testing.assert_allclose(found.table["loglik"], [fit.loglik for fit in fits], atol=1e-8)
    assert found.table["loglik"].max() == pytest.approx(-94.5683, abs=1e-4)


def test_the_pronghorn(shared):
    survey = occjax.read_survey(shared / "surveys" / "pronghorn.csv")
    fit = occjax.fit(survey, psi="~ sagebrush + slope + DW + aspect")
    assert fit.status == "converged" and fit.loglik == pytest.approx(-311.67241, abs=1e-5)


@pytest.mark.filterwarnings("ignore::occjax.OccjaxWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("maximum", ["finite", "highest"])
def test_a_profile_interval_is_the_hull_of_all_that_is_within_the_cutoff(maximum):
    survey, arrays = case("profile")
    fit = occjax.fit(survey, **FORMULAS, maximum=maximum)
    lower, upper = fit.profile_intervals().loc["psi:x1", ["lower", "upper"]]
    assert lower < 0.9565 < upper
    assert maximum == "highest" or fit.loglik == pytest.approx(-139.5966, abs=1e-4)

    def profile(value):
        def loglik(others):
            return independent.loglik(np.insert(others, 1, value), *arrays)

        starts = np.random.default_rng(0).normal(0, 3, (8, 5))
        return max(independent.maximum(loglik, start)[1] for start in [np.zeros(5), *starts])

    cutoff = fit.loglik - chi2.ppf(0.95, 1) / 2
    for end, outward in [(lower, -0.05), (upper, 0.05)]:
        assert math.isinf(end) or profile(end + outward) < cutoff


def test_a_separated_level_is_still_a_boundary(birds):
    empty = ~np.nan_to_num(birds.y).any(axis=1) & (np.arange(150) < 30)
    survey = occjax.Survey(birds.y, birds.site_covariates.assign(burnt=1 * empty))
    with pytest.warns(OccjaxWarning, match="psi:burnt → -inf.*take that as known"):
        fit = occjax.fit(survey, psi="~ elev + burnt")
    assert fit.status == "boundary" and fit.se.isna().tolist() == [False, False, True, False]


@given(st.floats(0.01, 12), st.integers(1, 8))
def test_a_supremum_needs_a_likelihood_ratio_test_at_one_percent(gain, df):
    ends = Summary(np.array([[0, gain]]), np.array([[0, df]]), np.array([[0, df]]), np.zeros((1, 2)))
    assert choose(ends, "finite") == (chi2.sf(2 * gain, df) < 0.01)
    assert choose(ends, "highest") == 1


def test_the_prior_is_normal_on_standardised_columns():
    survey, (y, x, v) = case("survey")
    standard = [each.copy() for each in (x, v)]
    for each in standard:
        columns = each[..., 1:].reshape(-1, each.shape[-1] - 1)
        each[..., 1:] = (each[..., 1:] - columns.mean(axis=0)) / columns.std(axis=0)

    def penalised(coef):
        return independent.loglik(coef, y, *standard) - coef @ coef / (2 * 2.5**2)

    fit, (coef, _) = occjax.fit(survey, **FORMULAS, prior=2.5), independent.maximum(penalised, np.zeros(6))
    cov = np.linalg.inv(-independent.hessian(penalised, coef))
    spread = np.r_[1, x[:, 1:].std(axis=0), 1, v[..., 1].std()]
    slopes = [1, 2, 3, 5]
    np.testing.assert_allclose((fit.coef * spread).iloc[slopes], coef[slopes], atol=1e-5)
    np.testing.assert_allclose((fit.se * spread).iloc[slopes], np.sqrt(np.diag(cov))[slopes], rtol=1e-4)
    assert fit.loglik == pytest.approx(independent.loglik(coef, y, *standard), abs=1e-5)
    np.testing.assert_allclose(occjax.fit_many([y], survey, **FORMULAS, prior=2.5).coef, [fit.coef])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"prior": 0}, "above zero"), ({"prior": "2.5"}, "above zero"), ({"maximum": "global"}, "finite")],
)
def test_bad_options_are_named(birds, options, message):
    with pytest.raises(InputError, match=message):
        occjax.fit(birds, **options)


def test_the_prior_does_not_depend_on_the_unit_of_an_offset():
    random = np.random.default_rng(0)
    hectares = random.uniform(0.5, 2, 50)
    y = (random.random(50) < -np.expm1(-0.7 * hectares))[:, None] & (random.random((50, 3)) < 0.4)
    options = {"psi": "~ offset(log(area))", "links": {"psi": "cloglog"}, "prior": 2.5}
    first, second = (occjax.fit(occjax.Survey(y, {"area": hectares * unit}), **options) for unit in (1, 1e4))
    np.testing.assert_allclose(first.predict("psi"), second.predict("psi"), atol=1e-7)
    assert first.coef.iloc[0] - second.coef.iloc[0] == pytest.approx(np.log(1e4))
