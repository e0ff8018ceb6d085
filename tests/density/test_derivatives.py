"""The fast routes to a Hessian, against plain automatic differentiation, away from any maximum."""

from dataclasses import replace

import numpy as np
import pytest

import occjax
from occjax.engine.information import differentiate
from occjax.families.catalogue import find_model
from occjax.inference.inputs import prepare

slow = pytest.mark.slow


def gaps(density, start):
    fast, plain = density.derivatives(start), differentiate(density.loglik, start)
    return [abs(own - other).max() / abs(other).max() for own, other in zip(fast, plain, strict=True)]


@pytest.mark.parametrize(
    ("model", "seasons", "formulas"),
    [
        (occjax.n_mixture("zero_inflated", 20), 1, {"lam": "~ x", "zero": "~ x"}),
        pytest.param(occjax.n_mixture("negative_binomial", 20), 1, {"lam": "~ x"}, marks=slow),
        pytest.param(occjax.n_mixture("negative_binomial", 20), 1, {"size": "~ x"}, marks=slow),
        pytest.param(occjax.royle_nichols(20), 1, {"lam": "~ x"}, marks=slow),
        pytest.param("multi_state", 1, {"psi": "~ x"}, marks=slow),
        pytest.param("dynamic", 3, {"psi": "~ x", "gamma": "~ x"}, marks=slow),
        pytest.param("dynamic_multi_state", 3, {"psi": "~ x", "R1": "~ x"}, marks=slow),
    ],
)
def test_louis_identity_agrees_with_autodiff(model, seasons, formulas):
    model, random = find_model(model), np.random.default_rng(0)
    y = random.integers(0, 3 if model.values else 2, (32, 3 * seasons)) * (random.random((32, 1)) < 0.6)
    y = np.where(random.random(y.shape) < 0.1, np.nan, y)
    survey = occjax.Survey(
        y, {"x": random.normal(size=32)}, {"w": random.normal(size=y.shape)}, seasons=seasons
    )
    spec, data = prepare(survey, model, formulas | {next(iter(model.visit)): "~ w"})
    problem = replace(spec.problem(data.y), padded=False).take([0] * 5)
    points = random.normal(size=(5, spec.design.size))
    assert np.max(problem.run(gaps, start=points, chunk=1, effort="none")) < 1e-10
