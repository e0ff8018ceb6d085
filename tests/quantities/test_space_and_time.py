import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from dense_fields import laplace, located, matern
from geotiffs import read, write
from scipy.special import expit, logit

import occjax
from occjax import InputError, OccjaxWarning, plots
from occjax.quantities.correlogram import correlogram

POINTS = np.random.default_rng(3).uniform(0, 10, (150, 2))
FIELD = "psi:gp(east, north)"
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def survey():
    return located(POINTS, seed=2)


@pytest.fixture(scope="module")
def spatial(survey):
    return occjax.fit(survey, psi="~ x + gp(east, north)")


def dense(survey, values):
    """At the intercept, slope, logit of p, SD and range."""
    predictor = values[0] + values[1] * survey.site_covariates["x"].to_numpy()
    return laplace(survey.y, predictor, expit(values[2]), values[3] ** 2 * matern(POINTS, POINTS, values[4]))


def estimates(fit):
    return np.r_[fit.coef, fit.random_sd["estimate"], fit.random_ranges["estimate"]]


def test_the_fit_is_the_maximum_of_the_dense_laplace_approximation(survey, spatial):
    values, se = estimates(spatial), np.r_[spatial.se, spatial.random_sd["se"], spatial.random_ranges["se"]]
    assert spatial.status == "converged" and spatial.random_correlations.empty
    assert dense(survey, values)[0] == pytest.approx(spatial.loglik, abs=0.01)
    for step in np.diag(0.05 * se):
        assert abs(dense(survey, values + step)[0] - dense(survey, values - step)[0]) / 0.1 < 0.02


def test_new_places_are_kriged_and_far_ones_have_the_whole_variance(survey, spatial):
    new = np.vstack([np.random.default_rng(0).uniform(-1, 11, (40, 2)), [500, 500]])
    found, values = spatial.predict(FIELD, {"east": new[:, 0], "north": new[:, 1]}), estimates(spatial)
    _, a, weights = dense(survey, values)
    across, among = (values[3] ** 2 * matern(each, POINTS, values[4]) for each in (new, POINTS))
    known = across @ np.linalg.solve(np.eye(150) + weights[:, None] * among, np.diag(weights)) @ across.T
    least = np.sqrt(values[3] ** 2 - np.diag(known))  # if the coefficients were known
    assert np.all(np.abs(found["estimate"] - across @ a) < 0.2 * least)
    assert np.all(found["se"] > 0.95 * least) and found["se"].iloc[-1] >= 0.999 * values[3]
    nowhere, far = (spatial.predict("psi", {"x": 1} | at) for at in ({}, {"east": 500, "north": 500}))
    pd.testing.assert_frame_equal(nowhere, far, atol=1e-3)
    assert spatial.predict("psi", {"x": 1, "east": np.nan, "north": 3}).isna().all(axis=None)
    with pytest.raises(InputError, match="lack 'north'"):
        spatial.predict("psi", {"x": 1, "east": 3})


def test_a_map_takes_its_coordinates_from_the_grid(spatial, tmp_path):
    x, place = (
        np.random.default_rng(0).uniform(-1, 1, (30, 300)),
        rasterio.Affine(40, 0, -1000, 0, -400, 11000),
    )
    rows, columns = np.indices(x.shape).reshape(2, -1) + 0.5
    cells = {"x": x.ravel(), "east": 0.04 * columns - 1, "north": 11 - 0.4 * rows}  # the sites are in km
    layer = write(tmp_path / "x.tif", x, transform=place, names=["x"])
    for name in ("psi", FIELD):
        written = spatial.predict_raster(name, layer, tmp_path / "map.tif")
        np.testing.assert_allclose(read(written.path), spatial.predict(name, cells), rtol=1e-5, atol=1e-6)
    for options, message in (({}, "share a reference system"), ({"crs": "EPSG:4326"}, "grid is in degrees")):
        with pytest.raises(InputError, match=message):
            spatial.predict_raster(
                "psi", {"x": write(tmp_path / "far.tif", x, **options)}, tmp_path / "map.tif"
            )


def test_the_stored_sample_opens(spatial):
    (field, predicted), *others = pickle.loads(
        (Path(__file__).parents[1] / "stored" / "fit-2-fields.pickle").read_bytes()
    )
    np.testing.assert_allclose(estimates(field), estimates(spatial), rtol=1e-3)
    new = {"x": 0.5, "east": [2.0, 12.0], "north": 5.0}
    np.testing.assert_allclose(field.predict("psi", new)["estimate"], predicted, rtol=1e-6)
    for fit, sds in others:
        np.testing.assert_allclose(np.r_[fit.coef, fit.smooths["edf"]], sds, rtol=1e-6)


