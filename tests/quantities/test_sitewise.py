"""What is read from a fit for each site and visit."""

import itertools
import warnings

import jax.numpy as jnp
import numpy as np
import pytest

import occjax
from occjax import Model, OccjaxWarning


@pytest.fixture(scope="module")
def gappy(birds):
    """The only detection of one site lacks its wind, and a site with detections lacks its forest."""
    once, twice = (np.flatnonzero(np.nansum(birds.y, axis=1) == count)[0] for count in (1, 2))
    wind, sites = birds.visit_covariates["wind"].copy(), birds.site_covariates.copy()
    wind[once, birds.y[once] == 1] = sites.loc[sites.index[twice], "forest"] = np.nan
    return occjax.Survey(birds.y, sites, {"wind": wind}), [once, twice]


def test_a_dropped_detection_still_shows_that_the_site_is_occupied(gappy, formulas):
    survey, sites = gappy
    with pytest.warns(OccjaxWarning, match="(?i)dropped|left out"):
        fit = occjax.fit(survey, **formulas)
    assert fit.site_occupancy().iloc[sites].tolist() == [1, 1]


def test_the_best_model_of_a_selection_knows_what_was_dropped(gappy):
    survey, sites = gappy
    with pytest.warns(OccjaxWarning) as caught:
        best = occjax.select(survey, psi=["elev", "forest"], p=["wind"]).best
    assert best.notes and " ".join(best.notes) == str(caught[0].message)
    assert best.site_occupancy().iloc[sites].tolist() == [1, 1]


def test_importance_is_the_weight_in_the_table(birds):
    found = occjax.select(birds, psi=["elev", "habitat"], p=["wind", "date"])
    for name, importance in found.importance.items():
        parameter, term = name.split(":")
        assert importance == pytest.approx(
            found.table["weight"][found.table[parameter].str.contains(term)].sum()
        )


def trap_response(y, made, psi, p, again):
    chance = jnp.where(jnp.cumsum(y) - y > 0, again, p)
    present = jnp.prod(jnp.where(made, jnp.where(y > 0, chance, 1 - chance), 1))
    return jnp.log(psi * present + (1 - psi) * (y.sum() == 0))


def test_fitted_values_where_detection_depends_on_earlier_visits():
    random, y = np.random.default_rng(0), np.zeros((200, 3))
    occupied = random.random(200) < 0.6
    for visit in range(3):
        y[:, visit] = occupied & (random.random(200) < np.where(y.any(axis=1), 0.8, 0.5))
    fit = occjax.fit(
        y, model=Model(trap_response, site={"psi": "logit"}, visit={"p": "logit", "again": "logit"})
    )
    psi, p, again = fit.probabilities["estimate"]
    expected = [psi * ((1 - p) ** before * p + (1 - (1 - p) ** before) * again) for before in range(3)]
    np.testing.assert_allclose(fit.fitted(), np.tile(expected, (200, 1)))
    np.testing.assert_allclose(fit.residuals(), y - expected)


def test_a_plain_likelihood_is_warned_of_counts_and_can_ask_for_them(birds):
    def loglik(y, made, mean):
        return -jnp.sum(made * (y - mean) ** 2)

    counts = occjax.Survey(3 * birds.y)
    for values, scale in zip([None, False, True], [1, 1, 3], strict=True):
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = occjax.fit(counts, model=Model(loglik, site={"mean": "identity"}, values=values))
        assert ["values=True" in str(each.message) for each in caught] == [True] * (values is None)
        assert fit.coef.item() == pytest.approx(scale * np.nanmean(birds.y))


def test_states_given_the_history_follow_bayes_rule():
    y = np.array(
        list(itertools.product(range(3), repeat=3)) + [(0, 0, 0)] * 20 + [(1, 1, 0), (1, 1, 1)] * 6, float
    )
    fit = occjax.fit(y, model=occjax.multi_state(shared_detection=True))
    psi, breeds, p, delta = fit.probabilities["estimate"][:4]
    seen, calls = (y > 0).sum(axis=1), (y == 2).sum(axis=1)
    found = p**seen * (1 - p) ** (3 - seen)
    joint = np.column_stack(
        [
            (1 - psi) * (seen == 0),
            psi * (1 - breeds) * found * (calls == 0),
            psi * breeds * found * delta**calls * (1 - delta) ** (seen - calls),
        ]
    )
    assert list(fit.site_states()) == ["empty", "occupied", "breeding"]
    np.testing.assert_allclose(fit.site_states(), joint / joint.sum(axis=1, keepdims=True), atol=1e-12)
