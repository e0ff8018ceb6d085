import numpy as np
import pandas as pd
import pytest

import occjax
from occjax import InputError, OccjaxWarning, Survey, compare, select

TERMS = {"psi": ["elev", "habitat"], "p": ["wind"]}


@pytest.fixture(scope="module")
def exhaustive(birds):
    return select(birds, strategy="exhaustive", **TERMS)


@pytest.fixture(scope="module")
def alone(birds, exhaustive):
    return [occjax.fit(birds, psi=row.psi, p=row.p) for row in exhaustive.table.itertuples()]


def test_masked_fits_equal_the_same_models_fitted_alone(exhaustive, alone):
    table = exhaustive.table
    assert len(table) == 8 and table["aic"].is_monotonic_increasing
    np.testing.assert_allclose(table["aic"], [fit.aic for fit in alone], atol=1e-8, rtol=0)
    assert table["k"].tolist() == [len(fit.coef) for fit in alone]
    assert exhaustive.best.coef.equals(alone[0].coef)


def test_weights_importance_and_averages(exhaustive, alone):
    support = np.exp([(alone[0].aic - fit.aic) / 2 for fit in alone])
    weights = support / support.sum()
    np.testing.assert_allclose(exhaustive.table["weight"], weights)
    has_habitat = ["habitat" in fit.formulas["psi"] for fit in alone]
    assert exhaustive.importance["psi:habitat"] == pytest.approx(weights @ has_habitat)

    new = {"elev": [400, 1200], "habitat": ["heath", "scrub"]}
    each = np.array([fit.predict("psi", new)[["estimate", "se"]] for fit in alone])
    average = weights @ each[..., 0]
    se = np.sqrt(weights @ (each[..., 1] ** 2 + (each[..., 0] - average) ** 2))
    for selection in (exhaustive, compare(alone)):
        np.testing.assert_allclose(
            selection.predict("psi", new)[["estimate", "se"]].T, [average, se], rtol=1e-6
        )


def test_the_users_fits_go_into_the_same_table(exhaustive, alone):
    pd.testing.assert_frame_equal(compare(alone).table, exhaustive.table, atol=1e-8)
    ranked = compare({"best": alone[0], "next": alone[1]}, criterion="qaic", c_hat=2).table
    assert ranked.loc["next", "qaic"] == pytest.approx(-alone[1].loglik + 2 * (len(alone[1].coef) + 1))


def test_two_stages_find_the_same_best_model_and_keep_their_tables_apart(birds, exhaustive):
    selection = select(birds, **TERMS)
    pd.testing.assert_frame_equal(selection.table, exhaustive.table, atol=1e-8)
    assert [len(selection.stages[name]) for name in ("psi", "p")] == [4, 2]
    # With the best detection model, the two stages' likelihoods multiply to the full one.
    best = selection.stages["psi"].iloc[0], selection.stages["p"].iloc[0]
    two_stage = occjax.fit(birds, method="conditional", psi=best[0]["psi"], p=best[1]["p"])
    assert best[0]["loglik"] + best[1]["loglik"] == pytest.approx(two_stage.loglik, abs=1e-8)


def test_interactions_need_their_main_effects_and_forced_terms_stay(birds):
    table = select(birds, strategy="exhaustive", psi=["elev:forest"], always={"p": ["wind"]}).table
    assert set(table["p"]) == {"~ wind"}
    assert set(table["psi"]) == {
        "~ 1",
        "~ elev",
        "~ forest",
        "~ elev + forest",
        "~ elev + forest + elev:forest",
    }


def test_all_models_use_the_same_rows(birds):
    sites = birds.site_covariates
    survey = Survey(
        birds.y, sites.assign(habitat=sites["habitat"].mask(np.arange(150) < 9)), birds.visit_covariates
    )
    with pytest.warns(OccjaxWarning, match="Dropped 9 sites"):
        selection = select(survey, strategy="exhaustive", criterion="bic", **TERMS)
    assert selection.best.formulas["psi"] == "~ elev" and selection.best.sites == 141
    with pytest.raises(InputError, match="same detections"):
        compare([selection.best, occjax.fit(birds, psi="~ elev", p="~ wind")])


def test_models_that_did_not_converge_are_flagged(birds):
    never = ~(birds.y == 1).any(axis=1) & (np.arange(150) % 9 == 0)
    sites = birds.site_covariates.assign(
        habitat=np.where(never, "bare", np.where(np.arange(150) % 2, "a", "b"))
    )
    with pytest.warns(OccjaxWarning) as caught:
        table = select(Survey(birds.y, sites, birds.visit_covariates), strategy="exhaustive", **TERMS).table
    assert "4 of 8 models" in str(caught[-1].message)
    assert (table["status"] == "boundary").tolist() == table["psi"].str.contains("habitat").tolist()


def test_an_average_of_boundary_models_has_no_interval(birds):
    heath = (birds.site_covariates["habitat"] == "heath").to_numpy()
    survey = Survey(birds.y * ~heath[:, None], birds.site_covariates, birds.visit_covariates)
    with pytest.warns(OccjaxWarning):
        selection = select(survey, strategy="exhaustive", **TERMS)
    table = selection.predict("psi", {"elev": 500, "habitat": ["heath", "scrub"]})
    assert table["estimate"][0] < 1e-6 and table["upper"].isna().tolist() == [True, False]


def test_refusals(birds, formulas, fitted):
    wide = Survey(
        birds.y, {f"x{k}": values for k, values in enumerate(np.random.default_rng(0).random((9, 150)))}
    )
    with pytest.raises(InputError, match="262,144 models, and the limit is 65,536"):
        select(wide, strategy="exhaustive", psi=list(wide.site_covariates), p=list(wide.site_covariates))
    with pytest.raises(InputError, match="needs c_hat"):
        select(birds, criterion="qaic", **TERMS)
    with pytest.raises(InputError, match="two-stage"):
        compare([fitted, occjax.fit(birds, method="conditional", **formulas)])
