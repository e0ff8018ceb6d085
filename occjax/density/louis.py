"""The gradient and Hessian of a state model, by Louis's identity (1982, JRSS B 44: 226–233).

With ℓ the log-likelihood that knows the states, the score is E[∇ℓ | y], and the Hessian is
E[∇²ℓ | y] + Var[∇ℓ | y]. Design matrices have the axes of a jet, with columns in the place of states.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from occjax.engine.information import Derivatives
from occjax.models.forward import Factors, Posterior, added, posterior, stacked, unstacked
from occjax.models.jets import Jet, along, summed_to

Columns = Mapping[str, Array]


class Sums:
    """Collects the terms of a gradient and a Hessian, so that each design matrix is multiplied once."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.slopes: dict[str, list[Array]] = defaultdict(list)
        self.bends: dict[tuple[str, str], list[Array]] = defaultdict(list)  # the W of X'WX
        self.blocks: dict[tuple[str, str], list[Array]] = defaultdict(list)

    def expect(self, jet: Jet, weight: Array) -> None:
        """Add a factor's derivatives, given the weight of its states."""
        for name, slope in jet.first.items():
            self.slopes[name].append(self._on_rows([name], _weighted(weight, slope)))
        for pair, bend in jet.second.items():
            self.bends[pair].append(self._on_rows(pair, _weighted(weight, bend)))

    def derivatives(self, loglik: Array, weights: Array) -> Derivatives:
        gradient = [
            _project(matrix, added(self.slopes[name])) if name in self.slopes else jnp.zeros(len(matrix))
            for name, matrix in self.columns.items()
        ]
        for (a, b), bends in self.bends.items():
            self.blocks[a, b].append(_gram(self.columns[a], added(bends), self.columns[b]))
        hessian = jnp.block([[self._block(a, b) for b in self.columns] for a in self.columns])
        value = jnp.sum(jnp.where(weights > 0, loglik, 0) * weights)
        return Derivatives(value, jnp.concatenate(gradient), hessian)

    def _block(self, a: str, b: str) -> Array:
        if a > b:
            return self._block(b, a).T
        return added(self.blocks.get((a, b), [jnp.zeros((len(self.columns[a]), len(self.columns[b])))]))

    def _on_rows(self, names: Iterable[str], values: Array) -> Array:
        """Summed to the rows of some parameters. The first season and the changes have fewer seasons."""
        shape = jnp.broadcast_shapes(*(self.columns[name][:1].shape for name in names))
        values = summed_to(shape, along(0, values))
        return jnp.pad(values, [(0, 0), (0, shape[1] - values.shape[1]), (0, 0), (0, 0)])


def derivatives(
    factors: Factors, columns: Columns, weights: Array, given: Posterior | None = None
) -> Derivatives:
    given, sums = given or posterior(factors), Sums(columns)
    for first, record, state in zip(factors.first, factors.records, given.states, strict=True):
        sums.expect(first, weights * state[:, :1])
        sums.expect(record, weights * state)
    if given.moves is None:
        _variance_in_one_season(sums, factors, given.states, weights)
        return sums.derivatives(given.loglik, weights)

    states = jnp.concatenate(given.states)[:, :, 0].swapaxes(0, 1) * weights
    pairs = (states[:-1, :, None] * given.moves).reshape(len(states) - 1, -1, len(weights))
    sizes = [len(move.value) for move in factors.moves]
    for move, weight in zip(factors.moves, unstacked(pairs, sizes), strict=True):
        sums.expect(move, weight)
    value, gradient, hessian = sums.derivatives(given.loglik, weights)
    return Derivatives(value, gradient, hessian + _variance_over_seasons(factors, columns, given, states))


def _variance_in_one_season(sums: Sums, factors: Factors, states: Sequence[Array], weights: Array) -> None:
    """Var[∇ℓ | y]. A site parameter's columns are the same in every state, so they are applied last."""
    columns, scores = sums.columns, {}
    for name, matrix in columns.items():
        pairs = zip(factors.first, factors.records, states, strict=True)
        own = [_score(name, matrix, [first, record], state) for first, record, state in pairs]
        # A variance is the same from any origin, and this one makes the first state drop out.
        scores[name] = [score - own[0] for score in own[1:]] if len(own) > 1 else own
    states = states[1:] if len(states) > 1 else states
    if len(states) == 1 == len(states[0]) and len(factors.first) == 1:
        return
    for a, b in combinations_with_replacement(sorted(columns), 2):
        mean = added(along(1, state[:, 0, 0] * score) for state, score in zip(states, scores[b], strict=True))
        for state, left, right in zip(states, scores[a], scores[b], strict=True):
            left, right = left * (weights * state[:, 0, 0]), right - mean
            by_site = [columns[name].shape[2] == 1 for name in (a, b)]
            if all(by_site):
                sums.bends[a, b].append(along(1, left * right)[None])
            elif any(by_site):
                product = along(1, left * right)[:, 0]
                block = product @ _flat(columns[a if by_site[0] else b]).T
                sums.blocks[a, b].append(block.T if by_site[0] else block)
            else:
                sums.blocks[a, b].append(_flat(left) @ _flat(right).T)


