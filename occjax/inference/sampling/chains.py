"""BlackJAX's NUTS, warmed up on what all chains have found, and run until its diagnostics pass."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from occjax.density.density import Density
from occjax.inference.estimate import Floats, take
from occjax.inference.problem import Problem
from occjax.inference.rivals import meets
from occjax.inference.sampling import centring, metric
from occjax.inference.sampling.draws import LEAST_ESS, Draws, Sampled
from occjax.inference.sampling.prior import constrained

_LEG = 20  # transitions in one call of the compiled program
_CENTRINGS, _METRIC_LEGS = 3, (2, 4)  # the stages of the warm-up
_DEPTH = 8  # doublings of a trajectory
_ACCEPTANCE = (0.8, 0.92, 0.98)  # raised after divergences
_ATTEMPTS = 4


class _Leg(NamedTuple):
    """Every field has the leading axes (chains, transitions)."""

    position: Any  # the coefficients, the free hyperparameters, and then each term's errors
    gradient: Any
    coef: Any
    effects: Any
    diverged: Any
    step: Any  # the size that suits all transitions so far


@dataclass
class _Chains:
    problem: Problem
    priors: Any
    shapes: tuple[tuple[int, int], ...]  # of each term's effects
    random: np.random.Generator
    advance: Callable[[int], None]
    position: Floats
    metric: metric.Metric
    quadratics: tuple[centring.Quadratic | None, ...] = ()
    step: float = 0.25

    def leg(self, acceptance: float = 0.0) -> _Leg:
        """With an acceptance rate to aim for, the step size is tuned on the way."""
        shared = {name: getattr(self, name) for name in ("priors", "metric", "quadratics")}
        shared |= {"step": np.float64(self.step), "aim": np.float64(acceptance)}
        keys = self.random.integers(2**32, size=(len(self.position), 2), dtype=np.uint32)
        leg = self.problem.run(_leg, self.shapes, first=self.position, key=keys, shared=shared, chunk=1)
        self.position = leg.position[:, -1].copy()
        if acceptance:
            self.step = float(np.exp(np.log(leg.step[:, -1]).mean()))
        self.advance(_LEG)
        return leg

    def learn_metric(self, legs: _Leg) -> None:
        scores = self.metric.scores(np.concatenate(legs.gradient))
        self.metric = metric.from_draws(np.concatenate(legs.position), np.nan_to_num(scores))

    def recentre(self, leg: _Leg) -> None:
        """The errors then mean something new, so they start afresh."""
        late = jax.tree.map(lambda each: np.concatenate(each[:, _LEG // 2 :: 2]), leg)
        self.quadratics = centring.quadratics(self.problem, late.coef, late.effects)
        sizes = [leg.coef.shape[-1], *map(np.prod, self.shapes)]
        centred = np.repeat([False, *(each is not None for each in self.quadratics)], sizes)
        self.learn_metric(take(leg, np.s_[:, _LEG // 2 :]))
        self.metric = metric.diagonal(np.where(centred, 1, self.metric.scale))
        self.position[:, centred] = self.random.standard_normal((len(self.position), centred.sum())) / 2


def transitions(draws: int) -> int:
    """How many each chain makes, if the first attempt passes."""
    return _LEG * (_CENTRINGS + sum(_METRIC_LEGS) + 1 - (-draws // _LEG))


def nuts_draws(
    problem: Problem,
    priors: Any,
    shapes: tuple[tuple[int, int], ...],
    starts: Floats,
    cov: Floats,
    draws: int,
    random: np.random.Generator,
    judge: Callable[[Draws], Sampled],
    advance: Callable[[int], None],
) -> Sampled:
    """Run a chain from each start.

    Args:
        problem: With one member, and all random terms.
        priors: Those of the terms' hyperparameters.
        shapes: Of each term's effects.
        starts, cov: Coefficients and free hyperparameters, and roughly their covariance.
        draws: How many to keep from each chain.
        judge: Gives the diagnostics. If any fails, the chains are tuned again and run for longer.
        advance: Is told of the transitions that each chain has made.
    """
    problem, errors = replace(problem.shared_by_all(), padded=False), sum(map(np.prod, shapes))
    position = np.hstack([starts, random.standard_normal((len(starts), errors)) / 2])
    chains = _Chains(problem, priors, shapes, random, advance, position, metric.from_covariance(cov))
    if shapes:
        coef = problem.run(constrained, free=starts.mean(axis=0)[None], shared={"priors": priors})[0]
        effects, sds = centring.near_mode(problem, coef, shapes)
        chains.quadratics = centring.quadratics(problem, coef, effects)
        chains.metric = metric.diagonal(np.append(sds, np.ones(errors)))
        for _ in range(_CENTRINGS):
            chains.recentre(chains.leg(_ACCEPTANCE[0]))
    for count in _METRIC_LEGS:
        chains.learn_metric(_joined([chains.leg(_ACCEPTANCE[0]) for _ in range(count)]))

    kept, thinning, aims = None, 1, list(_ACCEPTANCE)
    for _ in range(_ATTEMPTS):
        chains.leg(aims[0])
        legs = (_thinned(chains.leg(), thinning) for _ in range(-(-draws * thinning // _LEG)))
        more = take(_joined(list(legs)), np.s_[:, :draws])
        kept, thinning = (_thinned(_joined([kept, more]), 2), 2 * thinning) if kept else (more, thinning)
        found = judge(Draws(kept.coef, tuple(kept.effects), kept.diverged, thinning=thinning))
        if found.draws.diverges:  # start again, with shorter steps
            kept, aims = None, aims[1:]
        if not (found.doubts and aims) or more.diverged.size <= LEAST_ESS:  # so few could never pass
            break
        chains.learn_metric(more)
        chains.leg(aims[0])
    return found


def _joined(legs: list[_Leg]) -> _Leg:
    return jax.tree.map(lambda *each: np.concatenate(each, axis=1), *legs)


def _thinned(leg: _Leg, thinning: int) -> _Leg:
    diverged = leg.diverged.reshape(len(leg.diverged), -1, thinning).sum(axis=2)
    return jax.tree.map(lambda each: each[:, ::thinning].copy(), leg)._replace(diverged=diverged)


def _leg(
    density: Density,
    shapes: tuple[tuple[int, int], ...],
    first: Array,
    key: Array,
    priors: Any,
    metric: metric.Metric,
    quadratics: tuple[centring.Quadratic | None, ...],
    step: Array,
    aim: Array,
) -> _Leg:
    """The sampler moves a point x, at which the position is first + metric.times(x)."""
    from blackjax.adaptation.step_size import dual_averaging_adaptation
    from blackjax.mcmc import nuts

    def unpacked(point: Array) -> tuple[Array, Array, list[Array], Any]:
        position, sizes = first + metric.times(point), [groups * effects for groups, effects in shapes]
        free, *errors = jnp.split(position, len(position) - np.cumsum(sizes[::-1], dtype=int)[::-1])
        (coef, log_prior), effects = density.constrained(free, priors), []
        for own, shape, root, fitted in zip(errors, shapes, density.roots(coef), quadratics, strict=True):
            own = own.reshape(shape)
            own, log_jacobian = centring.standard_effects(own, coef, root, fitted) if fitted else (own, 0)
            effects.append(own)
            log_prior += log_jacobian
        return position, coef, effects, log_prior

    def log_density(point: Array) -> Array:
        _, coef, effects, log_prior = unpacked(point)
        return density.log_joint(coef, effects) + log_prior

    def transition(carry: Any, key: Array) -> tuple[Any, _Leg]:
        state, tuning = carry
        size = jnp.where(aim > 0, jnp.exp(tuning.log_step_size), step)
        proposal, info = nuts.build_kernel()(key, state, log_density, size, jnp.ones(len(first)), _DEPTH)
        if density.model.assumes:  # NUTS is reversible, so refusing its move samples the rest exactly
            allowed = meets(density, *unpacked(proposal.position)[1:3])
            allowed |= ~meets(density, *unpacked(state.position)[1:3])
            proposal = jax.tree.map(lambda new, old: jnp.where(allowed, new, old), proposal, state)
        tuning, (position, coef, effects, _) = tune(tuning, info.acceptance_rate), unpacked(proposal.position)
        drawn = _Leg(position, proposal.logdensity_grad, coef, effects, info.is_divergent, settled(tuning))
        return (proposal, tuning), drawn

    # The search is drawn towards ten times its first value, and this step size is already near the mark.
    begin, tune, settled = dual_averaging_adaptation(aim, gamma=0.2)
    tuning = begin(step)._replace(mu=jnp.log(step))
    keys = jax.random.split(jax.random.wrap_key_data(key, impl="threefry2x32"), _LEG)
    return jax.lax.scan(transition, (nuts.init(jnp.zeros(len(first)), log_density), tuning), keys)[1]
