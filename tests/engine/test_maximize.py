import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import occjax
from occjax import InputError, OccjaxWarning, maximize, maximize_many
from occjax.engine import delta_method, observed_information
from occjax.engine.elimination import eliminate

SAMPLE = np.random.default_rng(1).normal(3, 2, 50)


def normal(params, y):
    return jnp.sum(jax.scipy.stats.norm.logpdf(y, params["mean"], params["sd"]))


def poisson(log_rate, y):
    return jnp.sum(y * log_rate - jnp.exp(log_rate))


def logistic(coef, data):
    x, y = data
    return jnp.sum(jax.nn.log_sigmoid((2 * y - 1) * (x @ coef)))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_normal_sample_in_any_units(unit):
    y = SAMPLE * unit
    best = maximize(normal, {"mean": 0.0, "sd": 10.0 * unit}, y)
    assert best.status == "converged"
    assert best.params == pytest.approx({"mean": y.mean(), "sd": y.std()}, rel=1e-10)
    assert best.se == pytest.approx({"mean": y.std() / 50**0.5, "sd": y.std() / 10}, rel=1e-8)
    assert isinstance(best.cov, np.ndarray) and best.cov.dtype == np.float64


def test_a_curved_valley():
    best = maximize(lambda x, _: -((1 - x[0]) ** 2) - 100 * (x[1] - x[0] ** 2) ** 2, np.array([-1.2, 1]))
    np.testing.assert_allclose(best.params, 1, atol=1e-8)


def test_a_start_at_a_minimum_is_left():
    best = maximize(lambda x, _: -((x**2 - 1) ** 2), 0)
    assert (best.status, abs(best.params)) == ("converged", pytest.approx(1))


def test_a_supremum_at_infinity_is_a_boundary_and_spares_the_other_parameter():
    def both(params, _):
        return poisson(params["none"], jnp.zeros(5)) + poisson(params["some"], jnp.ones(4))

    with pytest.warns(OccjaxWarning, match=r"params\['none'\] runs to infinity"):
        best = maximize(both, {"none": 0.0, "some": 1.0})
    assert (best.status, best.loglik) == ("boundary", pytest.approx(-4))
    assert np.isnan(best.se["none"]) and best.se["some"] == pytest.approx(0.5)


def test_a_ridge_is_unidentified():
    with pytest.warns(OccjaxWarning, match=r"singular in params\[0\], params\[1\]"):
        best = maximize(lambda x, _: -((x[0] + x[1] - 3) ** 2) - x[2] ** 2 / 2, (0.0, 0.0, 1.0))
    assert best.status == "unidentified"
    np.testing.assert_allclose(best.se, [np.nan, np.nan, 1])


@pytest.mark.parametrize(
    ("loglik", "message"),
    [(lambda x, _: jnp.log(-x), "NaN or infinite"), (lambda x, _: x**2, "NaN|No maximum")],
)
def test_no_maximum_is_a_failure(loglik, message):
    with pytest.warns(OccjaxWarning, match=message):
        best = maximize(loglik, 1.0)
    assert best.status == "failed" and np.isnan(best.se)


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="one number"):
        maximize(lambda x, _: x * jnp.ones(2), 0.0)
    with pytest.raises(InputError, match="same leading axis"):
        maximize_many(logistic, np.zeros(2), (np.ones((3, 5, 2)), np.ones((4, 5))))


def test_a_bad_member_leaves_its_neighbours_alone():
    ys = np.random.default_rng(2).poisson(4.0, (700, 10)).astype(float)
    ys[3], ys[300, 0] = 0, np.nan
    with pytest.warns(OccjaxWarning, match="2 of 700 datasets") as caught:
        many = maximize_many(poisson, 0.0, ys)
    assert len(caught) == 1 and many.status[[3, 300]].tolist() == ["boundary", "failed"]
    good = many.status == "converged"
    np.testing.assert_allclose(many.params[good], np.log(ys[good].mean(axis=1)), rtol=1e-12)
    np.testing.assert_allclose(many.se[good], ys[good].sum(axis=1) ** -0.5, rtol=1e-10)


def test_status_is_data_under_the_callers_jit_and_vmap():
    best = jax.jit(jax.vmap(lambda y: maximize(poisson, 0.0, y)))(jnp.array([[2.0, 4], [0, 0]]))
    assert best.params.dtype == jnp.float32
    assert (best.status == "converged").tolist() == [True, False]
    assert best.params[0] == pytest.approx(np.log(3), rel=1e-5)


def test_the_maximum_is_differentiable_in_the_data():
    with jax.enable_x64(True):
        slopes = jax.jit(jax.grad(lambda y: maximize(poisson, 0.0, y).params))(jnp.array([2.0, 3]))
        np.testing.assert_allclose(slopes, 1 / 5)


def test_information_and_the_delta_method_match_closed_forms():
    with jax.enable_x64(True):
        params = {"mean": SAMPLE.mean(), "sd": SAMPLE.std()}
        information = np.asarray(observed_information(lambda x: normal(x, SAMPLE), params))
        se = float(delta_method(lambda x: x["sd"] ** 2, params, np.linalg.inv(information))[1])
    np.testing.assert_allclose(information * SAMPLE.var(), np.diag([50, 100]), atol=1e-10)
    assert se == pytest.approx(SAMPLE.var() * (2 / 50) ** 0.5)


@given(st.integers(0, 2**32), st.booleans())
def test_elimination_solves_a_definite_system_and_always_points_uphill(seed, definite):
    root, vector = np.random.default_rng(seed).normal(size=(4, 4)), np.arange(1.0, 5)
    matrix = root @ root.T + np.eye(4) if definite else root + root.T
    with jax.enable_x64(True):
        inverse, solution, pivots = map(np.asarray, jax.jit(eliminate)(matrix, vector))
    assert solution @ vector > 0
    assert (pivots > 0).all() == (np.linalg.eigvalsh(matrix) > 0).all()
    if definite:
        np.testing.assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-12)


def test_the_callers_jax_settings_are_left_alone(birds, formulas):
    before = dict(jax.config.values)
    occjax.fit(birds, **formulas).predict("psi")
    maximize(poisson, 0.0, [1, 2])
    assert jax.config.values == before and jnp.ones(1).dtype == jnp.float32


@pytest.mark.parametrize("size", [(), (5000,)])
def test_a_value_read_from_outside_is_never_stale(size, compilations):
    def loglik(x, _):
        return -jnp.sum((x - outside) ** 2)

    for value in (1.0, 1.0 + 1e-9):
        outside = np.full(size, value)
        assert maximize(loglik, 0.0).params == pytest.approx(value, abs=1e-12)
    compilations.clear()
    maximize(loglik, 0.0)
    assert not compilations


def test_lists_and_frames_as_data():
    def loglik(x, y):
        return -jnp.sum((y - x - shift) ** 2)

    for shift in (0, 1):
        assert maximize_many(loglik, 0.0, [[2, 3, 7], [1, 1, 1]]).params == pytest.approx(
            [4 - shift, 1 - shift]
        )
    with pytest.raises(InputError, match="Stack datasets"):
        maximize_many(loglik, 0.0, [np.ones(3), np.ones(3)])
    assert maximize(lambda x, table: loglik(x, table["y"]), 0.0, pd.DataFrame({"y": [2, 4]})).params == 2
    with pytest.raises(InputError, match=r"loglik\(params, data\)"):
        maximize(lambda x: x, 0.0)
