"""Small, sparse surveys in raw units, where the likelihood can have several maxima or none."""

from functools import partial

import independent
import numpy as np
import pytest
from scipy.special import expit

import occjax

pytestmark = pytest.mark.filterwarnings("ignore::occjax.OccjaxWarning")
FORMULAS = {"psi": "~ elev + forest", "p": "~ day"}


def sparse_survey(seed):
    """The survey in raw units, and its arrays with standardised columns."""
    random = np.random.default_rng(seed)
    x = np.column_stack([np.ones(60), random.normal(size=(60, 2))])
    v = np.stack([np.ones((60, 4)), random.normal(size=(60, 4))], axis=-1)
    y = independent.detections(random, expit(x @ [0.2, 0.8, -0.5]), expit(v @ [-1.1, 0.4]))
    sites = {"elev": 1500 + 400 * x[:, 1], "forest": 50 + 20 * x[:, 2]}
    return occjax.Survey(y, sites, {"day": 160 + 20 * v[..., 1]}), (y, x, v)


def ends_of_random_starts(arrays, seed):
    starts = np.random.default_rng(seed).normal(0, 2, (20, 5))
    loglik, score = (
        partial(each, y=arrays[0], x=arrays[1], v=arrays[2])
        for each in (independent.loglik, independent.score)
    )
    return [independent.maximum(loglik, start, score) for start in [np.zeros(5), *starts]]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # SciPy's, on the way to infinity
def test_each_rule_holds_against_twenty_starts_of_bfgs():
    interior = diverging = finite = 0
    for seed in range(200):
        survey, arrays = sparse_survey(seed)
        ends = ends_of_random_starts(arrays, seed)
        (coef, top), highest = (
            max(ends, key=lambda end: end[1]),
            occjax.fit(survey, **FORMULAS, maximum="highest"),
        )
        if np.abs(coef).max() < 20:
            interior += 1
            assert highest.loglik > top - 1e-6, seed
        elif np.abs(coef).max() > 200:
            diverging += 1
            assert highest.status != "converged" or highest.loglik > top + 1e-6, seed
        assert highest.status in ("converged", "boundary"), seed

        default = occjax.fit(survey, **FORMULAS)
        if regular := [value for coef, value in ends if np.abs(coef).max() < 8]:
            finite += highest.status == "boundary"
            assert default.status == "converged" and default.loglik > max(regular) - 1e-6, seed
        if highest.loglik > default.loglik + 1e-3:
            assert f"higher by {highest.loglik - default.loglik:.3g}" in default.notes[-1], seed
    assert interior > 100 and diverging > 10 and finite > 10


@pytest.mark.parametrize("maximum", ["finite", "highest"])
def test_a_batch_of_sparse_surveys_equals_its_members(maximum):
    survey, (_, x, v) = sparse_survey(0)
    ys = independent.detections(
        np.random.default_rng(1), expit(x @ [0.2, 0.8, -0.5]), expit(v @ [-1.1, 0.4]), 24
    )
    many = occjax.fit_many(ys, survey, **FORMULAS, maximum=maximum)
    surveys = (occjax.Survey(y, survey.site_covariates, survey.visit_covariates) for y in ys)
    alone = [occjax.fit(each, **FORMULAS, maximum=maximum) for each in surveys]
    assert set(many.status) == {"converged", "boundary"} and many.status.tolist() == [
        fit.status for fit in alone
    ]
    np.testing.assert_allclose(many.loglik, [fit.loglik for fit in alone], atol=1e-6)


def test_same_shaped_fits_do_not_recompile(compilations):
    def fit_all(seeds):
        return {repr(occjax.fit(sparse_survey(seed)[0], **FORMULAS)).split("\n")[0] for seed in seeds}

    assert len(fit_all(range(15))) == 2  # converged and boundary
    compilations.clear()
    fit_all(range(15, 45))
    assert not compilations
    occjax.maximize(lambda x, _: -(x**2), 1.0)
    assert compilations
