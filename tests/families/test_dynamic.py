"""Occupancy over seasons. All data are simulated."""

import independent
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logsumexp

import occjax
from occjax import InputError, OccjaxWarning, Survey

FORMULAS = {"psi": "~ elev", "epsilon": "~ rain", "p": "~ date"}


@pytest.fixture(scope="module")
def survey():
    return occjax.example_survey("seasons")


@pytest.fixture(scope="module")
def fit(survey):
    return occjax.fit(survey, model="dynamic", **FORMULAS)


def course(coef, survey, coming=()):
    """Each site's occupancy in each season, and its colonisation and extinction after it."""
    rain = np.column_stack([survey.season_covariates["rain"][:, :-1], np.tile(coming, (survey.sites, 1))])
    gamma, epsilon = expit(coef[2]), expit(coef[3] + coef[4] * rain.T)
    psi = [expit(coef[0] + coef[1] * survey.site_covariates["elev"].to_numpy())]
    for loss in epsilon:
        psi.append(psi[-1] * (1 - loss) + (1 - psi[-1]) * gamma)
    return np.array(psi), gamma, epsilon


def assert_delta_method(table, function, fit):
    coef, se = fit.coef.to_numpy(), fit.se.to_numpy()
    slopes = independent.jacobian(lambda z: function(coef + z * se), 0 * coef) / se
    np.testing.assert_allclose(table["estimate"], function(coef), rtol=1e-9)
    np.testing.assert_allclose(
        table["se"], np.sqrt(np.diag(slopes @ fit.cov.to_numpy() @ slopes.T)), rtol=1e-5
    )


def test_projections_and_their_rates_have_delta_method_ses(fit, survey):
    def rates(coef):
        psi, gamma, epsilon = course(coef, survey)
        mean, settled = psi.mean(axis=1), (gamma / (gamma + epsilon)).mean(axis=1)
        return np.r_[mean[1:] / mean[:-1], gamma * (1 - mean[:-1]) / mean[1:], settled]

    assert fit.occupancy_by_season().index.tolist() == list(range(2018, 2024))
    assert_delta_method(fit.occupancy_by_season(), lambda coef: course(coef, survey)[0].mean(axis=1), fit)
    assert_delta_method(fit.dynamics(), rates, fit)


def test_the_change_since_the_first_season_allows_for_their_correlation(fit, survey):
    def change(coef):
        mean = course(coef, survey)[0].mean(axis=1)
        return mean[1:] - mean[0]

    table = fit.occupancy_change()
    assert table.index.tolist() == list(range(2019, 2024))
    assert_delta_method(table, change, fit)
    np.testing.assert_allclose(table["upper"], table["estimate"] + 1.959964 * table["se"], rtol=1e-6)


def test_a_forecast_takes_the_coming_covariates(fit, survey):
    table = fit.forecast(2, {"rain": [1, -1]})
    assert table.index[-1] == 2025
    assert_delta_method(table, lambda coef: course(coef, survey, [1, -1])[0].mean(axis=1), fit)
    with pytest.raises(InputError, match="depend on 'rain'"):
        fit.forecast(2)


def test_smoothed_occupancy_is_the_mean_of_the_sites_states(fit, survey):
    states, seen = fit.site_occupancy(), np.nan_to_num(survey.y).reshape(150, 6, 3).any(axis=2)
    np.testing.assert_allclose(fit.occupancy_by_season(smoothed=True)["estimate"], states.mean())
    assert ((states > 1 - 1e-12) == seen).all(axis=None)


def test_seasons_and_models_must_match(survey, birds):
    with pytest.raises(InputError, match=r'model="dynamic".*survey\.stacked\(\)'):
        occjax.fit(survey)
    with pytest.raises(InputError, match="needs several seasons"):
        occjax.fit(birds, model="dynamic")


def test_a_short_season_is_a_long_one_with_missed_visits(survey):
    short, padded = np.delete(survey.y, 5, axis=1), survey.y.copy()
    padded[:, 5] = np.nan
    fits = [
        occjax.fit(each, model="dynamic")
        for each in (Survey(short, seasons=[3, 2, 3, 3, 3, 3]), Survey(padded, seasons=6))
    ]
    pd.testing.assert_frame_equal(fits[0].coefficients, fits[1].coefficients)


