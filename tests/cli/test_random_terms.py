import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def table(transects):
    visits = {
        f"{name}{k + 1}": each[:, k]
        for name, each in (("y", transects.y), ("wind", transects.visit_covariates["wind"]))
        for k in range(3)
    }
    return transects.site_covariates.assign(**visits)


def test_random_effects_and_smooths_as_json(run, table, grouped, smoothed):
    table.to_csv("survey.csv")
    reading = ["fit", "survey.csv", "--detections", "y", "--p", "~ wind", "--json"]
    result, _ = run(*reading, "--psi", "~ x + (1 | transect)", "--quadrature", "31", "--output", "sites.csv")
    assert result["approximation"] == "adaptive quadrature with 31 nodes"
    np.testing.assert_allclose(result["random_sd"][0]["estimate"], grouped.random_sd["estimate"], rtol=1e-4)
    np.testing.assert_allclose(
        pd.DataFrame(result["random_effects"])["se"], grouped.random_effects["se"], rtol=1e-3
    )
    np.testing.assert_allclose(
        pd.read_csv("sites.csv")["estimate"], grouped.predict("psi")["estimate"], atol=1e-4
    )

    result, _ = run(*reading, "--psi", "~ x + s(elev)")
    curve = pd.DataFrame(result["smooth_curves"]["psi:s(elev)"]).set_index("elev")
    pd.testing.assert_frame_equal(curve, smoothed.smooth_curve("psi:s(elev)"), atol=1e-5)
    _, err = run(*reading[:-1], "--psi", "~ x + (1 | transect)", "--quadrature", "1")
    assert "Leave out --quadrature 1" in err


@pytest.mark.slow
def test_a_community_gives_its_richness(run, table):
    rows = table[["y1", "y2", "y3"]].assign(species=np.arange(250) // 50, plot=np.arange(250) % 50)
    rows.assign(species=rows["species"].map("bird{}".format)).to_csv("birds.csv", index=False)
    options = ["--species", "species", "--site", "plot", "--psi", "~ (1 | species)"]
    result, _ = run("fit", "birds.csv", *options, "--json")
    written = pd.DataFrame(result["richness"])
    np.testing.assert_array_equal(
        written["detected"], (rows.filter(like="y") > 0).any(axis=1).groupby(rows["plot"]).sum()
    )
    assert (written["estimate"] >= written["detected"]).all() and (written["se"] > 0).any()
