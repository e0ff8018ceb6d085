"""The single-season occupancy model, and the likelihoods of its first stage, one site at a time."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Scalar

from occjax.models.model import Model, safe_log

Visits = Float[Array, " visits"]
Made = Bool[Array, " visits"]


def history_loglik(y: Visits, made: Made, p: Visits) -> Scalar:
    """Σ y log p + (1 − y) log(1 − p) over the visits made: the history, given that the site is occupied."""
    return jnp.sum(jnp.where(made, jnp.where(y > 0, safe_log(p), safe_log(1 - p)), 0))


def theta(made: Made, p: Visits) -> Scalar:
    """θ = 1 − Π(1 − p) over the visits made, without cancellation when it is small."""
    p = jnp.where(made, p, 0)
    large = jnp.max(p) > 0.5
    return jnp.where(large, 1 - jnp.prod(1 - p), -jnp.expm1(jnp.sum(jnp.log1p(-jnp.where(large, 0, p)))))


def site_loglik(y: Visits, made: Made, psi: Scalar, p: Visits) -> Scalar:
    """The site is occupied and gave this history, or else it is empty and gave no detection."""
    history = history_loglik(y, made, p)
    return jnp.where(jnp.any(y > 0), safe_log(psi) + history, safe_log(1 - psi + psi * jnp.exp(history)))


def conditional_site_loglik(y: Visits, made: Made, p: Visits) -> Scalar:
    """The history, given that it holds a detection."""
    return jnp.where(jnp.any(y > 0), history_loglik(y, made, p) - safe_log(theta(made, p)), 0)


def simulate(key: Array, made: Made, psi: Scalar, p: Visits) -> Array:
    draws = jax.random.uniform(key, (len(p) + 1,))
    return (draws[0] < psi) & (draws[1:] < p)


def derived(made: Made, psi: Scalar, p: Visits) -> dict[str, Scalar]:
    return {"theta": theta(made, p), "eta": psi * theta(made, p)}


def occupied(y: Visits, made: Made, psi: Scalar, p: Visits) -> Scalar:
    overlooked = psi * jnp.prod(jnp.where(made, 1 - p, 1))
    return jnp.where(jnp.any(y > 0), 1, overlooked / (1 - psi + overlooked))


OCCUPANCY = Model(
    site_loglik,
    site={"psi": "logit"},
    visit={"p": "logit"},
    simulate=simulate,
    derived=derived,
    occupied=occupied,
    name="occupancy",
)


def is_occupancy(model: Model) -> bool:
    """Whether this is the built-in model, with any links."""
    return model.site_loglik is site_loglik
