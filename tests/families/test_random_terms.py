"""Every family with a group and a smooth, alone and in a batch. All data are simulated."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from family_table import ROWS, Case
from integrals import GRID, LOG_WEIGHTS
from scipy.special import logsumexp

from occjax.inference.estimate import take
from occjax.inference.inputs import prepare

SITES, GROUPS = 64, 8
# One row for each family. Its options change the likelihood, which test_contract.py checks, and no term.
FAMILIES = {row.family: row for row in reversed(ROWS.values())}
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=reversed(FAMILIES))
def case(request):
    return Case(FAMILIES[request.param], SITES)


def marginal_with(case, terms, datasets, quadrature=None):
    """The terms are in the formula of the first parameter."""
    first = next(iter(case.model.links))
    formulas = case.formulas | {first: f"{case.formulas[first]} + {terms}"}
    groups = {"g": np.arange(SITES) % GROUPS}
    each = [
        prepare(case.survey(y, **groups), case.model, formulas, quadrature=quadrature)
        for y in case.ys[:datasets]
    ]
    spec, y = each[0][0], np.concatenate([data.y for _, data in each])
    truth = spec.design.whitened(case.truth)
    return replace(spec.problem(y), padded=True).marginal(), spec.design, truth


def assert_derivatives(marginal, points):
    way = np.random.default_rng(0).normal(size=points.shape[1])
    here, ahead, behind = (marginal.at(points + h * way) for h in (0, 1e-5, -1e-5))
    np.testing.assert_allclose(here.gradient @ way, (ahead.value - behind.value) / 2e-5, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(here.hessian @ way, (ahead.gradient - behind.gradient) / 2e-5, atol=1e-3)
    return here


def test_a_batch_with_groups_has_the_integral_of_the_plain_likelihood(case):
    marginal, design, truth = marginal_with(case, "(1 | g)", 2, quadrature=15)
    truth[design.random()[0][2]] = 0.4
    here = assert_derivatives(marginal, np.stack([truth, truth]))

    def site(shift, y, x, w):
        coef = jnp.asarray(case.truth).at[0].add(shift)
        return jnp.log(case.row.chance(y, **case.parameters(coef, x, w)))

    with jax.enable_x64(True):
        by_site = jax.vmap(site, (None, 0, 0, 0))
        on_grid = jax.jit(lambda y: jax.lax.map(lambda v: by_site(v, y, case.x, case.w), 0.4 * GRID[::2]))
        for y, value in zip(np.nan_to_num(case.ys[:2], nan=-1), here.value, strict=True):
            by_group = np.reshape(on_grid(y), (-1, SITES // GROUPS, GROUPS)).sum(axis=1)
            exact = logsumexp(by_group + LOG_WEIGHTS[::2, None] + np.log(2), axis=0).sum()
            assert value == pytest.approx(exact, abs=1e-4)


def test_a_smooth_has_exact_derivatives_and_at_zero_is_a_line(case):
    marginal, design, truth = marginal_with(case, "s(x, k=5)", 1)
    line = truth[design.outside_curves]
    with jax.enable_x64(True):
        plain = float(jax.jit(lambda coef: case.loglik(coef, case.ys[0]))(case.truth))
    assert take(marginal.at(line[None]), 0).value == pytest.approx(plain, abs=1e-8)
    line[design.random()[0][2].start] = 0.4
    assert_derivatives(marginal, line[None])
