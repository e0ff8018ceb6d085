"""Repeated counts of N animals, each of which may be missed (Royle 2004, Biometrics 60: 108–115)."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from occjax.errors import whole_number
from occjax.families.abundance import abundance, binomial, draw_abundance, mean_abundance
from occjax.models.model import Model, family


@family
def n_mixture(distribution: str = "poisson", max_abundance: int | None = None) -> Model:
    """The N-mixture model: abundance with mean `lam`, and detection `p` of each animal on each visit.

    Occupancy `psi` and the mean `abundance` are derived. The latter is `lam` unless there are extra zeros.

    It assumes that the number of animals at a site does not change between visits, that each is detected
    independently of the others, and that none is counted twice on a visit.

    Args:
        distribution: Of abundance. "poisson"; "negative_binomial", with variance lam + lam²/`size`; or
            "zero_inflated", which is 0 with extra probability `zero`.
        max_abundance: The highest abundance to sum over. By default it is raised until it does not matter.
    """
    initial, extra, name = abundance(distribution)

    def derived(**parameters: Array) -> dict[str, Array]:
        own = {name: parameters[name] for name in ("lam", *extra)}
        return {"psi": -jnp.expm1(initial(0.0, **own)), "abundance": mean_abundance(**own)}

    return Model.from_states(
        initial=initial,
        observation=binomial,
        site={"lam": "log", **extra},
        visit={"p": "logit"},
        states=math.inf,
        cut_off=None if max_abundance is None else whole_number("max_abundance", max_abundance),
        simulate=_simulate,
        derived=derived,
        derived_links={"abundance": "log"},
        fitted=lambda p, **site: p * mean_abundance(**site),
        start=rough_abundance,
        name=f"{name} N-mixture",
    )


def _simulate(key: Array, lam: Array, p: Array, **extra: Array) -> Array:
    first, second, third = jax.random.split(key, 3)
    return jax.random.binomial(third, draw_abundance(first, second, lam, **extra), p)


def rough_abundance(mean: Any, largest: Any) -> dict[str, Any]:
    lam = 1.3 * largest + 0.01
    return {"lam": lam, "p": np.clip(mean / lam, 0.05, 0.9), "zero": 0.2}
