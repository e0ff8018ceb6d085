"""A specification whose problems run a quantity's program on every draw, in place of one estimate.

So a quantity is written once: a fit linearises it at the estimate, and a posterior averages it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.density.terms import coloured_at
from occjax.engine.status import CONVERGED
from occjax.errors import probability
from occjax.inference.estimate import Estimate, Floats, interval_table, take
from occjax.inference.mixed.problem import Mixed
from occjax.inference.problem import Problem
from occjax.inference.sampling.draws import Draws, parameters_of
from occjax.inference.specification import Specification

_CELLS = 2**22  # in the results of the draws that are run at a time
_NEW_GROUPS = 2048  # sites × draws of their effects, over which one draw's mean for new groups is taken


@dataclass(frozen=True, kw_only=True)
class Drawn(Mixed):
    """Its only member's programs ignore the `coef` that they are given."""

    params: Floats  # (draws, a fit's parameters)
    effects: tuple[Floats, ...]  # each latent term's, standard normal beforehand: (draws, groups, effects)

    negligible = 1e-3

    def blocks(
        self, program: Callable[..., Any], *settings: Any, by_draw: Any = None, **arguments: Any
    ) -> Iterator[Any]:
        """The results of a few draws at a time. `by_draw` has any further arguments with a row for each."""
        draws = np.arange(len(self.params))[-1 if self.groups == "drawn" else 0 :]
        step, common = max(32, _CELLS // (self.cells * self.shape[1])), self.shared_by_all()
        for first in range(0, len(draws), step):
            some = draws[first : first + step]
            if self.groups == "new" and self.latent:
                problem = common._in_new_groups(2 * -(-_NEW_GROUPS // (2 * self.shape[1])))
            else:
                problem = common._given(some)
            own = arguments | take({"coef": self.params} | (by_draw or {}), some)
            yield replace(problem, padded=False).run(program, *settings, **own)

    def each(self, program: Callable[..., Any], *settings: Any, **arguments: Any) -> Any:
        """With a leading axis of draws."""
        return jax.tree.map(lambda *each: np.concatenate(each), *self.blocks(program, *settings, **arguments))

    def run(self, program: Callable[..., Any], *settings: Any, **arguments: Any) -> Any:
        """The mean, which is summed as it goes. A statement is true if it is so for most draws."""
        if "coef" not in arguments:
            return super().run(program, *settings, **arguments)
        sums, count = None, 0
        for block in self.blocks(program, *settings, **arguments):
            own = jax.tree.map(lambda each: each.sum(axis=0, keepdims=True), block)
            sums = own if sums is None else jax.tree.map(np.add, sums, own)
            count += len(jax.tree.leaves(block)[0])
        return jax.tree.map(
            lambda total, like: total > count / 2 if like.dtype == bool else total / count, sums, block
        )

    def estimated(
        self, found: Estimate, quantity: Callable[..., Any], *settings: Any, **arrays: Any
    ) -> tuple[Any, Any]:
        each = self.each(quantity, *settings, **arrays)
        return jax.tree.map(lambda own: own.mean(0)[None], each), jax.tree.map(
            lambda own: own.std(0)[None], each
        )

    def plausible(self, params: Floats, cov: Floats, count: int, member: int = 0) -> tuple[Problem, Floats]:
        some = np.arange(count) * len(self.params) // count
        return self.take([member] * count)._given(some), self.params[some]

    def _given(self, draws: NDArray[np.intp]) -> Problem:
        random, effects = np.random.default_rng(draws[0]), []
        for (_, term, _), own in zip(self.latent, self.effects, strict=True):
            groups = max(term.codes.max() + 1, term.groups) + 1  # the last is for rows without a group
            effects.append(_extended(own[draws], groups, term.effects, random)[:, None])
        return self.given(effects)


@dataclass(frozen=True, kw_only=True)
class DrawnSpecification(Specification):
    params: Floats = field(repr=False)  # these two are as in `Drawn`
    effects: tuple[Floats, ...] = field(repr=False)

    @property
    def plain(self) -> Specification:
        return Specification(**_options(self))

    @property
    def moments(self) -> Estimate:
        """The posterior's mean and covariance."""
        mean, cov = self.params.mean(axis=0)[None], np.atleast_2d(np.cov(self.params.T))[None]
        return Estimate(mean, cov, 0 * cov, 0 * mean, np.full(1, np.nan), np.full(1, CONVERGED, np.int8))

    def problem(self, y: NDArray[np.signedinteger], weights: Floats | None = None) -> Drawn:
        problem = super().problem(y, weights)
        own: Any = {"quadrature": 1, "counted": None} | {
            each.name: getattr(problem, each.name) for each in fields(problem)
        }
        return Drawn(**own, params=self.params, effects=self.effects)

    def coloured(self, number: int, term: Any) -> Floats:
        """Draws of Λv for a latent term, which may have gained effects since. The last group is a new one."""
        if (key := (number, term.effects)) not in self._coloured:
            random = np.random.default_rng(number)
            effects = _extended(self.effects[number], term.groups + 1, term.effects, random)
            self._coloured[key] = coloured_at(term, self.params[:, self.design.latent[number][2]], effects)
        return self._coloured[key]

    @cached_property
    def _coloured(self) -> dict[tuple[int, int], Floats]:
        return {}


def with_draws(spec: Specification, draws: Draws) -> DrawnSpecification:
    each = zip(spec.design.random(), draws.effects, strict=True)
    effects = tuple(np.concatenate(own) for (_, term, _), own in each if not term.is_curve)
    return DrawnSpecification(**_options(spec), params=parameters_of(spec.design, draws), effects=effects)


def counts_around(mean: Floats, variance: Floats) -> Floats:
    """For each draw, one of a count of which that draw gives only the mean and the variance."""
    with np.errstate(all="ignore"):
        scale = np.nan_to_num(variance / mean, posinf=0).clip(1e-12)
        return np.round(np.random.default_rng(0).gamma(np.maximum(mean, 0) / scale, scale))


def summarised(draws: Floats, level: float) -> Floats:
    """The mean, the SD and the ends of the central interval, of draws along the last axis."""
    tail, ordered = (1 - probability("level", level)) / 2, np.sort(draws, axis=-1)  # quicker than a quantile
    mean, (within, below) = draws.mean(axis=-1), np.modf(np.array([tail, 1 - tail]) * (draws.shape[-1] - 1))
    low, high = (ordered[..., below.astype(int) + k] for k in (0, 1))
    ordered -= mean[..., None]
    sd = np.sqrt(np.einsum("...n,...n->...", ordered, ordered) / (draws.shape[-1] - 1))
    return np.stack([mean, sd, *np.moveaxis(low + within * (high - low), -1, 0) + 0 * mean])


def drawn_table(draws: Floats, level: float, index: Any = None) -> pd.DataFrame:
    """`summarised`, of draws shaped (draws, quantities)."""
    summary = summarised(draws.T, level)
    return interval_table(summary[0], summary[1], summary[2:], index)


def _options(spec: Specification) -> dict[str, Any]:
    return {each.name: getattr(spec, each.name) for each in fields(Specification) if each.init}


def _extended(effects: Floats, groups: int, width: int, random: np.random.Generator) -> Floats:
    """With draws from the prior for further groups and effects."""
    whole = random.standard_normal((len(effects), groups, width))
    whole[:, : effects.shape[1], : effects.shape[2]] = effects
    return whole
