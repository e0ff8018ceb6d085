"""The posterior's modes while all random effects are zero: where to start, and what the draws may miss."""

import numpy as np

from occjax.engine.status import CONVERGED
from occjax.errors import InputError
from occjax.formulas.design import Design
from occjax.inference.climbing import summits
from occjax.inference.estimate import Estimate, Floats, take
from occjax.inference.mixed.problem import Mixed
from occjax.inference.problem import Problem
from occjax.inference.rivals import meets_assumptions
from occjax.inference.starts import labels_can_switch

_STARTS, _SCATTER = 16, 2.0
_SAME = 0.1  # in SDs, between two modes
_MATTERS = 0.02  # a mode's mass, beside that of the greatest
_HYPER_SD = 0.3


def modes_of(problem: Problem, design: Design, guess: Floats) -> Estimate:
    """The modes that the model's assumptions allow and that hold some mass, the greatest first."""
    free = np.isin(np.arange(design.size), design.fixed)
    plain = _plain(problem).restricted(np.tile(np.diag(free * 1.0), (_STARTS, 1, 1)))
    noise = np.random.default_rng(0).standard_normal((_STARTS, design.size)) * free
    ends = summits(plain, guess + _SCATTER * noise * (np.arange(_STARTS) > 0)[:, None])
    regular = ends.status == CONVERGED
    if not regular.any():
        raise InputError(
            "The posterior has no mode to start from, as its density is not finite. Check that the model can "
            "give these data."
        )
    allowed = regular & meets_assumptions(plain, np.nan_to_num(ends.params))
    ends = take(ends, allowed if allowed.any() else regular)
    masses, kept = ends.loglik + np.linalg.slogdet(ends.cov)[1] / 2, list[int]()
    for k in np.argsort(-masses, kind="stable"):
        is_new = all(_distances(ends.params[k], take(ends, other)) > _SAME for other in kept)
        if is_new and masses[k] > masses.max() + np.log(_MATTERS):
            kept.append(k)
    return take(ends, kept)


def starts_near(
    problem: Problem, design: Design, modes: Estimate, count: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Coefficients and free hyperparameters that are scattered about the greatest mode, and their spread."""
    is_fixed, kept = np.isin(np.arange(design.size), design.fixed), design.outside_curves
    cov = np.where(np.outer(is_fixed, is_fixed), modes.cov[0], _HYPER_SD**2 * np.eye(design.size))
    starts = modes.params[0] + random.standard_normal((count, len(cov))) @ np.linalg.cholesky(cov).T
    starts[~meets_assumptions(_plain(problem).take([0] * count), starts * is_fixed)] = modes.params[0]
    return starts[:, kept], cov[np.ix_(kept, kept)]


def doubt(problem: Problem, design: Design, modes: Estimate, coef: Floats) -> str | None:
    """What to say if the draws leave a mode out, or mix up two that mean opposite things."""
    can_mirror = labels_can_switch(problem.model)
    if len(modes.params) == 1 or (design.random() and not can_mirror):
        return None
    params = np.zeros((len(coef), design.size))
    params[:, design.fixed] = coef[:, np.isin(np.flatnonzero(design.outside_curves), design.fixed)]
    nearest = np.argmin([_distances(params, take(modes, k)) for k in range(len(modes.params))], axis=0)
    if can_mirror and not problem.model.assumes:
        return (
            "The posterior has several modes, perhaps mirror images in which the states swap their meanings, "
            "so its means and intervals describe none of them. Say which is meant with the Model's "
            "`assumes`, or with priors by name."
        )
    if np.bincount(nearest, minlength=len(modes.params)).min() < _MATTERS / 10 * len(coef):
        return (
            "The posterior has a further mode that the draws did not reach, so the intervals are too narrow. "
            "Give narrower priors, or simplify the model."
        )
    return None


def _plain(problem: Problem) -> Problem:
    return problem.plain() if isinstance(problem, Mixed) else problem


def _distances(params: Floats, mode: Estimate) -> Floats:
    return np.linalg.norm(np.linalg.solve(np.linalg.cholesky(mode.cov), (params - mode.params).T), axis=0)