def test_residuals_show_a_field_that_is_left_out(survey):
    residuals = occjax.fit(survey, psi="~ x").quantile_residuals(seed=1)
    result = residuals.spatial_correlation("east", "north")
    assert result.p_value < 0.01 and "gp(east, north)" in str(result)
    np.testing.assert_allclose(
        plots.spatial_correlation(result).lines[0].get_ydata(), result.table["correlation"]
    )
    with pytest.raises(InputError, match="coordinate"):
        residuals.spatial_correlation("east", "nroth")


def test_the_test_of_correlation_keeps_its_level():
    random, points = np.random.default_rng(0), POINTS[:30].repeat(2, axis=0)
    fitted, species = expit(points[:, 0] - 6), np.arange(60) % 2  # the variance has a pattern, the mean none
    p = np.array(
        [correlogram(random.random(60) < fitted, fitted, points, species, 100 + k).p_value for k in range(60)]
    )
    assert np.mean(p < 0.05) < 0.12 and 0.4 < p.mean() < 0.6


def test_blocks_hold_out_neighbours_together(survey):
    fit = occjax.fit(survey, psi="~ x")
    folds = occjax.cross_validate(fit, folds=4, by=("east", "north"), blocks=8, seed=1).folds.to_numpy()
    neighbour = np.argsort(-matern(POINTS, POINTS, 1), axis=1)[:, 1]
    assert set(folds) == {1, 2, 3, 4} and np.mean(folds == folds[neighbour]) > 0.85
    with pytest.raises(InputError, match="needs the coordinates"):
        occjax.cross_validate(fit, blocks=8)


@slow
@pytest.mark.parametrize("number", [0, 1])
def test_references(shared, number):
    case = json.loads((shared / "reference" / "fields.json").read_text())[number]
    survey = occjax.read_survey(shared / "surveys" / case["file"], **case["read"])
    fit = occjax.fit(survey.stacked() if case.get("stacked") else survey, **case["fit"])
    assert fit.status == "converged" and fit.loglik == pytest.approx(case["loglik"], abs=0.01)
    assert np.all(np.abs(fit.coef - case["coef"]) < 0.01 * fit.se)
    found = np.r_[fit.se, estimates(fit)[len(fit.se) :], fit.random_correlations["estimate"]]
    np.testing.assert_allclose(found, [*case["se"], *case["sd"], case.get("range") or case["rho"]], rtol=0.01)


@slow
def test_a_false_peak_sends_the_user_to_sample(shared):
    birds, sites = (pd.read_csv(shared / "surveys" / name) for name in ("hubbard_brook.csv", "ovenbird.csv"))
    warbler = occjax.Survey(
        birds.query("species == 'BTBW'")[["y.1", "y.2", "y.3"]].to_numpy(), sites[["elev", "east", "north"]]
    )
    with pytest.warns(OccjaxWarning, match="false peaks.*occjax.sample"):
        assert occjax.fit(warbler, psi="~ poly(elev, 2) + gp(east, north)").status == "failed"


@slow
def test_a_posterior_with_a_field_and_a_series(survey, spatial):
    years = survey.site_covariates.assign(year=np.arange(150) % 5)
    with pytest.warns(OccjaxWarning, match="hardly moved the prior of p:cor"):  # the years do not differ
        posterior = occjax.sample(
            occjax.Survey(survey.y, years), psi="~ x + gp(east, north)", p="~ ar1(year)", seed=1
        )
    assert posterior.status == "converged"
    assert np.all(np.abs(posterior.coef - spatial.coef) < posterior.se)
    new = {"east": [*POINTS[:, 0], 500], "north": [*POINTS[:, 1], 500]}
    field = posterior.predict(FIELD, new)
    some = posterior.draws.filter(regex="Intercept|:x|gp").to_numpy()[::200]
    means = [each[3] ** 2 * matern(POINTS, POINTS, each[4]) @ dense(survey, each)[1] for each in some]
    assert np.corrcoef(field["estimate"][:-1], np.median(means, axis=0))[0, 1] > 0.95
    sd = posterior.draws[f"psi:sd({FIELD[4:]})"]
    assert field["se"].iloc[-1] == pytest.approx(np.sqrt(np.mean(sd**2)), rel=0.1)
    assert posterior.predict("p", {"year": 7}).notna().all(axis=None)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(posterior)).predict(FIELD, new), field)


@slow
def test_a_slope_that_varies_in_space_is_recovered_from_counts():
    random = np.random.default_rng(1)
    points, x = random.uniform(0, 10, (500, 2)), random.normal(0, 10, 500)
    slope = 0.03 + 0.06 * np.sin(points[:, 0] / 2)
    y = random.binomial(random.poisson(np.exp(0.5 + slope * x))[:, None], 0.5, (500, 3))
    survey = occjax.Survey(y, {"lon": 8 + points[:, 0] / 76, "lat": 47 + points[:, 1] / 111, "x": x})
    fit = occjax.fit(survey, model="n_mixture", lam="~ x + gp(lon, lat, by=x, k=50)")
    found = fit.predict("lam:gp(lon, lat, by=x, k=50)", survey.site_covariates[["lon", "lat"]])
    assert np.corrcoef(found["estimate"], slope)[0, 1] > 0.9 and 3 < fit.random_ranges["estimate"].item() < 25
    assert np.mean((found["lower"] < slope) & (slope < found["upper"])) > 0.9
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).predict("lam"), fit.predict("lam"))


