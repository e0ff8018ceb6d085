import jax
import numpy as np
import pytest

from occjax.engine.tracing import linear_results


@pytest.mark.parametrize(
    ("function", "linear"),
    [
        (lambda n: (3 - n) / np.exp(2) + jax.numpy.where(True, n, 1), True),
        (lambda n: n * n, False),
        (lambda n: 1 / n, False),
        (lambda n: jax.numpy.where(n == 0, 1.0, 2.0), False),
        (lambda n: n.astype(int), False),
    ],
)
def test_only_a_form_that_must_be_linear_counts_as_linear(function, linear):
    assert jax.tree.all(linear_results(function, np.float32(1))) == linear
