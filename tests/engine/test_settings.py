"""Results depend on neither the caller's JAX settings nor anything that JAX remembers."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import occjax

SETTINGS = {
    "threefry": lambda: jax.threefry_partitionable(False),
    "rank": lambda: jax.numpy_rank_promotion("raise"),
    "dtype": lambda: jax.numpy_dtype_promotion("strict"),
    "transfer": lambda: jax.transfer_guard("disallow"),
    "mesh": lambda: jax.set_mesh(jax.make_mesh((1,), ("own",))),
}


@pytest.mark.parametrize("setting", SETTINGS)
def test_the_callers_settings_change_nothing_and_are_left_alone(setting, birds, formulas, fitted):
    def results():
        fit = occjax.fit(birds, **formulas)
        ys = fit.simulate(100, seed=1)  # several chunks, so some run on other threads
        squared = fit.delta_method(lambda coef: coef["p:wind"] ** 2)
        return ys, occjax.fit_many(ys, birds, **formulas).coef, fit.probabilities, squared

    expected = results()
    with SETTINGS[setting]():
        before = dict(jax.config.values)
        occjax.engine.batch._program.cache_clear()
        found = results()
        assert jax.config.values == before
    for each, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(each, other)


SHIFT = np.zeros(3)
WAYS = {
    "piecewise": lambda y: jnp.piecewise(y, [y < 9], [lambda y: y + jnp.sum(jnp.asarray(SHIFT))]),
    "jit": jax.jit(lambda y: y + jnp.sum(jnp.asarray(SHIFT))),
}


def means_as_a_global_changes(way):
    global SHIFT
    model = occjax.Model(
        lambda y, made, mean: -jnp.sum(made * (WAYS[way](y) - mean) ** 2), site={"mean": "identity"}
    )
    means = []
    for SHIFT in (np.zeros(3), np.ones(3)):  # noqa: B007
        means.append(occjax.fit(np.eye(4), model=model).coef.item())
    return means


@pytest.mark.parametrize("way", WAYS)
def test_a_global_array_in_an_inner_function_is_never_stale(way):
    assert means_as_a_global_changes(way) == pytest.approx([0.25, 3.25])


@pytest.mark.slow
def test_nor_is_it_under_simplified_constants():
    script = f"exec(open({__file__!r}).read()); print(*means_as_a_global_changes('jit'))"
    environment = os.environ | {"JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment)
    assert list(map(float, printed.split())) == pytest.approx([0.25, 3.25])
