"""Run the paper's estimators on many sets of counts, and express them as coefficients."""

from collections.abc import Sequence

import jax
import numpy as np

from occjax.data.counts import Counts, unchecked
from occjax.engine.batch import run_batch
from occjax.engine.status import UNIDENTIFIED
from occjax.inference import estimators
from occjax.inference.estimate import Estimate, nothing_known, put, take
from occjax.models.links import to_link

_EDGE = 2.0**-53  # stands in for the distance from a probability of 0 or 1, to keep coefficients finite


def estimate_counts(method: str, counts: Counts) -> estimators.Estimates:
    """The estimates for each entry of `counts`, along a leading axis."""
    if method != "partial":  # with or without b, it is then one program
        counts = unchecked(counts.sites, counts.visits, counts.detected_sites, counts.detections, None)
    shape = np.broadcast_shapes((1,), *map(np.shape, jax.tree.leaves(counts)))
    counts = jax.tree.map(lambda count: np.broadcast_to(count, shape).astype(float), counts)
    return run_batch(estimators.estimate, (method,), {"counts": counts}, {}, chunk=512)


def as_coefficients(found: estimators.Estimates, links: Sequence[str]) -> Estimate:
    """The same estimates on the link scale."""
    probabilities = found.values[:, :2]
    inside = np.clip(probabilities, _EDGE, 1 - _EDGE)
    params, slopes = np.stack([to_link(link, inside[:, k]) for k, link in enumerate(links)], axis=-1)
    at_edge = (probabilities == 0) | (probabilities == 1)
    slopes = np.where(at_edge, 0, slopes)
    cov = found.cov * slopes[:, :, None] * slopes[:, None]
    flat = at_edge[:, None] * np.eye(2)
    estimate = Estimate(params, cov, flat, params * at_edge, found.loglik, found.status.astype(np.int8))
    unknown = found.status == UNIDENTIFIED
    put(estimate, unknown, take(nothing_known(1, 2), 0))
    return estimate
