"""Transitions that are given as whole matrices, and the forward pass through them.

There may be a thousand states, so no array has every site's matrix in every season.
"""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from occjax.models.arguments import Function

_CELLS = 2**17  # of the sites' matrices that are built at a time
_TINY = 1e-290


class Matrices(NamedTuple):
    """`transition(states, **arguments)` gives a matrix, or a tuple of matrices that act in turn."""

    transition: Function
    states: Float[Array, " states"]
    arguments: Mapping[str, Float[Array, "changes sites"]]  # of length 1 along what they do not vary on

    def at(self, point: Mapping[str, Array]) -> tuple[Array, ...]:
        found = self.transition(states=self.states, **point)
        return found if isinstance(found, tuple) else (found,)

    def whole(self, changes: int, sites: int) -> Float[Array, "changes states states sites"]:
        def product(point: Mapping[str, Array], _: Array) -> Array:
            return functools.reduce(jnp.matmul, self.at(point))

        points = {name: jnp.broadcast_to(each, (changes, sites)) for name, each in self.arguments.items()}
        return jax.vmap(jax.vmap(product, out_axes=-1))(points, jnp.zeros((changes, sites)))

    def advance(self, now: Float[Array, "sites states"], point: Mapping[str, Array]) -> Array:
        """Through one change, whose arguments have an entry for each site, or one for all."""
        if all(each.size == 1 for each in point.values()):
            return functools.reduce(jnp.matmul, self.at({name: each[0] for name, each in point.items()}), now)

        def of_site(own: tuple[Array, Mapping[str, Array]]) -> Array:
            return functools.reduce(jnp.matmul, self.at(own[1]), own[0])

        points = {name: jnp.broadcast_to(each, len(now)) for name, each in point.items()}
        if (at_once := max(1, _CELLS // len(self.states) ** 2)) >= len(now):
            return jax.vmap(of_site)((now, points))
        return lax.map(jax.checkpoint(of_site), (now, points), batch_size=1 << at_once.bit_length() - 1)


def forward(evidence: Float[Array, "seasons sites states"], matrices: Matrices) -> Float[Array, " sites"]:
    """The log-likelihood, from evidence that in the first season includes the initial probabilities."""
    if all(each.size == 1 for each in matrices.arguments.values()):
        built = matrices.at({name: each[0, 0] for name, each in matrices.arguments.items()})
        if len(matrices.states) < evidence[1:, :, 0].size:  # then one product saves work
            built = (functools.reduce(jnp.matmul, built),)
        matrices = Matrices(lambda states: built, matrices.states, {})

    def step(now: Array, season: tuple[Array, Mapping[str, Array]]) -> tuple[Array, Array]:
        joint = matrices.advance(now, season[1]) * season[0]
        # Any divisor cancels, and one that counts as a constant adds nothing to the derivatives.
        divisor = lax.stop_gradient(jnp.sum(joint, axis=1))
        return joint / jnp.where(divisor > _TINY, divisor, jnp.inf)[:, None], divisor

    changes = len(evidence) - 1
    points = {
        name: jnp.broadcast_to(each, (changes, each.shape[1])) for name, each in matrices.arguments.items()
    }
    last, divisors = lax.scan(step, evidence[0], (evidence[1:], points))
    total = jnp.sum(last, axis=1)  # 1, unless the history is impossible
    logs = jnp.log(jnp.where(total > 0, total, 1)) + jnp.sum(jnp.log(divisors), axis=0)
    return jnp.where(total > 0, logs, -jnp.inf)
