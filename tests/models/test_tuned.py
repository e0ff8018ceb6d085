import jax
import numpy as np
import pytest

from occjax import Model
from occjax.models import occupancy, tuned
from occjax.models.sites import Sites, loglik, sum_over_blocks

MODELS = {
    "full": occupancy.OCCUPANCY,
    "conditional": Model(occupancy.conditional_site_loglik, visit={"p": "logit"}),
    "partial": Model(occupancy.history_loglik, visit={"p": "logit"}),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("visits", "columns"), [(4, 3), (40, 13)])
def test_tuned_derivatives_equal_autodiff_of_the_plain_likelihood(name, visits, columns):
    model, random = MODELS[name], np.random.default_rng(0)
    y = random.integers(-1, 2, (visits, 64)).astype(np.int8)
    y[:, :20], y[:, 20] = np.minimum(y[:, :20], 0), -1
    shapes = [(64,), (visits, 64)][-len(model.links) :]
    matrices = tuple(random.normal(size=(columns, *shape)) for shape in shapes)
    sites = Sites(
        y, matrices, tuple(random.normal(size=shape) for shape in shapes), random.poisson(1, 64) * 1.0
    )

    def plain(coef):
        return loglik(model, coef, sites)

    assert tuned.is_tuned(model)
    with jax.enable_x64(True):
        sites = jax.device_put(sites)
        expected = jax.jit(lambda coef: (plain(coef), jax.grad(plain)(coef), jax.hessian(plain)(coef)))
        found = jax.jit(
            lambda coef: sum_over_blocks(lambda some: tuned.derivatives(model, coef, some), sites, 16)
        )
        for coef in random.normal(size=(20, columns * len(shapes))) / columns**0.5:
            for ours, theirs in zip(found(coef), expected(coef), strict=True):
                np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)
