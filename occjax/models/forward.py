"""The likelihood of hidden states, and their probabilities given the history."""

import functools
import operator
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from occjax.models.jets import UNROLLED, Jet, along
from occjax.models.process import Matrices, forward


class Factors(NamedTuple):
    """What a likelihood is a product of. Each list has a jet for each state, or one jet for them all."""

    first: list[Jet]
    records: list[Jet]
    moves: list[Jet]  # from each state to each state, row by row; empty if there is one season
    logs: bool  # whether the jets' values are logarithms
    matrices: Matrices | None = None  # in place of the moves

    def chain(self) -> tuple[Float[Array, "states sites"], Float[Array, "changes states states sites"]]:
        """The initial and transition probabilities as plain arrays."""
        _, seasons, _, sites = self.records[0].value.shape
        first = stacked([jet.value for jet in self.first], 1, sites)[0]
        if self.matrices:
            return jnp.exp(first), self.matrices.whole(seasons - 1, sites)
        moves = stacked([jet.value for jet in self.moves], seasons - 1, sites) if self.moves else first[:0]
        moves = moves.reshape(-1, len(first), len(first), sites) if self.moves else moves
        return (jnp.exp(first), jnp.exp(moves)) if self.logs else (first, moves)

    def within(self, others: "Factors") -> "Factors":
        """With the states that some other records rule out made impossible."""
        records = []
        for own, other in zip(self.records, others.records, strict=True):
            impossible = -jnp.inf if self.logs else 0
            records.append(Jet(jnp.where(other.value > impossible, own.value, impossible), {}, {}))
        return self._replace(records=records)

    def loglik(self) -> Float[Array, " sites"]:
        if not self.matrices:
            return posterior(self).loglik
        evidence, shift = self._with_first()
        return forward(evidence, self.matrices) + shift

    def evidence(self) -> Float[Array, "seasons states sites"]:
        """P(a season's records | its state)."""
        blocks, shift = _evidence([(None, record.value) for record in self.records], self.logs)
        return stacked([each * jnp.exp(shift) for each in blocks], *blocks[0].shape[1::2])

    def probabilities(self) -> Float[Array, "seasons states sites"]:
        """P(state | history). That is also the log-likelihood's slope in the state's log-evidence."""
        if not (matrices := self.matrices):
            return stacked(posterior(self).states, *self.records[0].value.shape[1::2])
        evidence, _ = self._with_first()
        chances = evidence * jax.grad(lambda evidence: jnp.sum(forward(evidence, matrices)))(evidence)
        return (chances / jnp.sum(chances, axis=2, keepdims=True)).mT

    def _with_first(self) -> tuple[Float[Array, "seasons sites states"], Float[Array, " sites"]]:
        """Each state's evidence, in the first season times its probability, and the log of a divisor."""
        _, seasons, _, sites = self.records[0].value.shape
        logs = stacked([along(2, jet.value) for jet in self.records], seasons, sites)
        first = stacked([jet.value for jet in self.first], 1, sites)
        logs = (logs + jnp.pad(first, [(0, seasons - 1), (0, 0), (0, 0)])).mT
        logs = lax.optimization_barrier(logs)  # as in `_evidence`
        top = lax.stop_gradient(jnp.max(logs, axis=2, keepdims=True))
        top = jnp.where(jnp.isfinite(top), top, 0)
        return jnp.exp(logs - top), jnp.sum(top, axis=(0, 2))


class Posterior(NamedTuple):
    loglik: Float[Array, " sites"]
    states: list[Array]  # P(state in each season | history), in the blocks of the jets
    moves: Float[Array, "changes states states sites"] | None  # P(next state | state, history)


def posterior(factors: Factors) -> Posterior:
    if not (factors.moves or factors.matrices):
        pairs = zip(factors.first, factors.records, strict=True)
        joint, shift = _evidence([(first.value, record.value) for first, record in pairs], factors.logs)
        total = added(along(0, each) for each in joint)
        return Posterior((safe_log(total) + shift).ravel(), [each * (1 / total) for each in joint], None)

    evidence, shift = _evidence([(None, record.value) for record in factors.records], factors.logs)
    loglik, states, moves = _smoothed(*factors.chain(), stacked(evidence, *evidence[0].shape[1::2]))
    blocks = unstacked(states, [len(each) for each in evidence])
    return Posterior(loglik + (jnp.sum(shift, axis=(0, 1, 2)) if jnp.ndim(shift) else 0), blocks, moves)


