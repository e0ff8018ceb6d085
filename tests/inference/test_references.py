"""The paper's examples, and real surveys as unmarked, PRESENCE and R fit them."""

import json
import os
import warnings
from pathlib import Path

import numpy as np
import pytest

import occjax

FOLDER = os.environ.get("OCCJAX_REFERENCE_DIR")
CASES = json.loads(Path(FOLDER, "reference", "fits.json").read_text()) if FOLDER else [{"file": "none"}]


@pytest.mark.parametrize("method", ["full", "conditional", "partial"])
@pytest.mark.parametrize("name", ["frog", "trout"])
def test_the_papers_examples(paper, name, method):
    example = paper["examples"][name]
    table = occjax.fit(occjax.Counts(**example["counts"]), method=method).probabilities
    found = {**table["estimate"][:2], **table["se"][:2].add_prefix("se_")}
    assert found == pytest.approx(example["partial" if method == "partial" else "full"], abs=1e-7)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_real_surveys(shared, case):
    survey = occjax.read_survey(shared / "surveys" / case["file"], **case["read"])
    with warnings.catch_warnings(action="ignore", category=occjax.OccjaxWarning):
        fit = occjax.fit(survey, **case["fit"])
    assert fit.status == case["status"]
    if "coef" in case:
        np.testing.assert_array_less(np.abs(fit.coef - case["coef"]) / case["se"], 1e-3)
        np.testing.assert_allclose(fit.se, case["se"], rtol=1e-3)
    if "loglik" in case:
        assert fit.loglik == pytest.approx(case["loglik"], abs=1e-5)


def test_the_salamander_check_values(shared):
    survey = occjax.read_survey(shared / "surveys" / "salamander.inp")
    fit = occjax.fit(survey)
    np.testing.assert_allclose(fit.site_occupancy(), np.where(survey.y.any(axis=1), 1, 0.247156), atol=1e-6)
    with pytest.warns(occjax.OccjaxWarning, match="on the boundary"):
        check = occjax.goodness_of_fit(fit, replicates=10_000, seed=1)
    assert check.statistic == pytest.approx(44.7261, abs=1e-4)
    assert check.c_hat == pytest.approx(1.61, abs=0.04)


def test_the_constant_model_is_rejected_for_the_bullfrogs(shared):
    fit = occjax.fit(occjax.read_survey(shared / "surveys" / "bullfrogs.csv"))
    assert occjax.goodness_of_fit(fit, seed=1).p_value < 0.01
