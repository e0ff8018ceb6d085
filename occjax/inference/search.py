"""Find the highest maximum of each member of a problem: one start for all, more for the doubtful."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from occjax.engine.newton import MAX_STEPS, Ascent
from occjax.engine.status import CONVERGED, FAILED
from occjax.inference.estimate import Estimate, Floats, put, take
from occjax.inference.problem import Problem, classify, climb, come_near

_QUICK_STEPS = 12  # a chunk runs until its slowest member ends, so slower ones are regrouped after this
_DOUBTFUL_SE = 0.5  # of a whitened coefficient; a likelihood that is this flat may have another maximum
_SPREADS = (1.0, 2.0, 4.0, 8.0)  # of the further starts around the first
_ROUNDS = (8, 56)  # further starts: for every doubtful member, then for those whose starts disagreed
_START_CELLS = 2**18  # the further starts of one member hold at most this many visits between them
_RETRY_CELLS = 2**25  # and those of all members that are retried at once, this many
_SAME = 1e-6  # log-likelihoods that are closer than this belong to the same maximum


def search(problem: Problem, guess: Floats, *, solver: Any = "newton", thorough: bool = False) -> Estimate:
    """Maximise every member.

    Args:
        problem: What to maximise.
        guess: The first start of each member, in whitened coefficients.
        solver: "newton", or an optimiser that brings the first start near before Newton's method.
        thorough: Whether to try further starts even where the first gives no cause for doubt.
    """
    basis = problem.members.get("basis")
    free = np.ones(guess.shape, bool) if basis is None else basis.any(axis=1)
    if basis is not None:
        guess = np.einsum("nk,nkj->nj", guess - problem.members["origin"], basis)
    best = _climb(problem, guess if solver == "newton" else problem.run(come_near, solver, start=guess))

    se = np.sqrt(np.abs(np.einsum("nkk->nk", best.cov)).max(axis=1))
    doubtful = ~best.stopped | ~np.isfinite(best.loglik)
    if not problem.concave:
        doubtful |= thorough | ~best.regular | (se > _DOUBTFUL_SE)
    _try_more_starts(problem, best, np.flatnonzero(doubtful), guess, free)

    found = _classified(problem, best)
    if (failed := np.flatnonzero((found.status == FAILED) & np.isfinite(best.loglik))).size:
        rest = problem.take(failed)
        rescued = _classified(rest, _climb(rest, rest.run(come_near, "lbfgs", start=best.params[failed])))
        better = (rescued.status != FAILED) & (rescued.loglik > found.loglik[failed] - _SAME)
        put(found, failed[better], take(rescued, better))
    found.params[found.status == FAILED] = np.nan
    return _as_coefficients(problem, found)


def _climb(problem: Problem, starts: Floats) -> Ascent:
    ends = problem.run(climb, start=starts, shared={"max_steps": _QUICK_STEPS})
    for max_steps in (4 * _QUICK_STEPS, MAX_STEPS):
        if (slow := np.flatnonzero(~ends.stopped)).size:
            put(
                ends,
                slow,
                problem.take(slow).run(climb, start=ends.params[slow], shared={"max_steps": max_steps}),
            )
    return ends


def _try_more_starts(problem: Problem, best: Ascent, members: NDArray, guess: Floats, free: NDArray) -> None:
    """Replace ends in `best` by higher ones. The starts are fixed, so a fit is reproducible."""
    cells = int(np.prod(problem.shape))
    total = min(sum(_ROUNDS), max(2, _START_CELLS // cells))
    jumps = np.random.default_rng(0).normal(size=(guess.shape[1], sum(_ROUNDS))) * np.resize(
        _SPREADS, sum(_ROUNDS)
    )
    rank = np.cumsum(free, axis=1) - 1  # a masked model gets the starts that it would get alone
    for round_jumps in np.split(jumps[:, :total], [_ROUNDS[0]], axis=1):
        count = round_jumps.shape[1]
        if not count:
            break
        at_once = max(1, _RETRY_CELLS // (count * (cells + best.cov[0].nbytes)))
        disagreed = np.zeros(len(members), bool)
        for first in range(0, len(members), at_once):
            some = members[first : first + at_once]
            starts = (guess[some, :, None] + round_jumps[rank[some]] * free[some, :, None]).swapaxes(1, 2)
            ends = _climb(problem.take(np.repeat(some, count)), starts.reshape(-1, guess.shape[1]))
            heights, so_far = ends.loglik.reshape(-1, count), best.loglik[some, None]
            disagreed[first : first + at_once] = ~np.isclose(heights, so_far, rtol=0, atol=_SAME).all(axis=1)
            highest = heights.max(axis=1, keepdims=True)
            winner = np.argmax(heights >= highest - _SAME / 2, axis=1)  # the earliest, so ties break alike
            higher = np.flatnonzero(highest > so_far + _SAME)
            put(best, some[higher], take(ends, higher * count + winner[higher]))
        members = members[disagreed]


def _classified(problem: Problem, ends: Ascent) -> Estimate:
    status = np.full(len(ends.loglik), CONVERGED, np.int8)
    found = Estimate(
        ends.params, ends.cov, np.zeros(ends.cov.shape), np.zeros(ends.params.shape), ends.loglik, status
    )
    if (odd := np.flatnonzero(~ends.regular)).size:
        diagnosis = problem.take(odd).run(classify, point=ends.params[odd])
        put((found.status, found.cov, found.flat, found.drift), odd, diagnosis)
    return found


def _as_coefficients(problem: Problem, found: Estimate) -> Estimate:
    """Undo any restriction, and take any penalty out of the log-likelihood."""
    if (basis := problem.members.get("basis")) is not None:
        found = found._replace(
            params=problem.members["origin"] + np.einsum("nkj,nj->nk", basis, found.params),
            cov=basis @ found.cov @ basis.swapaxes(1, 2),
            flat=basis @ found.flat,
            drift=np.einsum("nkj,nj->nk", basis, found.drift),
        )
    if (penalty := problem.shared.get("penalty")) is not None:
        found = found._replace(
            loglik=found.loglik + np.sum(found.params @ penalty * found.params, axis=1) / 2
        )
    return found
