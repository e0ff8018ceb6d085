"""What follows from the state form for one site: its occupancy, its expected values and a random history."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from occjax.models.observation import Source, side_by_side
from occjax.models.states import States, of_one_site

Chances = Callable[[Any], Array]  # from a value to its probability on each visit


def occupied(posterior: Array) -> Array:
    """The first state is the empty one."""
    return jnp.squeeze(1 - posterior[:, 0])


def expected(_states: States, made: Array, **parameters: Array) -> Array:
    """Each visit's chance of a detection or, for counts and measurements, their mean."""
    states, arrays = _states, of_one_site(parameters)
    prior = states.factors(None, arrays).probabilities().swapaxes(0, 1)[:, :, None]
    blank = jnp.zeros((1, states.seasons, len(made) // states.seasons, 1))
    given = states.all_shaped(arrays) | {"state": states.numbers}

    def averaged(values: Array) -> Array:
        return jnp.sum(prior[:, : values.shape[1]] * values, axis=0, keepdims=True)

    def of_source(source: Source) -> Array:
        if source.observation.mean:
            return averaged(
                source.evaluate(source.observation.mean, given, states.by_visit) + source.cut(blank)
            )
        return _mean(
            lambda value: averaged(_of_source(states, source, given, blank + value)), source.outcomes
        )

    if states.sources:
        return side_by_side([*map(of_source, states.sources)], states.seasons).ravel()
    return _mean(lambda value: averaged(_chances(states, made, arrays, value)), states.outcomes).ravel()


def simulate(_states: States, key: Array, made: Array, **parameters: Array) -> Array:
    """One site's history. What has no sampler of its own is drawn by inversion."""
    states, seasons, arrays = _states, _states.seasons, of_one_site(parameters)
    draws = jax.random.uniform(key, (seasons + len(made),))
    first, moves = states.factors(None, arrays).chain()

    def advance(state: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        return (_picked(step[0][state], step[1]),) * 2

    path = _picked(first[:, 0], draws[0])[None]
    if states.periods > 1:
        path = jnp.append(path, jax.lax.scan(advance, path[0], (moves[..., 0], draws[1:seasons]))[1])

    if not states.sources:

        def chance_of(value: Any) -> Array:
            return _chances(states, made, arrays, value)[path, jnp.arange(seasons)].ravel()

        return _inverted(chance_of, draws[seasons:], states.outcomes)

    draws = draws[seasons:].reshape(1, seasons, -1, 1)
    keys = jax.random.split(jax.random.fold_in(key, len(made) + seasons), draws.shape)
    given = states.all_shaped(arrays) | {"state": path.astype(float).reshape(1, -1, 1, 1), "key": keys}

    def of_source(source: Source) -> Array:
        if source.observation.sample:
            return source.evaluate(source.observation.sample, given, states.by_visit)
        chances = partial(_of_source, states, source, given)
        return _inverted(
            lambda value: chances(jnp.full(draws.shape, value)), source.cut(draws), source.outcomes
        )

    return side_by_side([*map(of_source, states.sources)], seasons).ravel()


AUTOMATIC: dict[str, Callable[..., Array]] = {"simulate": simulate, "occupied": occupied, "fitted": expected}


def _mean(chance_of: Chances, outcomes: int | None) -> Array:
    if outcomes:
        return 1 - chance_of(0)

    def add(carry: Any) -> Any:
        value, left, mean = carry
        return value + 1, left - chance_of(value), mean + value * chance_of(value)

    shape = jax.eval_shape(chance_of, 0).shape
    start = jnp.zeros((), int), jnp.ones(shape), jnp.zeros(shape)
    return jax.lax.while_loop(lambda carry: _goes_on(carry[0], carry[1] > 1e-12), add, start)[2]


def _inverted(chance_of: Chances, draws: Array, outcomes: int | None) -> Array:
    """A small uniform number gives a high value."""
    if outcomes:
        return _picked(jnp.stack([chance_of(value) for value in range(outcomes)]), draws)

    def count(carry: Any) -> Any:
        value, above, y = carry[0], carry[1] - chance_of(carry[0]), carry[2]
        return value + 1, above, y + (draws < above)

    start = jnp.zeros((), int), jnp.ones(draws.shape), jnp.zeros(draws.shape, int)
    return jax.lax.while_loop(lambda carry: _goes_on(carry[0], draws < carry[1]), count, start)[2]


def _picked(chances: Array, draw: Array) -> Array:
    return jnp.sum(draw < jnp.cumsum(chances[:0:-1], axis=0), axis=0)


def _goes_on(value: Array, unfinished: Array) -> Array:
    return jnp.any(unfinished) & (value < 100_000)  # chances that never add up to 1 must not hang


def _of_source(states: States, source: Source, given: Mapping[str, Array], y: Array) -> Array:
    return jnp.exp(source.log_evidence(y, given, states.by_visit))


def _chances(states: States, made: Array, arrays: Mapping[str, Array], value: Any) -> Array:
    """Each state's chance of a value on each visit, with the axes of a jet."""
    records = states.factors(jnp.full((len(made), 1), value), arrays).records
    chances = jnp.concatenate([jet.value for jet in records])
    return jnp.exp(chances) if states.numbered else chances
