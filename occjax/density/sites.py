"""From one site's functions to a whole survey's, given the coefficients."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int, Scalar

from occjax.density.products import stored
from occjax.models.links import LINKS
from occjax.models.model import Model


class Sites(NamedTuple):
    """One dataset and its design. Sites run along the last axis, which is what vectorises well."""

    y: Int[Array, "visits sites"]  # −1 for a missed visit; the seasons follow each other, equally long
    matrices: tuple[Array, ...]  # for each parameter, (columns, sites) or (columns, seasons or visits, sites)
    offsets: tuple[Array, ...]  # for each parameter, shaped like one of its columns
    weights: Float[Array, " sites"] | None = None
    known: dict[str, Array] | None = None  # the covariates that the model takes as data


def predictors(coef: Float[Array, " k"], sites: Sites) -> list[Array]:
    """Each parameter's linear predictor."""
    found, first = [], 0
    for matrix, offset in zip(sites.matrices, sites.offsets, strict=True):
        own = coef[first : first + len(matrix)]
        first += len(matrix)
        if len(matrix) > 6:
            found.append(offset + jnp.tensordot(own, matrix, 1))
        else:  # a short sum fuses with the work that follows it; a matrix product does not
            found.append(sum((own[k] * matrix[k] for k in range(len(matrix))), offset))
    return found


def parameters(model: Model, coef: Float[Array, " k"], sites: Sites) -> dict[str, Array]:
    """Each parameter on its own scale, for all sites, seasons or visits, and then the known covariates."""
    pairs = zip(model.links.items(), predictors(coef, sites), strict=True)
    return {name: LINKS[link].traced_inverse(predictor) for (name, link), predictor in pairs} | (
        sites.known or {}
    )


def each_site(function: Callable[..., Any], *arrays: Array, **named: Array) -> Any:
    """Apply a function of one site along the last axis."""
    return jax.vmap(lambda args, kwargs: function(*args, **kwargs), -1, -1)(arrays, named)


def observed(y: Int[Array, "visits sites"]) -> tuple[Array, Array]:
    """`y` and `made` as a model sees them.

    A site that was never visited counts for nothing. It is shown with one visit all the same,
    because a NaN from a model that cannot handle none would poison the gradient.
    """
    made = y >= 0
    return jnp.maximum(y, 0).astype(float), made.at[0].set(made[0] | ~jnp.any(made, axis=0))


def site_weights(sites: Sites) -> Float[Array, " sites"]:
    """How often each site counts: never, if it was not visited."""
    return jnp.any(sites.y >= 0, axis=0) * (1.0 if sites.weights is None else sites.weights)


def rows_used(model: Model, y: Int[Array, "visits sites"], level: str) -> Array:
    """The rows at a level on which the visits made depend, as in formulas/tables.py."""
    if level in ("site", "visit"):
        return y >= 0 if level == "visit" else jnp.any(y >= 0, axis=0)
    assert model._states is not None
    seasons = jnp.arange(model._states.seasons)[:, None]
    visited = jnp.any(y.reshape(len(seasons), -1, y.shape[1]) >= 0, axis=1)
    last = jnp.max(jnp.where(visited, seasons, -1), axis=0)
    return visited if level == "repeat" else seasons < last + (level == "season")


def total(values: Float[Array, " sites"], sites: Sites) -> Scalar:
    """The weighted sum over the sites that were visited."""
    weights = site_weights(sites)
    return jnp.sum(jnp.where(weights > 0, values, 0) * weights, axis=-1)


def site_logliks(model: Model, coef: Float[Array, " k"], sites: Sites) -> Float[Array, " sites"]:
    values = parameters(model, coef, sites)
    if model._states:  # the same numbers, but with the sites along the axis that vectorises
        return model._states.logliks(sites.y, values)
    return each_site(model.site_loglik, *observed(sites.y), **values)


def loglik(model: Model, coef: Float[Array, " k"], sites: Sites) -> Scalar:
    """The log-likelihood of the survey."""
    return total(site_logliks(model, coef, sites), sites)


def sum_over_blocks(function: Callable[[Sites], Any], sites: Sites, block: int) -> Any:
    """Sum `function` over blocks of sites, so that its working memory stays in the cache."""
    count = sites.y.shape[-1]
    if count <= block:
        return function(sites)

    def of_block(first: Array) -> Any:
        # A slice that XLA can fuse into the arithmetic stops its vectorising.
        return function(
            jax.tree.map(lambda leaf: stored(lax.dynamic_slice_in_dim(leaf, first, block, -1)), sites)
        )

    parts = lax.map(of_block, jnp.arange(0, count, block))
    return jax.tree.map(lambda part: jnp.sum(part, axis=0), parts)
