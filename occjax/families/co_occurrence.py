"""Species whose presence depends on each other (Rota et al. 2016, Methods Ecol. Evol. 7: 1164–1173)."""

from collections.abc import Sequence
from itertools import combinations, compress
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_softmax, softmax

from occjax.errors import InputError, listed, one_of, whole_number
from occjax.families.turnover import changing
from occjax.models.model import Model, family

MOST_SPECIES = 6  # each one doubles the states


@family
def co_occurrence(species: Sequence[str] = ("A", "B"), order: int = 2, dynamic: bool = False) -> Model:
    """The co-occurrence of 2 to 6 species of a `Community`. A site's state is the set of those present.

    For species A and B, `alone[A]` is A's log odds of presence where the others are absent, `pairs[A:B]` is
    what each adds to the other's log odds, and `p[A]` is A's detection. Derived are the marginal occupancy
    `psi[A]`, and `psi[A|B]` and `psi[A|not B]`, given the other's presence or absence.

    It assumes that the species at a site do not change during the season, that there are no false
    detections, and that one species does not affect the detection of another.

    Args:
        species: Their names. By default, those of the community that is fitted.
        order: The largest sets of species that have a term. With 3, `triples[A:B:C]` is what C adds to the
            pair's term. With 1 the species are independent.
        dynamic: Whether the species come and go between seasons, as they do by default if the community has
            several. The terms above are then those of the first season. A colonises a site with probability
            `gamma[A]` and leaves it with `epsilon[A]` where the others were absent, and B's presence in the
            season before adds `gamma_with[A|B]` and `epsilon_with[A|B]` to those log odds.
    """
    _check(species)
    one_of("order", str(whole_number("order", order)), ("1", "2", "3"))
    present = np.arange(2 ** len(species))[:, None] >> np.arange(len(species)) & 1
    has = dict(zip(species, present.T, strict=True))
    terms = {
        f"{kind}[{':'.join(some)}]": np.prod([has[name] for name in some], axis=0)
        for size, kind in enumerate(["alone", "pairs", "triples"][:order], 1)
        for some in combinations(species, size)
    }
    given = {"": present[:, 0] >= 0}  # the states that each condition allows
    for name in species:
        given |= {f"|{name}": has[name] == 1, f"|not {name}": has[name] == 0}
    detection = [f"p[{name}]" for name in species]

    def log_odds(parameters: dict[str, Array]) -> Array:
        """Of each state against the empty one."""
        return np.stack(list(terms.values()), axis=1) @ jnp.stack([parameters[name] for name in terms])

    def initial(state: Array, **parameters: Array) -> Array:
        return log_softmax(log_odds(parameters))[jnp.int32(state)]

    def observation(state: Array, value: Array, species: Array, **parameters: Array) -> Array:
        p = sum(jnp.where(species == at, parameters[name], 0) for at, name in enumerate(detection))
        there = jnp.log(jnp.maximum(jnp.where(value > 0, p, 1 - p), 1e-75))  # keeps the derivatives finite
        return jnp.where(jnp.int32(state) >> jnp.int32(species) & 1, there, jnp.where(value > 0, -jnp.inf, 0))

    def derived(**parameters: Array) -> dict[str, Array]:
        chances = softmax(jnp.where(np.array(list(given.values())), log_odds(parameters), -jnp.inf)) @ present
        return {
            f"psi[{name}{condition}]": chances[row, column]
            for row, condition in enumerate(given)
            for column, name in enumerate(species)
            if condition not in (f"|{name}", f"|not {name}")
        }

    return Model.from_states(
        initial=initial,
        observation=observation,
        **(changing(has, order > 1) if dynamic else {}),
        site=dict.fromkeys(terms, "identity"),
        visit=dict.fromkeys(detection, "logit"),
        known=["species"],
        species=species,
        states=[" + ".join(compress(species, row)) or "none" for row in present],
        values=False,
        derived=derived,
        occupied=lambda posterior: jnp.ravel(posterior @ present),
        name="dynamic " * dynamic + "co-occurrence",
    )


def _check(species: Any) -> None:
    if isinstance(species, str) or not 2 <= len(species) <= MOST_SPECIES:
        raise InputError(
            f"Co-occurrence takes 2 to {MOST_SPECIES} species at once, as it sums over every set of them, "
            f"not {1 if isinstance(species, str) else len(species)}. Choose some, as in "
            'community[["wren", "tit"]].'
        )
    if unclear := [name for at, name in enumerate(species) if {*name} & {*":|"} or name in species[:at]]:
        raise InputError(f"Each species needs a name of its own without : or |, unlike {listed(unclear)}.")
