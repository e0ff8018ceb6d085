"""Profile-likelihood intervals: the hull of all values whose profile lies within the cutoff.

That set can come in pieces, one around each maximum or supremum that is high enough. So each end is sought
from the piece that lies furthest out, and is then checked by a search from every start. All ends are
sought together, as one batch of restricted fits.
"""

from dataclasses import dataclass

import jax
import numpy as np
from numpy.typing import NDArray

from occjax.engine.status import CONVERGED
from occjax.errors import warn
from occjax.inference import starts
from occjax.inference.climbing import as_coefficients, summits
from occjax.inference.cut_off import beyond_doubt
from occjax.inference.estimate import Estimate, Floats, critical_value, linear, take
from occjax.inference.problem import Problem, holding
from occjax.inference.rivals import meets_assumptions, starts_needed

_DOUBLINGS = 12  # of the distance from the estimate; an end beyond that is infinite
_RESTARTS = 8  # each from a point beyond the end so far


def profile_ends(
    problem: Problem, found: Estimate, guess: Floats, rows: Floats, level: float, lowest: float = -np.inf
) -> Floats:
    """Both ends for each linear combination in `rows`, shaped (2, rows). None is below `lowest`."""
    lengths = np.linalg.norm(rows, axis=1)
    outward = np.concatenate([-rows, rows]) / np.tile(lengths, 2)[:, None]
    limits = np.append(-lowest / lengths, np.inf * lengths)
    profile = _Profile(problem, outward, limits, guess[0], found.loglik[0], critical_value(level))
    # The further starts know nothing of hyperparameters, so a marginal likelihood has one branch followed.
    has_rivals = not problem.forms and starts_needed(problem, found, "highest")[0] > 0

    peaks = jax.tree.map(
        lambda *each: np.concatenate(each), found, *([profile.peaks(found)] if has_rivals else [])
    )
    peaks = take(peaks, profile.excess_of(peaks.loglik) < 0)
    positions, se = peaks.params @ outward.T, linear(peaks, outward)[1]
    se[se == 0] = np.nan  # an SD that is held at zero
    furthest, sides = positions.argmax(axis=0), np.arange(len(outward))
    inside = peaks.params[furthest]
    # A search follows the ridge of the likelihood: at first as the covariance predicts, then as found.
    response = np.where(
        np.isfinite(se[furthest, sides, None]), np.einsum("nk,nkj->nj", outward, peaks.cov[furthest]), outward
    )
    ridge, stride = (
        response / np.sum(response * outward, axis=1, keepdims=True),
        profile.z * np.fmin(se[furthest, sides], 1),
    )

    ends = np.full(len(outward), np.inf)
    sought = sides[~(linear(peaks, outward)[0] == np.inf).any(axis=0)]
    for _ in range(_RESTARTS):
        if not sought.size:
            break
        ends[sought] = profile.follow(sought, inside, ridge, stride[sought])
        sought = sought[np.isfinite(ends[sought]) & has_rivals]
        if sought.size:
            beyond = ends[sought] + 1e-4 * (1 + np.abs(ends[sought]))
            excess, inside[sought] = profile.from_every_start(sought, beyond, inside[sought])
            ridge[sought], sought = outward[sought], sought[excess < 0]
    if sought.size:
        warn(
            "The profile likelihood has so many branches that some intervals may be too narrow. Add "
            "prior=2.5."
        )
    if np.any((peaks.status == CONVERGED) & (peaks.loglik > found.loglik[0] + 1e-4)):
        warn(
            f"Profiling found a maximum higher than the fit's by {peaks.loglik.max() - found.loglik[0]:.3g}, "
            "so "
            'these intervals are too wide. Refit with maximum="highest", or add prior=2.5.'
        )
    return ends.reshape(2, -1) * lengths * np.array([[-1], [1]])


