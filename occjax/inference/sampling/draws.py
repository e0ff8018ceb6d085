"""Draws from a posterior, and how far they can be trusted."""

from typing import Any, NamedTuple

import numpy as np

from occjax.density.terms import coloured_at, with_slopes
from occjax.engine.status import CONVERGED
from occjax.formulas.design import Design
from occjax.inference.estimate import Floats

SAMPLERS = {"importance": "importance sampling", "nuts": "NUTS"}
LARGEST_RHAT, LEAST_ESS = 1.01, 400
DIVERGENT = 0.001  # the share of transitions that may diverge
_WATCHED = 8  # effects of each term whose mixing is checked in full: those on which the chains differ most


class Mixing(NamedTuple):
    """ArviZ's diagnostics, for each of some quantities."""

    rhat: Floats
    ess: Floats
    tail_ess: Floats

    @property
    def poor(self) -> np.ndarray:
        return ~((self.rhat < LARGEST_RHAT) & (np.minimum(self.ess, self.tail_ess) > LEAST_ESS))


class Draws(NamedTuple):
    """The arrays have the leading axes (chains, draws), and all draws have the same weight."""

    coef: Floats  # the whitened coefficients and the hyperparameters, as a `Density` takes them
    effects: tuple[Floats, ...]  # each term's, standard normal beforehand: (…, groups, effects)
    diverged: Floats  # how many transitions did so on the way to each draw
    pareto_k: float = np.nan  # of the importance weights' tail; NaN for NUTS
    thinning: int = 1  # NUTS's transitions for each draw

    @property
    def method(self) -> str:
        return "nuts" if np.isnan(self.pareto_k) else "importance"

    @property
    def diverges(self) -> bool:
        return bool(self.diverged.mean() > DIVERGENT * self.thinning)

    def watched(self) -> list[Floats]:
        """For each term, the effects that mix worst, shaped (chains, draws, effects)."""
        found = []
        for effects in self.effects:
            each = effects.reshape(*effects.shape[:2], -1)
            halves = np.concatenate([half.mean(axis=1) for half in np.array_split(each, 2, axis=1)])
            disagreement = halves.var(axis=0) / np.maximum(each.var(axis=(0, 1)), 1e-300)
            found.append(each[..., np.argsort(-disagreement)[:_WATCHED]])
        return found


class Sampled(NamedTuple):
    draws: Draws
    values: Floats  # (chains, draws, names), as in `names_of`
    mixing: Mixing  # of each of those, and then of the effects that mix worst
    doubts: dict[str, int]  # each warning, with the status that it calls for

    @property
    def status(self) -> int:
        return max(self.doubts.values(), default=CONVERGED)


def names_of(design: Design) -> list[str]:
    """The coefficients, and then each term's spreads."""
    return design.names + [each.name for _, term, _ in design.random() for each in term.spreads]


def parameters_of(design: Design, draws: Draws) -> Floats:
    """A row for each draw, with the parameters of a fit: a curve's effects are coefficients there."""
    params = np.zeros((draws.diverged.size, design.size))
    params[:, design.outside_curves] = np.concatenate(draws.coef)
    for (_, term, span), effects in zip(design.random(), draws.effects, strict=True):
        if term.is_curve:
            own = coloured_at(term, params[:, term.hyper(span)], np.concatenate(effects))
            params[:, span.start : term.hyper(span).start] = own.reshape(len(params), -1)
    return params


def values_of(design: Design, draws: Draws) -> Floats:
    params = parameters_of(design, draws)
    spreads = [
        with_slopes(type(term).spreads_of, term, params[:, term.hyper(span)])[0]
        for _, term, span in design.random()
        if term.spreads
    ]
    return np.hstack([params @ design.transform.T, *spreads]).reshape(*draws.diverged.shape, -1)


def arviz() -> Any:
    """ArviZ's functions of plain arrays."""
    from arviz_stats.base import array_stats

    return array_stats


@np.errstate(all="ignore")  # a chain that never moved has no variance
def mixing(values: Floats) -> Mixing:
    """Of values shaped (chains, draws, quantities)."""
    values = np.moveaxis(values, -1, 0)
    tails = arviz().ess(values, method="tail", prob=(0.05, 0.95))
    return Mixing(arviz().rhat(values), arviz().ess(values), tails)
