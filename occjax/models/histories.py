"""What follows from the state form for one site: its occupancy, its expected values and a random history."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from occjax.models.states import States, of_one_site


def occupied(posterior: Array) -> Array:
    """The first state is the empty one."""
    return jnp.squeeze(1 - posterior[:, 0])


def expected(_states: States, made: Array, **parameters: Array) -> Array:
    """Each visit's chance of a detection or, for counts, their mean."""
    states, unseen = _states, jnp.zeros_like(made)
    prior = states.probabilities(unseen, unseen, parameters).T[:, :, None]

    def chance_of(value: Any) -> Array:
        return jnp.sum(prior * _chances(states, jnp.full(made.shape, value), parameters), axis=0).ravel()

    if states.outcomes:
        return 1 - chance_of(0)

    def add(carry: Any) -> Any:
        value, left, mean = carry
        return value + 1, left - chance_of(value), mean + value * chance_of(value)

    start = jnp.zeros((), int), jnp.ones(made.shape), jnp.zeros(made.shape)
    return jax.lax.while_loop(lambda carry: _goes_on(carry[0], carry[1] > 1e-12), add, start)[2]


def simulate(_states: States, key: Array, made: Array, **parameters: Array) -> Array:
    """One site's history, by inversion. A small uniform number gives a high state or value."""
    states, seasons = _states, _states.seasons
    draws = jax.random.uniform(key, (seasons + len(made),))
    first, moves = states.factors(jnp.full((len(made), 1), -1), of_one_site(parameters)).chain()

    def pick(chances: Array, draw: Array) -> Array:
        return jnp.sum(draw < jnp.cumsum(chances[:0:-1], axis=0), axis=0)

    def advance(state: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        return (pick(step[0][state], step[1]),) * 2

    path = pick(first[:, 0], draws[0])[None]
    if seasons > 1:
        path = jnp.append(path, jax.lax.scan(advance, path[0], (moves[..., 0], draws[1:seasons]))[1])

    def chance_of(value: Any) -> Array:
        return _chances(states, jnp.full(made.shape, value), parameters)[path, jnp.arange(seasons)].ravel()

    if states.outcomes:
        return pick(jnp.stack([chance_of(value) for value in range(states.outcomes)]), draws[seasons:])

    def count(carry: Any) -> Any:
        value, above, y = carry[0], carry[1] - chance_of(carry[0]), carry[2]
        return value + 1, above, y + (draws[seasons:] < above)

    start = jnp.zeros((), int), jnp.ones(made.shape), jnp.zeros(made.shape, int)
    return jax.lax.while_loop(lambda carry: _goes_on(carry[0], draws[seasons:] < carry[1]), count, start)[2]


def _goes_on(value: Array, unfinished: Array) -> Array:
    return jnp.any(unfinished) & (value < 100_000)  # chances that never add up to 1 must not hang


def _chances(states: States, y: Array, parameters: Mapping[str, Array]) -> Array:
    """Each state's chance of each visit's value, shaped (states, seasons, visits)."""
    chances = jnp.concatenate(
        [jet.value for jet in states.factors(y[:, None], of_one_site(parameters)).records]
    )[..., 0]
    return jnp.exp(chances) if states.numbered else chances
