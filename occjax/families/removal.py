"""Animals first counted in each of several passes (Royle 2004, Anim. Biodivers. Conserv. 27: 375–386)."""

import jax.numpy as jnp
from jax import Array

from occjax.families.multinomial import multinomial_mixture
from occjax.models.model import Model, family


@family
def removal(distribution: str = "poisson", availability: bool = False) -> Model:
    """Abundance with mean `lam`, and the chance `p` that a pass takes an animal that is still there.

    The survey has a column for each pass, with the animals that were first counted in it. Occupancy `psi` and
    the mean `abundance` are derived.

    It assumes that no animal comes or goes between passes, that none is counted twice, and that all are
    equally easy to catch.

    Args:
        distribution: Of abundance, as in `n_mixture`.
        availability: Whether the survey's seasons are repeats of all the passes. The same animals are there
            throughout, and each is available on a repeat with probability `phi`.
    """
    return multinomial_mixture(
        _first_taken,
        visit={"p": "logit"},
        classes={"needs": "earlier"},
        distribution=distribution,
        availability=availability,
        name="removal",
    )


def _first_taken(p: Array) -> list[Array]:
    left, chances = jnp.ones(()), []
    for each in p:  # written out, because high derivatives of jnp.cumprod are slow to compile
        chances.append(left * each)
        left *= 1 - each
    return chances
