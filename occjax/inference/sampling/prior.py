"""Draws from the prior, to set beside those from the posterior."""

from dataclasses import replace
from typing import Any

import numpy as np
from jax import Array

from occjax.density.density import Density
from occjax.density.priors import coefficient_prior, hyper_priors, named_in
from occjax.inference.estimate import Floats
from occjax.inference.sampling.draws import Draws, names_of, values_of
from occjax.inference.specification import Specification

_MOVED = 0.12  # a change in the median, or in the width of the central 80%, as a share of the prior's width
_GRID = np.linspace(-16, 16, 3201)  # of a free hyperparameter


def prior_draws(spec: Specification, count: int, random: np.random.Generator, effects: bool = True) -> Draws:
    """As one chain. The model's `assumes` are ignored, and so are latent effects unless asked for."""
    design = spec.design
    (centre, penalty), fixed = (
        coefficient_prior(design, spec.model.links, spec.ridge, spec.prior),
        design.fixed,
    )
    free, root = np.zeros((count, design.size)), np.linalg.cholesky(penalty[np.ix_(fixed, fixed)])
    free[:, fixed] = centre[fixed] + random.standard_normal((count, len(fixed))) @ np.linalg.inv(root)
    free = free[:, design.outside_curves]
    if design.random():
        joint = spec.problem(design.arrange(np.zeros((1, *design.used.shape), np.int8))).joint()
        problem, shared = (
            replace(joint.shared_by_all(), padded=False),
            {"priors": hyper_priors(design, spec.prior)},
        )
        # The free hyperparameters are independent, so each one's distribution function is inverted alone.
        for unit in joint.shared["selector"]:
            logs = np.nan_to_num(
                problem.run(constrained, free=np.outer(_GRID, unit), shared=shared)[1], nan=-np.inf
            )
            masses = np.exp(logs - logs.max())
            free += np.outer(
                np.interp(random.random(count) * masses.sum(), masses.cumsum() - masses / 2, _GRID), unit
            )
        free = problem.run(constrained, free=free, shared=shared)[0]
    drawn = tuple(
        random.standard_normal((1, count, term.groups * (effects or term.is_curve), term.effects))
        for _, term, _ in design.random()
    )
    return Draws(free[None], drawn, np.zeros((1, count), int))


def prior_values(spec: Specification) -> Floats:
    """Fixed draws of what `names_of` lists, as one chain."""
    return values_of(spec.design, prior_draws(spec, 4000, np.random.default_rng(0), effects=False))


def unmoved(spec: Specification, values: Floats) -> list[str]:
    """Those whose posterior is much like their prior. A prior with a mean of its own is meant to matter."""
    before, after = (np.quantile(each, [0.1, 0.5, 0.9], axis=(0, 1)) for each in (prior_values(spec), values))
    changes = np.abs([after[1] - before[1], np.ptp(after, axis=0) - np.ptp(before, axis=0)]).max(axis=0)
    meant = {each for name in named_in(spec.prior) for each in (name, f"{name}:Intercept")}
    names = np.array(names_of(spec.design))[changes < _MOVED * np.ptp(before, axis=0)]
    return [str(name) for name in names if name not in meant]


def constrained(density: Density, free: Array, priors: Any) -> tuple[Array, Any]:
    return density.constrained(free, priors)
