import dataclasses

import numpy as np
import pytest

import occjax
from occjax import InputError, Scenario, Survey, run_study

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge:occjax.OccjaxWarning")


def test_intervals_cover_for_all_three_methods_at_800_sites():
    random = np.random.default_rng(1)
    missed = np.where(random.random((800, 4)) < 0.05, np.nan, 0)
    design = Survey(missed, {"x": random.normal(size=800)}, {"v": random.normal(size=(800, 4))})
    scenario = Scenario.from_design(design, [0.2, 0.8, -0.6, 0.5], psi="~ x", p="~ v")
    study = run_study(scenario, replicates=3000, methods=["full", "conditional", "partial"], seed=1)
    summary = study.summary()
    assert len(summary) == 3 * 8 and summary["coverage"].between(0.93, 0.97).all()
    assert summary["efficiency"].between(0.3, 1.05).all()


def test_a_study_fits_the_datasets_that_its_scenario_simulates(birds, formulas, fitted):
    scenario = Scenario.from_fit(fitted)
    table = run_study(scenario, replicates=70, methods="full", seed=2, chunk_size=9).estimates()
    many = occjax.fit_many(scenario.simulate(70, seed=2), birds, **formulas)
    np.testing.assert_allclose(table[many.coef.columns], many.coef, atol=1e-8, rtol=0)
    assert scenario.psi == pytest.approx(fitted.probabilities.loc["psi", "estimate"])


def test_a_scenario_can_be_fitted_with_another_model(birds):
    uneven = Scenario.from_design(birds, [0.0, -0.5], model="royle_nichols")
    row = (
        run_study(uneven, model="occupancy", methods="full", seed=1)
        .summary()
        .set_index("parameter")
        .loc["psi"]
    )
    assert row["truth"] == pytest.approx(1 - np.exp(-1))
    assert row["bias"] < -5 * row["bias_mcse"]  # uneven detection hides occupied sites


def test_every_coefficient_needs_a_value(birds):
    with pytest.raises(InputError, match="lacks p:Intercept"):
        Scenario.from_design(birds, {"psi:Intercept": 0})


def test_the_truth_is_restated_in_the_fitted_terms(birds, fitted):
    def truth(psi):
        study = run_study(Scenario.from_fit(fitted), replicates=2, methods="full", seed=1, psi=psi)
        return study.summary()["truth"][:3].tolist()

    intercept, elev, forest = fitted.coef[:3]
    assert truth("~ I(elev - 500) + forest") == pytest.approx([intercept + 500 * elev, elev, forest])
    assert truth("~ I(elev * 1e12) + forest")[1] * 1e12 == pytest.approx(elev)
    assert truth("~ elev")[:2] == pytest.approx([intercept, elev])
    assert np.isnan(truth("~ I(elev^2) + forest")).all()


def test_a_scenario_with_covariates_cannot_be_resized(fitted):
    with pytest.raises(InputError, match="from_design"):
        dataclasses.replace(Scenario.from_fit(fitted), sites=300)