def test_a_missing_season_covariate_drops_what_follows_and_says_so(survey):
    rain, cut = survey.season_covariates["rain"].copy(), survey.y.copy()
    rain[7, 2], cut[7, 9:] = np.nan, np.nan

    def refit(y, rain):
        own = Survey(
            y, survey.site_covariates, survey.visit_covariates, seasons=6, season_covariates={"rain": rain}
        )
        return occjax.fit(own, model="dynamic", **FORMULAS)

    with pytest.warns(OccjaxWarning, match="rain"):
        gappy = refit(survey.y, rain)
    assert gappy.loglik == pytest.approx(refit(cut, survey.season_covariates["rain"]).loglik)


def test_long_histories_do_not_underflow():
    truth, blank = np.array([0.3, -1, -1, 0]), Survey(np.zeros((700, 300)), seasons=6)
    (y,) = occjax.Scenario.from_design(blank, truth, model="dynamic").simulate(seed=1)
    fit = occjax.fit(Survey(y, seasons=6), model="dynamic")
    (psi, gamma, epsilon, p), seen = expit(fit.coef.to_numpy()), y.reshape(700, 6, 50).sum(axis=2)
    records = np.stack(
        [np.where(seen > 0, -np.inf, 0), seen * np.log(p) + (50 - seen) * np.log1p(-p)], axis=-1
    )
    forward = np.log([1 - psi, psi]) + records[:, 0]
    for t in range(1, 6):
        forward = (
            logsumexp(forward[..., None] + np.log([[1 - gamma, gamma], [epsilon, 1 - epsilon]]), 1)
            + records[:, t]
        )
    assert fit.loglik == pytest.approx(logsumexp(forward, 1).sum(), abs=1e-6)
    assert (np.abs(fit.coef - truth) < 3 * fit.se).all()


def test_the_program_does_not_grow_with_the_seasons(monkeypatch):
    def lines(seasons):
        def measure(trace, *_):
            raise StopIteration(trace().lower().as_text().count("\n"))

        monkeypatch.setattr(occjax.engine.cache, "compiled", measure)
        with pytest.raises(StopIteration) as stop:
            occjax.fit(Survey(np.tile(np.eye(3), (5, seasons)), seasons=seasons), model="dynamic")
        return stop.value.value

    assert lines(20) >= lines(200) > 500


@pytest.mark.slow
def test_intervals_for_occupancy_by_season_cover(survey):
    truth = np.array([2.5, -0.002, -2.0, -1.2, -0.8, 3.0, -0.02])
    ys = occjax.Scenario.from_design(survey, truth, model="dynamic", **FORMULAS).simulate(600, seed=1)
    expected, covered = course(truth, survey)[0].mean(axis=1), []
    for y in ys:
        own = Survey(
            y,
            survey.site_covariates,
            survey.visit_covariates,
            seasons=6,
            season_covariates=survey.season_covariates,
        )
        # A prior this flat moves no estimate, and spares the 48 starts that look for a step to note.
        table = occjax.fit(own, model="dynamic", **FORMULAS, prior=1e4).occupancy_by_season()
        covered.append((table["lower"] < expected) & (expected < table["upper"]))
    assert 0.93 <= np.mean(covered) <= 0.97


@pytest.mark.slow
def test_one_parameter_at_a_time_finds_the_best_model_and_says_what_it_covers(survey):
    terms = {"psi": ["elev"], "gamma": ["elev", "rain"], "epsilon": ["elev", "rain"], "p": ["date", "season"]}
    exhaustive, stepwise = (
        occjax.select(survey, model="dynamic", strategy=each, **terms) for each in (None, "one-at-a-time")
    )
    assert len(exhaustive.table) == 128 and stepwise.best.formulas == exhaustive.best.formulas
    assert "leading combinations" in stepwise.notes[0]
    new = {"elev": 500, "rain": 1}
    pd.testing.assert_frame_equal(stepwise.predict("epsilon", new), exhaustive.predict("epsilon", new))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*did not converge:occjax.OccjaxWarning")
def test_goodness_of_fit_finds_the_season_that_is_amiss(survey):
    y = survey.y.copy()
    y[:, 9:12] = np.nan_to_num(y[:, 9:10]) + 0 * y[:, 9:12]  # the fourth season's visits are copies
    check = occjax.goodness_of_fit(occjax.fit(Survey(y, seasons=6), model="dynamic"), replicates=200, seed=1)
    assert check.by_season["c_hat"].argmax() == 3 and check.by_season["p_value"].iloc[3] < 0.01
    assert check.statistic == pytest.approx(check.by_season["statistic"].sum())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*did not converge:occjax.OccjaxWarning")
