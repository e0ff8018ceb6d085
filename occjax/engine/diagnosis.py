"""Tell apart the ways in which a search can end without a regular maximum."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array
from jaxtyping import Float

from occjax.engine.information import Derivatives
from occjax.engine.status import BOUNDARY, FAILED, UNIDENTIFIED


class Diagnosis(NamedTuple):
    status: Array
    cov: Float[Array, "k k"]  # the inverse information within the directions that are not flat
    flat: Float[Array, "k k"]  # orthonormal columns that span the flat directions, padded with zeros
    drift: Float[Array, " k"]  # the way to the supremum; zero unless the status is `boundary`


def diagnose(
    loglik: Callable[[Array], Array],
    here: Derivatives,
    params: Float[Array, " k"],
    origin: Float[Array, " k"],
    scale: Float[Array, " k"],
) -> Diagnosis:
    """Classify an irregular end point by its flat directions.

    The search travelled some way from `origin` within those directions. If the log-likelihood stays
    level further on but falls on the way back, its supremum is at infinity: `boundary`. If it is level
    both ways, or falls both ways as it does off a curved ridge, the point is `unidentified`.

    It takes JAX or NumPy arrays, with any leading axes, so a batch needs no program of its own for this.

    Args:
        loglik: The function that was maximised, for a stack of points.
        here: Its derivatives at `params`.
        params: Where the search ended.
        origin: A point well away from any boundary.
        scale: For each parameter, the curvature beside which a flat direction's is negligible.
    """
    xp = params.__array_namespace__()
    eps = float(xp.finfo(params.dtype).eps)
    negligible, slack = eps**0.57, eps**0.38 + 64 * eps * xp.abs(here.value)  # about 1e-9 and 1e-6
    root = xp.sqrt(scale)
    units = root[..., None, :] * root[..., None]
    information = -here.hessian / units
    usable = xp.isfinite(here.value) & xp.all(xp.isfinite(information), axis=(-1, -2))
    curvatures, directions = xp.linalg.eigh(xp.where(usable[..., None, None], information, 0))
    is_flat = curvatures < negligible
    flat = directions * is_flat[..., None, :]
    inverse = ~is_flat / xp.maximum(curvatures, negligible)
    cov = (directions * inverse[..., None, :]) @ directions.mT / units

    drift = (flat @ (flat.mT @ ((params - origin) * root)[..., None]))[..., 0] / root
    changes = loglik(xp.stack([params + far * drift for far in (1, -1, -4)])) - here.value
    onward, back = changes[0], changes[1:]
    diverges = (onward > -slack) & ~xp.all(back > -0.01, axis=0)

    slopes = xp.sum(directions * (here.gradient / root)[..., None], axis=-2)
    climb_left = xp.sum(slopes**2 / xp.maximum(curvatures, negligible), axis=-1)
    at_top = (climb_left < slack) & (curvatures[..., 0] > -1e3 * negligible) & ~(onward > 0.01)
    found = usable & at_top & xp.any(is_flat, axis=-1)
    status = xp.where(found, xp.where(diverges, BOUNDARY, UNIDENTIFIED), FAILED)
    return Diagnosis(status, cov, flat, xp.where((status == BOUNDARY)[..., None], drift, 0))
