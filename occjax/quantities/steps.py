"""The distribution of each visit's value, given the visits before it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from occjax.data.survey import Survey
from occjax.density.density import Density
from occjax.density.sites import each_site, observed, parameters
from occjax.inference.cut_off import wide_enough
from occjax.inference.estimate import Floats
from occjax.inference.specification import Specification
from occjax.inference.values import detection_range, is_continuous, with_blanks
from occjax.models.observation import side_by_side
from occjax.models.states import States

SLACK = 1e-5  # by which the probabilities of a visit's values may miss a sum of 1


class Steps(NamedTuple):
    """For each visit and site. Values are ranked from no detection upward, so a long wait is a low one."""

    lower: Any  # the chance of a lower value
    own: Any  # of this value
    blank: Any  # of no detection on this visit
    silence: Any  # of none in the panel's remaining visits, this one included
    total: Any  # of the values that were tried
    detected: Any = None


def panel_of_visits(survey: Survey) -> NDArray[np.intp]:
    """For arranged visits, a number for each season, and for each species or survey within it."""
    widths = list(survey._panels.values()) or [max(survey.season_lengths)]
    return np.arange(survey.seasons * len(widths)).repeat(widths * survey.seasons)


def steps_of(spec: Specification, y: NDArray, coef: Floats, groups: str) -> Steps:
    """With a leading axis of datasets. `groups` is as in `Problem.over`."""
    problem = wide_enough(spec.problem(y).over(groups), coef, unobserved=True)
    detected, blanks = with_blanks(y, detection_range(spec.model, spec.design))
    shared = {"blanks": blanks.astype(y.dtype), "panel": panel_of_visits(spec.design.survey)}
    return problem.run(_steps, coef=coef, detected=detected, shared=shared)._replace(detected=detected)


def _steps(density: Density, coef: Array, detected: Array, blanks: Array, panel: Array) -> Steps:
    model, y, states = density.model, density.sites.y, density.model._states
    values, places = parameters(model, coef, density.sites), jnp.arange(len(y))[:, None]
    cdfs = _cdfs(states, y, values) if states and is_continuous(model) else None

    def loglik(history: Array) -> Array:
        logliks = (
            states.logliks(history, values)
            if states
            else each_site(model.site_loglik, *observed(history), **values)
        )
        return jnp.where(jnp.any(history >= 0, axis=0), logliks, 0)

    def step(visit: Array) -> Steps:
        past, seen = jnp.where(places < visit, y, -1), y[visit]
        rest = (places >= visit) & (panel[:, None] == panel[visit]) & (y >= 0)
        histories = [past, past.at[visit].set(blanks[visit]), jnp.where(rest, blanks, past)]
        before, blank, silence = jax.lax.map(loglik, jnp.stack(histories))
        is_measured = False if cdfs is None else ~jnp.isnan(cdfs[0, 0, visit, 0])

        def add(carry: tuple[Array, Steps]) -> tuple[Array, Steps]:
            value, so_far = carry
            chance = jnp.exp(loglik(past.at[visit].set(value.astype(y.dtype))) - before)
            lower, own = (
                so_far.lower + jnp.where(value < seen, chance, 0),
                jnp.where(value == seen, chance, so_far.own),
            )
            return value + 1, so_far._replace(lower=lower, own=own, total=so_far.total + chance)

        def goes_on(carry: tuple[Array, Steps]) -> Array:
            value, so_far = carry
            if states:
                return value <= jnp.where(is_measured, -1, seen.max())
            # Any other likelihood has to show that its chances add up.
            most = 1000 + 10 * seen.max().astype(int) if model.values else 1
            unfinished = jnp.any((seen >= 0) & (so_far.total < 1 - SLACK / 10)) & (value <= most)
            return (value <= jnp.maximum(seen.max(), 1)) | unfinished

        none, blank = jnp.zeros(seen.shape), jnp.exp(blank - before)
        start = jnp.zeros((), int), Steps(none, none, blank, jnp.exp(silence - before), none)
        found = jax.lax.while_loop(goes_on, add, start)[1]
        if cdfs is None or states is None:
            return found
        chances = states.factors(past, values).probabilities()[visit * states.periods // len(y)]
        below, up_to = jnp.sum(chances * cdfs[:, :, visit], axis=1)
        lower = jnp.where(detected[visit], jnp.where(blanks[visit] > 0, 1 - up_to, below), 0)
        own = jnp.where(detected[visit], up_to - below, blank)
        return found._replace(
            lower=jnp.where(is_measured, lower, found.lower), own=jnp.where(is_measured, own, found.own)
        )

    return jax.lax.map(step, jnp.arange(len(y)))


def _cdfs(states: States, y: Array, values: dict[str, Array]) -> Array:
    """Each state's chance of less than each value, and of no more. NaN on visits with whole values."""
    y = y.reshape(1, states.seasons, -1, y.shape[-1]).astype(float)

    def at(value: Array) -> Array:
        given = states.all_shaped(values) | {"state": states.numbers, "value": jnp.maximum(value, 0)}
        pieces = [
            each.evaluate(each.observation.cdf, given, ())
            if each.observation.cdf and each.observation.continuous
            else each.cut(y) * jnp.nan
            for each in states.sources
        ]
        return side_by_side(pieces, states.seasons).reshape(states.size, -1, y.shape[-1])

    return jnp.stack([at(y * (1 - 1e-12)), at(y)])