def _score(name: str, matrix: Array, jets: Sequence[Jet], state: Array) -> Array:
    """∇ℓ in some states, shaped (columns, states, sites). For a site parameter, without its columns."""
    slopes = [jet.first[name] for jet in jets if name in jet.first]
    if not slopes:
        return jnp.zeros((1 if matrix.shape[2] == 1 else len(matrix), len(state), state.shape[-1]))
    if matrix.shape[2] == 1:
        return _if_possible(state, added(along(2, slope) for slope in slopes))[None, :, 0, 0]
    return _if_possible(state[:, 0, 0], along(2, matrix * added(slopes)[None, :, 0])[:, :, 0])


def _variance_over_seasons(factors: Factors, columns: Columns, given: Posterior, states: Array) -> Array:
    """Var[∇ℓ | y], as the sum of what each move adds to it.

    Given the history, the states are still a Markov chain. A pass backward carries the score that is
    expected from each state onward, and each move adds the variance of that over where it can lead.
    """
    seasons, size, sites = states.shape
    count = sum(map(len, columns.values()))

    def spread(outcomes: Array, chances: Array, weight: Array) -> tuple[Array, Array]:
        """For rows of outcomes, the mean of each, and the weighted sum of their variances."""
        outcomes = _if_possible(chances[:, :, None], outcomes)
        gaps, chances = outcomes[:, 1:] - outcomes[:, :1], chances[:, 1:, None]
        mean = along(1, gaps * chances)
        variance = jnp.einsum("abis,abjs->abij", gaps * (chances * weight[:, None, None]), gaps - mean)
        return (outcomes[:, :1] + mean)[:, 0], variance

    def backward(onward: Array, step: Any) -> tuple[Array, Array]:
        record, move, chances, weight = step
        moved = added([jnp.zeros((size**2, count, sites)), *(own * slope[:, None] for own, slope in move)])
        mean, variance = spread(moved.reshape(size, size, -1, sites) + onward, chances, weight)
        return record + mean, variance

    records = _scores(factors.records, columns, seasons, sites)
    steps = records[:-1], _terms(factors.moves, columns, seasons - 1, sites), given.moves, states[:-1]
    onward, variances = lax.scan(backward, records[-1], steps, reverse=True)
    weight = along(0, states[0])
    start = _scores(factors.first, columns, 1, sites) + onward
    first = spread(start, (states[0] / jnp.where(weight > 0, weight, 1))[None], weight)[1]
    return jnp.sum(variances, axis=(0, 1, 2)) + jnp.sum(first, axis=(0, 1))


def _terms(jets: Sequence[Jet], columns: Columns, seasons: int, sites: int) -> list[tuple[Array, Array]]:
    """For each parameter, its columns among zeros for all the others', and its slope in each state."""
    terms, before, total = [], 0, sum(map(len, columns.values()))
    for name, matrix in columns.items():
        if any(name in jet.first for jet in jets):
            slopes = [jet.first.get(name, jnp.zeros(jet.value.shape)) for jet in jets]
            own = jnp.broadcast_to(matrix[:, :seasons, 0], (len(matrix), seasons, sites)).swapaxes(0, 1)
            padding = [(0, 0), (before, total - before - len(matrix)), (0, 0)]
            terms.append((jnp.pad(own, padding), stacked(slopes, seasons, sites)))
        before += len(matrix)
    return terms


def _scores(jets: Sequence[Jet], columns: Columns, seasons: int, sites: int) -> Array:
    """∇ of each factor's logarithm, shaped (seasons, states, coefficients, sites)."""

    def one(jet: Jet, name: str) -> Array:
        matrix, shape = columns[name][:, :seasons], (seasons, len(jet.value), len(columns[name]), sites)
        if name not in jet.first:
            return jnp.zeros(shape)
        product = matrix.swapaxes(0, 1)[:, None] * jet.first[name].swapaxes(0, 1)[:, :, None]
        return jnp.broadcast_to(along(3, product)[:, :, :, 0], shape)

    return jnp.concatenate([jnp.concatenate([one(jet, name) for name in columns], 2) for jet in jets], 1)


def _weighted(weight: Array, values: Array) -> Array:
    return weight * _if_possible(weight, values)


def _if_possible(chance: Array, values: Array) -> Array:
    """The derivatives of the logarithm of zero may be anything."""
    return jnp.where(chance > 0, values, 0)


def _flat(matrix: Any) -> Array:
    return matrix.reshape(len(matrix), -1)


def _project(matrix: Array, values: Array) -> Array:
    """X'v, visit by visit. Flattening the visits would keep XLA from vectorising what makes the values."""
    rows = matrix.reshape(len(matrix), -1, matrix.shape[-1])
    each = jax.vmap(lambda own, columns: own @ columns.T, (0, 1))(values.reshape(rows.shape[1:]), rows)
    return jnp.sum(each, axis=0)


def _gram(left: Array, weights: Array, right: Array) -> Array:
    """X'WZ, where one matrix may have coarser rows than the other."""
    if left[0].size < right[0].size:
        return _gram(right, weights, left).T
    if left is not right or len(left) > 12 or weights.size > 2048:
        return _flat(summed_to(right.shape, left * weights)) @ _flat(right).T
    # A batch shares the products of the columns, which leaves one matrix product for all members.
    triangle = _project(jnp.concatenate([row * left[: k + 1] for k, row in enumerate(left)]), weights)
    lesser, greater = np.sort(np.indices((len(left),) * 2), axis=0)
    return triangle[greater * (greater + 1) // 2 + lesser]
