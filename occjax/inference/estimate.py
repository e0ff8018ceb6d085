"""Estimates of whitened coefficients for a batch of datasets, and what follows from them."""

from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.engine.status import UNIDENTIFIED
from occjax.errors import probability
from occjax.models.links import from_link, to_link

Floats = NDArray[np.floating]

_INVOLVED = 1e-6  # the share of a gradient that may lie in the flat directions as rounding error


class Estimate(NamedTuple):
    """Every field has a leading axis of datasets. See `engine.diagnosis` for `flat` and `drift`."""

    params: Floats  # finite even on the boundary: a point where the supremum is reached to rounding
    cov: Floats
    flat: Floats
    drift: Floats
    loglik: Floats
    status: NDArray[np.int8]


def nothing_known(count: int, size: int) -> Estimate:
    """The estimate for datasets that say nothing about the coefficients."""
    return Estimate(
        params=np.full((count, size), np.nan),
        cov=np.zeros((count, size, size)),
        flat=np.tile(np.eye(size), (count, 1, 1)),
        drift=np.zeros((count, size)),
        loglik=np.full(count, np.nan),
        status=np.full(count, UNIDENTIFIED, np.int8),
    )


def take(batch: Any, index: Any) -> Any:
    """Some members of a pytree of arrays."""
    return jax.tree.map(lambda field: field[index], batch)


def put(batch: Any, index: Any, members: Any) -> None:
    """Overwrite some members of a pytree of arrays."""
    for field, values in zip(jax.tree.leaves(batch), jax.tree.leaves(members), strict=True):
        field[index] = values


def linear(estimate: Estimate, rows: Floats) -> tuple[Floats, Floats]:
    """Linear combinations of the coefficients and their SEs, each shaped (datasets, rows).

    One that changes along a flat direction has no SE. It is ±inf if the drift carries it away,
    and NaN if the data leave it open.
    """
    values = estimate.params @ rows.T
    se, loading, length = _spread(estimate, rows)
    lost = loading > _INVOLVED * length
    if lost.any():
        pull = estimate.drift @ rows.T
        reach = np.linalg.norm(estimate.drift, axis=1, keepdims=True)
        carried = np.abs(pull) > np.minimum(length, 0.1 * loading * reach)
        values[lost] = np.where(carried, np.copysign(np.inf, pull), np.nan)[lost]
    return values, np.where(lost | np.isnan(values), np.nan, se)


def involved(flat: Floats, rows: Floats) -> NDArray[np.bool_]:
    """Whether each linear combination changes along the flat directions, and so has no finite estimate."""
    return np.linalg.norm(rows @ flat, axis=-1) > _INVOLVED * np.linalg.norm(rows, axis=-1)


def nonlinear(estimate: Estimate, values: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
    """The delta method for values shaped (datasets, quantities).

    A value that has levelled off along the flat directions, as a probability does, is kept.
    """
    se, loading, length = _spread(estimate, jacobian)
    values = np.where(loading > 1e-4 * np.minimum(np.abs(values), 1) + 1e-7, np.nan, values)
    pinned = (length == 0) & np.any(estimate.flat, axis=(1, 2), keepdims=True)[:, 0]
    return values, np.where((loading > _INVOLVED * length) | pinned | np.isnan(values), np.nan, se)


def _spread(estimate: Estimate, gradients: Floats) -> tuple[Floats, Floats, Floats]:
    """The SE that each gradient implies, its length within the flat directions, and its whole length."""
    variance = np.einsum("...k,...k->...", gradients @ estimate.cov, gradients)
    loading = np.zeros_like(variance)
    if estimate.flat.any():
        loading = np.linalg.norm(gradients @ estimate.flat, axis=-1)
    return np.sqrt(np.maximum(variance, 0)), loading, np.linalg.norm(gradients, axis=-1)


def critical_value(level: float) -> float:
    """The z of a two-sided interval."""
    return NormalDist().inv_cdf((1 + probability("level", level)) / 2)


def wald_ends(values: Floats, se: Floats, link: str = "identity", level: float = 0.95) -> Floats:
    """The lower and upper ends of Wald intervals, made on the link scale and mapped back."""
    reach = np.multiply.outer([-1, 1], critical_value(level) * se)
    if link == "identity":
        return values + reach
    predictors, slopes = to_link(link, values)
    with np.errstate(invalid="ignore"):
        return np.where(se == 0, values, from_link(link, predictors + reach * slopes)[0])


def interval_table(values: Floats, se: Floats, ends: Floats, index: Any = None) -> pd.DataFrame:
    return pd.DataFrame({"estimate": values, "se": se, "lower": ends[0], "upper": ends[1]}, index=index)
