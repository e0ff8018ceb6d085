"""Tell apart the ways in which a search can end without a regular maximum."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from occjax.engine.information import Derivatives
from occjax.engine.status import BOUNDARY, FAILED, UNIDENTIFIED


class Diagnosis(NamedTuple):
    status: Array
    cov: Float[Array, "k k"]  # the inverse information within the directions that are not flat
    flat: Float[Array, "k k"]  # orthonormal columns that span the flat directions, padded with zeros
    drift: Float[Array, " k"]  # the way to the supremum; zero unless the status is `boundary`


def diagnose(
    loglik: Callable[[Array], Scalar],
    here: Derivatives,
    params: Float[Array, " k"],
    origin: Float[Array, " k"],
    scale: Float[Array, " k"],
) -> Diagnosis:
    """Classify an irregular end point by its flat directions.

    The search travelled some way from `origin` within those directions. If the log-likelihood stays
    level further on but falls on the way back, its supremum is at infinity: `boundary`. If it is level
    both ways, or falls both ways as it does off a curved ridge, the point is `unidentified`.

    Args:
        loglik: The function that was maximised.
        here: Its derivatives at `params`.
        params: Where the search ended.
        origin: A point well away from any boundary.
        scale: For each parameter, the curvature beside which a flat direction's is negligible.
    """
    eps = float(jnp.finfo(params.dtype).eps)
    negligible, slack = eps**0.57, eps**0.38 + 64 * eps * jnp.abs(here.value)  # about 1e-9 and 1e-6
    root = jnp.sqrt(scale)
    information = -here.hessian / root / root[:, None]
    usable = jnp.isfinite(here.value) & jnp.all(jnp.isfinite(information))
    curvatures, directions = jnp.linalg.eigh(jnp.where(usable, information, 0))
    is_flat = curvatures < negligible
    flat = directions * is_flat
    inverse = jnp.where(is_flat, 0, 1 / curvatures)
    cov = (directions * inverse) @ directions.T / root / root[:, None]

    drift = flat @ (flat.T @ ((params - origin) * root)) / root
    changes = jax.lax.map(lambda far: loglik(params + far * drift), jnp.array([1, -1, -4], params.dtype))
    onward, back = changes[0] - here.value, changes[1:] - here.value
    diverges = (onward > -slack) & ~jnp.all(back > -0.01)

    climb_left = jnp.sum((directions.T @ (here.gradient / root)) ** 2 / jnp.maximum(curvatures, negligible))
    at_top = (climb_left < slack) & (curvatures[0] > -1e3 * negligible) & ~(onward > 0.01)
    found = usable & at_top & jnp.any(is_flat)
    status = jnp.where(found, jnp.where(diverges, BOUNDARY, UNIDENTIFIED), FAILED)
    return Diagnosis(status, cov, flat, jnp.where(status == BOUNDARY, drift, 0))
