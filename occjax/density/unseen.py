"""The chance that a species is seen at all, on which a list of the species seen is conditional.

It is a mean over the species' effects at fixed points, so it is a plain function of the coefficients, which
serves an integral over the effects and a sampler alike.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from occjax.density.sites import Sites, site_logliks, site_weights
from occjax.models.model import Model


class Unseen(NamedTuple):
    """One species of each kind. Species are of a kind if they have the same visits and covariates."""

    rows: Int[Array, "kinds sites"]  # their places among the survey's sites
    blank: Int[Array, "visits places"]  # their histories if they were never seen
    columns: tuple[Array, ...]  # of each random term in those places
    points: tuple[Float[Array, "steps nodes effects"], ...]  # each term's standard normal effects
    weights: Float[Array, "steps nodes"]


def chances_seen(
    model: Model, coef: Array, sites: Sites, unseen: Unseen, roots: Sequence[tuple[int, Array]]
) -> Float[Array, " kinds"]:
    """`roots` has each term's parameter and Λ."""
    own = jax.tree.map(lambda leaf: leaf[..., unseen.rows.ravel()], sites._replace(weights=None))
    own = own._replace(y=unseen.blank)

    def given(effects: tuple[Array, ...]) -> Array:
        offsets = list(own.offsets)
        for (parameter, root), columns, each in zip(roots, unseen.columns, effects, strict=True):
            offsets[parameter] += jnp.tensordot(root @ each, columns, 1)
        logliks = site_logliks(model, coef, own._replace(offsets=tuple(offsets)))
        return -jnp.expm1(jnp.where(site_weights(own) > 0, logliks, 0).reshape(unseen.rows.shape).sum(axis=1))

    @jax.checkpoint  # a step's working arrays are large, and quick to make again
    def step(rule: tuple[tuple[Array, ...], Array]) -> Array:
        return rule[1] @ jax.vmap(given)(rule[0])

    return lax.map(step, (unseen.points, unseen.weights)).sum(axis=0)
