"""When a likelihood may have another maximum, and how the ends of a search differ."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from occjax.density.density import Density
from occjax.density.sites import each_site, observed, parameters, site_weights
from occjax.engine.status import BOUNDARY, CONVERGED, FAILED
from occjax.inference import starts
from occjax.inference.estimate import Estimate, Floats, involved
from occjax.inference.problem import Problem
from occjax.inference.rule import SAME, Summary

_LARGE = 150  # sites, beyond which a step seldom hides a regular maximum from many starts
_CLOSE = 1.0  # how near in log-likelihood another maximum has to come to call for more starts


def starts_needed(problem: Problem, best: Estimate, maximum: str) -> NDArray[np.intp]:
    """How many further starts each member calls for: the flatter its maximum, the more."""
    if problem.concave:
        return np.where(best.status == FAILED, starts.ALL, 0)
    flatness = largest_se(best) / _sharp(problem, maximum)
    # One coefficient alone at infinity, such as a separated level's, is no step, and seldom hides a maximum.
    plain = best.status == CONVERGED
    if maximum == "finite" and (edge := best.status == BOUNDARY).any():
        plain |= edge & (_runaways(problem, best.flat[:, None]).sum(axis=(1, 2)) == 1)
    needs = {
        starts.ALL: ~plain | (flatness > 1) if maximum == "highest" else ~plain & (problem.sites < _LARGE),
        starts.MANY: ~plain,
        starts.SEVERAL: (best.status == BOUNDARY) | (flatness > 2) | starts.labels_can_switch(problem.model),
        starts.FEW: flatness > 1,
    }
    return np.select(list(needs.values()), list(needs))


def largest_se(found: Estimate) -> Floats:
    return np.sqrt(np.abs(np.einsum("nkk->nk", found.cov)).max(axis=1))


def _sharp(problem: Problem, maximum: str) -> float:
    """The largest SE of a whitened coefficient at which a regular maximum is taken to have no rival.

    A second regular maximum is the work of a few sites, so it takes a flatter likelihood in a larger survey.
    """
    return 0.12 if maximum == "highest" else min(1, 0.2 + problem.sites / 250)


def met_a_rival(best: Estimate, rivals: Estimate) -> NDArray[np.bool_]:
    """Whether a round of starts, shaped (members, ends), found another regular maximum of some height."""
    with np.errstate(invalid="ignore"):  # both may be −inf
        gain = rivals.loglik - best.loglik[:, None]
    return np.any((rivals.status == CONVERGED) & (gain > -_CLOSE) & (np.abs(gain) > SAME), axis=1)


def described(problem: Problem, ends: Estimate, home: Floats | None) -> Summary:
    """Ends shaped (members, ends), as the rule sees them. `home` is where each member's labels come from."""
    runaway = np.take_along_axis(_runaways(problem, ends.flat), _first_of_its_ridge(ends)[..., None], axis=1)
    runaway |= (ends.status == FAILED)[..., None]
    belongs = np.repeat(np.eye(len(problem.widths), dtype=int), problem.widths, axis=0)
    sizes = starts.free(problem, len(ends.loglik)) @ belongs
    df = np.sum((runaway @ belongs > 0) * sizes[:, None], axis=2)

    height = ends.loglik
    if problem.model.assumes:
        each = problem.take(np.repeat(np.arange(len(height)), height.shape[1]))
        holds = meets_assumptions(each, each.coefficients(np.concatenate(ends.params)))
        holds = holds.reshape(height.shape) & np.isfinite(height)
        height = np.where(holds | ~holds.any(axis=1, keepdims=True), height, -np.inf)
    # Squashed, because a coefficient on its way to infinity is no further from home than a large one.
    gaps = 0 * ends.params if home is None else np.tanh(ends.params / 3) - np.tanh(home[:, None] / 3)
    return Summary(height, runaway.sum(axis=2), df, np.linalg.norm(gaps, axis=2).round(5))


def _runaways(problem: Problem, flat: Floats) -> NDArray[np.bool_]:
    """Which of the user's coefficients have no finite value, shaped (members, ends, coefficients)."""
    basis = problem.members.get("basis")
    return involved(flat if basis is None else basis[:, None] @ flat, problem.transform)


def _first_of_its_ridge(ends: Estimate) -> NDArray[np.intp]:
    """Irregular ends of one height lie on one ridge. Its far end only seems to pin more coefficients down."""
    irregular = (ends.status != CONVERGED) & (ends.status != FAILED)
    height = np.where(irregular, ends.loglik, np.nan)
    with np.errstate(invalid="ignore"):
        level = np.abs(height[:, :, None] - height[:, None]) < SAME
    return np.argmax(level | np.eye(height.shape[1], dtype=bool), axis=2)


def meets_assumptions(problem: Problem, coef: Floats) -> NDArray[np.bool_]:
    return (
        problem.run(assumptions, coef=coef).all(axis=1) if problem.model.assumes else np.ones(len(coef), bool)
    )


def meets(density: Density, coef: Array, effects: Sequence[Array] = ()) -> Array:
    """Whether all of the model's assumptions hold."""
    if not density.model.assumes:
        return jnp.array(True)
    return assumptions(density.given(coef, effects) if effects else density, coef).all()


def assumptions(density: Density, coef: Array) -> Array:
    """Whether each of the model's assumptions holds."""
    model, sites = density.model, density.sites
    made, values, holds = observed(sites.y)[1], parameters(model, coef, sites), []
    for function in model.assumes.values():
        margins = each_site(function, made, **values)
        margins = jnp.where(made, margins, 0) if margins.shape == made.shape else margins
        holds.append(jnp.sum(margins * site_weights(sites)) > 0)
    return jnp.stack(holds)
