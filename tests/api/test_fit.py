import independent
import numpy as np
import optax
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

import occjax
from occjax import InputError, OccjaxWarning, Survey, fit

METHODS = ("full", "conditional", "partial")


def changed(survey, y=None, order=slice(None), **sites):
    return Survey(
        (survey.y if y is None else y)[order],
        survey.site_covariates.assign(**sites).iloc[order],
        {name: values[order] for name, values in survey.visit_covariates.items()},
    )


@pytest.fixture(scope="module")
def arrays(birds):
    """With elevation in km, which suits finite differences."""
    x = independent.columns(birds, "elev", "forest") / [1, 1000, 1]
    return birds.y, x, independent.columns(birds, "wind", by_visit=True)


KM = np.array([1, 1000, 1, 1, 1])


def test_the_full_fit_is_scipys(fitted, arrays):
    coef, top = independent.maximum(lambda coef: independent.loglik(coef, *arrays), np.zeros(5))
    information = -independent.hessian(lambda coef: independent.loglik(coef, *arrays), coef)
    assert list(fitted.coef.index) == ["psi:Intercept", "psi:elev", "psi:forest", "p:Intercept", "p:wind"]
    np.testing.assert_allclose([*(fitted.coef * KM), fitted.loglik], [*coef, top], atol=1e-5)
    np.testing.assert_allclose(fitted.cov * np.outer(KM, KM), np.linalg.inv(information), atol=1e-5)


@pytest.mark.parametrize("method", METHODS[1:])
def test_two_stages_follow_their_definitions(birds, formulas, arrays, method):
    y, x, v = arrays
    seen, after_first = (y == 1).any(axis=1), np.cumsum(y == 1, axis=1) - (y == 1) > 0

    def theta(beta):
        return 1 - np.prod(np.where(np.isnan(y), 1, expit(-v @ beta)), axis=1)

    def first(beta):
        if method == "partial":
            return independent.history(np.where(after_first, y, np.nan), v @ beta).sum()
        return np.sum((independent.history(y, v @ beta) - np.log(theta(beta)))[seen])

    def second(coef):
        eta = expit(x @ coef[:3]) * theta(coef[3:])
        return np.sum(np.log(np.where(seen, eta, 1 - eta)))

    beta = independent.maximum(first, np.zeros(2))[0]
    coef = np.append(independent.maximum(lambda alpha: second(np.append(alpha, beta)), np.zeros(3))[0], beta)
    v_beta, information = np.linalg.inv(-independent.hessian(first, beta)), -independent.hessian(second, coef)
    v_alpha = np.linalg.inv(information[:3, :3])
    g = -v_alpha @ information[:3, 3:]
    cov = np.block([[v_alpha + g @ v_beta @ g.T, g @ v_beta], [v_beta @ g.T, v_beta]])

    found = fit(birds, method=method, **formulas)
    np.testing.assert_allclose(found.coef * KM, coef, atol=1e-5)
    np.testing.assert_allclose(found.cov * np.outer(KM, KM), cov, atol=1e-5)
    assert found.loglik == pytest.approx(independent.loglik(coef, *arrays), abs=1e-5)


def test_other_links(birds, formulas, arrays):
    y, x, v = arrays

    def loglik(coef):
        psi, p = 1 - np.exp(-np.exp(x @ coef[:3])), norm.cdf(v @ coef[3:])
        present = np.prod(np.where(y == 1, p, np.where(y == 0, 1 - p, 1)), axis=1)
        return np.sum(np.log(psi * present + (1 - psi) * ~(y == 1).any(axis=1)))

    found = fit(birds, links={"psi": "cloglog", "p": "probit"}, **formulas)
    np.testing.assert_allclose(found.coef * KM, independent.maximum(loglik, np.zeros(5))[0], atol=1e-5)


def test_a_ridge_penalises_the_standardised_slopes(birds, formulas, arrays):
    y, x, v = arrays
    spread = np.concatenate([x.std(axis=0), v[~np.isnan(y)].std(axis=0)])
    coef, _ = independent.maximum(
        lambda coef: independent.loglik(coef, *arrays) - 1.5 * np.sum((coef * spread) ** 2), np.zeros(5)
    )
    found = fit(birds, ridge=3, **formulas)
    np.testing.assert_allclose(found.coef * KM, coef, atol=1e-5)
    assert found.loglik == pytest.approx(independent.loglik(coef, *arrays), abs=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "lbfgs"},
        {"solver": optax.adam(0.1)},
        {"start": {"psi:elev": 5}},
        {"start": [30, 0, 0, -30, 0]},
    ],
)
def test_solvers_and_starts_end_at_the_same_maximum(birds, formulas, fitted, options):
    pd.testing.assert_frame_equal(
        fit(birds, **formulas, **options).coefficients, fitted.coefficients, rtol=1e-5
    )


