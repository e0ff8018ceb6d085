"""The marginal likelihood and its maximum, against brute force."""

import warnings
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from independent import columns
from integrals import dummies, laplace, on_grid, slopes
from scipy.special import logsumexp

import occjax
from occjax.families.occupancy import occupancy
from occjax.inference.estimate import take
from occjax.inference.inputs import prepare
from occjax.inference.mixed import pieces


def quietly(*data, **options):
    with warnings.catch_warnings(action="ignore", category=occjax.OccjaxWarning):
        return occjax.fit(*data, **options)


def marginal(survey, quadrature=None, **formulas):
    spec, data = prepare(survey, occupancy(), formulas, quadrature=quadrature)
    return spec.problem(data.y).marginal()


def test_quadrature_is_the_exact_likelihood(transects, grouped):
    x, v = columns(transects, "x"), columns(transects, "wind", by_visit=True)
    groups = dummies(transects.site_covariates["transect"].astype(str))

    def exact(point):
        return logsumexp(on_grid(transects.y, x @ point[:2], v @ point[2:4], point[4], groups), axis=0).sum()

    point = np.append(grouped.coef, grouped.random_sd["estimate"])
    cov = np.linalg.inv(-slopes(lambda at: slopes(exact, at), point, 1e-3))
    assert grouped.status == "converged"
    assert grouped.loglik == pytest.approx(exact(point), abs=1e-4)
    np.testing.assert_allclose(slopes(exact, point), 0, atol=1e-3)
    np.testing.assert_allclose([*grouped.se, *grouped.random_sd["se"]], np.sqrt(np.diag(cov)), rtol=2e-3)
    assert grouped.aic == pytest.approx(-2 * grouped.loglik + 10)


@pytest.mark.slow
def test_laplace_with_nested_and_crossed_factors(transects):
    fit = quietly(transects, psi="~ x + (1 | region/transect)", p="~ wind + (1 | observer)")
    x, v, sites = (
        columns(transects, "x"),
        columns(transects, "wind", by_visit=True),
        transects.site_covariates,
    )
    on_state = np.hstack(
        [dummies(sites["region"]), dummies(sites["transect"].astype(str)), np.zeros((250, 8))]
    )
    on_detection = np.concatenate(
        [np.zeros((250, 3, 55)), dummies(transects.visit_covariates["observer"])], 2
    )

    def dense(point):
        sds = np.repeat(point[4:], [5, 50, 8])
        return laplace(transects.y, x @ point[:2], v @ point[2:4], on_state * sds, on_detection * sds)

    point = np.append(fit.coef, fit.random_sd["estimate"])
    value, mode, _ = dense(point)
    assert fit.loglik == pytest.approx(value, abs=1e-6)
    np.testing.assert_allclose(slopes(lambda at: dense(at)[0], point), 0, atol=1e-3)
    np.testing.assert_allclose(
        fit.random_effects["estimate"], mode * np.repeat(point[4:], [5, 50, 8]), atol=1e-5
    )
    assert "Laplace" in str(fit) and "region:transect hold too little data" in fit.notes[0]


@pytest.mark.parametrize(
    ("formulas", "nodes", "exact"),
    [
        pytest.param(
            {"psi": "~ s(elev) + (1 + x | transect) + (1 | region)", "p": "~ s(wind) + (wind | observer)"},
            1,
            False,
            marks=pytest.mark.slow,
        ),
        pytest.param({"psi": "~ (1 + x | transect)", "p": "~ wind"}, 3, True, marks=pytest.mark.slow),
        ({"psi": "~ x + (1 | transect)", "p": "~ wind"}, 1, True),
        pytest.param(
            {"psi": "~ (1 + x | transect)", "p": "~ wind + (1 | transect)"}, 1, True, marks=pytest.mark.slow
        ),
    ],
)
@settings(max_examples=4)
@given(seed=st.integers(0, 1000))
def test_the_derivatives_are_exact(transects, formulas, nodes, exact, seed):
    surface = replace(marginal(transects, nodes, **formulas), padded=False)
    surface = surface.with_local() if exact else surface
    assert surface.hessian == ("exact" if exact else "central")
    point, way = np.random.default_rng(seed).normal(0, 0.4, (2, sum(surface.widths)))
    here, ahead, behind = (take(surface.at(point[None] + h * way), 0) for h in (0, 1e-5, -1e-5))
    assert here.gradient @ way == pytest.approx((ahead.value - behind.value) / 2e-5, rel=1e-6, abs=1e-6)
    np.testing.assert_allclose(here.hessian @ way, (ahead.gradient - behind.gradient) / 2e-5, atol=1e-4)


@pytest.mark.slow
def test_a_large_survey_in_pieces_is_the_sum_of_its_parts(transects, monkeypatch):
    whole = marginal(transects, 1, psi="~ x + (1 | transect)")
    monkeypatch.setattr(pieces, "_SITES", 80)  # so 50 blocks make three pieces and a short one
    cut = replace(whole, padded=False).with_local()
    assert cut.layout.arrangement.local is not None and whole.layout.arrangement.local is None
    for each in zip(*(own.at(np.array([[0.3, 0.6, 1.2, -0.2]])) for own in (cut, whole)), strict=True):
        np.testing.assert_allclose(*each, atol=1e-5)


