"""Sites that are known to be occupied, whatever the visits found."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from occjax.errors import InputError
from occjax.models.arguments import called
from occjax.models.histories import AUTOMATIC
from occjax.models.model import LEADING, Model, family, with_states
from occjax.models.states import Known, OfSite, flattened


@family
def given_occupied(model: Model, covariate: str) -> Model:
    """Some sites are known to be occupied, in the first season if there are several.

    Their records are taken given that they are, so they say how well the species is detected, and not how
    often a site is occupied.

    Args:
        model: Any model of states.
        covariate: A site covariate that is above 0 at those sites.
    """
    if (states := model._states) is None or not isinstance(covariate, str):
        raise InputError(
            'known_occupied names a site covariate, such as "nest", and needs a family or a model that was '
            "written with Model.from_states."
        )

    def from_table(known_occupied: Array, **own: Array) -> list[Array]:
        empty, *others = flattened(called(states.initial, own))
        total = jnp.maximum(sum(others), 1e-75)
        return [
            jnp.where(known_occupied > 0, 0, empty),
            *(jnp.where(known_occupied > 0, each / total, each) for each in others),
        ]

    def in_logs(state: Array, known_occupied: Array, **own: Array) -> Array:
        empty, found = (called(states.initial, own | {"state": each}) for each in (jnp.zeros(()), state))
        given = jnp.where(state > 0, found - jnp.log(jnp.maximum(-jnp.expm1(empty), 1e-75)), -jnp.inf)
        return jnp.where(known_occupied > 0, given, found)

    informed = replace(
        states,
        initial=in_logs if states.numbered else from_table,
        known=(*states.known, Known("known_occupied", covariate)),
        levels=(*states.levels, ("known_occupied", "site")),
        of_process=(*states.of_process, "known_occupied"),
        marginal=None,
    )
    # What the model's own functions say of a site no longer holds.
    automatic: Any = {
        name: OfSite(AUTOMATIC[name], LEADING[name], states, True) for name in ("simulate", "fitted")
    }
    return with_states(replace(model, two_stages=False, **automatic), informed)