@pytest.mark.parametrize("method", METHODS)
def test_units_origins_and_site_order_do_not_matter(birds, formulas, method):
    order = np.random.default_rng(0).permutation(birds.sites)
    other = changed(birds, order=order, elev=lambda t: 1e4 * t.elev + 5e9, forest=lambda t: t.forest * -1e-7)
    first, second = (fit(survey, method=method, **formulas) for survey in (birds, other))
    assert second.loglik == pytest.approx(first.loglik, abs=1e-8)
    pd.testing.assert_frame_equal(second.predict("psi").sort_index(), first.predict("psi"), atol=1e-8)


def test_a_missing_covariate_drops_rows_only_where_it_is_used(birds, formulas):
    holed = changed(birds, elev=lambda t: t.elev.mask(t.index == "S003"), unused=np.nan)
    with pytest.warns(OccjaxWarning, match="Dropped 1 site where 'elev' is missing .site S003"):
        found = fit(holed, **formulas)
    without = fit(changed(birds, order=np.arange(150) != 2), **formulas)
    pd.testing.assert_frame_equal(found.coefficients, without.coefficients)
    for table in (found.predict("psi"), found.site_occupancy().to_frame(), found.fitted()):
        assert table.index.equals(birds.site_ids) and table.index[table.isna().all(axis=1)].tolist() == [
            "S003"
        ]
    assert fit(holed, psi="~ forest + I(forest^2)", p="~ wind").sites == 150


def test_separation_is_named_and_the_other_coefficients_keep_their_errors(birds, formulas):
    barren = ~(birds.y == 1).any(axis=1) & (np.arange(150) % 4 == 0)
    with pytest.warns(OccjaxWarning, match="psi:barren → -inf"):
        found = fit(changed(birds, barren=1 * barren), psi="~ elev + barren", p="~ wind")
    rest = fit(changed(birds, y=np.where(barren[:, None], np.nan, birds.y)), psi="~ elev", p="~ wind")
    assert found.status == "boundary" and found.loglik == pytest.approx(rest.loglik, abs=1e-7)
    pd.testing.assert_frame_equal(found.coefficients.drop("psi:barren"), rest.coefficients, rtol=1e-5)
    assert np.isnan(found.se["psi:barren"]) and (found.predict("psi")["estimate"][barren] == 0).all()
    assert (
        fit(changed(birds, barren=1 * barren), psi="~ elev + barren", p="~ wind", ridge=1).status
        == "converged"
    )


def test_partial_says_that_it_cannot_see_first_visits(birds):
    with pytest.warns(OccjaxWarning, match="do not identify.*p:Intercept.*no first visit"):
        found = fit(birds, method="partial", p="~ C(visit)")
    assert found.status == "unidentified" and found.coef.isna().all()


def test_a_singular_maximum_names_its_coefficients(birds):
    once = np.arange(150) < 50
    survey = changed(birds, y=np.where(once[:, None] & (np.arange(4) > 0), np.nan, birds.y), once=1 * once)
    with pytest.warns(OccjaxWarning, match="do not identify psi:once, p:once"):
        found = fit(survey, psi="~ once", p="~ once")
    assert found.status == "unidentified" and found.se.notna().tolist() == [True, False, True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "partail"}, "Did you mean 'partial'"),
        ({"lam": "~ elev"}, "parameter of the occupancy model"),
        ({"links": {"psi": "log"}}, "link for psi"),
        ({"ridge": -1}, "zero or more"),
        ({"start": [1]}, "psi:Intercept, p:Intercept"),
        ({"solver": "bfgs"}, "lbfgs"),
    ],
)
def test_bad_options_are_named(birds, options, message):
    with pytest.raises(InputError, match=message):
        fit(birds, **options)


def test_a_large_survey_recovers_the_truth():
    random = np.random.default_rng(1)
    x, v = random.normal(size=30_000), random.normal(size=(30_000, 3))
    y = independent.detections(random, expit(0.5 + x), expit(-0.5 * v))
    found = occjax.fit(Survey(y, {"x": x}, {"v": v}), psi="~ x", p="~ v")
    arrays = y, np.column_stack([1 + 0 * x, x]), np.stack([1 + 0 * v, v], axis=-1)
    assert found.loglik == pytest.approx(independent.loglik(found.coef.to_numpy(), *arrays), abs=1e-7)
    np.testing.assert_array_less(np.abs(found.coef - [0.5, 1, 0, -0.5]), 3 * found.se)
