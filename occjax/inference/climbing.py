"""Climb from given starts to their ends, and say what kind of point each one is."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from occjax.engine.diagnosis import diagnose
from occjax.engine.newton import MAX_STEPS
from occjax.engine.status import CONVERGED, FAILED
from occjax.inference.estimate import Estimate, Floats, put, take
from occjax.inference.problem import Ends, Problem

_LEGS = (8, 12, 20, 40, MAX_STEPS)  # a chunk runs until its slowest member ends, so the slow are regrouped
_FAIR_TRIAL = 20  # steps, within which a climb reaches any regular maximum that it is heading for
_OPTIMISM = 50  # a climb is not expected to gain more than this many times what its next step promises


def summits(problem: Problem, starts: Floats, to_beat: Floats | None = None) -> Estimate:
    """Where each start leads, in the problem's own coordinates and with any penalty.

    With `to_beat`, the starts are a run of attempts on each of its entries. A slow one that has no prospect
    of winning is abandoned, with a log-likelihood of −inf.
    """
    problem = replace(problem, scouting=to_beat is not None)
    ends, steps = problem.climb(starts, _LEGS[0]), _LEGS[0]
    abandoned = np.zeros(len(starts), bool)
    for leg in _LEGS[1:]:
        if to_beat is not None and steps >= _FAIR_TRIAL:
            abandoned |= ~ends.stopped & ~_has_prospects(ends, to_beat)
        if not (slow := np.flatnonzero(~ends.stopped & ~abandoned)).size:
            break
        put(ends, slow, problem.take(slow).climb(ends.params[slow], leg))
        steps += leg
    ends.here.value[abandoned] = -np.inf
    return _classified(problem, ends)


def _has_prospects(ends: Ends, to_beat: Floats) -> NDArray[np.bool_]:
    heights = np.reshape(ends.here.value, (len(to_beat), -1))
    hopes, leader = (
        heights + _OPTIMISM * ends.promised.reshape(heights.shape),
        heights.max(axis=1, keepdims=True),
    )
    return ((hopes > to_beat[:, None]) & (hopes >= leader)).ravel()


def _classified(problem: Problem, ends: Ends) -> Estimate:
    status = np.where(ends.regular, CONVERGED, FAILED).astype(np.int8)
    found = Estimate(
        ends.params, ends.cov, np.zeros(ends.cov.shape), np.zeros(ends.params.shape), ends.here.value, status
    )
    if (odd := np.flatnonzero(~ends.regular & np.isfinite(ends.here.value))).size:

        def loglik(points: Any) -> Any:
            thrice = problem.take(np.tile(odd, len(points)))
            return thrice.at(np.concatenate(points)).value.reshape(len(points), -1)

        here, params = take(ends.here, odd), ends.params[odd]
        diagnosis = diagnose(loglik, here, params, 0 * params, 0 * params + problem.shared["scale"])
        put((found.status, found.cov, found.flat, found.drift), odd, tuple(diagnosis))
    return found


def as_coefficients(problem: Problem, found: Estimate) -> Estimate:
    """Undo any restriction, and take any penalty out of the log-likelihood."""
    if (basis := problem.members.get("basis")) is not None:
        found = found._replace(
            params=problem.coefficients(found.params),
            cov=basis @ found.cov @ basis.swapaxes(1, 2),
            flat=basis @ found.flat,
            drift=np.einsum("nkj,nj->nk", basis, found.drift),
        )
    if (penalty := (arrays := problem.shared | problem.members).get("penalty")) is not None:
        gaps = found.params - arrays["centre"]
        found = found._replace(
            loglik=found.loglik + np.sum((gaps[:, None] @ penalty)[:, 0] * gaps, axis=1) / 2
        )
    return found