def test_the_power_to_find_a_trend_starts_at_the_level():
    design = {"sites": 100, "seasons": 4, "visits": 3, "psi": 0.6, "p": 0.5, "epsilon": 0.2}
    table = occjax.power_of_trend(**design, psi_after=[0.6, 0.45, 0.3], replicates=400, seed=1)
    assert table["power"][0] == pytest.approx(0.05) and table["power"].is_monotonic_increasing
    assert table["power"][2] > 0.9 and 0.02 < table["nominal_size"][0] < 0.09


def test_the_trajectory_is_drawn_with_its_interval(fit):
    ax = occjax.plots.trajectory(fit)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), fit.occupancy_by_season()["estimate"])


def without_2011(years):
    random = np.random.default_rng(1)
    table = pd.MultiIndex.from_product([range(60), years], names=["site", "year"]).to_frame(index=False)
    table[["y.1", "y.2", "y.3"]] = random.binomial(1, 0.6, (len(table), 3)) * random.binomial(
        1, 0.5, (len(table), 1)
    )
    return table.assign(snow=random.uniform(0, 9, len(table)))


def test_a_covariate_that_is_missing_with_its_whole_season_is_named():
    def fit(table):
        return occjax.fit(
            occjax.read_survey(table, season="year"), model="dynamic", gamma="~ snow", prior=2.5
        )

    words = "'snow' is missing for 2011,.* rows with blank detections"
    with pytest.raises(InputError, match=words):
        fit(without_2011([2010, 2012]))
    with pytest.warns(OccjaxWarning, match=f"Dropped 180 visits.*{words}"):
        fit(without_2011([2009, 2010, 2012]))
    blank = pd.DataFrame({"site": range(60), "year": 2011, "snow": 4.0})
    assert fit(pd.concat([without_2011([2010, 2012]), blank])).status == "converged"


def test_a_smoothed_interval_never_reaches_below_the_sites_seen(fit, survey):
    table = fit.occupancy_by_season(smoothed=True)
    seen = np.mean(np.any(survey.y.reshape(survey.sites, survey.seasons, -1) > 0, axis=2), axis=0)
    assert np.all((seen <= table["lower"]) & (table["lower"] < table["estimate"]))
    # It is for a whole number of sites, and is at least as wide as their states alone would make it.
    np.testing.assert_allclose(table["upper"] * survey.sites, np.round(table["upper"] * survey.sites))
    states = fit.site_occupancy().to_numpy()
    shares = np.mean(np.random.default_rng(0).random((2000, *states.shape)) < states, axis=1)
    assert np.mean((table["lower"].to_numpy() <= shares) & (shares <= table["upper"].to_numpy())) > 0.95


@pytest.mark.slow
def test_a_missed_season_leaves_the_others_their_occupancy(survey):
    y = survey.y.reshape(survey.sites, survey.seasons, -1).copy()
    y[:, 2] = np.nan
    rates = {"model": "dynamic", "gamma": "~ C(season)", "epsilon": "~ C(season)"}
    with pytest.warns(OccjaxWarning, match="do not identify"):
        gapped = occjax.fit(Survey(y.reshape(survey.sites, -1), seasons=6), **rates)
    without = occjax.fit(Survey(np.delete(y, 2, axis=1).reshape(survey.sites, -1), seasons=5), **rates)
    for smoothed in (False, True):
        table = gapped.occupancy_by_season(smoothed=smoothed).to_numpy()
        assert np.isnan(table[2]).all()
        np.testing.assert_allclose(
            np.delete(table, 2, 0), without.occupancy_by_season(smoothed=smoothed), atol=1e-4
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::occjax.OccjaxWarning")
def test_goodness_of_fit_finds_lasting_differences_in_detection():
    random, p_values = np.random.default_rng(0), {0: [], 2: []}
    for sd in 10 * [0, 2]:
        states = [random.random(60) < 0.6]
        for _ in range(3):
            states.append(random.random(60) < np.where(states[-1], 0.8, 0.3))
        y = np.repeat(states, 3, axis=0).T & (random.logistic(size=(60, 12)) < random.normal(0, sd, (60, 1)))
        check = occjax.goodness_of_fit(
            occjax.fit(Survey(y, seasons=4), model="dynamic"), replicates=99, seed=1
        )
        assert check.across_seasons["correlation"] > 0.1 or sd == 0
        assert check.p_value == round(check.p_value * (1 + len(check.simulated))) / (1 + len(check.simulated))
        p_values[sd].append(check.p_value)
    assert np.mean(np.less_equal(p_values[2], 0.05)) >= 0.6 and np.median(p_values[0]) > 0.2