def test_an_sd_of_zero_is_the_boundary_and_the_rest_stands(transects):
    # Every group has the same histories and covariates, so the groups differ less than by chance.
    rows = np.tile(np.arange(25), 10)
    sites = {"x": transects.site_covariates["x"].to_numpy()[rows], "copy": np.arange(10).repeat(25)}
    survey = occjax.Survey(transects.y[rows], sites)
    with pytest.warns(occjax.OccjaxWarning, match=r"boundary: psi:sd\(Intercept\|copy\) = 0"):
        fit = occjax.fit(survey, psi="~ x + (1 | copy)")
    plain = occjax.fit(survey, psi="~ x")
    assert (
        fit.status == "boundary"
        and fit.random_sd["estimate"].item() == 0
        and fit.random_sd["se"].isna().all()
    )
    np.testing.assert_allclose([fit.coef, fit.se], [plain.coef, plain.se], rtol=1e-3)
    # The intervals allow for an SD above zero.
    assert fit.coefficients["upper"].iloc[0] > plain.coefficients["upper"].iloc[0]
    assert occjax.likelihood_ratio_test(plain, fit)["p_value"] == 1


def test_a_separated_level_runs_away_alone(transects, grouped):
    sites = transects.site_covariates.assign(
        rare=(np.nansum(transects.y, axis=1) > 0) & (np.arange(250) < 12)
    )
    survey = occjax.Survey(transects.y, sites, transects.visit_covariates)
    with pytest.warns(occjax.OccjaxWarning, match="psi:rare → [+]inf"):
        fit = occjax.fit(survey, psi="~ rare + x + (1 | transect)", p="~ wind")
    assert fit.status == "boundary"
    np.testing.assert_allclose(fit.se.drop("psi:rare"), grouped.se, rtol=0.2)
    assert fit.random_sd["se"].notna().all()


@pytest.mark.slow
def test_units_and_origins_change_nothing_in_a_correlated_term(transects):
    plain, moved = (quietly(transects, psi=f"~ x + (1 + {x} | transect)") for x in ("x", "I(1000 + 50 * x)"))
    assert moved.loglik == pytest.approx(plain.loglik, abs=1e-5)
    assert 50 * moved.random_sd["estimate"].iloc[1] == pytest.approx(
        plain.random_sd["estimate"].iloc[1], rel=1e-3
    )


@pytest.mark.slow
def test_a_likelihood_of_ones_own_gets_the_same_fit(transects, grouped):
    def site_loglik(y, made, psi, p):
        history = jnp.prod(jnp.where(made, jnp.where(y > 0, p, 1 - p), 1))
        return jnp.log(psi * history + (1 - psi) * jnp.all(y == 0))

    model = occjax.Model(site_loglik, site={"psi": "logit"}, visit={"p": "logit"})
    fit = occjax.fit(transects, model=model, **grouped.formulas)
    np.testing.assert_allclose(fit.coefficients, grouped.coefficients, atol=1e-4)
    np.testing.assert_allclose(fit.random_sd, grouped.random_sd, atol=1e-3)


def test_blocks_are_small_and_the_border_is_limited():
    site = np.arange(24_000)
    y = np.random.default_rng(0).integers(0, 2, (len(site), 2))
    survey = occjax.Survey(y, {"a": site // 4, "b": site % 2203, "c": site % 7, "d": site // 12})
    layout = marginal(survey, psi="~ (1 | c) + (1 | d/a)").layout
    assert (layout.shape.blocks, *layout.shape.widths) == (2000, 4, 7)
    with pytest.raises(occjax.InputError, match=r"\(1 \| b\) would need a dense matrix of 2,203 effects"):
        occjax.fit(survey, psi="~ (1 | a) + (1 | b)")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"psi": "~ (1 | site)"}, "every group of .* is a single site"),
        ({"p": "~ (1 | site:visit)"}, "is a single visit"),
        ({"psi": "~ (1 | observer)"}, "visit covariate"),
        ({"psi": "~ (1 | transet)"}, "Did you mean 'transect'"),
        ({"psi": "~ (1 | region) + (x | region)"}, "hold the same effect"),
        ({"psi": "~ (x + I(2 * x) | region)"}, "collinear"),
        ({"psi": "~ (0 | region)"}, "1 to 16 effects"),
        ({"p": "~ (1 | region)", "method": "partial"}, 'need method="full"'),
        ({"psi": "~ (1 | region)", "quadrature": 0}, "whole number"),
        ({"psi": "~ (1 | region)", "quadrature": 500}, "too many nodes"),
        ({"p": "~ (1 | observer)", "quadrature": 5}, "a site lies in several groups"),
        ({"psi": "~ (1 | region/transect)", "quadrature": 5}, "several grouping factors"),
        ({"psi": "~ s(x) + (1 | region)", "quadrature": 5}, "ties all sites together"),
        ({"psi": "~ s(transect)"}, "needs numbers"),
        ({"psi": "~ s(region, k=9)"}, "k must be from 3 to 5"),
        ({"psi": "~ s(x, m=3)"}, "not supported"),
    ],
)
def test_refusals(transects, options, message):
    with pytest.raises(occjax.InputError, match=message):
        occjax.fit(transects, **options)
