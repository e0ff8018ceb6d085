"""The gradient and Hessian of a state model, by Louis's identity (1982, JRSS B 44: 226–233).

With ℓ the log-likelihood that knows the states, the score is E[∇ℓ | y], and the Hessian is
E[∇²ℓ | y] + Var[∇ℓ | y]. Design matrices have the axes of a jet, with columns in the place of states.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from occjax.density.products import gram, inner, stored
from occjax.engine.information import Derivatives
from occjax.models.forward import Factors, Posterior, added, posterior, stacked, unstacked
from occjax.models.jets import Jet, along, summed_to

Columns = Mapping[str, Array]


class Sums:
    """Collects the terms of a gradient and a Hessian, so that each design matrix is multiplied once."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.slopes: dict[str, list[Array]] = defaultdict(list)  # the v of X'v
        self.scores: dict[str, Array] = {}  # or else each site's part of the gradient, as (columns, sites)
        self.bends: dict[tuple[str, str], list[Array]] = defaultdict(list)  # the W of X'WX
        self.blocks: dict[tuple[str, str], list[Array]] = defaultdict(list)

    def expect(self, jet: Jet, weight: Array) -> None:
        """Add a factor's derivatives, given the weight of its states."""
        for name, slope in jet.first.items():
            if name not in self.scores:
                self.slopes[name].append(self._on_rows([name], _weighted(weight, slope)))
        for pair, bend in jet.second.items():
            self.bends[pair].append(self._on_rows(pair, _weighted(weight, bend)))

    def derivatives(self, loglik: Array, weights: Array) -> Derivatives:
        for (a, b), bends in self.bends.items():
            self.blocks[a, b].append(gram(self.columns[a], added(bends), self.columns[b]))
        hessian = jnp.block([[self._block(a, b) for b in self.columns] for a in self.columns])
        value = jnp.sum(jnp.where(weights > 0, loglik, 0) * weights)
        return Derivatives(value, jnp.concatenate([*map(self._gradient, self.columns)]), hessian)

    def _gradient(self, name: str) -> Array:
        if name in self.scores:
            return stored(jnp.sum(self.scores[name], axis=1))
        if name in self.slopes:
            return inner(self.columns[name], stored(added(self.slopes[name])))[:, 0]
        return jnp.zeros(len(self.columns[name]))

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
    if given.moves is None:
        _scores_in_one_season(sums, factors, [state[:, 0, 0] for state in given.states], weights)
    for first, record, state in zip(factors.first, factors.records, given.states, strict=True):
        sums.expect(first, weights * state[:, :1])
        sums.expect(record, weights * state)
    if given.moves is None:
        return sums.derivatives(given.loglik, weights)

    states = jnp.concatenate(given.states)[:, :, 0].swapaxes(0, 1) * weights
    pairs = (states[:-1, :, None] * given.moves).reshape(len(states) - 1, -1, len(weights))
    sizes = [len(move.value) for move in factors.moves]
    for move, weight in zip(factors.moves, unstacked(pairs, sizes), strict=True):
        sums.expect(move, weight)
    value, gradient, hessian = sums.derivatives(given.loglik, weights)
    return Derivatives(
        value, gradient, hessian + _variance_over_seasons(factors, columns, given.moves, states)
    )


def _scores_in_one_season(sums: Sums, factors: Factors, states: Sequence[Array], weights: Array) -> None:
    """Add Var[∇ℓ | y]. A site parameter's columns are the same in every state, so they are applied last."""
    columns, gaps = sums.columns, {}

    def mean_of(scores: Sequence[Array], states: Sequence[Array]) -> Array:
        return added(along(1, state * score) for state, score in zip(states, scores, strict=True))

    for name, matrix in columns.items():
        pairs = zip(factors.first, factors.records, states, strict=True)
        own = [_score(name, matrix, [first, record], state) for first, record, state in pairs]
        if matrix.shape[2] > 1:
            sums.scores[name] = mean_of(own, states)[:, 0] * weights
        # A variance is the same from any origin, and this one makes the first state drop out.
        gaps[name] = [score - own[0] for score in own[1:]] or own
    if len(states) == 1 == len(states[0]):
        return
    states = states[1:] or states
    for a, b in combinations_with_replacement(sorted(columns), 2):
        mean = mean_of(gaps[b], states)
        mean = stored(mean) if sum(map(len, states)) > 1 else mean
        for state, left, right in zip(states, gaps[a], gaps[b], strict=True):
            left, right = left * stored(weights * state), right - mean
            by_site = [columns[name].shape[2] == 1 for name in (a, b)]
            if all(by_site):
                sums.bends[a, b].append(along(1, left * right)[None])
            elif any(by_site):
                block = inner(stored(along(1, left * right)), columns[a if by_site[0] else b])
                sums.blocks[a, b].append(block.T if by_site[0] else block)
            else:
                sums.blocks[a, b].append(inner(left, right))


