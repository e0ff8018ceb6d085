"""Whether sites differ lastingly in how often the species is detected, which no single season shows well."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from occjax.density.density import Density
from occjax.density.sites import site_logliks
from occjax.inference.estimate import Floats
from occjax.inference.specification import Specification
from occjax.inference.values import is_continuous
from occjax.quantities.fitted_values import expected, has_counts


def has_lasting(spec: Specification) -> bool:
    states = spec.model._states
    return bool(states and states.transition) and not is_continuous(spec.model)


def lasting_correlation(spec: Specification, y: NDArray, params: Floats) -> Floats:
    """For each dataset, the correlation between a site's seasons in the residual number of detections.

    Only seasons with a detection count, and their expectation is given that. So it is about detection, and
    hardly about occupancy, which is meant to last.
    """
    shape = len(y), spec.design.survey.seasons, -1, y.shape[-1]
    seen = np.clip(y, 0, None if has_counts(spec.model) else 1).reshape(shape).sum(axis=2)
    due = np.where(y >= 0, expected(spec, y, params), 0).reshape(shape).sum(axis=2)
    blank, seasons = np.minimum(y, 0).reshape(shape), np.arange(shape[1])
    alone = (np.where(seasons[:, None, None] == season, blank, -1).reshape(y.shape) for season in seasons)
    some = np.stack([spec.problem(each).over("new").run(_any_detection, coef=params) for each in alone], 1)
    residuals = np.where(seen > 0, seen - due / np.maximum(some, 1e-300), 0)
    squares = np.sum(residuals**2, axis=1)
    products, pairs = residuals.sum(axis=1) ** 2 - squares, (np.sum(seen > 0, axis=1) - 1) * squares
    return products.sum(axis=1) / np.maximum(pairs.sum(axis=1), 1e-300)


def _any_detection(density: Density, coef: Array) -> Array:
    return -jnp.expm1(site_logliks(density.model, coef, density.sites))
