"""Intervals where there are too few groups to know an SD. All data are simulated."""

import warnings

import numpy as np
import pytest
from integrals import dummies, on_grid
from scipy.special import expit, logsumexp

import occjax

GROUP = np.arange(8).repeat(12)


def few_groups(random, sd):
    effects = random.normal(0, sd, 8)
    y = (random.random(96) < expit(0.2 + effects[GROUP]))[:, None] & (random.random((96, 4)) < 0.5)
    with warnings.catch_warnings(action="ignore", category=occjax.OccjaxWarning):
        return occjax.fit(occjax.Survey(y, {"g": GROUP}), psi="~ (1 | g)"), y, effects


@pytest.mark.parametrize(("seed", "sd"), [(1, 0.5), (2, 1.5)])
def test_the_upper_limit_is_that_of_the_restricted_likelihood(seed, sd):
    fit, y, _ = few_groups(np.random.default_rng(seed), sd)
    assert (fit.random_sd["estimate"].item() == 0) == (sd == 0.5)

    def integrated(sd):
        """Over psi's intercept. That of p hardly depends on the SD."""
        each = (on_grid(y, a, np.full(y.shape, fit.coef.iloc[1]), sd, dummies(GROUP)) for a in intercepts)
        return logsumexp([logsumexp(grid, axis=0).sum() for grid in each])

    sds, intercepts = np.linspace(0.05, 11.95, 120), np.linspace(-12, 12, 49) / (6 if sd == 0.5 else 1)
    logs = np.array([*map(integrated, sds)]) - 2 * np.log1p(sds**2 / (3 * 2.5**2))
    mass = np.cumsum(np.exp(logs - logsumexp(logs)))
    assert fit.random_sd["upper"].item() == pytest.approx(np.interp(0.975, mass, sds + 0.05), rel=0.08)


def test_an_sd_of_zero_leaves_effects_and_new_groups_uncertain():
    fit, _, _ = few_groups(np.random.default_rng(1), 0.5)
    effects, new = fit.random_effects, fit.predict("psi", {}, groups="new").iloc[0]
    assert (effects["estimate"] == 0).all() and (effects["upper"] - effects["lower"] > 1).all()
    assert new["estimate"] == pytest.approx(expit(fit.coef.iloc[0]))
    assert new["upper"] > expit(fit.coefficients["upper"].iloc[0]) + 0.05


@pytest.mark.slow
def test_effects_and_new_groups_are_covered():
    random, covered = np.random.default_rng(3), []
    for _ in range(50):
        fit, _, effects = few_groups(random, 0.5)
        own, new = fit.random_effects, fit.predict("psi", {}, groups="new").iloc[0]
        others = expit(0.2 + random.normal(0, 0.5, 200))
        covered.append(
            [
                np.mean((own["lower"] < effects) & (effects < own["upper"])),
                np.mean((new["lower"] < others) & (others < new["upper"])),
            ]
        )
    assert np.all(np.mean(covered, axis=0) > 0.9)
