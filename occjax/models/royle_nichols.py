"""The Royle–Nichols model: detection varies between sites because abundance does.

A site holds N ~ Poisson(lam) animals, and each is detected on a visit with probability r, so that
p = 1 − (1 − r)^N (Royle & Nichols 2003, Ecology 84: 777–790). Only the public `Model` is used.
A pickled fit can name the functions here, so they keep their names and arguments.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, logsumexp

from occjax.errors import whole_number
from occjax.models.model import Model


@functools.cache
def royle_nichols(max_abundance: int = 100) -> Model:
    """The Royle–Nichols model, summed over abundances up to `max_abundance`.

    `model="royle_nichols"` is short for `model=royle_nichols()`. The parameters are `lam`, the mean
    abundance, with a log link, and `r`, the detection of one animal, with a logit link. A fit warns
    if the abundances left out could matter.
    """
    most = whole_number("max_abundance", max_abundance)
    truncated = (
        f"Abundance is cut off at {most}, which is too low for some sites, so lam is unreliable. Refit with "
        f"model=occjax.royle_nichols({4 * most}). If lam keeps growing, the data cannot tell it from r."
    )
    return Model(
        functools.partial(_site_loglik, most),
        site={"lam": "log"},
        visit={"r": "logit"},
        simulate=_simulate,
        derived=_derived,
        occupied=functools.partial(_occupied, most),
        cautions={truncated: functools.partial(_is_truncated, most)},
        name="Royle–Nichols",
    )


def _joint(most: int, y: Array, made: Array, lam: Array, r: Array) -> Array:
    """log P(N, history) for N = 0 … most."""
    n = jnp.arange(1.0, most + 1)
    tiny, eps = jnp.finfo(r.dtype).tiny ** 0.25, jnp.finfo(r.dtype).eps  # keep the derivatives finite
    missed = n[:, None] * jnp.log1p(-jnp.clip(r, tiny, 1 - eps))
    history = jnp.sum(made * jnp.where(y > 0, jnp.log(-jnp.expm1(missed)), missed), axis=1)
    present = n * jnp.log(jnp.maximum(lam, tiny)) - gammaln(n + 1) + history
    return jnp.append(jnp.where(jnp.any(y > 0), -jnp.inf, 0), present) - lam


def _site_loglik(most: int, y: Array, made: Array, lam: Array, r: Array) -> Array:
    return logsumexp(_joint(most, y, made, lam, r))


def _occupied(most: int, y: Array, made: Array, lam: Array, r: Array) -> Array:
    return 1 - jax.nn.softmax(_joint(most, y, made, lam, r))[0]


def _is_truncated(most: int, y: Array, made: Array, lam: Array, r: Array) -> Array:
    return jax.nn.softmax(_joint(most, y, made, lam, r))[-1] > 1e-6


def _simulate(key: Array, made: Array, lam: Array, r: Array) -> Array:
    first, second = jax.random.split(key)
    return jax.random.bernoulli(second, 1 - (1 - r) ** jax.random.poisson(first, lam))


def _derived(made: Array, lam: Array, r: Array) -> dict[str, Array]:
    return {"psi": -jnp.expm1(-lam)}
