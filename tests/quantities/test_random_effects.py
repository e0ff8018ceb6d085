"""What is read from a fit with random effects."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from independent import columns, history
from integrals import GRID, LOG_WEIGHTS, dummies, laplace, on_grid, slopes
from scipy.special import expit, logit, softmax

import occjax


@pytest.fixture(scope="module")
def parts(transects, grouped):
    x, v = columns(transects, "x"), columns(transects, "wind", by_visit=True)
    point = np.append(grouped.coef, grouped.random_sd["estimate"])
    to_user = np.vstack(
        [grouped._spec.design.transform, np.eye(5)[2] * np.sign(grouped._estimate.params[0, 2])]
    )
    assert np.allclose(to_user @ grouped._estimate.params[0], point)
    cov = to_user @ grouped._estimate.cov[0] @ to_user.T
    return x, v, dummies(transects.site_covariates["transect"].astype(str)), point, cov


@pytest.fixture(scope="module")
def wald(grouped):
    """The fit with the delta method's intervals alone. test_vague_sds.py is about what widens them."""
    return replace(grouped, _is_cautious=True)


def test_a_known_group_has_both_kinds_of_uncertainty(transects, wald, parts):
    (x, v, groups, point, cov), grouped = parts, wald

    def at(point):
        _, mode, spread = laplace(
            transects.y, x @ point[:2], v @ point[2:4], groups * point[4], np.zeros((250, 3, 50))
        )
        state = x @ point[:2] + point[4] * groups @ mode
        return np.append(state, expit(state) * (1 - np.exp(history(0 * transects.y, v @ point[2:4])))), spread

    (values, spread), jacobian = at(point), slopes(lambda each: at(each)[0], point).T
    own = point[4] ** 2 * groups @ np.diag(spread)
    variance = np.sum(jacobian @ cov * jacobian, axis=1) + np.append(
        own, own * (values[250:] * expit(-values[:250])) ** 2
    )
    psi, eta = grouped.predict("psi"), grouped.predict("eta")
    np.testing.assert_allclose(logit(psi["estimate"]), values[:250], atol=1e-5)
    np.testing.assert_allclose(
        logit(psi["upper"]), values[:250] + 1.959964 * np.sqrt(variance[:250]), atol=1e-4
    )
    np.testing.assert_allclose(eta[["estimate", "se"]].T, [values[250:], np.sqrt(variance[250:])], atol=1e-5)


def test_a_new_group_and_the_average_over_groups(transects, wald, parts):
    (x, v, _, point, cov), grouped = parts, wald
    new = grouped.predict("psi", {"x": 0}, groups="new").iloc[0]
    assert logit(new["upper"]) == pytest.approx(point[0] + 1.959964 * np.sqrt(cov[0, 0] + point[4] ** 2))
    assert grouped.predict("psi", {"x": 0}).iloc[0].equals(new)
    with pytest.warns(occjax.OccjaxWarning, match="no transect t99"):
        named = grouped.predict("psi", {"x": 0, "transect": ["t99", None, "t03"]})
    assert np.allclose(named.iloc[0], new) and named.iloc[1].isna().all()
    assert np.allclose(named.iloc[2], grouped.predict("psi", {"x": 0}, by="transect").loc["t03"].iloc[0])

    def mean(point):
        psi = np.exp(LOG_WEIGHTS) @ expit(x @ point[:2] + point[4] * GRID[:, None])
        return np.stack([psi, psi * (1 - np.exp(history(0 * transects.y, v @ point[2:4])))])

    jacobian = slopes(mean, point)
    se = np.sqrt(np.einsum("i...,ij,j...->...", jacobian, cov, jacobian))
    for k, name in enumerate(["psi", "eta"]):
        found = grouped.predict(name, groups="average")
        np.testing.assert_allclose(found[["estimate", "se"]].T, [mean(point)[k], se[k]], atol=1e-6)
        overall = jacobian[:, k].mean(axis=1)
        expected = [mean(point)[k].mean(), np.sqrt(overall @ cov @ overall)]
        np.testing.assert_allclose(grouped.probabilities.loc[name][:2], expected, atol=3e-4)


def test_a_site_given_the_data_is_near_the_exact_answer(transects, grouped, parts):
    x, v, groups, point, _ = parts
    weights = (
        softmax(on_grid(transects.y, x @ point[:2], v @ point[2:4], point[4], groups), axis=0) @ groups.T
    )
    given = expit(x @ point[:2] + point[4] * GRID[:, None] + history(transects.y, v @ point[2:4]))
    exact = np.where((transects.y == 1).any(axis=1), 1, np.sum(weights * given, axis=0))
    np.testing.assert_allclose(grouped.site_occupancy(), exact, atol=0.003)


def test_simulation_draws_new_effects(transects, grouped):
    seen = np.nanmax(grouped.simulate(600, seed=1), axis=2)
    expected = grouped.predict("eta", groups="average")["estimate"]
    assert np.abs(seen.mean(axis=0) - expected).max() < 0.075  # the fitted effects would be up to 0.25 away
    alike = np.corrcoef(seen.T)
    assert np.mean(np.diagonal(alike, 1)[::5]) > 0.08 > 0.03 > abs(np.mean(np.diagonal(alike, 5)))
    np.testing.assert_array_equal(grouped.simulate(2, seed=1), grouped.simulate(3, seed=1)[:2])


