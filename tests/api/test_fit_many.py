import warnings

import numpy as np
import pandas as pd
import pytest

import occjax
from occjax import InputError, OccjaxWarning, Survey


@pytest.fixture(scope="module")
def ys(birds, fitted):
    ys = fitted.simulate(40, seed=1)
    ys[np.random.default_rng(0).random(ys.shape) < 0.1] = np.nan
    ys[1] *= 0
    ys[2] = 1 + 0 * ys[2]
    ys[3] = (birds.site_covariates["elev"].to_numpy()[:, None] < 700) * (0 * ys[3] + [1, 0, 1, 1])
    ys[4, :, 1:] = np.nan
    return ys


@pytest.mark.parametrize("method", ["full", "conditional", "partial"])
def test_a_batch_equals_a_loop(birds, formulas, ys, method):
    with pytest.warns(OccjaxWarning, match="of 40 datasets") as caught:
        many = occjax.fit_many(ys, birds, method=method, **formulas)
    with warnings.catch_warnings(action="ignore", category=OccjaxWarning):
        surveys = (Survey(y, birds.site_covariates, birds.visit_covariates) for y in ys)
        loop = [occjax.fit(survey, method=method, **formulas) for survey in surveys]
    assert len(caught) == 1
    assert many.status[:5].tolist() == ["converged", "unidentified", "boundary", "boundary", "unidentified"]
    assert many.status.tolist() == [fit.status for fit in loop]
    np.testing.assert_allclose(many.loglik, [fit.loglik for fit in loop], atol=1e-7)
    np.testing.assert_allclose(many.coef, [fit.coef for fit in loop], atol=1e-7)
    np.testing.assert_allclose(many.se, [fit.se for fit in loop], rtol=1e-5)


def test_complete_and_incomplete_datasets_mix_without_a_survey():
    ys = occjax.Scenario(150, 4, 0.5, 0.4).simulate(3, seed=1)
    ys[1, :20, 0] = np.nan
    many = occjax.fit_many(ys)
    np.testing.assert_allclose(many.coef, [occjax.fit(y).coef for y in ys], atol=1e-9)
    assert len(many) == 3 and "3 converged" in repr(many)


def test_a_dataset_with_no_visit_is_unidentified(birds, formulas):
    with pytest.warns(OccjaxWarning, match="1 unidentified"):
        many = occjax.fit_many([birds.y, np.nan * birds.y], birds, **formulas)
    assert many.status.tolist() == ["converged", "unidentified"]


def test_wrong_shapes_are_named(birds):
    with pytest.raises(InputError, match=r"\(2, 4, 150\).*\(datasets, 150, 4\)"):
        occjax.fit_many(np.zeros((2, 4, 150)), birds)
    with pytest.raises(InputError, match="datasets × sites × visits"):
        occjax.fit_many(birds.y)


def test_labelled_rows_are_matched_to_the_surveys_sites(birds, formulas, fitted):
    backwards = pd.DataFrame(birds.y, birds.site_ids)[::-1]
    np.testing.assert_allclose(occjax.fit_many([backwards], birds, **formulas).coef, [fitted.coef])


def test_counts_in_a_bare_array_are_pointed_out(birds):
    for fit, y in [(occjax.fit, 3 * birds.y), (occjax.fit_many, [3 * birds.y])]:
        with pytest.warns(OccjaxWarning, match="Counts above 1"):
            fit(y)
