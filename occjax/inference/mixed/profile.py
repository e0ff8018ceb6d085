"""Profile-likelihood intervals of the marginal likelihood: for the coefficients, and for the SDs."""

from dataclasses import replace

import numpy as np

from occjax.inference.cut_off import wide_enough
from occjax.inference.estimate import Estimate, Floats
from occjax.inference.mixed.problem import Mixed
from occjax.inference.problem import Problem
from occjax.inference.profile import profile_ends


def all_profile_ends(
    problem: Problem, found: Estimate, guess: Floats, rows: Floats, level: float
) -> tuple[Floats, dict[str, Floats]]:
    """Those of `profile_ends`, and the ends for each SD of any random terms."""
    if not isinstance(problem, Mixed):
        return profile_ends(problem, found, guess, rows, level), {}
    widened, kept = wide_enough(problem, found.params), problem.kept
    assert isinstance(widened, Mixed)
    params, cov, flat, drift = (each[:, kept] for each in found[:4])
    marginal, here = widened.marginal().settled(params)
    top = Estimate(
        params, cov[..., kept], flat[..., : kept.sum()], drift, np.asarray(here.value), found.status
    )

    sds, terms = {}, marginal.shared["terms"]
    for number, (_, term, span) in enumerate(problem.terms):
        own = np.cumsum(kept)[term.hyper(span)] - 1
        for name in (each.name for each in term.spreads if each.kind == "sd"):
            start, row, constants = params.copy(), np.zeros(params.shape), list(terms.constants)
            constants[number], start[0, own], row[0, own] = term.along_sd(params[0, own], name)
            turned = replace(
                marginal, shared=marginal.shared | {"terms": terms._replace(constants=tuple(constants))}
            )
            # The covariance is of other coordinates, so only its diagonal guides the first stride.
            there = top._replace(params=start, cov=top.cov * np.eye(len(start.T)))
            sds[name] = profile_ends(turned, there, start, row, level, lowest=0)[:, 0] + 0.0
    return profile_ends(marginal, top, params, rows[:, kept], level), sds
