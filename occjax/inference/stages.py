"""The two-stage estimators with covariates: detection first, then occupancy given detection."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from occjax.density.conditional import conditional_site_loglik, detections_alone
from occjax.density.density import Density
from occjax.density.sites import parameters
from occjax.engine.status import BOUNDARY
from occjax.families.occupancy import theta
from occjax.inference.estimate import Estimate, Floats
from occjax.inference.problem import Problem
from occjax.inference.search import search
from occjax.models.model import Model, with_links


def first_stage(full: Problem, method: str) -> Problem:
    """The conditional or partial likelihood of the detection coefficients."""
    stage = replace(full.only(~_is_occupancy(full)), random=full.random[1:])
    members, model = stage.members, Model(conditional_site_loglik, visit=full.model.visit)
    if method == "partial":
        y = members["y"]
        after_first = np.zeros(y.shape, bool)
        for visit in range(1, y.shape[1]):
            after_first[:, visit] = after_first[:, visit - 1] | (y[:, visit - 1] > 0)
        members = members | {"y": y | (after_first.view(np.int8) - 1)}
        model = with_links(detections_alone(), full.model.visit)
    shared = stage.shared | {"matrices": full.shared["matrices"][1:], "offsets": full.shared["offsets"][1:]}
    concave = method == "partial" or model.visit["p"] == "logit"
    return replace(stage, model=model, members=members, shared=shared, concave=concave)


def second_stage(full: Problem, detection: Floats) -> Problem:
    """w ~ Bernoulli(ψθ): the occupancy model again, with a single visit whose p is known to be θ."""
    coef = np.pad(np.nan_to_num(detection), ((0, 0), (_split(full), 0)))
    w, logit_theta = full.run(_collapse, start=coef)
    (matrix, _), (offset, _) = full.shared["matrices"], full.shared["offsets"]
    stage = replace(full.only(_is_occupancy(full)), random=(full.random[0], ()))
    shared = stage.shared | {"matrices": (matrix, np.zeros((0, *w.shape[1:])))}
    del shared["offsets"]
    offsets = (np.broadcast_to(offset, (len(w), len(offset))), logit_theta)
    members = stage.members | {"y": w, "offsets": offsets}
    return replace(stage, model=with_links(full.model, {"p": "logit"}), members=members, shared=shared)


def two_stage(
    full: Problem, method: str, guess: Floats, maximum: str, solver: object, start: Floats | None
) -> Estimate:
    """Both stages, with the first one's uncertainty carried into the second's."""
    k = _split(full)

    def stage(problem: Problem, span: slice) -> Estimate:
        return search(
            problem, guess[:, span], maximum, solver=solver, start=None if start is None else start[span]
        )

    beta = stage(first_stage(full, method), slice(k, None))
    alpha = stage(second_stage(full, beta.params), slice(k))
    params = np.hstack([alpha.params, beta.params])

    # Stage 2's likelihood differs from the full one by terms in β alone, so they share the rows of α.
    members, shared = (
        {name: each for name, each in arrays.items() if name != "penalty"}
        for arrays in (full.members, full.shared)
    )
    at = replace(full, members=members, shared=shared).derivatives(params)
    gain = np.nan_to_num(alpha.cov @ at.hessian[:, :k, k:])  # G = −I_αα⁻¹ I_αβ
    cross, none = gain @ beta.cov, np.zeros(gain.swapaxes(1, 2).shape)
    cov = np.block([[alpha.cov + cross @ gain.swapaxes(1, 2), cross], [cross.swapaxes(1, 2), beta.cov]])
    flat = np.block([[alpha.flat, gain @ beta.flat], [none, beta.flat]])

    # Stage 1 may be flat where the full likelihood is not. That is then zero in the limit, or open.
    unsettled = np.linalg.norm(np.einsum("nk,nkj->nj", at.gradient[:, k:], beta.flat), axis=1) > 1e-3
    loglik = np.where(unsettled, np.where(beta.status == BOUNDARY, -np.inf, np.nan), at.value)
    drift = np.hstack([alpha.drift, beta.drift])
    return Estimate(params, cov, flat, drift, loglik, np.maximum(alpha.status, beta.status))


def _split(full: Problem) -> int:
    """How many of the coefficients belong to occupancy."""
    return len(full.shared["matrices"][0])


def _is_occupancy(full: Problem) -> NDArray[np.bool_]:
    return np.arange(sum(full.widths)) < _split(full)


def _collapse(density: Density, start: Array) -> tuple[Array, Array]:
    y = density.sites.y
    p = parameters(density.model, start, density.sites)["p"]
    logit_theta = jnp.log(theta(y >= 0, p) / jnp.prod(jnp.where(y >= 0, 1 - p, 1), axis=0))
    return jnp.max(y, axis=0, keepdims=True), jnp.clip(logit_theta, -200, 200)[None]