@dataclass(frozen=True)
class _Profile:
    """A side is one row of `outward`: a unit vector along which the furthest point is sought."""

    problem: Problem
    outward: Floats
    limits: Floats  # how far each side may go
    guess: Floats
    top: float
    z: float

    def excess_of(self, loglik: Floats) -> Floats:
        """By how much the root of the deviance exceeds z."""
        return (
            np.sqrt(2 * np.clip(self.top - np.nan_to_num(loglik, nan=-np.inf, neginf=-np.inf), 0, 1e6))
            - self.z
        )

    def peaks(self, found: Estimate) -> Estimate:
        """The ends of an unrestricted search from every start."""
        attempts = np.concatenate(starts.rounds(self.problem))
        points = starts.further(self.problem, attempts, self.guess[None], found.params)
        return self._climbed(self.problem.take([0] * len(points)), points)

    def follow(self, sides: NDArray, inside: Floats, ridge: Floats, stride: Floats) -> Floats:
        """Where the profile leaves the cutoff, going out from points inside it, which move along."""
        from scipy.optimize.elementwise import find_root

        def excess(position: Floats, which: NDArray) -> Floats:
            here = np.sum(inside[which] * self.outward[which], axis=1)
            moved = inside[which] + ridge[which] * (position - here)[:, None]
            # Near a step in occupancy, only the direction of the large coefficients matters.
            ratio = np.clip(np.divide(position, here, where=here != 0, out=np.ones(len(which))), 0, 10)
            scaled = inside[which] * np.where(np.abs(inside[which]) > 5, ratio[:, None], 1)
            tried = [moved] if self.problem.forms else [moved, scaled, 0 * moved + self.guess]
            value, params = self._best(which, position, np.stack(tried, axis=1))
            onward = (value < 0) & (position > here + 1e-9) & np.isfinite(params).all(axis=1)
            ridge[which[onward]] = (params - inside[which])[onward] / (position - here)[onward, None]
            inside[which[onward]] = params[onward]
            return value

        inner = np.sum(inside[sides] * self.outward[sides], axis=1)
        limits = self.limits[sides]
        outer, unbounded = np.minimum(inner + stride, limits), np.ones(len(sides), bool)
        for doubling in range(1, _DOUBLINGS + 1):
            if (going := unbounded & (inner < limits)).any():
                unbounded[going] = excess(outer[going], sides[going]) < 0
                inner[unbounded], outer[unbounded] = (
                    outer[unbounded],
                    np.minimum(outer + stride * 2**doubling, limits)[unbounded],
                )
        ends = limits.copy()
        if (some := np.flatnonzero(~unbounded)).size:
            tolerances = {"fatol": 1e-8, "xrtol": 1e-10, "xatol": 1e-10}
            root = find_root(excess, (inner[some], outer[some]), args=(sides[some],), tolerances=tolerances)
            # A branch can turn up that is inside at the bracket's outer end. The check goes on from there.
            ends[some] = np.where(np.isnan(root.x), outer[some], root.x)
        return ends

    def from_every_start(self, sides: NDArray, positions: Floats, inside: Floats) -> tuple[Floats, Floats]:
        attempts, each = np.concatenate(starts.rounds(self.problem)), self.problem.take([0] * len(sides))
        points = starts.further(each, attempts, 0 * inside + self.guess, inside).reshape(
            len(sides), len(attempts), -1
        )
        return self._best(sides, positions, np.concatenate([inside[:, None], points], axis=1))

    def _best(self, sides: NDArray, positions: Floats, points: Floats) -> tuple[Floats, Floats]:
        """The excess and the coefficients of the best fit with each side held, from its row of starts."""
        count = points.shape[1]
        held = self.problem.restricted(
            np.repeat(holding(self.outward[sides]), count, axis=0),
            np.repeat(self.outward[sides] * positions[:, None], count, axis=0),
        )
        ends = self._climbed(held, held.points(np.concatenate(points)))
        excess = self.excess_of(ends.loglik).reshape(-1, count)
        return excess.min(axis=1), ends.params[excess.argmin(axis=1) + count * np.arange(len(sides))]

    def _climbed(self, problem: Problem, points: Floats) -> Estimate:
        ends = beyond_doubt(
            problem, lambda some, members: as_coefficients(some, summits(some, points[members]))
        )
        ends.loglik[~meets_assumptions(problem, ends.params)] = -np.inf
        return ends
