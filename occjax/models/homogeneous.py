"""The likelihoods of Karavarsamis & Huggins (arXiv:1804.08694), for constant ψ and p."""

import jax
import jax.numpy as jnp
from jax.scipy.special import xlog1py, xlogy
from jaxtyping import Scalar

from occjax.data.counts import Counts, unchecked
from occjax.errors import InputError

jax.tree_util.register_pytree_node(
    Counts, lambda counts: (tuple(vars(counts).values()), None), lambda _, values: unchecked(*values)
)


def detected_at_least_once(p: Scalar, visits: Scalar) -> Scalar:
    """θ = 1 − (1 − p)^τ, without cancellation when p is small."""
    return -jnp.expm1(visits * jnp.log1p(-p))


def binomial_loglik(p: Scalar, successes: Scalar, trials: Scalar) -> Scalar:
    """The binomial log-likelihood, less its constant."""
    return xlogy(1.0 * successes, p) + xlog1py(1.0 * (trials - successes), -p)


def full_loglik(psi: Scalar, p: Scalar, counts: Counts) -> Scalar:
    """(S − O) log(1 − ψθ) + O log ψ + y log p + (Oτ − y) log(1 − p)."""
    theta = detected_at_least_once(p, counts.visits)
    silent = xlog1py(1.0 * (counts.sites - counts.detected_sites), -psi * theta)
    histories = binomial_loglik(p, counts.detections, counts.detected_sites * counts.visits)
    return silent + xlogy(1.0 * counts.detected_sites, psi) + histories


def orthogonal_loglik(eta: Scalar, p: Scalar, counts: Counts) -> Scalar:
    """The full log-likelihood in η = ψθ and p: a binomial in η plus the conditional likelihood of p."""
    return binomial_loglik(eta, counts.detected_sites, counts.sites) + conditional_loglik(p, counts)


def conditional_loglik(p: Scalar, counts: Counts) -> Scalar:
    """y log p + (Oτ − y) log(1 − p) − O log θ: the detections, given that each site had at least one."""
    histories = binomial_loglik(p, counts.detections, counts.detected_sites * counts.visits)
    return histories - counts.detected_sites * jnp.log(detected_at_least_once(p, counts.visits))


def partial_loglik(p: Scalar, counts: Counts) -> Scalar:
    """(y − O) log p + (b − y + O) log(1 − p): the re-detections in the visits after each first detection."""
    return binomial_loglik(p, counts.detections - counts.detected_sites, after_first(counts))


def after_first(counts: Counts) -> Scalar:
    """b, which the partial likelihood cannot do without."""
    if counts.visits_after_first is None:
        raise InputError(
            "The partial likelihood needs visits_after_first, the total of visits made after each site's "
            "first detection. Add it to the Counts, or choose another method."
        )
    return counts.visits_after_first


def occupancy_given(p: Scalar, counts: Counts) -> Scalar:
    """ψ̄(p) = O / (Sθ), the estimate of ψ if p were known. It is not capped at 1."""
    return counts.detected_sites / (counts.sites * detected_at_least_once(p, counts.visits))
