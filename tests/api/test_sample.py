"""Posteriors against sums over a grid, which are exact for a model with two coefficients."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit, logit

import occjax
from occjax import InputError, OccjaxWarning, plots

STORED = Path(__file__).parents[1] / "stored" / "posterior-1.pickle"
A, B = (each.ravel() for each in np.meshgrid(np.linspace(-8, 12, 401), np.linspace(-5, 4, 301)))
PSI, P = expit(A), expit(B)


def simulated(seed, psi=0.6, p=0.4, sites=30):
    random = np.random.default_rng(seed)
    return 1.0 * ((random.random((sites, 1)) < psi) & (random.random((sites, 4)) < p))


def site_chances(y):
    found = y.sum(axis=1, keepdims=True)
    return PSI * P**found * (1 - P) ** (4 - found) + (1 - PSI) * (found == 0)


def exact(y, psi=(0, 2.5), p=(0, 2.5)):
    weights = site_chances(y).prod(axis=0) * stats.norm.pdf(A, *psi) * stats.norm.pdf(B, *p)
    return weights / weights.sum()


def assert_agrees(row, values, weights):
    """To about four times the error of 2,000 independent draws."""
    mean = weights @ values
    sd, order = np.sqrt(weights @ (values - mean) ** 2), np.argsort(values)
    ends = np.interp([0.025, 0.975], np.cumsum(weights[order]), values[order])
    assert row[["estimate", "se"]].to_numpy(float) == pytest.approx([mean, sd], abs=0.1 * sd)
    assert row[["lower", "upper"]].to_numpy(float) == pytest.approx(ends, abs=0.35 * sd)


Y = simulated(1)


@pytest.fixture(scope="module")
def posterior():
    return occjax.sample(Y, seed=1)


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(STORED.read_bytes())


def test_the_posterior_is_the_exact_one(posterior):
    weights, theta = exact(Y), 1 - (1 - P) ** 4
    assert (posterior.status, posterior.method) == ("converged", "importance")
    assert posterior.draws.shape == (4000, 2) and posterior.draws.index.names == ["chain", "draw"]
    table = posterior.intervals()
    truths = {"psi:Intercept": A, "p:Intercept": B, "psi": PSI, "p": P, "theta": theta, "eta": PSI * theta}
    for name, values in truths.items():
        assert_agrees(table.loc[name], values, weights)
    for name in ("psi", "p", "eta"):
        assert_agrees(posterior.predict(name).iloc[-1], truths[name], weights)
    assert_agrees(posterior.linear_combination([1, -1]).iloc[0], A - B, weights)
    product = posterior.delta_method(lambda coef: coef["psi:Intercept"] * coef["p:Intercept"])
    assert_agrees(product.iloc[0], A * B, weights)
    assert posterior.fitted().iloc[0, 0] == pytest.approx(weights @ (PSI * P), abs=0.005)


def test_states_are_drawn_together(posterior):
    weights, unseen = exact(Y), ~Y.any(axis=1)
    chance = 1 - (1 - PSI) / site_chances(np.zeros((1, 4)))[0]
    assert posterior.site_occupancy()[unseen].to_numpy() == pytest.approx(weights @ chance, abs=0.015)
    states = posterior.draw_states(seed=1)
    assert states.index.equals(posterior.draws.index) and (states.loc[:, ~unseen] == 1).all(axis=None)
    count, missed = unseen.sum(), states.loc[:, unseen].sum(axis=1)
    mean = count * weights @ chance
    variance = weights @ (count * chance * (1 - chance) + (count * chance - mean) ** 2)
    assert (missed.mean(), missed.std()) == pytest.approx((mean, variance**0.5), rel=0.08)


def test_loo_is_the_exact_leave_one_out(posterior):
    chances, weights = site_chances(Y), exact(Y)
    loo = posterior.loo()
    assert loo.sites["elpd"].to_numpy() == pytest.approx(-np.log((1 / chances) @ weights), abs=0.06)
    logs = np.log(chances)
    waic = np.sum(np.log(chances @ weights) - (logs**2 @ weights - (logs @ weights) ** 2))
    with occjax.errors.heard(silenced=True):
        assert posterior.waic().elpd == pytest.approx(waic, abs=0.2)


def test_compare_ranks_posteriors(posterior):
    wrong = occjax.sample(Y, prior={"p": (0.8, 0.01)}, seed=1)
    ranking = occjax.compare({"wrong": wrong, "free": posterior})
    assert list(ranking.table.index) == ["free", "wrong"] and ranking.best is posterior
    assert ranking.table.loc["wrong", "delta"] == pytest.approx(posterior.loo().elpd - wrong.loo().elpd)
    with pytest.raises(InputError, match="among themselves"):
        occjax.compare([posterior, occjax.fit(Y)])
    checks = [occjax.goodness_of_fit(each, replicates=200, seed=1) for each in (posterior, wrong)]
    assert checks[0].p_value > 0.1 and checks[1].p_value < 0.02


def test_priors_by_name_replace_the_default():
    prior = {"p": (0.3, 0.05), "psi:Intercept": (1, 0.5)}
    weights = exact(Y, (1, 0.5), (logit(0.3), 0.05 / 0.21))
    table = occjax.sample(Y, prior=prior, seed=1).coefficients
    assert_agrees(table.iloc[0], A, weights)
    assert_agrees(table.iloc[1], B, weights)
    fit = occjax.fit(Y, prior=prior)

    def cost(coef):
        (psi, p), found = expit(coef), Y.sum(axis=1)
        loglik = np.log(psi * p**found * (1 - p) ** (4 - found) + (1 - psi) * (found == 0)).sum()
        return -loglik - stats.norm.logpdf(coef, [1, logit(0.3)], [0.5, 0.05 / 0.21]).sum()

    assert fit.coef.to_numpy() == pytest.approx(optimize.minimize(cost, [0, 0]).x, abs=1e-4)
    assert pickle.loads(pickle.dumps(fit))._spec.prior == prior and "priors by name" in str(fit)


def test_a_known_detection_lets_one_visit_do():
    once = np.repeat([[1.0], [0.0]], [300, 700], axis=0)
    fit = occjax.fit(once, prior={"p": (0.5, 0.001), "psi": 100})
    assert fit.status == "converged" and expit(fit.coef.iloc[0]) == pytest.approx(0.6, abs=1e-3)


def test_a_prior_that_the_data_hardly_move_is_named():
    with pytest.warns(OccjaxWarning, match="hardly moved the prior of psi:Intercept, so"):
        occjax.sample(Y, prior={"psi": 0.05}, seed=1)


def test_too_few_draws_are_not_converged():
    with pytest.warns(OccjaxWarning, match="mix poorly.*draws=1000"):
        assert occjax.sample(Y, draws=50, seed=1).status == "failed"


def test_one_seed_gives_one_result(posterior):
    fresh = occjax.sample(Y)
    assert occjax.sample(Y, seed=fresh.seed).draws.equals(fresh.draws)
    assert not fresh.draws.equals(posterior.draws)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 10**12}, "would not fit"),
        ({"chains": 1}, "at least 2"),
        ({"prior": None}, "proper prior"),
        ({"prior": {"psi:elev": (0, 1)}}, "Unknown name of a prior"),
        ({"prior": {"psi:Intercept": 2}}, "a mean and an SD"),
        ({"prior": {"psi:Intercept": (0, (1, 2))}}, "a mean and an SD"),
        ({"prior": {"p": (1.2, 0.1)}}, "cannot be 1.2"),
        ({"prior": {"p": (0.4, 0.1), "p:Intercept": (0, 1)}}, "Give one"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        occjax.sample(Y, **options)


def test_what_needs_a_maximum_is_refused(posterior):
    for tool in (occjax.bootstrap, occjax.cross_validate, lambda p: occjax.likelihood_ratio_test(p, p)):
        with pytest.raises(InputError, match="works on the maximum"):
            tool(posterior)
    with pytest.raises(AttributeError, match=r"loo\(\)"):
        _ = posterior.aic


def test_sample_many_gives_each_its_posterior():
    ys = [Y, simulated(2, 0.3, 0.6), np.zeros((30, 4))]
    many = occjax.sample_many(ys, seed=1)
    assert (many.status == "converged").all()
    for row, y in enumerate(ys[:2]):
        own = {"estimate": many.coef, "se": many.se, "lower": many.lower, "upper": many.upper}
        assert_agrees(pd.Series({name: each.iloc[row, 1] for name, each in own.items()}), B, exact(y))
    assert occjax.sample_many(ys[:2], seed=1).table.equals(many.table.head(2))


def test_a_study_of_posteriors_resumes(tmp_path):
    scenario, options = occjax.Scenario(30, 4, 0.6, 0.5), {"methods": ["full", "posterior"], "seed": 1}
    occjax.run_study(scenario, replicates=2, checkpoint=tmp_path, **options)
    study = occjax.run_study(scenario, replicates=3, checkpoint=tmp_path, **options)
    table = study.estimates()
    assert table.equals(occjax.run_study(scenario, replicates=3, chunk_size=1, **options).estimates())
    rows = table[table["method"] == "posterior"]
    summary = study.summary().set_index(["method", "parameter"])
    covered = (rows["p_lower"] < 0.5) & (rows["p_upper"] > 0.5)
    assert summary.loc[("posterior", "p"), "coverage"] == pytest.approx(covered.mean())
    assert rows["p"].to_numpy() == pytest.approx(table["p"][:3].to_numpy(), abs=0.04)


def test_a_posterior_pickles(posterior):
    again = pickle.loads(pickle.dumps(posterior))
    assert again.draws.equals(posterior.draws) and str(again) == str(posterior)
    _, (_, state) = posterior.__reduce__()
    with pytest.raises(InputError, match="newer occjax"):
        occjax.Posterior._from_stored(99, state)


def test_a_posterior_stored_in_format_1_opens(stored):
    posterior, numbers = stored
    assert (posterior.method, posterior.seed, posterior.status) == ("nuts", 1, "failed")
    assert posterior.coefficients.to_numpy() == pytest.approx(np.array(numbers["coefficients"]))
    assert posterior.predict("psi").to_numpy() == pytest.approx(np.array(numbers["psi"]))


def test_quantities_use_each_draw_of_the_effects(stored):
    posterior, _ = stored
    draws, sd = posterior.draws, posterior.draws["psi:sd(Intercept|g)"].to_numpy()
    effects = sd[:, None] * posterior._spec.effects[0][..., 0]
    assert posterior.random_effects["estimate"].to_numpy() == pytest.approx(effects.mean(axis=0))
    fixed = (draws["psi:Intercept"] + 0.5 * draws["psi:x"]).to_numpy()
    known = posterior.predict("psi", {"x": 0.5, "g": "g2"}).iloc[0]
    assert known["upper"] == pytest.approx(np.quantile(expit(fixed + effects[:, 2]), 0.975))
    nodes = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    means = expit(fixed[:, None] + sd[:, None] * nodes).mean(axis=1)
    average = posterior.predict("psi", {"x": 0.5}, groups="average").iloc[0]
    assert (average["estimate"], average["se"]) == pytest.approx((means.mean(), means.std(ddof=1)), abs=1e-3)
    assert posterior.predict("psi", {"x": 0.5}, groups="new").iloc[0]["se"] > 1.3 * average["se"]


def test_arviz_gets_the_draws_and_the_sites(posterior):
    tree = posterior.to_arviz()
    assert tree.posterior["p:Intercept"].shape == (4, 1000)
    psi, p = expit(posterior.draws.loc[2, 7])
    found = Y.sum(axis=1)
    chances = psi * p**found * (1 - p) ** (4 - found) + (1 - psi) * (found == 0)
    assert tree.log_likelihood["y"].sel(chain=2, draw=7).to_numpy() == pytest.approx(np.log(chances))


def test_plots_show_the_draws(posterior):
    assert np.array_equal(plots.traces(posterior).lines[1].get_ydata(), posterior.draws.loc[1].iloc[:, 0])
    prior, _ = (each.get_data() for each in plots.prior_and_posterior(posterior).patches)
    assert prior.values.max() == pytest.approx(stats.norm.pdf(0, 0, 2.5), rel=0.2)
    with pytest.raises(InputError, match=r"occjax\.sample"):
        plots.traces(occjax.fit(Y))


def test_fitting_imports_no_sampler():
    code = (
        "import occjax, sys; occjax.fit; print([m for m in sys.modules if m in ('blackjax', 'arviz_stats')])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.slow
@pytest.mark.parametrize("number", range(6))
def test_the_reference_posteriors_agree(shared, number):
    case = json.loads((shared / "reference" / "posteriors.json").read_text())[number]
    read = occjax.read_community if "species" in case["read"] else occjax.read_survey
    with occjax.errors.heard(silenced=True):
        posterior = occjax.sample(
            read(shared / "surveys" / case["file"], **case["read"]), seed=1, **case["fit"]
        )
    assert posterior.status == "converged"
    table = pd.concat([posterior.coefficients, posterior.random_sd])
    for column, name, reach in [
        ("estimate", "mean", 0.2),
        ("se", "sd", 0.2),
        *[(e, e, 0.5) for e in ("lower", "upper")],
    ]:
        assert np.all(np.abs(table[column] - case[name]) < reach * np.array(case["sd"]))
