"""Small, sparse surveys in raw units, where the likelihood can have several maxima or none."""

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


def best_of_random_starts(arrays, seed):
    ends = [
        independent.maximum(
            lambda c: independent.loglik(c, *arrays), start, lambda c: independent.score(c, *arrays)
        )
        for start in np.random.default_rng(seed).normal(0, 2, (20, 5))
    ]
    return max(ends, key=lambda end: end[1])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # SciPy's, on the way to infinity
def test_fit_reaches_the_best_of_twenty_starts_and_knows_when_it_diverges():
    interior = diverging = 0
    for seed in range(200):
        survey, arrays = sparse_survey(seed)
        fit, (coef, top) = occjax.fit(survey, **FORMULAS), best_of_random_starts(arrays, seed)
        if np.abs(coef).max() < 20:
            interior += 1
            assert fit.loglik > top - 1e-6, seed
        elif np.abs(coef).max() > 200:
            diverging += 1
            assert fit.status != "converged" or fit.loglik > top + 1e-6, seed
        assert fit.status in ("converged", "boundary"), seed
    assert interior > 100 and diverging > 10


def test_same_shaped_fits_do_not_recompile(compilations):
    def fit_all(seeds):
        return {repr(occjax.fit(sparse_survey(seed)[0], **FORMULAS)).split("\n")[0] for seed in seeds}

    assert len(fit_all(range(15))) == 2  # converged and boundary, which takes one more program
    compilations.clear()
    fit_all(range(15, 45))
    assert not compilations
    occjax.maximize(lambda x, _: -(x**2), 1.0)
    assert compilations
