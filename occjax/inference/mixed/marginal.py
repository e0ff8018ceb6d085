"""The marginal log-likelihood of one dataset, and its exact gradient.

With h(v) = log f(y | v) − ½ v'v, its mode v̂ and A = −∇²h(v̂), Laplace's approximation is h(v̂) − ½ log det A.
Quadrature averages over nodes v̂ + Rz instead, where RR' = A⁻¹. Either way the gradient is taken backwards:
through the nodes to A, through A to the sites' third derivatives, and through v̂ by the implicit function
theorem.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from occjax.inference.estimate import Floats
from occjax.inference.mixed.arrow import Arrow, Diagonal, Inverse, inverted
from occjax.inference.mixed.layout import Layout
from occjax.inference.mixed.local import Local

EXACT = 1e-8  # how near to the mode the effects have to be in the end
ROUGH = 0.1
_MAX_STEPS = 100
_FIRST_STRIDE, _LONGEST_STRIDE = 1.5, 3.0  # on the scale of the predictors; a long step can leap to a plateau


class Mode(NamedTuple):
    """The likeliest effects, given the parameters."""

    params: Floats
    base: list[Floats]  # the predictors without the effects
    root: Diagonal
    effects: Floats  # v
    height: Floats  # h, for each block, and then for all else
    slopes: Floats
    pulls: Floats  # the slopes in Λv
    curvatures: Floats
    information: Arrow  # of the data about Λv
    inverse: Inverse  # of A
    step: Floats  # what is left of the way to the mode


class Point(NamedTuple):
    value: float
    gradient: Floats
    mode: Mode
    responses: list[Floats]  # of each site's slopes to its predictors


class _Integral(NamedTuple):
    """The marginal log-likelihood, and its derivatives in what it is made from."""

    value: float
    by_curvature: Arrow  # A
    by_mode: Floats
    by_root: Floats  # Λ's entries
    by_predictor: list[Floats] | None  # None for those at the mode


@dataclass(frozen=True)
class Marginal:
    local: Local
    layout: Layout
    matrices: list[Floats]  # for each parameter, (columns, rows, sites) of those that are not integrated over
    spans: list[slice]  # their places among the parameters
    offsets: list[Floats]

    def at(self, params: Floats, nodes: int, near: Point | None, tolerance: float = EXACT) -> Point | None:
        """None where the effects have no regular mode."""
        start = np.zeros(self.layout.size) if near is None else self._predicted(near, params)
        mode = self.mode(params, start, tolerance)
        point = mode and self.point(mode, nodes)
        return point if point and np.isfinite(point.value + point.gradient.sum()) else None

    def mode(self, params: Floats, effects: Floats, tolerance: float = EXACT) -> Mode | None:
        """The one to which some effects lead."""
        end = self._climb(params, effects, tolerance, apart=not self.layout.border)
        return end if end and end.inverse.is_exact and np.abs(end.step).max() < tolerance else None

    def higher(self, mode: Mode) -> Mode | None:
        """A higher mode, if there is one along the direction in which each block is least certain.

        A species may be widespread and elusive or scarce and obvious, so h can have a mode for each.
        """
        layout, best, heights = self.layout, mode.effects.copy(), mode.height + 1e-3
        axes = np.linalg.eigh(mode.inverse.blocks @ mode.inverse.blocks.mT)[1][:, :, -1:]
        lengths = np.abs(mode.root.blocks @ axes).max(axis=1, keepdims=True)
        away = np.pad((axes * _LONGEST_STRIDE / np.maximum(lengths, 0.5)).ravel(), (0, layout.border))
        for start in (mode.effects + away, mode.effects - away) if layout.count else ():
            if end := self._climb(mode.params, start, ROUGH, apart=True):
                better = (end.height > heights)[self.layout.block_of_effect] & (
                    np.arange(layout.size) < layout.inner
                )
                best[better], heights = end.effects[better], np.maximum(heights, end.height)
        return None if np.array_equal(best, mode.effects) else self.mode(mode.params, best)

    def _climb(self, params: Floats, effects: Floats, tolerance: float, apart: bool) -> Mode | None:
        """Newton's method. If `apart`, the border is held, and each block takes or refuses its own steps."""
        base: list[Floats] = [a + b for a, b in zip(self.offsets, self._moves(params), strict=True)]
        root, part = self.layout.root(params), self.layout.block_of_effect * apart
        parts = self.layout.count + 1 if apart else 1
        heights, step, stride = np.full(parts, -np.inf), np.zeros(len(effects)), np.full(parts, _FIRST_STRIDE)
        trial, there = effects, None
        for _ in range(_MAX_STEPS):
            there = self._visit(params, base, root, trial, apart)
            if there is None and np.isinf(heights).all():
                break
            good = np.zeros(parts, bool)
            if there is not None:
                reached = there.height if apart else there.height.sum(keepdims=True)
                good = reached >= heights - 1e-11 * (1 + np.abs(heights))
                if good.all() and np.abs(there.step).max() < tolerance:
                    break
                heights, effects = np.where(good, reached, heights), np.where(good[part], trial, effects)
                step = np.where(good[part], there.step, step)
            length = np.full(parts, 1e-300)
            np.maximum.at(length, part, np.abs(root.times(step)))
            stride = np.where(good, np.clip(2 * stride, 0.5, _LONGEST_STRIDE), np.minimum(stride, length) / 3)
            trial = effects + step * np.minimum(stride / length, 1)[part]
        return there

    def drift(self, point: Point, change: Floats) -> Floats:
        """The change in the mode that a small change in the parameters makes."""
        layout, mode = self.layout, point.mode
        turn = layout.root(change)
        pairs = zip(point.responses, self._moves(change), strict=True)
        slopes = sum(np.einsum("irs,rs->is", response, move) for response, move in pairs)
        slopes = slopes - np.einsum("ijs,js->is", mode.curvatures, layout.shifts(turn.times(mode.effects)))
        pull = mode.root.T.times(layout.totals(slopes)) + turn.T.times(mode.pulls)
        return mode.inverse.times(pull)

    def integral(self, mode: Mode, nodes: int) -> _Integral:
        layout = self.layout
        if nodes > 1:
            return self._quadrature(mode, nodes)
        uphill = mode.root.T.times(mode.pulls) - mode.effects  # nearly zero; allowing for it saves a step
        return _Integral(
            value=mode.height.sum() + mode.inverse.half_log_det - uphill @ mode.step / 2,
            by_curvature=Arrow(*(-each / 2 for each in mode.inverse.entries())),
            by_mode=uphill,
            by_root=mode.pulls[layout.lower] * mode.effects[layout.upper],
            by_predictor=None,
        )

    @property
    def batch(self) -> int:
        """How many sets of effects `heights` takes: more if there will be many, and each is quick."""
        return 64 if self.layout.width > 1 and sum(each.size for each in self.offsets) <= 2**13 else 16

    def heights(self, mode: Mode, effects: Floats) -> tuple[Floats, list[Floats]]:
        """Each block's h at a batch of other effects, and the gradients in the predictors there."""
        logliks, gradients = self.local.at_nodes(mode.base, self.layout.shifts(mode.root.times(effects)))
        return self._height(logliks, effects), gradients

    def _moves(self, params: Floats) -> list[Floats]:
        pairs = zip(self.spans, self.matrices, strict=True)
        return [np.einsum("k,krs->rs", params[span], matrix) for span, matrix in pairs]

    def _predicted(self, near: Point, params: Floats) -> Floats:
        return near.mode.effects + np.clip(self.drift(near, params - near.mode.params), -0.5, 0.5)

    def _height(self, logliks: Floats, effects: Floats) -> Floats:
        return (self.layout.by_block @ np.concatenate([logliks, -(effects**2) / 2], axis=-1).T).T

    def _visit(
        self, params: Floats, base: list[Floats], root: Diagonal, effects: Floats, apart: bool
    ) -> Mode | None:
        layout = self.layout
        logliks, slopes, curvatures = self.local.curvatures(base, layout.shifts(root.times(effects)))
        if not np.isfinite(logliks.sum() + slopes.sum() + curvatures.sum()):
            return None
        information = layout.information(curvatures)
        try:
            inverse = inverted(root.T.around(information))
        except np.linalg.LinAlgError:
            return None
        moving = inverse._replace(corner=0 * inverse.corner) if apart else inverse
        pulls = layout.totals(slopes)
        step = moving.times(root.T.times(pulls) - effects)
        height = self._height(logliks, effects)
        return Mode(
            params, base, root, effects, height, slopes, pulls, curvatures, information, inverse, step
        )

    def point(self, mode: Mode, nodes: int) -> Point:
        layout, root, integral = self.layout, mode.root, self.integral(mode, nodes)
        weights = layout.weights(root.around(integral.by_curvature))
        shift = layout.shifts(root.times(mode.effects))
        gradients, responses, bends = self.local.responses(mode.base, shift, weights)

        by_mode = integral.by_mode + root.T.times(layout.totals(self._along(bends)))
        pull = mode.inverse.times(by_mode)
        pulled = layout.shifts(root.times(pull))
        indirect = [
            bend + np.einsum("is,irs->rs", pulled, response)
            for bend, response in zip(bends, responses, strict=True)
        ]
        by_root = (
            integral.by_root
            + 2 * layout.entries(root.between(mode.information, integral.by_curvature))
            + layout.totals(self._along(indirect))[layout.lower] * mode.effects[layout.upper]
            + mode.pulls[layout.lower] * pull[layout.upper]
        )
        gradient = np.bincount(layout.parameters, by_root, len(mode.params)).astype(float)
        direct = integral.by_predictor or gradients
        for span, matrix, first, second in zip(self.spans, self.matrices, direct, indirect, strict=True):
            gradient[span] += np.einsum("krs,rs->k", matrix, first + second)
        return Point(float(integral.value + by_mode @ mode.step), gradient, mode, responses)

    def _along(self, gradients: list[Floats]) -> Floats:
        """From gradients in the predictors to slopes along the directions."""
        pairs = zip(self.layout.directions, gradients, strict=True)
        return np.concatenate(
            [rows if own is None else np.einsum("irs,...rs->...is", own, rows) for own, rows in pairs],
            axis=-2,
        )

    def _quadrature(self, mode: Mode, nodes: int) -> _Integral:
        """Sums over the nodes, a few at a time, relative to the mode's height so that none overflows."""
        layout, spread = self.layout, mode.inverse.blocks
        shape, of_site = (layout.count, layout.width), layout.block_of_site
        total, by_mode, by_spread = np.zeros(layout.count + 1), np.zeros(shape), np.zeros(spread.shape)
        by_root, by_predictor = np.zeros(len(layout.lower)), [np.zeros(each.shape) for each in mode.base]
        for points, log_weights in zip(*_rule(nodes, layout.width, self.batch), strict=True):
            effects = mode.effects + points @ spread.reshape(-1, layout.width).T
            heights, gradients = self.heights(mode, effects)
            slopes = self._along(gradients)
            heights[:, :-1] += np.sum(points**2, axis=1, keepdims=True) / 2
            shares = _finite(np.exp(heights - mode.height + log_weights[:, None]))
            pulls = _finite((layout.gather @ slopes.reshape(len(points), -1).T).T)
            uphill = (mode.root.T.times(pulls) - effects).reshape(-1, *shape) * shares[:, :-1, None]
            total += shares.sum(axis=0)
            by_mode += uphill.sum(axis=0)
            by_spread += np.tensordot(uphill, points, (0, 0))
            of_entry = shares[:, layout.lower // layout.width]
            by_root += np.sum(of_entry * pulls[:, layout.lower] * effects[:, layout.upper], axis=0)
            for sums, gradient in zip(by_predictor, gradients, strict=True):
                sums += np.einsum("ns,nrs->rs", shares[:, of_site], _finite(gradient))

        # Backwards through R, which is the Cholesky factor of A⁻¹.
        lower = np.tril(spread.mT @ by_spread / total[:-1, None, None] + np.eye(layout.width))
        inner = lower + lower.mT - lower * np.eye(layout.width)
        return _Integral(
            value=float(np.sum(mode.height + np.log(total))) + mode.inverse.half_log_det,
            by_curvature=mode.information._replace(blocks=-spread @ inner @ spread.mT / 2),
            by_mode=(by_mode / total[:-1, None]).ravel(),
            by_root=by_root / total[layout.lower // layout.width],
            by_predictor=[sums / total[of_site] for sums in by_predictor],
        )


@functools.cache
def _rule(nodes: int, dimensions: int, batch: int) -> tuple[Floats, Floats]:
    """Gauss–Hermite points and log weights for a standard normal, in batches."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    grid = np.indices((nodes,) * dimensions).reshape(dimensions, -1).T
    spare = -len(grid) % batch
    log_weights = np.pad(
        np.log(weights / weights.sum())[grid].sum(axis=1), (0, spare), constant_values=-np.inf
    )
    points = np.pad(points[grid], [(0, spare), (0, 0)])
    return points.reshape(-1, batch, dimensions), log_weights.reshape(-1, batch)


def _finite(values: Floats) -> Floats:
    """A node so far out that its likelihood underflows has no weight, whatever its derivatives are."""
    return values if np.isfinite(values.sum()) else np.where(np.isfinite(values), values, 0)