@slow
def test_each_species_has_a_field_of_its_own():
    points = POINTS[:60]
    surveys = {name: located(points, seed=seed) for seed, name in enumerate("abcde")}
    with warnings.catch_warnings(action="ignore"):
        fit = occjax.fit(
            occjax.Community({name: each.y for name, each in surveys.items()}, surveys["a"]),
            psi="~ gp(east, north, by=species)",
        )
    (intercept, p, sd, reach), name = estimates(fit), "psi:gp(east, north | species)"
    cov = sd**2 * matern(points, points, reach)
    each = [laplace(survey.y, intercept, expit(p), cov) for survey in surveys.values()]
    assert fit.loglik == pytest.approx(sum(own[0] for own in each), abs=0.01)
    found = fit.predict(name, {"east": points[:, 0], "north": points[:, 1]}, by="species")["estimate"]
    np.testing.assert_allclose(found.loc["c"], cov @ each[2][1], atol=0.01)


@slow
def test_a_forecast_carries_a_series_on():
    random, seasons = np.random.default_rng(2), 14
    effects, state, y = 1.2 * np.sin(np.arange(seasons) / 2.5 + 3), random.random(300) < 0.5, []
    for effect in effects:
        y.append(state[:, None] & (random.random((300, 2)) < 0.7))
        state = np.where(state, random.random(300) > 0.4, random.logistic(size=300) < effect - 0.5)
    fit = occjax.fit(occjax.Survey(np.hstack(y), seasons=seasons), model="dynamic", gamma="~ ar1(season)")
    series = fit.predict("gamma:ar1(season)", {"season": np.arange(seasons - 1, seasons + 4)})
    rho, last = fit.random_correlations["estimate"].item(), series["estimate"].iloc[0]
    assert rho > 0.6 and last > 0.5 and series["se"].is_monotonic_increasing
    np.testing.assert_allclose(series["estimate"], last * rho ** np.arange(5), rtol=1e-6)

    forecast = fit.forecast(3).iloc[-4:]
    now, gamma = forecast["estimate"].iloc[0], fit.predict("gamma", {"season": seasons})["estimate"].item()
    expected = now * (1 - expit(fit.coef["epsilon:Intercept"])) + (1 - now) * gamma
    assert forecast["estimate"].iloc[1] == pytest.approx(expected, abs=0.01)
    assert forecast["se"].is_monotonic_increasing


@slow
def test_each_site_has_a_series_of_its_own():
    random, lags = np.random.default_rng(4), np.abs(np.arange(10)[:, None] - np.arange(10))
    effects = random.multivariate_normal(np.zeros(10), 4 * 0.8**lags, 50)
    y = (random.logistic(size=(50, 10)) < effects)[..., None] & (random.random((50, 10, 4)) < 0.7)
    with warnings.catch_warnings(action="ignore"):
        fit = occjax.fit(occjax.Survey(y.reshape(50, -1), seasons=10).stacked(), psi="~ ar1(season | site)")
    cov = fit.random_sd["estimate"].item() ** 2 * fit.random_correlations["estimate"].item() ** lags
    expected = sum(laplace(own, fit.coef.iloc[0], expit(fit.coef.iloc[1]), cov)[0] for own in y)
    assert fit.loglik == pytest.approx(expected, abs=1e-4)


@slow
def test_a_smooth_has_a_curve_for_each_level():
    random = np.random.default_rng(1)
    x, habitat = random.uniform(-2, 2, 900), random.choice(["heath", "wood"], 900)
    curves = {"heath": lambda x: 1.5 * np.sin(2 * x), "wood": lambda x: 1 - 0.8 * x**2}
    truth = np.where(habitat == "wood", curves["wood"](x), curves["heath"](x))
    y = (random.logistic(size=900) < truth)[:, None] & (random.random((900, 3)) < 0.6)
    fit = occjax.fit(occjax.Survey(y, {"x": x, "habitat": habitat}), psi="~ habitat * x + s(x, by=habitat)")
    table = fit.smooth_curve("psi:s(x, by=habitat)")
    for name, curve in curves.items():
        own = table.loc[name]
        assert np.mean((own["lower"] < curve(own.index)) & (curve(own.index) < own["upper"])) > 0.85
        predicted = fit.predict("psi", {"x": own.index, "habitat": name})
        np.testing.assert_allclose(logit(predicted["estimate"]), own["estimate"], atol=1e-8)
    assert [line.get_label() for line in plots.smooth(fit).lines] == list(curves)
