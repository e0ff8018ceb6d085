import numpy as np
import pytest
from scipy.stats import norm

import occjax
from occjax import InputError, Scenario, plan

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge:occjax.OccjaxWarning")


@pytest.mark.parametrize(
    ("psi", "p", "visits"), [(0.1, 0.1, 14), (0.4, 0.2, 8), (0.5, 0.5, 3), (0.6, 0.3, 6), (0.9, 0.1, 34)]
)
def test_the_optimal_number_of_visits(psi, p, visits):
    assert plan(psi=psi, p=p, budget=10**7, designs=1)["visits"].item() == visits


def test_a_target_is_reached_with_the_fewest_sites():
    best = plan(psi=0.4, p=0.3, se=0.05, site_cost=5).iloc[0]
    assert best["se"] <= 0.05 < best["se"] * np.sqrt(best["sites"] / (best["sites"] - 1))
    assert best["cost"] == best["sites"] * (5 + best["visits"]) and best["exact"]
    assert best["rmse"] == pytest.approx(best["se"], rel=0.05)


def test_a_small_design_is_reported_as_it_really_is():
    best = plan(psi=0.7, p=0.15, budget=80, max_visits=4, designs=1).iloc[0]
    assert (best["sites"], best["visits"]) == (20, 4)
    study = occjax.run_study(Scenario(20, 4, 0.7, 0.15), replicates=200_000, methods="full", seed=1)
    for figure in ("rmse", "coverage", "boundary"):
        assert best[figure] == pytest.approx(study.summary()[figure][0], abs=0.004)
    assert best["boundary"] > 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either se"),
        ({"budget": 1}, "two visits costs 2"),
        ({"se": 0.1, "site_cost": -1}, "zero or more"),
    ],
)
def test_impossible_plans_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        plan(psi=0.5, p=0.5, **options)


def test_power_is_the_level_at_zero_and_grows_with_the_effect_and_the_sites(fitted):
    table = occjax.power_of_effect(
        Scenario.from_fit(fitted), "psi:forest", effects=[0, 2], sites=[150, 450], replicates=2000, seed=1
    )
    small_null, small, large_null, large = table["power"]
    assert [small_null, large_null] == pytest.approx([0.05, 0.05], abs=3 * np.sqrt(0.05 * 0.95 / 2000))
    assert 0.3 < small < large


def test_the_power_of_a_change_is_near_its_normal_approximation():
    table = occjax.power_of_change(
        sites=200, visits=4, psi=0.6, psi_after=[0.6, 0.45], p=0.5, replicates=3000, seed=1
    )
    variance = sum(psi / 200 * (1 - psi + (1 / 16) / (15 / 16 - 4 / 16)) for psi in (0.6, 0.45))
    expected = [0.05, norm.cdf(0.15 / np.sqrt(variance) - 1.96)]
    np.testing.assert_array_less(np.abs(table["power"] - expected), 3 * table["power_mcse"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*did not converge:occjax.OccjaxWarning")
def test_power_in_a_small_survey_is_calibrated_and_the_nominal_size_is_told():
    random = np.random.default_rng(1)
    survey = occjax.Survey(np.zeros((60, 3)), {name: random.normal(size=60) for name in ("a", "b", "c")})
    scenario = occjax.Scenario.from_design(survey, [0.2, 0.5, 0.5, -0.5, -0.85], psi="~ a + b + c")
    row = occjax.power_of_effect(scenario, "psi:a", effects=[0], replicates=400, seed=1).iloc[0]
    again = occjax.power_of_effect(scenario, "psi:a", effects=[1e-6], replicates=400, seed=2).iloc[0]
    assert row["power"] == pytest.approx(0.05) and again["power"] == pytest.approx(0.05, abs=0.01)
    assert row["nominal_size"] > 0.08 and row["critical_value"] > 3.84
    assert again["critical_value"] == pytest.approx(row["critical_value"], rel=0.3)
