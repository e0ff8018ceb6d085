"""The public density, against one written by hand. The data are simulated."""

import jax
import numpy as np
import pytest
from independent import columns
from integrals import dummies, site_logliks
from scipy import stats

import occjax


def test_it_is_the_log_joint_with_the_stated_priors(transects):
    density = occjax.log_density(transects, psi="~ x + (1 | transect)", p="~ wind")
    x, v = columns(transects, "x"), columns(transects, "wind", by_visit=True)
    groups, wind = dummies(transects.site_covariates["transect"].astype(str)), v[~np.isnan(transects.y), 1]

    def by_hand(position):
        a, b, c, d, sd = map(float, density.values(position).values())
        (effects,) = position["effects"]
        standardised = [a + b * x[:, 1].mean(), b * x[:, 1].std(), c + d * wind.mean(), d * wind.std()]
        return (
            site_logliks(transects.y, x @ [a, b] + sd * groups @ effects[:, 0], v @ [c, d]).sum()
            + stats.norm.logpdf(effects).sum()
            + stats.norm.logpdf(standardised, scale=2.5).sum()
            + stats.t.logpdf(sd, 3, scale=2.5)
            + np.log(sd)  # the position has the SD's logarithm
        )

    random = np.random.default_rng(0)
    first, second = (jax.tree.map(lambda each: random.normal(size=each.shape), density.start) for _ in "12")
    with jax.enable_x64(True):
        compiled = jax.jit(jax.value_and_grad(density))
        (one, gradient), (other, _) = compiled(first), compiled(second)
        assert float(one - other) == pytest.approx(by_hand(first) - by_hand(second), abs=1e-8)
        ahead, behind = (jax.tree.map(lambda a, b, h=h: a + h * b, first, second) for h in (1e-6, -1e-6))
        slope = sum(map(np.vdot, jax.tree.leaves(gradient), jax.tree.leaves(second)))
        assert slope == pytest.approx((by_hand(ahead) - by_hand(behind)) / 2e-6, rel=1e-5)
