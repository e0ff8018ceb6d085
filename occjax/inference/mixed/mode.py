"""The likeliest effects, given the coefficients and hyperparameters."""

import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from occjax.inference.mixed.arrow import Effects, Inverse, inverted
from occjax.inference.mixed.joint import Joint

_EXACT, _ROUGH = 1e-6, 0.1  # the last step. The integral takes one more, which squares the error.
_MAX_STEPS = 60
_FIRST_STRIDE, _LONGEST_STRIDE = 1.5, 3.0  # on the scale of the predictors; a long step can leap to a plateau


class Mode(NamedTuple):
    effects: Effects
    by_block: Array  # each block's part of the log joint
    inverse: Inverse  # of minus its Hessian
    found: Array


class _Search(NamedTuple):
    best: Mode
    step: Effects
    stride: Array  # for each block
    trial: Effects
    steps: Any


def zero_effects(joint: Joint) -> Effects:
    width, border = joint.shape.widths
    return Effects(jnp.zeros((joint.shape.blocks, width)), jnp.zeros(border))


def mode_of(joint: Joint, coef: Array, start: Effects, thorough: Array | bool) -> Mode:
    """The mode to which `start` leads. If `thorough`, each block is searched for a higher one too.

    A species may be widespread and elusive or scarce and obvious, so a block can have a mode for each. They
    lie along the direction in which it is least certain. One loop holds all four climbs, to compile just one.
    """
    alone = not joint.shape.border
    if not joint.shape.inner:
        return _climb(joint, coef, start, False, _EXACT)

    def attempt(number: Array, state: tuple[Mode, Effects, Array]) -> Any:
        best, first, away = state
        aside = (number == 1) | (number == 2)
        inner = jnp.where(aside, first.inner + (3 - 2 * number) * away, best.effects.inner)
        end = _climb(
            joint, coef, best.effects._replace(inner=inner), aside | alone, jnp.where(aside, _ROUGH, _EXACT)
        )
        taken = ~aside | (end.by_block > best.by_block + 1e-3)
        effects = end.effects._replace(inner=jnp.where(taken[:, None], end.effects.inner, best.effects.inner))
        best = end._replace(effects=effects, by_block=jnp.where(taken, end.by_block, best.by_block))
        return best, *_chosen(number == 0, (effects, _least_certain(joint, coef, end)), (first, away))

    state = _nowhere(joint, start), start, start.inner
    return lax.fori_loop(0, jnp.where(thorough, 4, 1), attempt, state)[0]


def _climb(joint: Joint, coef: Array, start: Effects, apart: Array | bool, tolerance: Array | float) -> Mode:
    """Newton's method. If `apart`, the border is held, and each block takes or refuses its own steps."""

    def advance(search: _Search) -> _Search:
        best, trial = search.best, search.trial
        by_block, score, matrix = joint.expansion(coef, trial)
        inverse = inverted(matrix, joint.copies)
        step = inverse.times(score, joint.copies, jnp.logical_not(apart))
        now = jnp.where(apart, by_block, joint.total(by_block, trial))
        before = jnp.where(apart, best.by_block, joint.total(best.by_block, best.effects))
        good = (now >= before - 1e-11 * (1 + jnp.abs(before))) & jnp.isfinite(now + _longest(step, apart))

        def kept(new: Effects, old: Effects) -> Effects:
            return Effects(
                jnp.where(good[:, None], new.inner, old.inner), jnp.where(good[0], new.border, old.border)
            )

        effects, step = kept(trial, best.effects), kept(step, search.step)
        found = jnp.all(good & (_longest(step, apart) < tolerance))
        length = _longest(joint.coloured(coef, step), apart) + 1e-300
        stride = jnp.where(
            good, jnp.clip(2 * search.stride, 0.5, _LONGEST_STRIDE), jnp.minimum(search.stride, length) / 3
        )
        share = jnp.minimum(stride / length, 1)
        trial = Effects(effects.inner + share[:, None] * step.inner, effects.border + share[0] * step.border)
        best = Mode(effects, jnp.where(good, by_block, best.by_block), inverse, found)
        return _Search(best, step, stride, trial, search.steps + 1)

    stride = jnp.full(joint.shape.blocks, _FIRST_STRIDE / 2)
    first = _Search(_nowhere(joint, start), zero_effects(joint), stride, start, 0)
    return lax.while_loop(
        lambda search: ~search.best.found & (search.steps < _MAX_STEPS), advance, first
    ).best


def _nowhere(joint: Joint, effects: Effects) -> Mode:
    blocks, (width, border) = joint.shape.blocks, joint.shape.widths
    shapes = (blocks, width, width), (blocks, width, border), (border, border), ()
    return Mode(effects, jnp.full(blocks, -1e300), Inverse(*map(jnp.zeros, shapes)), jnp.array(False))


def _longest(step: Effects, apart: Array | bool) -> Array:
    """The largest entry: in each block if they move apart, and otherwise of all."""
    each = jnp.max(jnp.abs(step.inner), axis=1, initial=0)
    return jnp.where(apart, each, jnp.maximum(jnp.max(each), jnp.max(jnp.abs(step.border), initial=0)))


def _least_certain(joint: Joint, coef: Array, mode: Mode) -> Array:
    """For each block, a long stride along the leading eigenvector of its covariance, by power iteration."""
    cov = mode.inverse.blocks
    axis = jnp.cos(jnp.arange(cov.shape[1], dtype=float)) * jnp.diagonal(cov, axis1=1, axis2=2)
    for _ in range(3 * (cov.shape[1] > 1)):
        axis = jnp.sum(cov * axis[:, None], axis=2)
    axis /= jnp.linalg.norm(axis, axis=1, keepdims=True)
    length = _longest(joint.coloured(coef, mode.effects._replace(inner=axis)), True)
    return axis * _LONGEST_STRIDE / jnp.maximum(length, 0.5)[:, None]


def _chosen(condition: Array, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), new, old)


def mode_slopes(joint: Joint, coef: Array, mode: Mode) -> Effects:
    """How the mode moves with each coefficient, along a leading axis, by the implicit function theorem."""

    def towards(unit: Array) -> Effects:
        change = jax.jvp(lambda coef: joint.score(coef, mode.effects), (coef,), (unit,))[1]
        return mode.inverse.times(change, joint.copies)

    return jax.vmap(towards)(jnp.eye(len(coef)))


def moved(effects: Effects, slopes: Effects, change: Array) -> Effects:
    """Where a mode is expected to be after a change in the coefficients."""
    return jax.tree.map(lambda at, slope: at + jnp.tensordot(change, slope, 1), effects, slopes)


def followed(joint: Joint, coef: Array, mode: Mode, expected: Effects) -> Effects:
    """A Newton step from where the mode is expected. It is then right to the second order in `coef`."""
    return jax.tree.map(operator.add, expected, mode.inverse.times(joint.score(coef, expected), joint.copies))
