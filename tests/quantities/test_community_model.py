"""Species as random effects."""

import pickle

import numpy as np
import pandas as pd
import pytest

import occjax

FORMULAS = {"psi": "~ elev * mass + (1 + elev || species)", "p": "~ (1 | species)"}


@pytest.fixture(scope="module")
def simulated():
    """A community of 16 species at 64 sites, and which of them are truly there."""
    random = np.random.default_rng(6)
    elev, mass = random.normal(size=64), random.normal(size=(16, 1))
    intercept, slope, detection = random.normal([0, 0.5, 0], [1, 1, 0.6], (16, 3)).T[..., None]
    present = random.logistic(size=(16, 64)) < intercept + 0.5 * mass + (slope - 0.5 * mass) * elev
    ys = present[..., None] & (random.logistic(size=(16, 64, 3)) < detection[..., None])
    design = occjax.Survey(ys[0], {"elev": elev})
    return occjax.Community({f"bird {k}": y for k, y in enumerate(ys)}, design, {"mass": mass[:, 0]}), present


@pytest.fixture(scope="module")
def community(simulated):
    return occjax.fit(simulated[0], **FORMULAS)


def test_a_species_coefficients_hold_its_traits_and_give_its_predictions(simulated, community):
    coef, mass = community.coef, simulated[0].traits["mass"]
    own, effects = (
        each["estimate"].unstack("group").loc["psi", "species"]
        for each in (community.group_coefficients, community.random_effects)
    )
    np.testing.assert_allclose(
        (own - effects).loc["Intercept", mass.index], coef["psi:Intercept"] + coef["psi:mass"] * mass
    )
    np.testing.assert_allclose(
        (own - effects).loc["elev", mass.index], coef["psi:elev"] + coef["psi:elev:mass"] * mass
    )

    at_zero = community.predict("psi", {"elev": 0}, by="species").droplevel(1)
    intercepts = (
        community.group_coefficients.sort_index().loc["psi", "species", "Intercept"].loc[at_zero.index]
    )
    np.testing.assert_allclose(at_zero["upper"], 1 / (1 + np.exp(-intercepts["upper"])))
    by_site = community.predict("psi", by="species").loc["bird 3"]
    named = community.predict("psi", simulated[0].survey.site_covariates.assign(species="bird 3"))
    pd.testing.assert_frame_equal(by_site, named, check_index_type=False)
    assert "16 species at 64 sites" in str(community)


def test_richness_covers_the_truth(simulated, community):
    birds, present = simulated
    table, truth = community.richness(), present.sum(axis=0)
    assert table.index.equals(birds.survey.site_ids)
    np.testing.assert_array_equal(table["detected"], birds.values.max(axis=2).sum(axis=0))
    np.testing.assert_allclose(
        table["estimate"], community.site_occupancy().to_numpy().reshape(16, 64).sum(axis=0), atol=0.1
    )
    assert (table["lower"] >= table["detected"]).all()
    assert np.mean((table["lower"] <= truth) & (truth <= table["upper"])) >= 0.95
    assert np.std((table["estimate"] - truth) / table["se"]) == pytest.approx(1, abs=0.25)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(community)).richness(), table)


def test_the_curve_of_one_species_has_its_own_traits(community):
    line = occjax.plots.effect(community, "psi", "elev", at={"species": "bird 2"}).lines[0]
    expected = community.predict("psi", {"elev": line.get_xdata(), "species": "bird 2"})
    np.testing.assert_allclose(line.get_ydata(), expected["estimate"])


def test_what_would_mislead_is_said(simulated, grouped):
    birds = simulated[0]
    with pytest.warns(occjax.OccjaxWarning, match="all of them share the same coefficients"):
        occjax.fit(birds)
    with pytest.raises(occjax.InputError, match="needs the fit of a community"):
        grouped.richness()
    gap = occjax.Community({name: birds[name] for name in birds}, birds.survey, birds.traits.drop("bird 4"))
    with pytest.warns(occjax.OccjaxWarning, match="'mass' is missing"):
        fit = occjax.fit(gap, **FORMULAS)
    with pytest.raises(occjax.InputError, match="no visit for bird 4"):
        fit.richness()


def test_coefficients_do_not_depend_on_how_the_fixed_terms_are_written(simulated, community):
    moved = occjax.fit(simulated[0], **FORMULAS | {"psi": "~ I(3 * elev + 2) * mass + (1 + elev || species)"})
    pd.testing.assert_frame_equal(moved.group_coefficients, community.group_coefficients, atol=1e-3)
