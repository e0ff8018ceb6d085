"""Find the highest maximum of each member of a problem: one start for all, more for the doubtful."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from occjax.engine.newton import MAX_STEPS
from occjax.engine.status import CONVERGED, FAILED
from occjax.fitting.estimate import Estimate, Floats, put, take
from occjax.fitting.problem import Problem, classify, climb, come_near
from occjax.fitting.starts import cliff, further_starts
from occjax.models.occupancy import is_occupancy

Ends: TypeAlias = Any  # an `Ascent` of NumPy arrays, with a leading axis of members

_LEGS = (10, 10, 20, 40, MAX_STEPS)  # a chunk runs until its slowest member ends, so the slow are regrouped
_DOUBTFUL_SE = 0.28  # of a whitened coefficient; a likelihood that is this flat may have another maximum
_CLIFF_MARGIN = 3.0  # the log-likelihood that turning a cliff can gain, for each of its coefficients
_ROUNDS = (6, 42)  # further starts: for every doubtful member, then for those that met a rival maximum
_RIVAL = 1.0  # how near in log-likelihood another maximum has to come
_SAME = 1e-6  # log-likelihoods that are closer than this belong to the same maximum
_START_CELLS = 2**18  # the further starts of one member hold at most this many visits between them
_RETRY_BYTES = 2**25  # and those of all members that are retried at once take about this much memory


def search(problem: Problem, guess: Floats, *, solver: Any = "newton", thorough: bool = False) -> Estimate:
    """Maximise every member.

    Args:
        problem: What to maximise.
        guess: The first start of each member, in whitened coefficients.
        solver: "newton", or an optimiser that brings the first start near before Newton's method.
        thorough: Whether to try all further starts, even where there is no cause for doubt.
    """
    basis = problem.members.get("basis")
    free = np.ones(guess.shape, bool) if basis is None else basis.any(axis=1)
    guess = problem.points(guess)
    best = _climb(problem, guess if solver == "newton" else problem.run(come_near, solver, start=guess))

    doubtful = ~best.stopped | ~np.isfinite(best.loglik)
    if not problem.concave:
        doubtful |= thorough or _may_have_a_rival(problem, best)
    _try_more_starts(problem, best, np.flatnonzero(doubtful), guess, free, thorough)

    found = _classified(problem, best)
    if (failed := np.flatnonzero((found.status == FAILED) & np.isfinite(best.loglik))).size:
        rest = problem.take(failed)
        rescued = _classified(rest, _climb(rest, rest.run(come_near, "lbfgs", start=best.params[failed])))
        better = (rescued.status != FAILED) & (rescued.loglik > found.loglik[failed] - _SAME)
        put(found, failed[better], take(rescued, better))
    found.params[found.status == FAILED] = np.nan
    return _as_coefficients(problem, found)


def _climb(problem: Problem, starts: Floats, to_beat: Floats | None = None) -> Ends:
    """Newton's method from each start.

    With `to_beat`, the starts are a run of attempts on each of its entries, and one that has no
    prospect of winning is abandoned.
    """
    ends = problem.run(climb, start=starts, shared={"max_steps": _LEGS[0]})
    going = np.ones(len(starts), bool)
    for steps in _LEGS[1:]:
        going &= ~ends.stopped
        if to_beat is not None:
            heights = ends.loglik.reshape(len(to_beat), -1)
            prospects = heights + 50 * ends.promised.reshape(heights.shape)
            leading = heights >= heights.max(axis=1, keepdims=True)
            in_race = (prospects > to_beat[:, None] + _SAME) & (
                prospects > heights.max(axis=1, keepdims=True)
            )
            going &= (in_race | leading & (heights > to_beat[:, None] + _SAME)).ravel()
        if (slow := np.flatnonzero(going)).size:
            put(
                ends,
                slow,
                problem.take(slow).run(climb, start=ends.params[slow], shared={"max_steps": steps}),
            )
    return ends


def _may_have_a_rival(problem: Problem, best: Ends) -> NDArray[np.bool_]:
    """Whether each likelihood is flat enough to have another maximum.

    The built-in model's other maxima lie near a cliff in occupancy, so one look there clears most members.
    """
    se = np.sqrt(np.abs(np.einsum("nkk->nk", best.cov)).max(axis=1))
    doubtful = ~best.regular | (se > _DOUBTFUL_SE)
    if is_occupancy(problem.model) and (mild := np.flatnonzero(doubtful & best.regular & (se < 1))).size:
        some = problem.take(mild)
        start = some.points(cliff(some, some.coefficients(best.params[mild])))
        there = some.run(climb, start=start, shared={"max_steps": 2})
        margin = _CLIFF_MARGIN * (1 + len(problem.shared["matrices"][0]))
        doubtful[mild] = ~(there.loglik + there.promised < best.loglik[mild] - margin)
    return doubtful


def _try_more_starts(
    problem: Problem, best: Ends, members: NDArray, guess: Floats, free: NDArray, thorough: bool
) -> None:
    """Replace ends in `best` by higher ones."""
    cells, size = int(np.prod(problem.shape)), guess.shape[1]
    numbers = np.arange(min(sum(_ROUNDS), max(2, _START_CELLS // cells)))
    for attempts in np.split(numbers, [_ROUNDS[0]]):
        if not (count := len(attempts)):
            break
        at_once = max(1, _RETRY_BYTES // (count * (cells + 8 * size**2)))
        rivalled = np.full(len(members), thorough)
        for first in range(0, len(members), at_once):
            some = members[first : first + at_once]
            starts = further_starts(problem, attempts, guess[some], best.params[some], free[some])
            so_far = best.loglik[some]
            ends = _climb(problem.take(np.repeat(some, count)), starts.reshape(-1, size), so_far)
            heights = ends.loglik.reshape(-1, count)
            highest = heights.max(axis=1)
            with np.errstate(invalid="ignore"):  # both may be −inf
                gains = heights - so_far[:, None]
                elsewhere = (
                    np.abs(ends.params.reshape(starts.shape) - best.params[some, None]).max(axis=2) > 1
                )
                rivalled[first : first + at_once] |= (
                    ~(gains < -_RIVAL) & elsewhere & ~(abs(gains) < _SAME)
                ).any(axis=1)
            winner = np.argmax(
                heights >= highest[:, None] - _SAME / 2, axis=1
            )  # the earliest, to break ties alike
            higher = np.flatnonzero(highest > so_far + _SAME)
            put(best, some[higher], take(ends, higher * count + winner[higher]))
        members = members[rivalled]


def _classified(problem: Problem, ends: Ends) -> Estimate:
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
            params=problem.coefficients(found.params),
            cov=basis @ found.cov @ basis.swapaxes(1, 2),
            flat=basis @ found.flat,
            drift=np.einsum("nkj,nj->nk", basis, found.drift),
        )
    if (penalty := problem.shared.get("penalty")) is not None:
        found = found._replace(
            loglik=found.loglik + np.sum(found.params @ penalty * found.params, axis=1) / 2
        )
    return found
