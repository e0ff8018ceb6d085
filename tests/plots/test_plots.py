"""Each plot is drawn, and shows the numbers that it should."""

import numpy as np
import pandas as pd
import pytest

import occjax
from occjax import InputError, Scenario, plots


def drawn(ax):
    ax.figure.canvas.draw()
    return ax


def test_an_effect_holds_the_other_covariates_still(birds, fitted):
    x, y = drawn(plots.effect(fitted, "psi", "elev")).lines[0].get_data()
    sites = birds.site_covariates
    assert (x[0], x[-1]) == (sites["elev"].min(), sites["elev"].max())
    np.testing.assert_allclose(
        y, fitted.predict("psi", {"elev": x, "forest": sites["forest"].mean()})["estimate"]
    )
    ax = drawn(plots.effect(fitted, "psi", "elev", at={"forest": 1}))
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(fitted.predict("psi", {"elev": x[0], "forest": 1})["upper"].item())
    with pytest.raises(InputError, match="covariate of psi: 'wind'"):
        plots.effect(fitted, "psi", "wind")


def test_a_factors_effect_has_a_point_for_each_level(birds):
    fit = occjax.fit(
        occjax.Survey(birds.y, {"kind": np.resize(["a", r"$\b$"], 150)}), psi="~ kind", p="~ kind"
    )
    expected = fit.predict("p", {"kind": [r"$\b$", "a"]})["estimate"]
    for result in (fit, occjax.compare([fit])):
        np.testing.assert_allclose(drawn(plots.effect(result, "p", "kind")).lines[0].get_ydata(), expected)


def test_sensitivity(frog):
    p, psi = drawn(plots.sensitivity(frog)).lines[0].get_data()
    np.testing.assert_allclose(psi, 15 / 27 / (1 - (1 - p) ** 4))


def test_goodness_of_fit(fitted):
    check = occjax.goodness_of_fit(fitted, replicates=100, seed=1)
    ax = drawn(plots.goodness_of_fit(check))
    assert (
        sum(bar.get_height() for bar in ax.patches) == 100 and ax.lines[0].get_xdata()[0] == check.statistic
    )


def test_studies():
    study = occjax.exact_study(Scenario.grid(sites=30, visits=[3, 5], psi=0.5, p=[0.3, 0.5, 0.7]))
    heights, edges, _ = drawn(plots.sampling_distribution(study, "p", scenario=4)).patches[0].get_data()
    assert np.sum(heights * np.diff(edges) * (edges[1:] + edges[:-1]) / 2) == pytest.approx(0.5, abs=0.01)
    ax = drawn(plots.efficiency(study))
    assert ax.get_legend_handles_labels()[1] == ["visits = 3", "visits = 5"]
    expected = study.summary().query("method == 'partial' and parameter == 'psi' and visits == 3")
    np.testing.assert_allclose(ax.lines[0].get_xydata(), expected[["p", "efficiency"]])


def test_plans_and_power():
    table = occjax.plan(psi=0.4, p=0.3, budget=200, designs=3)
    np.testing.assert_allclose(
        drawn(plots.plan(table)).lines[1].get_ydata(), table.sort_values("visits")["rmse"]
    )
    power = pd.DataFrame({"sites": [80, 40], "effect": 1.0, "power": [0.7, 0.4], "power_mcse": 0.01})
    assert drawn(plots.power(power)).lines[0].get_xydata().tolist() == [[40, 0.4], [80, 0.7]]
    with pytest.raises(InputError, match="power_of_effect"):
        plots.power(table)
