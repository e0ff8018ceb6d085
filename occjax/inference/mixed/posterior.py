"""What the data say of the groups' effects."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from occjax.inference.draws import stratified
from occjax.inference.estimate import Floats
from occjax.inference.mixed.arrow import Inverse, inverted
from occjax.inference.mixed.assembly import marginal_of
from occjax.inference.mixed.layout import Ints
from occjax.inference.mixed.marginal import ROUGH, Marginal, Mode

if TYPE_CHECKING:
    from occjax.inference.mixed.problem import Mixed

_WIDER = 1.3  # than the normal approximation, so that the offers reach a long tail


@dataclass(frozen=True)
class Posterior:
    """Given the fit's parameters, which include any smooth's coefficients. All is NaN if there is no mode."""

    marginal: Marginal
    params: Floats
    mode: Mode | None

    @property
    def places(self) -> list[Ints]:
        """For each grouped term, where its groups' effects are: (groups, effects)."""
        return self.marginal.layout.places

    @property
    def effects(self) -> Floats:
        """Standard normal beforehand."""
        return self.mode.effects if self.mode else np.full(self.marginal.layout.size, np.nan)

    @property
    def inverse(self) -> Inverse:
        """Their covariance."""
        layout = self.marginal.layout
        return self.mode.inverse if self.mode else inverted(layout.information(self._no_curvature))

    @functools.cached_property
    def jacobian(self) -> Floats:
        """How the mode moves with each parameter: (effects, parameters)."""
        if self.mode is None:
            return np.full((len(self.effects), len(self.params)), np.nan)
        point = self.marginal.point(self.mode, 1)
        return np.stack([self.marginal.drift(point, unit) for unit in np.eye(len(self.params))], axis=1)

    def errors(self, count: int) -> Floats:
        """Fixed draws of the effects less their mode, shaped (count, effects).

        A small group's posterior is skewed, so each block's draws are picked from normal ones by weight.
        """
        layout, mode = self.marginal.layout, self.mode
        noise = stratified(max(count, 16), 1, layout.size, 99)[:count, 0].copy()
        if mode and layout.count:
            tried = 64 * max(4, count // 32)
            offers = _WIDER * stratified(tried, layout.count, layout.width, 98)
            offers = np.take_along_axis(offers, np.argsort(offers[..., :1], axis=0), axis=0)
            moves = np.einsum("gij,ngj->ngi", mode.inverse.blocks, offers).reshape(tried, -1)
            batches = np.split(
                mode.effects + np.pad(moves, [(0, 0), (0, layout.border)]), tried // self.marginal.batch
            )
            heights = np.concatenate([self.marginal.heights(mode, batch)[0] for batch in batches])
            logs = np.nan_to_num(heights[:, :-1], nan=-np.inf) + np.sum(offers**2, axis=2) / (2 * _WIDER**2)
            noise[:, : layout.inner] = _picked(offers, np.exp(logs - logs.max(axis=0)), count).reshape(
                count, -1
            )
        return np.stack([self.inverse.coloured(each) for each in noise])

    def loadings(self, rows: Any) -> Any:
        """For sparse combinations of the effects, their weights on independent standard normal errors."""
        from scipy import sparse

        layout, (blocks, coupling, corner, _) = self.marginal.layout, self.inverse
        inner, border = rows[:, : layout.inner], rows[:, layout.inner :].toarray()
        border = (border - inner @ coupling.reshape(layout.inner, layout.border)) @ corner
        steps = np.arange(layout.count + 1)
        diagonal = sparse.bsr_array((blocks, steps[:-1], steps), (layout.inner,) * 2)
        return sparse.hstack([inner @ diagonal.tocsr(), sparse.csr_array(border)], format="csr")

    @property
    def _no_curvature(self) -> Floats:
        layout = self.marginal.layout
        return np.zeros((layout.local, layout.local, layout.sites))


def _picked(offers: Floats, weights: Floats, count: int) -> Floats:
    """For each block, the offers at evenly spaced points of its cumulative weight, in random order."""
    random, blocks = np.random.default_rng(0), np.arange(weights.shape[1])
    ends = np.cumsum(weights, axis=0) / weights.sum(axis=0) + blocks
    points = (np.arange(max(count, 64))[:, None] + 0.5) / max(count, 64) + blocks
    chosen = np.searchsorted(ends.T.ravel(), points) - blocks * len(offers)
    return offers[random.permuted(chosen, axis=0)[:count], blocks]


def posterior_of(problem: "Mixed", member: int, params: Floats) -> Posterior:
    return _at_highest_mode(marginal_of(problem, member, smooths=False), params)


def information_of(problem: Any, params: Floats) -> list[Floats]:
    """For each grouped term, roughly what each group's own data say of its effects: (groups, effects)."""
    marginal = marginal_of(problem, 0, smooths=False)
    with np.errstate(all="ignore"):
        mode = marginal.mode(params, np.zeros(marginal.layout.size), 5 * ROUGH) or marginal.mode(
            params, np.zeros(marginal.layout.size)
        )
    if mode is None:
        return [np.zeros(places.shape) for places in marginal.layout.places]
    diagonal = np.append(np.einsum("gii->gi", mode.information.blocks), np.diagonal(mode.information.corner))
    return [diagonal[places] for places in marginal.layout.places]


def over_smooths(problem: Any, params: Floats) -> float:
    """The Laplace approximation over the smooths as well as the groups."""
    found = _at_highest_mode(marginal_of(problem, 0), params)
    return found.marginal.integral(found.mode, 1).value if found.mode else np.nan


def _at_highest_mode(marginal: Marginal, params: Floats) -> Posterior:
    with np.errstate(all="ignore"):
        mode = marginal.mode(params, np.zeros(marginal.layout.size))
        return Posterior(marginal, params, mode and (marginal.higher(mode) or mode))
