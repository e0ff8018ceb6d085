"""The paper's claims about its likelihoods."""

import independent
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.special import logit

from occjax import Counts
from occjax.models import conditional_loglik, full_loglik, orthogonal_loglik, partial_loglik

probabilities = st.floats(0.02, 0.98)
full_score = jax.jit(jax.grad(full_loglik, (0, 1)))
orthogonal_score = jax.jit(jax.grad(orthogonal_loglik, (0, 1)))
orthogonal_hessian = jax.jit(jax.hessian(orthogonal_loglik, (0, 1)))


@st.composite
def histories(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    return independent.detections(
        random, 0.6, np.full((draw(st.integers(1, 40)), draw(st.integers(2, 7))), 0.4)
    )


def counted(y):
    detected, after_first, detections = independent.counts(y)
    return Counts(*y.shape, detected, detections, after_first)


@pytest.fixture(autouse=True, scope="module")
def double_precision():
    with jax.enable_x64(True):
        yield


@given(histories(), probabilities, probabilities)
def test_the_counts_give_the_likelihood_of_the_histories(y, psi, p):
    expected = independent.loglik(logit([psi, p]), y, np.ones((len(y), 1)), np.ones((*y.shape, 1)))
    eta = psi * (1 - (1 - p) ** y.shape[1])
    assert float(full_loglik(psi, p, counted(y))) == pytest.approx(expected, rel=1e-11)
    assert float(orthogonal_loglik(eta, p, counted(y))) == pytest.approx(expected, rel=1e-10)


@given(histories(), probabilities, probabilities)
def test_eta_and_p_are_orthogonal(y, eta, p):
    hessian = orthogonal_hessian(eta, p, counted(y))
    assert hessian[0][1] == hessian[1][0] == 0 and hessian[0][0] < 0


@given(histories(), probabilities, probabilities)
def test_the_three_partial_factors_multiply_to_the_full_likelihood(y, psi, p):
    seen, theta = y.any(axis=1), 1 - (1 - p) ** y.shape[1]
    ever = np.prod(np.where(seen, psi * theta, 1 - psi * theta))
    first = np.prod((1 - p) ** y[seen].argmax(axis=1) * p / theta)
    again, counts = float(partial_loglik(p, counted(y))), counted(y)
    assert np.log(ever) + np.log(first) + again == pytest.approx(
        float(full_loglik(psi, p, counts)), rel=1e-10
    )
    assert np.log(first) + again == pytest.approx(float(conditional_loglik(p, counts)), abs=1e-10)


@given(histories(), probabilities, probabilities)
def test_autodiff_gives_the_papers_scores(y, psi, p):
    counts = counted(y)
    sites, visits, detected, detections, _ = vars(counts).values()
    silent, theta = sites - detected, 1 - (1 - p) ** visits
    eta, binomial = psi * theta, detections / p - (detected * visits - detections) / (1 - p)
    np.testing.assert_allclose(
        orthogonal_score(eta, p, counts),
        [
            -silent / (1 - eta) + detected / eta,
            binomial - detected * visits * (1 - theta) / ((1 - p) * theta),
        ],
        atol=1e-8,
    )
    np.testing.assert_allclose(
        full_score(psi, p, counts),
        [
            (sites * (1 - eta) - silent) / (psi * (1 - eta)),
            binomial - silent * psi * visits * (1 - theta) / ((1 - p) * (1 - eta)),
        ],
        atol=1e-8,
    )


def test_they_map_over_counts_in_the_callers_precision():
    many = Counts(np.array([27, 77]), np.array([4, 3]), np.array([15, 32]), np.array([47, 57]))
    with jax.enable_x64(False):
        values = jax.vmap(full_loglik, (None, None, 0))(jnp.array(0.5), jnp.array(0.6), many)
    assert values.dtype == jnp.float32
    assert float(values[1]) == pytest.approx(float(full_loglik(0.5, 0.6, Counts(77, 3, 32, 57))), rel=1e-5)
