"""How much the estimate of occupancy depends on the estimate of detection."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from occjax.data.counts import Counts
from occjax.engine.batch import run_batch
from occjax.errors import InputError
from occjax.families.occupancy import occupancy
from occjax.inference.estimate import take
from occjax.inference.inputs import prepare
from occjax.models.homogeneous import occupancy_given


def sensitivity(data: Any, p: ArrayLike | None = None) -> pd.DataFrame:
    """The estimate of ψ if p were known, ψ̄(p) = O / (Sθ), with its derivative. It is not capped at 1.

    Args:
        data: `Counts`, or a survey or matrix in which all sites had the same number of visits.
        p: Detection probabilities. By default, 0.01 to 0.99 in steps of 0.01.

    Returns:
        A table with the columns p, psi and derivative.

    Examples:
        >>> trout = Counts(sites=77, visits=3, detected_sites=32, detections=57)
        >>> print(sensitivity(trout, 0.54).round(5))
              p     psi  derivative
        0  0.54  0.4604    -0.32378
    """
    dataset = prepare(data, occupancy(), {})[1]
    if not dataset.complete[0]:
        raise InputError(
            "The curve needs the same number of visits at every site. Leave out the incomplete sites."
        )
    grid = np.arange(1, 100) / 100 if p is None else np.asarray(p, float).ravel()
    if not (grid.size and np.all((grid > 0) & (grid < 1))):
        raise InputError("p must hold probabilities above 0 and below 1.")
    psi, derivative = run_batch(_curve, (), {"p": grid}, {"counts": take(dataset.counts, 0)}, chunk=128)
    return pd.DataFrame({"p": grid, "psi": psi, "derivative": derivative})


def _curve(p: jax.Array, counts: Counts) -> tuple[jax.Array, jax.Array]:
    return jax.value_and_grad(occupancy_given)(p, counts)
