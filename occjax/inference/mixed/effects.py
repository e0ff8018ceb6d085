"""What one dataset says of the effects, given the coefficients and hyperparameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from occjax.inference.draws import stratified
from occjax.inference.estimate import Floats, take
from occjax.inference.mixed.arrow import Effects
from occjax.inference.mixed.joint import Joint
from occjax.inference.mixed.layout import Ints
from occjax.inference.mixed.marginal import Conditional, Marginal

_WIDER = 1.3  # than the normal approximation, so that the offers reach a long tail
_SKEWED = 16  # effects in a block, beyond which no offer would have any weight


@dataclass(frozen=True)
class KnownEffects:
    """All effects are in one vector, and are standard normal beforehand. They are NaN if there is no mode."""

    marginal: Marginal  # with one member
    params: Floats
    given: Conditional

    @property
    def places(self) -> list[Ints]:
        """For each term, where its effects are: (groups, effects)."""
        return self.marginal.layout.places

    @cached_property
    def centre(self) -> Floats:
        """The mode, but the mean for a term that is skewed."""
        centre, terms = self.given.effects.copy(), (term for own in self.marginal.random for term in own)
        for term, places in zip((term for term in terms if not term.is_curve), self.places, strict=True):
            centre[places] += self.given.skew[places] * term.is_skewed
        return centre

    def errors(self, count: int) -> Floats:
        """Fixed draws of the effects less their `centre`, shaped (count, effects).

        A small group's posterior is skewed, so each block's draws are picked from normal ones by weight.
        """
        (blocks, coupling, corner), mode = self._root, self.given.effects
        noise = stratified(max(count, 16), 1, len(mode), 99)[:count, 0]
        inner, border = np.split(noise, [blocks[..., 0].size if blocks.size else 0], axis=1)
        inner, border = inner.reshape(count, *blocks.shape[:2]), border @ corner.T
        if 0 < blocks.shape[1] <= _SKEWED and np.isfinite(mode).all():
            offers = _WIDER * stratified(64 * max(4, count // 32), *blocks.shape[:2], 98)
            offers = np.take_along_axis(offers, np.argsort(offers[..., :1], axis=0), axis=0)
            moves = np.einsum("gij,ngj->ngi", blocks, offers)
            logs = self.marginal.shared_by_all().on_joint(
                _by_block, move=moves, shared={"coef": self.params, "mode": mode}
            )
            logs = np.nan_to_num(logs, nan=-np.inf) + np.sum(offers**2, axis=2) / (2 * _WIDER**2)
            inner = _picked(offers, np.exp(logs - logs.max(axis=0)), count)
        inner = np.einsum("gij,ngj->ngi", blocks, inner).reshape(count, -1) - border @ coupling.T
        return np.hstack([inner, border])

    def loadings(self, rows: Any) -> Any:
        """For sparse combinations of the effects, their weights on independent standard normal errors."""
        from scipy import sparse

        blocks, coupling, corner = self._root
        inner, border = rows[:, : len(coupling)], rows[:, len(coupling) :].toarray()
        border = sparse.csr_array((border - inner @ coupling) @ corner)
        if not blocks.size:
            return border
        steps = np.arange(len(blocks) + 1)
        diagonal = sparse.bsr_array((blocks, steps[:-1], steps), (len(coupling),) * 2)
        return sparse.hstack([inner @ diagonal.tocsr(), border], format="csr")

    @cached_property
    def _root(self) -> tuple[Floats, Floats, Floats]:
        """The covariance is FF', for F = [[blocks, −coupling @ corner], [0, corner]]."""
        blocks, coupling, corner, _ = self.given.inverse
        coupling = coupling.reshape(blocks.shape[0] * blocks.shape[1], len(corner))
        if not np.isfinite(self.given.effects).all():
            return blocks * np.nan, coupling, corner * np.nan
        return np.linalg.cholesky(blocks), coupling, np.linalg.cholesky(corner)


def known_effects(marginal: Marginal, params: Floats) -> list[KnownEffects]:
    """For each member, at its row of `params`."""
    given = marginal.modes(params)
    return [KnownEffects(marginal.take([k]), own, take(given, k)) for k, own in enumerate(params)]


def _by_block(joint: Joint, move: Array, coef: Array, mode: Array) -> Array:
    inner, border = jnp.split(mode, [move.size])
    return joint.by_block(coef, Effects(inner.reshape(move.shape) + move, border))


def _picked(offers: Floats, weights: Floats, count: int) -> Floats:
    """For each block, the offers at evenly spaced points of its cumulative weight, in random order."""
    random, blocks = np.random.default_rng(0), np.arange(weights.shape[1])
    ends = np.cumsum(weights, axis=0) / weights.sum(axis=0) + blocks
    points = (np.arange(max(count, 64))[:, None] + 0.5) / max(count, 64) + blocks
    chosen = np.searchsorted(ends.T.ravel(), points) - blocks * len(offers)
    return offers[random.permuted(chosen, axis=0)[:count], blocks]
