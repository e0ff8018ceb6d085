import pickle
from pathlib import Path

import independent
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import chi2

import occjax
from occjax import InputError

Z = 1.959963984540054


@pytest.fixture(scope="module")
def x(birds):
    return independent.columns(birds, "elev", "forest")


@pytest.fixture(scope="module")
def v(birds):
    return independent.columns(birds, "wind", by_visit=True)


def test_predictions_are_made_on_the_link_scale(fitted):
    new = pd.DataFrame({"elev": [300, np.nan, 900], "forest": 0.5}, index=["a", "b", "c"])
    rows = np.column_stack([np.ones(3), new])
    logit, se = rows @ fitted.coef[:3], np.sqrt(np.sum(rows @ fitted.cov.to_numpy()[:3, :3] * rows, axis=1))
    psi = expit(logit)
    expected = {
        "estimate": psi,
        "se": se * psi * (1 - psi),
        "lower": expit(logit - Z * se),
        "upper": expit(logit + Z * se),
    }
    pd.testing.assert_frame_equal(fitted.predict("psi", new), pd.DataFrame(expected, new.index), rtol=1e-10)


def test_a_million_rows_are_predicted(fitted):
    table = fitted.predict("p", {"wind": np.linspace(0, 10, 1_000_000)})
    np.testing.assert_allclose(table.iloc[-1], fitted.predict("p", {"wind": 10}).iloc[0])


def test_mean_occupancy_has_a_delta_method_error(fitted, x):
    psi = expit(x @ fitted.coef[:3])
    gradient = (psi * (1 - psi)) @ x / len(x)
    expected = [psi.mean(), np.sqrt(gradient @ fitted.cov.to_numpy()[:3, :3] @ gradient)]
    np.testing.assert_allclose(fitted.probabilities.loc["psi", ["estimate", "se"]], expected, rtol=1e-10)


def test_site_occupancy_fitted_values_and_residuals(birds, fitted, x, v):
    psi, p = expit(x @ fitted.coef[:3]), expit(v @ fitted.coef[3:].to_numpy()) + 0 * birds.y
    overlooked = psi * np.nanprod(1 - p, axis=1)
    expected = np.where((birds.y == 1).any(axis=1), 1, overlooked / (overlooked + 1 - psi))
    np.testing.assert_allclose(fitted.site_occupancy(), expected)
    np.testing.assert_allclose(fitted.fitted(), psi[:, None] * p)
    np.testing.assert_allclose(fitted.residuals(), birds.y - psi[:, None] * p)


def test_simulated_detections_average_to_the_fitted_values(fitted):
    ys = fitted.simulate(4000, seed=1)
    np.testing.assert_allclose(ys.mean(axis=0), fitted.fitted(), atol=4.5 * 0.5 / 4000**0.5)
    np.testing.assert_array_equal(fitted.simulate(3, seed=1), ys[:3])


def test_functions_of_the_coefficients(fitted):
    weights = np.array([0, 100, 0.5, 0, 0])
    expected = [weights @ fitted.coef, np.sqrt(weights @ fitted.cov @ weights)]
    combined = fitted.linear_combination({"psi:elev": 100, "psi:forest": 0.5})
    np.testing.assert_allclose(combined.iloc[0, :2], expected)
    odds = fitted.delta_method(lambda coef: {"odds": jnp.exp(coef["p:wind"])}).loc["odds"]
    assert odds["se"] == pytest.approx(np.exp(fitted.coef["p:wind"]) * fitted.se["p:wind"])
    with pytest.raises(InputError, match="Did you mean 'p:wind'"):
        fitted.delta_method(lambda coef: coef["wind"])
    with pytest.raises(InputError, match=r"jax\.numpy"):
        fitted.delta_method(lambda coef: np.exp(coef["p:wind"]))


def test_criteria(fitted):
    deviance = -2 * fitted.loglik
    expected = [deviance + 10, deviance + 10 + 60 / 144, deviance + 5 * np.log(150)]
    assert [fitted.aic, fitted.aicc, fitted.bic] == pytest.approx(expected)


def test_profile_intervals_end_where_the_deviance_reaches_its_quantile(birds, fitted, x, v):
    for end in fitted.profile_intervals(0.9).loc["psi:forest", ["lower", "upper"]]:
        _, top = independent.maximum(
            lambda rest, end=end: independent.loglik(np.insert(rest, 2, end), birds.y, x / [1, 1000, 1], v),
            np.zeros(4),
        )
        assert 2 * (fitted.loglik - top) == pytest.approx(chi2.ppf(0.9, 1), abs=1e-5)


def test_the_likelihood_ratio_test(birds, formulas, fitted):
    small = occjax.fit(birds, psi="~ elev", p="~ wind")
    statistic = 2 * (fitted.loglik - small.loglik)
    expected = [statistic, 1, chi2.sf(statistic, 1)]
    assert occjax.likelihood_ratio_test(fitted, small).tolist() == pytest.approx(expected)
    with pytest.raises(InputError, match="special case"):
        occjax.likelihood_ratio_test(fitted, occjax.fit(birds, psi="~ elev", p="~ date"))
    with pytest.raises(InputError, match="two-stage"):
        occjax.likelihood_ratio_test(small, occjax.fit(birds, method="partial", **formulas))


def test_summaries_keep_text_inert(birds):
    survey = occjax.Survey(birds.y, {"kind": np.where(np.arange(150) % 2, "<a>", "<b>\x1b[31m")})
    fit = occjax.fit(survey, psi="~ kind", p="~ kind")
    assert "converged" in repr(fit) and "\x1b" not in repr(fit)
    assert "&lt;b&gt;" in fit._repr_html_() and "<b>" not in fit._repr_html_()


def test_a_fit_pickles(birds, frog):
    for fit in (
        occjax.fit(birds, psi="~ poly(elev, 2)", p="~ scale(wind)"),
        occjax.fit(frog, method="partial"),
    ):
        opened = pickle.loads(pickle.dumps(fit))
        assert repr(opened) == repr(fit)
        assert opened.predict("psi", {"elev": 500}).equals(fit.predict("psi", {"elev": 500}))


def test_fits_stored_in_format_1_open(fitted):
    stored, frog, abundance = pickle.loads(
        (Path(__file__).parents[1] / "stored" / "fit-1.pickle").read_bytes()
    )
    assert frog.probabilities.loc["p", "estimate"] == pytest.approx(32 / 36)
    assert abundance.site_occupancy().mean() == pytest.approx(
        abundance.probabilities.loc["psi", "estimate"], abs=0.02
    )
    pd.testing.assert_frame_equal(stored.coefficients, fitted.coefficients)
    pd.testing.assert_frame_equal(stored.predict("p"), fitted.predict("p"))


def test_a_fit_from_a_later_format_is_refused(fitted):
    restore, (version, state) = fitted.__reduce__()
    with pytest.raises(InputError, match="newer occjax"):
        restore(version + 1, state)


def test_fits_stored_in_format_2_open_with_their_numbers():
    """A prior, seasons, counts, random effects, smooths and co-occurrence, each stored beside its results."""
    new, stored = pickle.loads((Path(__file__).parents[1] / "stored" / "fit-2.pickle").read_bytes())
    assert len(stored) == 6
    for fit, loglik, se, predicted in stored:
        np.testing.assert_allclose([fit.loglik, *fit.se], [loglik, *se], rtol=1e-9)
        np.testing.assert_allclose(fit.predict(next(iter(fit.formulas)), new).iloc[0], predicted, rtol=1e-6)
