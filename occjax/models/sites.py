"""From one site's functions to a whole survey's, given the coefficients."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int8, Scalar

from occjax.models.links import LINKS
from occjax.models.model import Model


class Sites(NamedTuple):
    """One dataset and its design. Sites run along the last axis, which is what vectorises well."""

    y: Int8[Array, "visits sites"]  # 1, 0, or −1 for a missed visit
    matrices: tuple[Array, ...]  # for each parameter, (columns, sites) or (columns, visits, sites)
    offsets: tuple[Array, ...]  # for each parameter, (sites,) or (visits, sites)
    weights: Float[Array, " sites"] | None = None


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
    """Each parameter on its own scale, for all sites or visits."""
    pairs = zip(model.links.items(), predictors(coef, sites), strict=True)
    return {name: LINKS[link].inverse(predictor) for (name, link), predictor in pairs}


def each_site(function: Callable[..., Any], *arrays: Array, **named: Array) -> Any:
    """Apply a function of one site along the last axis."""
    return jax.vmap(lambda args, kwargs: function(*args, **kwargs), -1, -1)(arrays, named)


def observed(y: Int8[Array, "visits sites"]) -> tuple[Array, Array]:
    """`y` and `made` as a model sees them.

    A site that was never visited counts for nothing. It is shown with one visit all the same,
    because a NaN from a model that cannot handle none would poison the gradient.
    """
    made = y >= 0
    return (y > 0).astype(float), made.at[0].set(made[0] | ~jnp.any(made, axis=0))


def total(values: Float[Array, " sites"], sites: Sites) -> Scalar:
    """The weighted sum over the sites that were visited."""
    weights = jnp.any(sites.y >= 0, axis=0) * (1 if sites.weights is None else sites.weights)
    return jnp.sum(jnp.where(weights > 0, values, 0) * weights, axis=-1)


def loglik(model: Model, coef: Float[Array, " k"], sites: Sites) -> Scalar:
    """The log-likelihood of the survey."""
    return total(each_site(model.site_loglik, *observed(sites.y), **parameters(model, coef, sites)), sites)


def sum_over_blocks(function: Callable[[Sites], Any], sites: Sites, block: int) -> Any:
    """Sum `function` over blocks of sites, so that its working memory stays in the cache."""
    count = sites.y.shape[-1]
    if count <= block:
        return function(sites)

    def cut(first: Array | int) -> Sites:
        return jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, first, block, -1), sites)

    # Each block is cut one step ahead. A slice that XLA can fuse into the arithmetic stops its vectorising.
    parts = lax.scan(lambda now, at: (cut(at + block), function(now)), cut(0), jnp.arange(0, count, block))[1]
    return jax.tree.map(lambda part: jnp.sum(part, axis=0), parts)
