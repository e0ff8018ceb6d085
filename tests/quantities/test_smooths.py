import numpy as np
import pytest
from independent import columns
from integrals import laplace, site_logliks
from scipy.special import logit

import occjax


def test_the_fit_is_the_top_of_the_marginal_likelihood(transects, smoothed):
    _, term, span = smoothed._spec.design.random()[0]
    x, v, basis = (
        columns(transects, "x", "elev"),
        columns(transects, "wind", by_visit=True),
        term.columns.T[:250],
    )
    state, detection, sd = (
        x @ smoothed.coef[:3],
        v @ smoothed.coef.to_numpy()[3:],
        smoothed._estimate.params[0, span.stop - 1],
    )
    lower, (top, mode, cov), upper = (
        laplace(transects.y, state, detection, basis * sd * times, np.zeros((250, 3, 8)))
        for times in (0.99, 1, 1.01)
    )
    assert lower[0] < top > upper[0]
    curve = state + basis @ mode * sd
    np.testing.assert_allclose(logit(smoothed.predict("psi")["estimate"]), curve, atol=1e-5)
    assert smoothed.loglik == pytest.approx(site_logliks(transects.y, curve, detection).sum(), abs=1e-5)

    edf, most, df = smoothed.smooths.loc["psi:s(elev)"]
    assert edf == pytest.approx(9 - np.trace(cov), abs=0.1) and edf < df < edf + 1.5 and most == 9
    assert smoothed.aic == pytest.approx(-2 * smoothed.loglik + 2 * (4 + df))
    line = occjax.fit(transects, psi="~ x + elev", p="~ wind")
    assert occjax.likelihood_ratio_test(line, smoothed)["statistic"] == pytest.approx(
        2 * (top - line.loglik), abs=1e-4
    )


def test_the_penalty_is_the_integral_of_the_squared_second_derivative(smoothed):
    _, term, _ = smoothed._spec.design.random()[0]
    bends = np.diff(term.basis(np.linspace(-100, 1100, 4001)[:, None]), 2, axis=0)
    penalty = bends.T @ bends
    np.testing.assert_allclose(penalty / penalty[0, 0], np.eye(8), atol=1e-3)


def test_a_line_stays_a_line(transects):
    smooth, line = (occjax.fit(transects, psi=f"~ {term}", p="~ wind") for term in ("s(north)", "north"))
    assert smooth.status == "converged" and smooth.smooths["edf"].item() == 1
    assert smooth.aic == pytest.approx(line.aic, abs=1e-5)
    np.testing.assert_allclose(smooth.predict("psi"), line.predict("psi"), atol=1e-4)


def test_prediction_says_when_it_extrapolates(transects, smoothed):
    with pytest.warns(occjax.OccjaxWarning, match=r"psi:s\(elev\) extrapolates .* in 2 new rows"):
        smoothed.predict("psi", {"x": 0, "elev": [-50, 500, 1200]})
    curve = smoothed.smooth_curve("psi:s(elev)")
    at_mean = smoothed.predict("psi", {"x": transects.site_covariates["x"].mean(), "elev": curve.index})
    np.testing.assert_allclose(logit(at_mean[["estimate", "lower"]]), curve[["estimate", "lower"]], atol=1e-8)


@pytest.mark.slow
def test_a_surface_does_not_depend_on_the_compass(transects):
    east, north = transects.site_covariates[["elev", "north"]].T.to_numpy()
    turned = occjax.Survey(
        transects.y, {"elev": 5e5 + 0.6 * east + 0.8 * north, "north": 0.6 * north - 0.8 * east}
    )
    first, second = (occjax.fit(each, psi="~ s(elev, north)") for each in (transects, turned))
    assert first.smooths["edf"].item() > 4
    np.testing.assert_allclose(first.predict("psi"), second.predict("psi"), atol=1e-4)
    with pytest.warns(occjax.OccjaxWarning, match="extrapolates"):  # within both ranges, but outside the hull
        second.predict("psi", turned.site_covariates.max().to_dict())
    assert occjax.plots.smooth(second).get_aspect() == 1


@pytest.mark.slow
@pytest.mark.parametrize("method", ["full", "conditional", "partial"])
def test_a_wavy_curve_is_covered(method):
    random = np.random.default_rng(4)
    elev, date = random.uniform(-2, 2, 640), random.uniform(-2, 2, (640, 3))
    state, detection = 1.2 * np.sin(2 * elev), 0.3 - 0.5 * date**2
    covered = []
    for _ in range(25):
        y = (random.logistic(size=640) < state)[:, None] & (random.logistic(size=date.shape) < detection)
        fit = occjax.fit(
            occjax.Survey(y, {"elev": elev}, {"date": date}), psi="~ s(elev)", p="~ s(date)", method=method
        )
        for name, truth in (("psi", state), ("p", detection.ravel())):
            ends = logit(fit.predict(name)[["lower", "upper"]].to_numpy())
            covered.append(np.mean((ends[:, 0] < truth) & (truth < ends[:, 1])))
    np.testing.assert_allclose(np.reshape(covered, (-1, 2)).mean(axis=0), 0.95, atol=0.04)