def _evidence(blocks: Sequence[tuple[Array | None, Array]], logs: bool) -> tuple[list[Array], Array | float]:
    """Each state's chance of each season's record, times any prior, and the logarithm of a common divisor."""
    if not logs and blocks[0][1].shape[2] <= UNROLLED:  # too short to underflow
        records = lax.optimization_barrier([along(2, each, operator.mul) for _, each in blocks])
        pairs = zip(blocks, records, strict=True)
        return [record if prior is None else prior * record for (prior, _), record in pairs], 0.0
    sums = []
    for prior, each in blocks:
        record = along(2, each if logs else safe_log(_in_groups(each)))
        sums.append(record if prior is None else record + (prior if logs else safe_log(prior)))
    sums = lax.optimization_barrier(sums)  # or XLA takes exponentials in place, which it cannot vectorise
    top = functools.reduce(jnp.maximum, (jnp.max(each, axis=0, keepdims=True) for each in sums))
    top = lax.stop_gradient(jnp.where(jnp.isfinite(top), top, 0))
    # Far in the tails, a sum that XLA works out twice can round to well above its own maximum.
    return [jnp.exp(jnp.minimum(each - top, 1)) for each in sums], top


def _in_groups(chances: Array, size: int = 8) -> Array:
    """Products of a few visits each, which saves logarithms."""
    padded = jnp.pad(chances, [(0, 0), (0, 0), (0, -chances.shape[2] % size), (0, 0)], constant_values=1)
    return functools.reduce(operator.mul, jnp.split(padded, size, axis=2))


def _smoothed(first: Array, moves: Array, evidence: Array) -> tuple[Array, Array, Array]:
    """One pass backward, which conditions each move on the future, and one forward. Both rescale."""

    def backward(future: Array, step: Any) -> tuple[Array, Any]:
        move, seen = step
        onward = along(1, move * future)
        now = seen * onward[:, 0]
        total = lax.stop_gradient(along(0, now))  # any scale will do, and its derivative could overflow
        return _share(now, total), (_share(move * future, onward), total[0])

    future, (moves, totals) = lax.scan(backward, evidence[-1], (moves, evidence[:-1]), reverse=True)
    total = along(0, first * future)

    def forward(now: Array, move: Array) -> tuple[Array, Array]:
        return along(0, now[:, None] * move)[0], now

    last, states = lax.scan(forward, first * future / total, moves)
    return (
        jnp.sum(safe_log(jnp.concatenate([totals, total])), axis=0),
        jnp.append(states, last[None], 0),
        moves,
    )


def _share(part: Array, total: Array) -> Array:
    return part / jnp.where(total > jnp.sqrt(jnp.finfo(total.dtype).tiny), total, 1)


def stacked(blocks: Sequence[Array], seasons: int, sites: int) -> Float[Array, "seasons states sites"]:
    """Blocks with the axes of a jet, as one array for a scan over the seasons."""
    whole = [jnp.broadcast_to(block, (len(block), seasons, 1, sites))[:, :, 0] for block in blocks]
    return jnp.concatenate([block.swapaxes(0, 1) for block in whole], axis=1)


def unstacked(array: Float[Array, "seasons states sites"], sizes: Sequence[int]) -> list[Array]:
    """The inverse of `stacked`."""
    return [block.swapaxes(0, 1)[:, :, None] for block in jnp.split(array, np.cumsum(sizes)[:-1], axis=1)]


def added(terms: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, terms)


def safe_log(value: Array) -> Array:
    """The logarithm, with derivatives that stay finite where the value is zero or nearly so."""
    usable = value > jnp.sqrt(jnp.finfo(value.dtype).tiny)
    return jnp.where(usable, jnp.log(jnp.where(usable, value, 1)), -jnp.inf)
