"""Real surveys as unmarked and PRESENCE fit them."""

import json
import os
import warnings
from pathlib import Path

import numpy as np
import pytest

import occjax

FOLDER = os.environ.get("OCCJAX_REFERENCE_DIR")
ALL = json.loads(Path(FOLDER, "reference", "families.json").read_text()) if FOLDER else []
ALL += json.loads(Path(FOLDER, "reference", "observations.json").read_text()) if FOLDER else []
# The peregrine's reference is the highest point at which psi = 1. test_measurements.py finds a higher one.
ALL = [case for case in ALL if case["file"] != "peregrine.csv"]
CASES = [case for case in ALL if "sd" not in case and "species" not in case] or [{"file": "none"}]


def fit_case(shared, case, **changed):
    survey, arguments = occjax.read_survey(shared / "surveys" / case["file"], **case["read"]), case["fit"]
    if "options" in case:
        arguments = arguments | {"model": getattr(occjax, arguments["model"])(**case["options"] | changed)}
    with warnings.catch_warnings(action="ignore", category=occjax.OccjaxWarning):
        return occjax.fit(survey, **arguments)


def assert_agrees(fit, case):
    assert fit.status == case["status"]
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-5)
    for name, coef in case.get("coef", {}).items():
        own = fit.coefficients[fit.coef.index.str.startswith(f"{name}:")]
        np.testing.assert_array_less(np.abs(own["estimate"] - coef) / case["se"][name], 1e-3)
        np.testing.assert_allclose(own["se"], case["se"][name], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_real_surveys(shared, case):
    fit = fit_case(shared, case)
    assert_agrees(fit, case)
    if "occupancy_by_season" in case:
        np.testing.assert_allclose(
            fit.occupancy_by_season()["estimate"], case["occupancy_by_season"], atol=1e-4
        )
    if "max_abundance" in case.get("options", {}):
        assert_agrees(fit_case(shared, case, max_abundance=None), case)
