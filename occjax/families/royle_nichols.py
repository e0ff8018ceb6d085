"""The Royle–Nichols model: detection varies between sites because abundance does.

A site holds N ~ Poisson(lam) animals, and each is detected on a visit with probability r, so that
p = 1 − (1 − r)^N (Royle & Nichols 2003, Ecology 84: 777–790).
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from occjax.errors import whole_number
from occjax.families.abundance import poisson
from occjax.models.model import Model, family


@family
def royle_nichols(max_abundance: int = 100) -> Model:
    """The Royle–Nichols model, summed over abundances up to `max_abundance`.

    The parameters are `lam`, the mean abundance, with a log link, and `r`, the detection of one animal, with
    a logit link. Occupancy `psi` is derived. A fit warns if the abundances left out could matter.

    It assumes that the number of animals at a site is Poisson and does not change between visits, that each
    is detected independently of the others, and that there are no false detections.
    """
    most = whole_number("max_abundance", max_abundance)
    truncated = (
        f"Abundance is cut off at {most}, which is too low for some sites, so lam is unreliable. Refit with "
        f"model=occjax.royle_nichols({4 * most}). If lam keeps growing, the data cannot tell it from r."
    )
    return Model.from_states(
        initial=poisson,
        observation=_detection,
        site={"lam": "log"},
        visit={"r": "logit"},
        states=math.inf,
        cut_off=most,
        values=False,
        simulate=_simulate,
        derived=lambda lam: {"psi": -jnp.expm1(-lam)},
        fitted=lambda lam, r: -jnp.expm1(-lam * r),
        cautions={truncated: lambda posterior: posterior[0, -1] > 1e-6},
        name="Royle–Nichols",
    )


def _detection(state: Array, value: Array, r: Array) -> Array:
    each = jnp.log1p(-jnp.clip(r, 1e-75, 1 - 1e-16))  # the limits keep the derivatives finite
    seen = jnp.log(-jnp.expm1(jnp.maximum(state, 1) * each))
    return jnp.where(value == 0, state * each, jnp.where(state > 0, seen, -jnp.inf))


def _simulate(key: Array, lam: Array, r: Array) -> Array:
    first, second = jax.random.split(key)
    return jax.random.bernoulli(second, 1 - (1 - r) ** jax.random.poisson(first, lam))
