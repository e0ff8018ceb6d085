"""How many states to sum over, when there is no end to them.

A cut-off can make a maximum of its own (Dennis, Morgan & Ridout 2015, Biometrics 71: 237–246), so wherever
the highest state has any weight, the fit is repeated with more.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from occjax.density.density import Density
from occjax.density.sites import Sites, parameters, total
from occjax.engine.status import BOUNDARY, CONVERGED, FAILED
from occjax.errors import InputError
from occjax.inference.climbing import as_coefficients, summits
from occjax.inference.estimate import Estimate, Floats, nothing_known, put, take
from occjax.inference.problem import Problem
from occjax.models.model import Model, sized

MAX_CELLS = 200_000_000  # states × visits × sites
_GROWTH, _RAISES = 4, 3  # so the last cut-off is over 200 times the largest count


def first_size(model: Model, y: NDArray[np.signedinteger], seasons: int) -> int | None:
    """A number of states that suits the largest value, if the model leaves it open."""
    if not (states := model._states) or not states.unbounded:
        return None
    shown = states.fewest(y.reshape(len(y), seasons, -1, y.shape[-1])) if model.values else np.ones((1, 1, 1))
    largest, typical = int(shown.max()), int(np.median(shown.max(axis=(1, 2))))
    most = min(states.most, MAX_CELLS // y[0].size)
    # One dataset with a high count should not slow a whole batch. It can get more states later.
    size = min(most, 1 << max(3 * typical + 16, 2 * largest).bit_length()) if states.grows else states.size
    if states.grows and states.in_matrices:  # the work grows with the square of the size
        size = min(size, 32 * (largest // 16 + 2))
    if states.grows and size < 2 * largest:
        raise InputError(
            f"Counts up to {largest:,} are too large: they need over {2 * largest:,} states, and the limit "
            f"on this survey is {most:,} ({MAX_CELLS:,} states × visits in all). Use a model for large "
            "counts."
        )
    if size > most:
        raise InputError(f"The cut-off is too high for this survey: the limit is {most - 1:,}. Lower it.")
    if size <= largest:
        raise InputError(
            f"The cut-off, {size - 1}, is below a count of {largest}. Raise it, or leave it out."
        )
    return size


def beyond_doubt(problem: Problem, maximise: Callable[[Problem, NDArray], Estimate]) -> Estimate:
    """`maximise(problem, members)` for all members, at a cut-off that does not matter.

    An estimate that a fixed cut-off holds back is on the boundary. One that keeps growing with an open
    cut-off is unidentified.
    """
    members = np.arange(len(jax.tree.leaves(problem.members)[0]))
    found, states = maximise(problem, members), problem.model._states
    if not (states and states.is_truncated):
        return found
    gains, hopeless = np.zeros((len(members), 2)), members[:0]  # those are what the last two raises gained
    for raises in range(_RAISES + 1):
        members = members[
            _reaches(problem.take(members), found.params[members]) & (found.status[members] < FAILED)
        ]
        endless = _levels_off_at_infinity(*gains[members].T)
        members, hopeless = members[~endless], np.append(hopeless, members[endless])
        if not members.size or raises == _RAISES or (wider := widened(problem)) is None:
            break
        before = take(found, members)
        again = _continued(wider.take(members), before)
        if (afresh := again.status != CONVERGED).any():
            put(again, afresh, maximise(wider.take(members[afresh]), members[afresh]))
        moved = _differ(before, again)
        if not states.grows:
            members = members[moved]
            break
        gains[members] = np.column_stack([gains[members, 1], again.loglik - before.loglik])
        put(found, members, again)
        members, problem = members[moved], wider
        if not members.size:
            break
    members = np.append(hopeless, members)
    if states.grows:
        put(
            found,
            members,
            nothing_known(len(members), found.params.shape[1])._replace(loglik=found.loglik[members]),
        )
    else:
        found.status[members[found.status[members] == CONVERGED]] = BOUNDARY
    return found


def _continued(problem: Problem, before: Estimate) -> Estimate:
    """Where each regular maximum leads with more states. That spares a search of dear steps."""
    again = nothing_known(*before.params.shape)
    if (regular := before.status == CONVERGED).any() and not any(problem.random):
        some = problem.take(regular)
        put(again, regular, as_coefficients(some, summits(some, some.points(before.params[regular]))))
    return again


def _levels_off_at_infinity(earlier: Floats, later: Floats) -> NDArray[np.bool_]:
    """Whether the gains from two raises show the log-likelihood nearing a supremum at infinite abundance.

    It is smooth in 1/abundance. If it slopes up towards zero there, each raise gains a quarter of what the
    last did. If it peaks anywhere short of zero, the share is a sixteenth or less.
    """
    return (later < 1) & (earlier / 10 < later) & (later < earlier / 2)


def wide_enough(problem: Problem, coef: Floats, unobserved: bool = False, negligible: float = 0.0) -> Problem:
    """The problem with as many states as these estimates need, given the data or without them."""
    states = problem.model._states
    while (
        states
        and states.grows
        and _reaches(problem, coef, unobserved, negligible).any()
        and (wider := widened(problem))
    ):
        problem = wider
    return problem


def wide_enough_at(
    problem: Problem, coef: Floats, sites: NDArray[np.intp]
) -> tuple[Problem, NDArray[np.intp]]:
    """The problem with the states that some sites without visits need, and those of them that need too many.

    Even a fixed cut-off is raised, since it was chosen for the sites that have counts.
    """
    while (states := problem.model._states) and states.unbounded and sites.size:
        sites = sites[
            problem.over("likeliest").run(_highest_by_site, coef=coef)[0, sites] > problem.negligible
        ]
        if not sites.size or (wider := widened(problem)) is None:
            return problem, sites
        problem = wider
    return problem, sites[:0]


def widened(problem: Problem) -> Problem | None:
    """The problem with more states, if the limits allow any."""
    states = problem.model._states
    assert states is not None
    size = min(
        _GROWTH * states.size,
        states.most,
        MAX_CELLS // math.prod(problem.shape),
    )
    return replace(problem, model=sized(problem.model, states.seasons, size)) if size > states.size else None


def _reaches(
    problem: Problem, coef: Floats, unobserved: bool = False, negligible: float = 0.0
) -> NDArray[np.bool_]:
    return problem.over("new" if unobserved else "likeliest").run(
        _in_highest_state, unobserved, coef=coef
    ) > max(negligible, problem.negligible)


def _differ(first: Estimate, second: Estimate) -> NDArray[np.bool_]:
    se = np.sqrt(np.abs(np.einsum("nkk->nk", second.cov)))
    settled = np.all(np.abs(first.params - second.params) <= 1e-4 * se + 1e-9, axis=1)
    at_infinity = (second.status == BOUNDARY) & (np.abs(first.loglik - second.loglik) < 1e-7)
    return ~(settled | at_infinity)


def _in_highest_state(density: Density, unobserved: bool, coef: Array) -> Array:
    return density.total(lambda sites: total(_highest(density.model, coef, sites, unobserved), sites))


def _highest_by_site(density: Density, coef: Array) -> Array:
    return _highest(density.model, coef, density.sites, unobserved=True)


def _highest(model: Model, coef: Array, sites: Sites, unobserved: bool) -> Array:
    """The number of seasons that each site is expected to spend in the highest state."""
    assert model._states is not None
    factors = model._states.factors(None if unobserved else sites.y, parameters(model, coef, sites))
    return jnp.sum(factors.probabilities()[:, -1], axis=0)
