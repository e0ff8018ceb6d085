"""Counts in bands of distance from a point or a line (Royle et al. 2004, Ecology 85: 1591–1597)."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc
from numpy.polynomial.legendre import leggauss

from occjax.data.bands import checked_breaks
from occjax.errors import one_of
from occjax.families.multinomial import multinomial_mixture
from occjax.models.model import Model, family

# Detection at r, as a function of r/σ. The limit keeps the derivatives finite.
KEYS: dict[str, Callable[..., Array]] = {
    "half_normal": lambda x, **_: jnp.exp(-(x**2) / 2),
    "exponential": lambda x, **_: jnp.exp(-x),
    "hazard": lambda x, shape, **_: -jnp.expm1(-jnp.exp(jnp.minimum(-shape * jnp.log(x), 30))),
}


@family
def distance(
    breaks: Sequence[float],
    key: str = "half_normal",
    length: str | None = None,
    distribution: str = "poisson",
    availability: bool = False,
) -> Model:
    """Distance sampling: `lam` animals a hectare, whose detection falls with distance on the scale `sigma`.

    The survey has a column for each band of distance. Derived are the `density` a hectare, the `abundance`
    and occupancy `psi` within the last break, an animal's detection `p` there, and the `effective_radius` of
    a point or the `effective_width` on each side of a line.

    It assumes that an animal at the point or on the line is certain to be detected, that animals are placed
    without regard to it, and that each is measured where it was before it moved.

    Args:
        breaks: The edges of the bands, in metres.
        key: Detection at the distance r. "half_normal" is exp(−r²/2σ²), "exponential" is exp(−r/σ), and
            "hazard" is 1 − exp(−(r/σ)^−`shape`).
        length: For line transects, the site covariate with each line's length in metres. Both sides count.
        distribution: Of abundance, as in `n_mixture`.
        availability: Whether the survey's seasons are repeats of the count. The same animals are there
            throughout, and each is available on a repeat with probability `phi`.
    """
    edges, curve = checked_breaks(breaks), KEYS[one_of("key", key, KEYS)]
    dimensions = 1 if length else 2
    extent = edges[-1] ** dimensions - edges[0] ** dimensions

    def chances(sigma: Array, **own: Array) -> Any:
        """That an animal is in each band, and is detected."""
        sigma = jnp.clip(sigma, 1e-6 * edges[-1], 1e6 * edges[-1])
        if key == "half_normal" and length:
            beyond = [erfc(edge / 2**0.5 / sigma) for edge in edges]
            return [(near - far) * sigma * ((np.pi / 2) ** 0.5 / extent) for near, far in pairwise(beyond)]
        if key == "half_normal":
            rate = 1 / (2 * sigma**2)
            return [
                -jnp.exp(-near * rate) * jnp.expm1((near - far) * rate) * sigma**2 * (2 / extent)
                for near, far in pairwise(edges**2)
            ]
        nodes, weights = leggauss(40)
        r = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
        weights = weights * np.diff(edges)[:, None] / 2 * dimensions * r ** (dimensions - 1) / extent
        return jnp.sum(curve(r / sigma, **own) * weights, axis=1)

    def derived(**own: Array) -> dict[str, Array]:
        p = jnp.vectorize(lambda *each: sum(chances(**dict(zip(links, each, strict=True)))))(
            *map(own.get, links)
        )
        return {"p": p, effective: (p * extent) ** (1 / dimensions)}

    def hectares(**known: Any) -> Any:
        return (2 * known["length"] if length else np.pi) * extent / 1e4

    links = dict.fromkeys(["sigma", "shape"] if key == "hazard" else ["sigma"], "log")
    effective = "effective_width" if length else "effective_radius"
    refuses = {f"needs a {length!r} above zero": lambda value, length: (value >= 0) & (length <= 0)}
    return multinomial_mixture(
        chances,
        **{"season" if availability else "site": links},  # type: ignore[arg-type]
        classes={"visits": len(edges) - 1, "needs": "none", "refuses": refuses if length else {}},
        area=hectares,
        known={"length": length} if length else {},
        distribution=distribution,
        availability=availability,
        derived=derived,
        derived_links={effective: "log"},
        scales={"sigma": edges[-1] / 2},
        name=f"{key.replace('_', '-')} distance-sampling",
    )
