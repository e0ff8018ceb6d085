"""Profile-likelihood intervals. All ends are sought together, as one batch of restricted fits."""

import numpy as np
from numpy.typing import NDArray

from occjax.errors import warn
from occjax.fitting.estimate import Estimate, Floats, critical_value, linear
from occjax.fitting.problem import Problem, holding
from occjax.fitting.search import search

_DOUBLINGS = 12  # of the distance from the estimate; an end beyond that is infinite


def profile_ends(problem: Problem, found: Estimate, guess: Floats, rows: Floats, level: float) -> Floats:
    """The lower and upper end for each linear combination in `rows`, shaped (2, rows)."""
    from scipy.optimize.elementwise import find_root

    z, best, top = critical_value(level), found.params[0], found.loglik[0]
    lengths = np.linalg.norm(rows, axis=1)
    (values,), (se,) = linear(found, rows / lengths[:, None])
    outward = np.concatenate([-rows, rows]) / np.tile(lengths, 2)[:, None]
    bases = holding(outward)

    # Each search follows the ridge of the likelihood: at first as the covariance predicts, then as found.
    wald = np.tile(np.isfinite(se), 2)
    pull = np.where(wald[:, None], outward @ found.cov[0], outward)
    ridge = pull / np.sum(pull * outward, axis=1, keepdims=True)
    highest = top

    def excess(distance: Floats, which: NDArray) -> Floats:
        """By how much the root of the deviance exceeds z at a distance from the estimate."""
        nonlocal highest
        held = outward[which] * (outward[which] @ best + distance)[:, None]
        twice = problem.restricted(np.tile(bases[which], (2, 1, 1)), np.tile(held, (2, 1)))
        starts = np.concatenate([best + ridge[which] * distance[:, None], np.tile(guess, (len(which), 1))])
        fits = search(twice, starts)
        heights = np.nan_to_num(fits.loglik, nan=-np.inf, neginf=-np.inf).reshape(2, -1)
        params = fits.params.reshape(2, len(which), -1)[heights.argmax(axis=0), np.arange(len(which))]
        highest = max(highest, heights.max())
        root = np.sqrt(2 * np.clip(top - heights.max(axis=0), 0, 1e6))
        follow = (root < z) & (distance > 0) & np.isfinite(params).all(axis=1)
        ridge[which[follow]] = (params - best)[follow] / distance[follow, None]
        return root - z

    inner, outer = np.zeros(len(outward)), np.where(wald, z * np.tile(np.fmin(se, 2), 2), 1)
    runaway = np.concatenate([values == -np.inf, values == np.inf])
    unbounded = ~runaway
    for _ in range(_DOUBLINGS):
        if not (which := np.flatnonzero(unbounded)).size:
            break
        unbounded[which] = excess(outer[which], which) < 0
        inner[unbounded], outer[unbounded] = outer[unbounded], 2 * outer[unbounded]

    distances = np.full(len(outward), np.inf)
    if (which := np.flatnonzero(~unbounded & ~runaway)).size:
        tolerances = {"fatol": 1e-8, "xrtol": 1e-12}
        distances[which] = find_root(
            excess, (inner[which], outer[which]), args=(which,), tolerances=tolerances
        ).x
    if highest > top + 1e-4:
        warn(
            f"Profiling found a log-likelihood higher than the fit's by {highest - top:.3g}, so the fit is "
            "at a local maximum and these intervals are too wide. Simplify the model, or add ridge=."
        )
    return (outward @ best + distances).reshape(2, -1) * lengths * np.array([[-1], [1]])
