import numpy as np
from numpy.testing import assert_allclose

import occjax
from occjax.families.occupancy import occupancy
from occjax.inference import starts
from occjax.inference.inputs import prepare


def test_only_a_long_tailed_covariate_gets_steep_starts():
    rng = np.random.default_rng(0)
    x = np.exp(2 * rng.normal(size=150))
    survey = occjax.Survey(rng.random((150, 4)) < 0.3, {"x": x, "z": np.log(x)})
    spec, data = prepare(survey, occupancy(), {"psi": "~ x + z"})
    steps = starts.steep_in_the_bulk(spec.problem(data.y)) @ spec.design.transform.T
    lower, median, upper = np.quantile(x[1:], [0.25, 0.5, 0.75])
    slope = 2 / (upper - lower)
    assert_allclose(steps, np.outer([1, -1], [-slope * median, slope, 0, 0]), atol=1e-9)
