"""Replicates within samples, as in eDNA (Nichols et al. 2008, J. Appl. Ecol. 45: 1321–1329)."""

import jax
import jax.numpy as jnp
from jax import Array

from occjax.models.model import Model, family
from occjax.models.observation import Observation


@family
def multi_scale() -> Model:
    """Occupancy `psi`, the chance `phi` that a sample holds the species, and detection `p` in a replicate.

    The survey's seasons are the samples, and its visits the replicates of each, such as PCRs.

    It assumes that a site is occupied or empty for all its samples, that there are no false detections, and
    that samples and replicates are independent.
    """
    return Model.from_states(
        initial=lambda psi: [1 - psi, psi],
        observation=Observation(
            _log_prob, sample=_sample, mean=lambda state, phi, p: state * phi * p, together=True
        ),
        site={"psi": "logit"},
        season={"phi": "logit"},
        visit={"p": "logit"},
        states=["empty", "occupied"],
        values=False,
        name="multi-scale",
    )


def _log_prob(state: Array, value: Array, made: Array, phi: Array, p: Array) -> Array:
    phi, p = (jnp.clip(each, 1e-75, 1 - 1e-16) for each in (phi, p))  # keeps the derivatives finite
    held = jnp.log(phi) + jnp.sum(jnp.where(made, jnp.log(jnp.where(value > 0, p, 1 - p)), 0))
    seen = jnp.any(made & (value > 0))
    occupied = jnp.where(seen, held, jnp.log(1 - phi + jnp.exp(held)))
    return jnp.where(state > 0, occupied, jnp.where(seen, -jnp.inf, 0))


def _sample(key: Array, state: Array, phi: Array, p: Array) -> Array:
    first, second = jax.random.split(key)
    return jax.random.bernoulli(first, state * phi) & jax.random.bernoulli(second, p)
