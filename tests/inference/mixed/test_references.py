"""Real surveys with random effects, as unmarked fits them or as a fine grid does."""

import json
import os
import warnings
from pathlib import Path

import numpy as np
import pytest

import occjax

FOLDER = os.environ.get("OCCJAX_REFERENCE_DIR")
ALL = json.loads(Path(FOLDER, "reference", "families.json").read_text()) if FOLDER else []
CASES = [case for case in ALL if "sd" in case] or [{"file": "none"}]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_real_surveys(shared, case):
    folder = shared / "surveys"
    options = {name: folder / value if name == "traits" else value for name, value in case["read"].items()}
    data = (occjax.read_community if "species" in options else occjax.read_survey)(
        folder / case["file"], **options
    )
    with warnings.catch_warnings(action="ignore", category=occjax.OccjaxWarning):
        fit = occjax.fit(data.stacked() if case.get("stacked") else data, **case["fit"])
    coef, se = (np.concatenate(list(case[name].values())) for name in ("coef", "se"))
    assert fit.status == case["status"]
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-3)
    np.testing.assert_array_less(np.abs(fit.coef - coef) / se, 0.01)
    np.testing.assert_allclose(fit.se, se, rtol=0.01)
    np.testing.assert_allclose(fit.random_sd["estimate"], case["sd"], rtol=1e-3)