def _score(name: str, matrix: Array, jets: Sequence[Jet], state: Array) -> Array:
    """∇ℓ in some states, shaped (columns, states, sites). For a site parameter, without its columns."""
    slopes = [jet.first[name] for jet in jets if name in jet.first]
    if not slopes:
        return jnp.zeros((1 if matrix.shape[2] == 1 else len(matrix), *state.shape))
    if matrix.shape[2] == 1:
        return _if_possible(state, added(along(2, slope) for slope in slopes)[None, :, 0, 0])
    return stored(_if_possible(state, along(2, matrix * stored(added(slopes))[None, :, 0])[:, :, 0]))


def _variance_over_seasons(factors: Factors, columns: Columns, chances: Array, states: Array) -> Array:
    """Var[∇ℓ | y], as the sum of what each move adds to it.

    Given the history, the states are still a Markov chain. A pass backward carries the score that is
    expected from each state onward, and each move adds the variance of that over where it can lead.
    A variance is the same from any origin, so scores are kept as their gaps from the first state's.
    """
    seasons, size, sites = states.shape
    names = list(columns)  # the leading ones concern only the first state, and so need not be carried
    while len(names) > 1 and not any(names[0] in jet.first for jet in factors.records + factors.moves):
        del names[0]
    carried = {name: columns[name] for name in names}

    def spread(gaps: Array, chances: Array, weight: Array) -> tuple[Array, Array]:
        """For gaps shaped (coefficients, from, to, sites), each row's mean and the sum of the variances."""
        gaps, chances = stored(gaps), chances[:, 1:]
        mean = along(2, gaps * chances)
        return mean[:, :, 0], inner(stored(gaps * (chances * weight[:, None])), stored(gaps - mean))

    def backward(onward: Array, step: Any) -> tuple[Array, Array]:
        record, move, chances, weight = step
        moved = added(
            [
                jnp.zeros((len(onward), size, size, sites)),
                *(own[:, None, None] * slope.reshape(chances.shape) for own, slope in move),
            ]
        )
        mean, variance = spread(moved[:, :, 1:] - moved[:, :, :1] + onward[:, None], chances, weight)
        expected = moved[:, :, 0] + mean
        return record + expected[:, 1:] - expected[:, :1], variance

    records = _gaps(factors.records, carried, states)
    moves = _terms(factors.moves, carried, chances.reshape(seasons - 1, -1, sites))
    onward, variances = lax.scan(
        backward, records[-1], (records[:-1], moves, chances, states[:-1]), reverse=True
    )
    start, weight = _gaps(factors.first, columns, states[:1])[0], along(0, states[0])
    left_out = len(start) - len(onward), 0
    start += jnp.pad(onward, [left_out, (0, 0), (0, 0)])
    first = spread(start[:, None], (states[0] / jnp.where(weight > 0, weight, 1))[None], weight)[1]
    return jnp.pad(jnp.sum(variances, axis=0), [left_out] * 2) + first


def _terms(jets: Sequence[Jet], columns: Columns, chances: Array) -> list[tuple[Array, Array]]:
    """For each parameter, its columns among zeros for all the others', and its slope in each move."""
    (seasons, _, sites), terms, before, total = chances.shape, [], 0, sum(map(len, columns.values()))
    for name, matrix in columns.items():
        if any(name in jet.first for jet in jets):
            slopes = [jet.first.get(name, jnp.zeros(jet.value.shape)) for jet in jets]
            own = jnp.broadcast_to(matrix[:, :seasons, 0], (len(matrix), seasons, sites)).swapaxes(0, 1)
            padding = [(0, 0), (before, total - before - len(matrix)), (0, 0)]
            terms.append((jnp.pad(own, padding), _if_possible(chances, stacked(slopes, seasons, sites))))
        before += len(matrix)
    return terms


def _gaps(jets: Sequence[Jet], columns: Columns, states: Array) -> Array:
    """∇ of a factor's logarithm less that in the first state: (seasons, coefficients, states − 1, sites)."""
    seasons, size, sites = states.shape
    chances = unstacked(states, [len(jet.value) for jet in jets])

    def of(name: str) -> Array:
        matrix, shape = columns[name][:, :seasons], (seasons, len(columns[name]), size - 1, sites)
        if not (read := [jet.first[name] for jet in jets if name in jet.first]):
            return jnp.zeros(shape)
        blank = jnp.zeros_like(read[0][:1])
        slopes = [
            _if_possible(own, jet.first.get(name, blank)) for jet, own in zip(jets, chances, strict=True)
        ]
        rest = [each for each in (slopes[0][1:], *slopes[1:]) if len(each)]
        gaps = jnp.concatenate([each - slopes[0][:1] for each in rest]).swapaxes(0, 1)
        return stored(along(3, matrix.swapaxes(0, 1)[:, :, None] * gaps[:, None])[:, :, :, 0])

    return jnp.concatenate([of(name) for name in columns], axis=1)


def _weighted(weight: Array, values: Array) -> Array:
    return weight * _if_possible(weight, values)


def _if_possible(chance: Array, values: Array) -> Array:
    """The derivatives of the logarithm of zero may be anything."""
    return jnp.where(chance > 0, values, 0)
