"""N-mixtures, breeding states and false positives. All data are simulated."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, poisson

import occjax
from occjax import InputError, Model, OccjaxWarning, Survey


def counts(lam, p, sites=60, visits=4, seed=1):
    random = np.random.default_rng(seed)
    animals = random.poisson(lam, sites)
    return random.binomial(animals[:, None], p, (sites, visits)), animals


def joint(y, lam, p, most):
    """P(N, counts), shaped (abundances, sites)."""
    n = np.arange(most)[:, None]
    return poisson.pmf(n, lam) * binom.pmf(y, n[..., None], p).prod(axis=-1)


def test_abundance_given_the_counts_follows_bayes_rule():
    y, animals = counts(3, 0.5)
    fit = occjax.fit(y, model="n_mixture")
    chances = joint(y, *fit.probabilities["estimate"][:2], 100)
    chances /= chances.sum(axis=0)
    table, total = fit.site_abundance(), fit.total_abundance().iloc[0]
    np.testing.assert_allclose(table["estimate"], np.arange(100) @ chances)
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    grid = (
        fit.coef.to_numpy()
        + np.dstack(np.meshgrid(nodes, nodes)).reshape(-1, 2) @ np.linalg.cholesky(fit.cov).T
    )
    each = np.array([joint(y, np.exp(a), 1 / (1 + np.exp(-b)), 100) for a, b in grid])
    mixed = np.average(each / each.sum(axis=1, keepdims=True), 0, np.outer(weights, weights).ravel())
    mean = np.arange(100) @ mixed
    np.testing.assert_allclose(table["se"] ** 2, np.arange(100) ** 2 @ mixed - mean**2, rtol=0.03)
    assert np.mean(table["upper"] == (mixed.cumsum(axis=0) >= 0.975).argmax(axis=0)) > 0.9
    assert total["estimate"] == pytest.approx(table["estimate"].sum())
    assert y.max(axis=1).sum() < total["lower"] < animals.sum() < total["upper"]


def test_counts_in_the_hundreds():
    y, _ = counts(400, 0.7)
    fit = occjax.fit(y, model="n_mixture")
    lam, p = fit.probabilities["estimate"][:2]
    assert fit.status == "converged" and abs(p - 0.7) < 3 * fit.probabilities.loc["p", "se"]
    assert fit.loglik == pytest.approx(np.log(joint(y, lam, p, 1500).sum(axis=0)).sum(), abs=1e-6)


@pytest.mark.slow
def test_an_estimate_that_grows_with_the_cut_off_is_never_converged():
    y = np.random.default_rng(9).poisson(1.5, (60, 3))
    assert np.cov(y.T)[np.triu_indices(3, 1)].sum() < 0  # which is when λ is infinite (Dennis et al. 2015)
    with pytest.warns(OccjaxWarning, match="cannot separate abundance from detection"):
        assert occjax.fit(y, model="n_mixture").status == "unidentified"
    with pytest.warns(OccjaxWarning, match="held back by the cut-off"):
        assert occjax.fit(y, model=occjax.n_mixture(max_abundance=30)).status == "boundary"


@pytest.mark.parametrize(
    ("y", "model", "message"),
    [
        ([[50_000, 1], [0, 1]], "n_mixture", "limit on this survey is 20,000"),
        ([[9, 1], [0, 1]], occjax.n_mixture(max_abundance=5), "below a count of 9"),
        ([[0, 1], [1, 3]], "multi_state", "value 3 at site 2, visit 2"),
        ([[2, 1], [1, 0]], "false_positives", "value 2 at site 1, visit 1"),
    ],
)
def test_what_cannot_be_fitted_is_refused(y, model, message):
    with pytest.raises(InputError, match=message):
        occjax.fit(Survey(y), model=model)


def test_plain_occupancy_says_that_it_merged_states(birds):
    fit = occjax.fit(Survey(2 * birds.y))
    assert "merged with 1" in fit.notes[-1] and fit.loglik == occjax.fit(Survey(birds.y)).loglik


@pytest.fixture(scope="module")
def mistaken():
    random = np.random.default_rng(1)
    return 1.0 * (random.random((200, 6)) < np.where(random.random((200, 1)) < 0.35, 0.6, 0.1))


def test_false_positives_are_the_rarer_kind_in_a_fit_and_its_replicates(mistaken):
    fit = occjax.fit(mistaken, model="false_positives")
    assert "assume that p > fp" in fit.notes[-1]
    mirrored = occjax.fit(
        mistaken, model="false_positives", start=fit.coef.iloc[[0, 2, 1]].to_numpy() * [-1, 1, 1]
    )
    pd.testing.assert_series_equal(mirrored.coef, fit.coef, atol=1e-7)
    replicates = occjax.bootstrap(fit, replicates=100, seed=1).estimates
    assert (replicates["p"] > replicates["fp"]).all()


@pytest.mark.slow
def test_replicates_of_a_users_model_keep_the_labels_of_their_fit(mistaken):
    def loglik(y, made, psi, p, fp):
        given = [jnp.prod(jnp.where(made, jnp.where(y > 0, q, 1 - q), 1)) for q in (p, fp)]
        return jnp.log(psi * given[0] + (1 - psi) * given[1])

    def simulate(key, made, psi, p, fp):
        draws = jax.random.uniform(key, (len(p) + 1,))
        return draws[1:] < jnp.where(draws[0] < psi, p, fp)

    model = Model(loglik, site={"psi": "logit"}, visit={"p": "logit", "fp": "logit"}, simulate=simulate)
    for side in (1, -1):
        fit = occjax.fit(mistaken, model=model, start=[0, side, -side])
        replicates = occjax.bootstrap(fit, replicates=100, seed=1).estimates
        assert (side * (replicates["p"] - replicates["fp"]) > 0).all()
    study = (
        occjax.run_study(occjax.Scenario.from_fit(fit), replicates=100, seed=1)
        .summary()
        .set_index("parameter")
    )
    assert study.loc["psi", "rmse"] < 0.1


def test_no_false_positives_are_predicted_for_a_reliable_method():
    random, dna = np.random.default_rng(1), np.tile([0, 0, 0, 1, 1], (300, 1))
    chance = np.where(random.random((300, 1)) < 0.5, 0.6, 0.1 * (1 - dna))
    survey = Survey(random.binomial(1, chance), visit_covariates={"dna": dna})
    fit = occjax.fit(survey, model=occjax.false_positives(reliable="dna"))
    fp, usual = 1 / (1 + np.exp(-fit.coef["fp:Intercept"])), fit.predict("fp", {"other": [1]}).to_numpy()
    assert usual[0, 2] < usual[0, 0] == pytest.approx(fp)
    np.testing.assert_allclose(fit.predict("fp"), (1 - dna.reshape(-1, 1)) * usual)
    np.testing.assert_allclose(fit.predict("fp", {"dna": [0, 1, np.nan]}), [[1], [0], [np.nan]] * usual)


def test_a_reliable_method_must_be_marked_0_or_1(mistaken):
    survey = Survey(mistaken, visit_covariates={"method": np.tile([0, 0, 0, 1, 1, 2], (200, 1))})
    with pytest.raises(InputError, match="where 'method' is 2"):
        occjax.fit(survey, model=occjax.false_positives(reliable="method"))