def test_a_batch_equals_its_members(transects, grouped):
    ys = grouped.simulate(2, seed=2)
    many = occjax.fit_many(ys, transects, **grouped.formulas)
    alone = occjax.fit(
        occjax.Survey(ys[1], transects.site_covariates, transects.visit_covariates), **grouped.formulas
    )
    np.testing.assert_allclose(
        [*many.se.iloc[1], *many.random_sd.iloc[1]], [*alone.se, *alone.random_sd["estimate"]]
    )


@pytest.mark.slow
def test_resampling_takes_whole_groups_and_tells_copies_apart(transects, grouped):
    found = occjax.bootstrap(grouped, kind="sites", replicates=1, seed=3).estimates.iloc[0]
    drawn = np.arange(50).repeat(np.random.default_rng(3).multinomial(50, np.full(50, 0.02)))
    rows = (5 * drawn[:, None] + np.arange(5)).ravel()
    sites = {"x": transects.site_covariates["x"].to_numpy()[rows], "transect": np.arange(250) // 5}
    again = occjax.fit(
        occjax.Survey(transects.y[rows], sites, {"wind": transects.visit_covariates["wind"][rows]}),
        **grouped.formulas,
    )
    np.testing.assert_allclose(found, again.wald_intervals()["estimate"], atol=1e-3)


def test_tests_and_rankings(transects, grouped):
    from scipy.stats import chi2

    plain = occjax.fit(transects, psi="~ x", p="~ wind")
    test = occjax.likelihood_ratio_test(grouped, plain)
    assert test["p_value"] == pytest.approx(chi2.sf(2 * (grouped.loglik - plain.loglik), 1) / 2)
    ranking = occjax.select(transects, psi=["x"], always={"psi": ["(1 | transect)"], "p": ["wind"]})
    assert ranking.table["aic"][0] == pytest.approx(grouped.aic) == ranking.best.aic
    assert occjax.compare([plain, grouped]).table["k"].sort_index().tolist() == [4, 5]

    with pytest.warns(occjax.OccjaxWarning, match="too little data for the Laplace.*Leave out quadrature=1"):
        rough = occjax.fit(transects, **grouped.formulas, quadrature=1)
    with pytest.raises(occjax.InputError, match="computed alike"):
        occjax.compare([rough, grouped])
    with pytest.raises(occjax.InputError, match="Neither model is a special case"):
        occjax.likelihood_ratio_test(occjax.fit(transects, psi="~ x + elev + north", p="~ wind"), grouped)
    among = occjax.select(transects, psi=["x", "(1 | transect)"], always={"p": ["wind"]})
    assert len(among.table) == 4
    assert np.isclose(among.table["aic"].to_numpy()[:, None], [plain.aic, grouped.aic]).any(axis=0).all()


def test_a_scenario_has_the_spreads_that_it_was_given(transects):
    spreads = {
        "psi:sd(Intercept|transect)": 1.5,
        "psi:sd(elev|transect)": 0.002,
        "psi:cor(Intercept,elev|transect)": -0.6,
    }
    coef = {"psi:Intercept": 0.2, "p:Intercept": 0.0}
    truth = occjax.Scenario.from_design(transects, coef | spreads, psi="~ (elev | transect)")._truth
    _, term, span = truth.spec.design.random()[0]
    root = term.transform @ term.root(truth.params[span])
    np.testing.assert_allclose(root @ root.T, [[2.25, -0.0018], [-0.0018, 4e-6]])
    with pytest.raises(occjax.InputError, match="No effects of"):
        occjax.Scenario.from_design(transects, [0, 0, 1, 1, 1.2], psi="~ (elev | transect)")


def test_pickles(grouped, smoothed):
    for fit in (grouped, smoothed):
        again = pickle.loads(pickle.dumps(fit))
        assert str(again) == str(fit)
        pd.testing.assert_frame_equal(again.predict("psi"), fit.predict("psi"))


@pytest.mark.slow
def test_the_stored_sample_opens(transects):
    stored = pickle.loads((Path(__file__).parents[1] / "stored" / "fit-2-random.pickle").read_bytes())
    fresh = occjax.fit(transects, **stored.formulas)
    pd.testing.assert_frame_equal(stored.predict("psi"), fresh.predict("psi"), atol=1e-3)


def test_plots(grouped, smoothed):
    ax = occjax.plots.group_effects(grouped)
    np.testing.assert_allclose(ax.lines[0].get_xdata(), np.sort(grouped.random_effects["estimate"]))
    curve = occjax.plots.effect(grouped, "psi", "x").lines[0]
    average = grouped.predict("psi", {"x": curve.get_xdata()}, groups="average")
    np.testing.assert_allclose(curve.get_ydata(), average["estimate"])
    np.testing.assert_allclose(
        occjax.plots.smooth(smoothed).lines[0].get_ydata(), smoothed.smooth_curve("psi:s(elev)")["estimate"]
    )
    with pytest.raises(occjax.InputError, match="needs a fit with a smooth"):
        occjax.plots.smooth(grouped)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*did not converge:occjax.OccjaxWarning")
def test_the_tools_that_refit(transects, grouped, tmp_path):
    table = occjax.bootstrap(grouped, replicates=60, seed=1).table
    np.testing.assert_allclose(table["se"], grouped.wald_intervals()["se"], rtol=0.35)
    assert 0.02 < occjax.goodness_of_fit(grouped, replicates=40, seed=1).p_value < 1
    scenario = occjax.Scenario.from_fit(grouped)
    study = (
        occjax.run_study(scenario, replicates=4, seed=1, checkpoint=tmp_path).summary().set_index("parameter")
    )
    np.testing.assert_allclose(study["truth"], grouped.wald_intervals()["estimate"])
    with pytest.raises(occjax.InputError, match="another study"):
        occjax.run_study(scenario, replicates=4, seed=1, checkpoint=tmp_path, quadrature=1)

    # A site's neighbours in its transect help to predict it, unless they are held out with it.
    plain = occjax.fit(transects, psi="~ x", p="~ wind")
    near, far = (
        occjax.cross_validate([grouped, plain], by=by, seed=1).sites.sum() for by in (None, "transect")
    )
    assert near[0] > near[1] + 1 and abs(far[0] - far[1]) < 1
    assert grouped.quantile_residuals(seed=1).occupancy["residual"].std() == pytest.approx(1, abs=0.15)
    grouped.write_report(tmp_path / "report.html")
    assert "adaptive quadrature" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_counts_with_an_effect_for_each_site():
    from scipy.stats import binom, poisson

    random = np.random.default_rng(2)
    y = random.binomial(random.poisson(np.exp(random.normal(0.3, 0.7, 120)))[:, None], 0.5, (120, 3))
    fit, numbers = occjax.fit(y, model="n_mixture", lam="~ (1 | site)"), np.arange(150)

    def joint(point):
        prior = np.exp(LOG_WEIGHTS) @ poisson.pmf(numbers, np.exp(point[0] + point[2] * GRID[:, None]))
        return prior * binom.pmf(y[..., None], numbers, expit(point[1])).prod(axis=1)

    def loglik(point):
        return np.log(joint(point).sum(axis=1)).sum()

    def moments(point):
        return joint(point) @ numbers[:, None] ** [1, 2] / joint(point).sum(axis=1, keepdims=True)

    point = np.append(fit.coef, fit.random_sd["estimate"])
    assert fit.loglik == pytest.approx(loglik(point), abs=1e-3)
    mean, square = moments(point).T
    each = fit.site_abundance()
    np.testing.assert_allclose(each["estimate"], mean, rtol=0.02)
    assert np.all(each["se"] > np.sqrt(square - mean**2))
    cov = np.linalg.inv(-slopes(lambda at: slopes(loglik, at), point, 1e-3))
    gradient = slopes(lambda at: moments(at)[:, 0].sum(), point)
    total = replace(fit, _is_cautious=True).total_abundance().iloc[0]
    assert occjax.bootstrap(fit, kind="sites", replicates=3, seed=1).failed == 0
    assert total["estimate"] == pytest.approx(mean.sum(), rel=2e-3)
    assert total["se"] == pytest.approx(
        np.sqrt(gradient @ cov @ gradient + np.sum(square - mean**2)), rel=0.15
    )


@pytest.mark.slow
def test_a_trajectory_follows_the_effects_of_its_seasons():
    random, gammas = np.random.default_rng(3), expit(-1 + np.array([-2, 2, -1.5, 1.5, -2, 1]))
    states = [random.random(400) < 0.4]
    for gamma in gammas:
        states.append(random.random(400) < np.where(states[-1], 0.5, gamma))
    y = np.repeat(states, 2, axis=0).T & (random.random((400, 14)) < 0.7)
    mixed, fixed = (
        occjax.fit(occjax.Survey(y, seasons=7), model="dynamic", gamma=term)
        for term in ("~ (1 | season)", "~ C(season)")
    )
    ours, theirs = mixed.occupancy_by_season(), fixed.occupancy_by_season()
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], atol=0.01)
    np.testing.assert_allclose(ours["se"], theirs["se"], rtol=0.2)
    # A later season has an effect of its own, so its colonisation is any that the fitted spread allows.
    last, (_, gamma0, epsilon0, _) = ours["estimate"].iloc[-1], mixed.coef
    gamma = expit(gamma0 + mixed.random_sd["estimate"].item() * np.array([-1.96, 0, 1.96]))
    expected = last * expit(-epsilon0) + (1 - last) * gamma
    ahead, wider = (each.forecast(1).iloc[-1] for each in (replace(mixed, _is_cautious=True), mixed))
    assert wider["upper"] > ahead["upper"]  # six seasons leave their SD in doubt
    np.testing.assert_allclose(ahead[["lower", "estimate", "upper"]], expected, atol=0.09)
