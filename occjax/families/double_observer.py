"""Two observers' counts (Nichols et al. 2000, Auk 117: 393–408)."""

from jax import Array

from occjax.families.multinomial import multinomial_mixture
from occjax.models.model import Model, family


@family
def double_observer(
    distribution: str = "poisson", availability: bool = False, dependent: bool = False
) -> Model:
    """Abundance with mean `lam`, and the chance `p` that an observer detects an animal.

    The survey's three columns have the animals that the first observer alone detected, the second alone, and
    both. The visit covariates of the first two columns are those of the two observers, so `p="~ C(visit)"`
    lets them differ. Occupancy `psi` and the mean `abundance` are derived.

    It assumes that the observers detect animals independently, that all animals are equally easy to detect,
    and that the two records are matched without error.

    Args:
        distribution: Of abundance, as in `n_mixture`.
        availability: Whether the survey's seasons are repeats of the count. The same animals are there
            throughout, and each is available on a repeat with probability `phi`.
        dependent: Whether the second observer knows what the first detects. There are then two columns: the
            animals that the first detected, and those that the second added.
    """

    def chances(p: Array) -> list[Array]:
        first, second = p
        if dependent:
            return [first, (1 - first) * second]
        return [first * (1 - second), (1 - first) * second, first * second]

    return multinomial_mixture(
        chances,
        visit={"p": "logit"},
        classes={"visits": 2, "needs": "earlier"} if dependent else {"visits": 3, "leading": {"p": 2}},
        distribution=distribution,
        availability=availability,
        name="dependent " * dependent + "double-observer",
    )
