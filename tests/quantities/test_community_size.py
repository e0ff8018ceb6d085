"""Communities whose list lacks the species that were never seen. All data are simulated."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from integrals import GRID, LOG_WEIGHTS, site_logliks, slopes
from scipy.special import logsumexp

import occjax

SITES = 50


def community_of(ys, **traits):
    return occjax.Community({f"moth {k}": y for k, y in enumerate(ys)}, occjax.Survey(ys[0]), traits or None)


@pytest.fixture(scope="module")
def everyone():
    random = np.random.default_rng(2)
    present = random.logistic(size=(30, SITES)) < random.normal(-2, 1.8, (30, 1))
    return present[..., None] & (random.random((30, SITES, 3)) < 0.4)


@pytest.fixture(scope="module")
def seen(everyone):
    return everyone[everyone.any(axis=(1, 2))]


@pytest.fixture(scope="module")
def fit(seen):
    return occjax.fit(community_of(seen), psi="~ (1 | species)", unseen=True)


def by_species(ys, state, detection, sd):
    """Each species' marginal log-likelihood, and its chance of being seen."""

    def marginal(ys):
        logliks = site_logliks(ys, state + sd * GRID[:, None, None], np.full(ys.shape, detection))
        return logsumexp(logliks.sum(axis=2) + LOG_WEIGHTS[:, None], axis=0)

    return marginal(ys), -np.expm1(marginal(0 * ys))


def test_the_fit_is_the_top_of_the_conditional_likelihood(seen, fit):
    def conditional(point):
        logliks, chances = by_species(seen, *point)
        return np.sum(logliks - np.log(chances))

    point = np.append(fit.coef, fit.random_sd["estimate"])
    assert fit.status == "converged" and len(seen) < 28
    assert fit.loglik == pytest.approx(conditional(point), abs=1e-3)
    np.testing.assert_allclose(slopes(conditional, point), 0, atol=2e-3)
    cov = np.linalg.inv(-slopes(lambda at: slopes(conditional, at), point, 1e-3))
    np.testing.assert_allclose([*fit.se, *fit.random_sd["se"]], np.sqrt(np.diag(cov)), rtol=5e-3)

    chances, size = by_species(seen, *point)[1], fit.community_size().iloc[0]
    gradient = slopes(lambda at: np.sum(1 / by_species(seen, *at)[1]), point)
    assert size["estimate"] == pytest.approx(np.sum(1 / chances), rel=1e-5)
    assert size["se"] >= 0.995 * np.sqrt(gradient @ cov @ gradient + np.sum((1 - chances) / chances**2))
    assert len(seen) == size["seen"] <= size["lower"] <= 30 <= size["upper"]
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit) and "Community size" in str(fit)


def test_a_list_with_rare_species_gets_a_warning(seen, fit):
    with pytest.warns(occjax.OccjaxWarning, match="only one or two sites.*unseen=True"):
        naive = occjax.fit(community_of(seen), psi="~ (1 | species)")
    assert naive.coef.iloc[0] > fit.coef.iloc[0] + 0.2
    with pytest.raises(occjax.InputError, match="with unseen=True"):
        naive.community_size()
    with pytest.raises(occjax.InputError, match="likelihoods of one kind"):
        occjax.compare([naive, fit])


@pytest.mark.slow
def test_species_without_a_detection_change_nothing(everyone, fit):
    whole = occjax.fit(community_of(everyone), psi="~ (1 | species)", unseen=True)
    np.testing.assert_allclose(whole.coef, fit.coef, atol=1e-4)
    np.testing.assert_allclose(
        whole.community_size()["estimate"], fit.community_size()["estimate"], rtol=1e-4
    )


@pytest.mark.slow
def test_each_species_has_its_own_chance_of_being_seen(seen):
    mass = np.arange(len(seen)) % 3 - 1.0
    fit = occjax.fit(community_of(seen, mass=mass), psi="~ mass + (1 | species)", unseen=True)
    (a, b, p), sd = fit.coef, fit.random_sd["estimate"].item()
    logliks, chances = by_species(seen, (a + b * mass)[:, None], p, sd)
    assert fit.loglik == pytest.approx(np.sum(logliks - np.log(chances)), abs=1e-3)
    assert fit.community_size()["estimate"].item() == pytest.approx(np.sum(1 / chances), rel=1e-5)


def test_what_unseen_needs(seen):
    with pytest.raises(occjax.InputError, match="needs a Community"):
        occjax.fit(seen[0], unseen=True)
    with pytest.raises(occjax.InputError, match=r"which \(1 \| site\) would undo"):
        occjax.fit(community_of(seen), psi="~ (1 | species) + (1 | site)", unseen=True)


def test_a_fit_stored_in_format_3_opens(fit):
    stored, size = pickle.loads((Path(__file__).parents[1] / "stored" / "fit-3.pickle").read_bytes())
    np.testing.assert_allclose(stored.community_size().iloc[0], size, rtol=1e-4)
    np.testing.assert_allclose(stored.coef, fit.coef, atol=1e-4)
