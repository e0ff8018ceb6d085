"""Find each member's estimate: climb from one start, try more where there is doubt, and apply the rule.

A member is treated the same whatever the others are, so a batch equals its members fitted alone.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from occjax.engine.status import CONVERGED, FAILED
from occjax.inference import starts
from occjax.inference.climbing import as_coefficients, summits
from occjax.inference.estimate import Estimate, Floats, put, take
from occjax.inference.mixed.layout import WIDE
from occjax.inference.mixed.maximum import maximised
from occjax.inference.mixed.problem import Mixed
from occjax.inference.problem import Problem, come_near
from occjax.inference.rivals import described, met_a_rival, starts_needed
from occjax.inference.rule import SAME, choose, decisive_gain


def search(
    problem: Problem,
    guess: Floats,
    maximum: str,
    *,
    solver: Any = "newton",
    start: Floats | None = None,
    truth: Floats | None = None,
) -> Estimate:
    """Maximise every member.

    Args:
        problem: What to maximise.
        guess: The first start of each member, in whitened coefficients.
        maximum: The rule: "finite" or "highest".
        solver: "newton", or an optimiser that brings the first start near before Newton's method.
        start: The user's own start, which wins a tie.
        truth: What the members are replicates of. If labels can switch, they keep those of this point.
    """
    if isinstance(problem, Mixed) and any(problem.random):
        return _with_effects(problem, guess, maximum, solver, start, truth)
    truth = truth if starts.labels_can_switch(problem.model) and not problem.model.assumes else None
    *given, guess = (
        problem.points(np.broadcast_to(each, guess.shape))
        for each in (start, truth, guess)
        if each is not None
    )
    home = None if truth is None else given[-1]

    def decide(members: Any, candidates: Sequence[Estimate]) -> Estimate:
        ends = jax.tree.map(lambda *fields: np.concatenate(fields, axis=1), *candidates)
        winner = choose(described(problem.take(members), ends, take(home, members)), maximum)
        return take(ends, (np.arange(len(winner)), winner))

    firsts = [_from(problem, each, solver) for each in (*given, guess)]
    best = decide(slice(None), [_by_member(each, 1) for each in firsts]) if given else firsts[0]

    if not problem.concave and len(steps := starts.steep_in_the_bulk(problem)):
        gentle = problem.coefficients(np.where(best.status[:, None] == CONVERGED, best.params, guess))
        for step in steps:
            rivals = summits(problem, problem.points(gentle + step), _to_beat(best, maximum))
            best = decide(slice(None), [_by_member(best, 1), _by_member(rivals, 1)])

    needed = starts_needed(problem, best, maximum)
    for attempts in starts.rounds(problem):
        for some in starts.in_groups(problem, np.flatnonzero(needed > attempts[0]), len(attempts)):
            so_far = take(best, some)
            points = starts.further(problem.take(some), attempts, guess[some], so_far.params)
            rivals = summits(problem.take(np.repeat(some, len(attempts))), points, _to_beat(so_far, maximum))
            rivals = _by_member(rivals, len(attempts))
            put(best, some, decide(some, [_by_member(so_far, 1), rivals]))
            needed[some] = np.maximum(needed[some], starts.MANY * met_a_rival(so_far, rivals))

    _rescue(problem, best)
    return as_coefficients(problem, best)


def _with_effects(
    problem: Mixed, guess: Floats, maximum: str, solver: Any, start: Floats | None, truth: Floats | None
) -> Estimate:
    """The model without effects is quick to search for its labels, and is what another solver can climb."""
    size = guess.shape[1]
    whole = {"basis": np.tile(np.eye(size), (len(guess), 1, 1)), "origin": 0 * guess}
    problem = replace(problem, members=whole | problem.members)
    is_dear = any(term.effects > WIDE for _, term, _ in problem.latent)  # so a good start pays
    if starts.labels_can_switch(problem.model) or solver != "newton" or is_dear:
        basis = problem.members["basis"].copy()
        for _, _, span in problem.terms:
            basis[:, span] = 0
        plain = replace(problem.plain(), members=problem.members | {"basis": basis})
        found = search(plain, guess, maximum, solver=solver, truth=truth)
        guess = np.where(found.status[:, None] == CONVERGED, found.params, guess)
    return maximised(problem, guess, maximum, start)


def _from(problem: Problem, start: Floats, solver: Any) -> Estimate:
    return summits(problem, start if solver == "newton" else problem.run(come_near, solver, start=start))


def _by_member(ends: Estimate, count: int) -> Estimate:
    """With the axes (members, ends)."""
    return jax.tree.map(lambda field: field.reshape(-1, count, *field.shape[1:]), ends)


def _to_beat(best: Estimate, maximum: str) -> Floats:
    """How high a climb towards infinity has to get to matter."""
    tested = (best.status == CONVERGED) & (maximum == "finite")
    return best.loglik + np.where(tested, decisive_gain(1), SAME)


def _rescue(problem: Problem, best: Estimate) -> None:
    """Give L-BFGS a try wherever Newton's method found no maximum."""
    failed: NDArray = np.flatnonzero((best.status == FAILED) & np.isfinite(best.loglik))
    if failed.size:
        rescued = _from(problem.take(failed), best.params[failed], "lbfgs")
        better = (rescued.status != FAILED) & (rescued.loglik > best.loglik[failed] - SAME)
        put(best, failed[better], take(rescued, better))
    best.params[best.status == FAILED] = np.nan
