"""The three homogeneous estimators, as pure functions of one survey's counts.

Boundary and unidentified cases are settled in closed form. Newton's method then runs on stand-in
counts, so that such a case never holds up the batch that it is part of.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Scalar

from occjax.data.counts import Counts, unchecked
from occjax.engine.information import delta_method, differentiate, observed_information
from occjax.engine.newton import newton
from occjax.engine.status import BOUNDARY, CONVERGED, FAILED, UNIDENTIFIED
from occjax.models.homogeneous import (
    after_first,
    conditional_loglik,
    detected_at_least_once,
    full_loglik,
    orthogonal_loglik,
)

METHODS = ("full", "conditional", "partial")
QUANTITIES = ("psi", "p", "theta", "eta")

_STAND_IN = (10.0, 2.0, 4.0, 6.0, 3.0)
_TIE = 1 - 1e-12  # η̂ = θ̂ does occur with small counts; rounding must not make it interior


class Estimates(NamedTuple):
    """JAX arrays for one survey, or NumPy arrays with a leading axis once a batch has run."""

    values: Any  # ψ, p, θ, η
    se: Any
    cov: Any  # of ψ and p; zero for one that is on the boundary
    loglik: Any
    status: Any
    uncapped: Any  # η̂ / θ̂


def estimate(method: str, counts: Counts) -> Estimates:
    """Estimate ψ, p, θ and η by one of `METHODS`."""
    counts = jax.tree.map(lambda count: jnp.asarray(count, float), counts)
    found = {"full": _full, "conditional": _conditional, "partial": _partial}[method](counts)
    psi, p = found.values[:2]
    theta_fixed = (p == 0) | (p == 1)
    fixed = jnp.array([psi == 1, theta_fixed, theta_fixed, (found.values[3] == 1)])
    blind = (counts.detected_sites == 0) | (counts.visits == 1)
    if method == "partial":
        blind |= after_first(counts) == 0
    status = jnp.where(blind, UNIDENTIFIED, jnp.maximum(found.status, jnp.any(fixed) * BOUNDARY))
    found = found._replace(se=jnp.where(fixed, jnp.nan, found.se))
    found = jax.tree.map(lambda field: jnp.where(status >= UNIDENTIFIED, jnp.nan, field), found)
    return found._replace(status=status)


def _full(counts: Counts) -> Estimates:
    """Newton's method on the full likelihood in (ψ, p)."""
    eta, effort = counts.detected_sites / counts.sites, counts.sites * counts.visits
    p_if_all_occupied = counts.detections / effort
    all_occupied = eta >= _TIE * detected_at_least_once(p_if_all_occupied, counts.visits)
    never_missed = counts.detections == counts.detected_sites * counts.visits
    interior = ~(all_occupied | never_missed) & (counts.detections > counts.detected_sites)
    safe = _or_stand_in(counts, interior)

    def loglik(params: Array) -> Scalar:
        return full_loglik(params[0], params[1], safe)

    p_start = _rough_p(safe)
    psi_start = safe.detected_sites / safe.sites / detected_at_least_once(p_start, safe.visits)
    end = newton(lambda params: differentiate(loglik, params), jnp.stack([psi_start, p_start]))
    (a, b), (_, d) = observed_information(loglik, end.params)

    edge = jnp.where(never_missed, jnp.array([eta, 1]), jnp.array([1, p_if_all_occupied]))
    edge_cov = jnp.diag(edge * (1 - edge) / jnp.array([counts.sites, effort]))
    params = jnp.where(interior, end.params, edge)
    cov = jnp.where(interior, jnp.array([[d, -b], [-b, a]]) / (a * d - b * b), edge_cov)

    def quantities(params: Array) -> Array:
        theta = _theta(params[1], counts.visits)
        return jnp.stack([*params, theta, params[0] * theta])

    values, se = delta_method(quantities, params, cov)
    status = jnp.where(end.regular, CONVERGED, FAILED)
    return Estimates(values, se, cov, full_loglik(params[0], params[1], counts), status, params[0])


def _conditional(counts: Counts) -> Estimates:
    """Stage 1 by Newton's method on the conditional likelihood."""
    never_missed = counts.detections == counts.detected_sites * counts.visits
    interior = ~never_missed & (counts.detections > counts.detected_sites)
    safe = _or_stand_in(counts, interior)
    end = newton(lambda p: differentiate(lambda p: conditional_loglik(p[0], safe), p), _rough_p(safe)[None])
    # The information in (η, p) is diagonal, so p's entry is all of stage 1's, whatever η is.
    information = observed_information(lambda p: orthogonal_loglik(jnp.array(0.5), p, safe), end.params[0])
    p = jnp.where(interior, end.params[0], never_missed)
    found = _second_stage(counts, p, jnp.where(interior, 1 / information[0, 0], 0), second_order=False)
    return found._replace(status=jnp.where(end.regular, CONVERGED, FAILED))


def _partial(counts: Counts) -> Estimates:
    """Stage 1 in closed form: the share of re-detections in the visits after a first detection."""
    p = (counts.detections - counts.detected_sites) / after_first(counts)
    return _second_stage(counts, p, p * (1 - p) / after_first(counts), second_order=True)


def _second_stage(counts: Counts, p: Scalar, p_variance: Scalar, *, second_order: bool) -> Estimates:
    """ψ = η̂ / θ̂, capped at 1, where η̂ = O/S is uncorrelated with the first stage's p."""
    eta = counts.detected_sites / counts.sites
    variances = jnp.stack([eta * (1 - eta) / counts.sites, p_variance])

    def quantities(params: Array) -> Array:
        theta = _theta(params[1], counts.visits)
        return jnp.stack([params[0] / theta, params[1], theta, params[0]])

    values = quantities(jnp.stack([eta, p]))
    capped = values[0] >= _TIE
    jacobian = jax.jacfwd(quantities)(jnp.stack([eta, p]))
    jacobian = jacobian.at[0].set(jnp.where(capped, 0, jacobian[0]))
    cov = (jacobian * variances) @ jacobian.T
    if second_order:  # the paper's Var(ψ̃) keeps the product of the two stages' variances
        cov = cov.at[0, 0].add(jnp.where(capped, 0, variances[0] * cov[2, 2] / values[2] ** 4))
    psi = jnp.where(capped, 1, values[0])
    loglik = full_loglik(psi, p, counts)
    se = jnp.sqrt(jnp.diagonal(cov))
    return Estimates(values.at[0].set(psi), se, cov[:2, :2], loglik, jnp.array(CONVERGED), values[0])


def _theta(p: Scalar, visits: Scalar) -> Scalar:
    """θ, with a derivative that stays finite at p = 1."""
    return jnp.where(p == 1, 1, detected_at_least_once(jnp.where(p == 1, 0.5, p), visits))


def _rough_p(counts: Counts) -> Scalar:
    """The smaller of the conditional estimate's limits for small and for large p."""
    redetections = counts.detections - counts.detected_sites
    when_rare = 2 * redetections / (counts.detected_sites * (counts.visits - 1))
    return jnp.minimum(when_rare, counts.detections / (counts.detected_sites * counts.visits))


def _or_stand_in(counts: Counts, keep: Array) -> Counts:
    pairs = zip(vars(counts).values(), _STAND_IN, strict=True)
    return unchecked(*(None if count is None else jnp.where(keep, count, other) for count, other in pairs))
