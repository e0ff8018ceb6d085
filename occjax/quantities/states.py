"""Each site's state given its history. These functions are methods of `Fit`."""

import functools

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from occjax.density.density import Density
from occjax.density.sites import each_site, observed, parameters
from occjax.engine.status import UNIDENTIFIED
from occjax.errors import InputError, probability
from occjax.formulas.tables import row_index
from occjax.inference.cut_off import wide_enough
from occjax.inference.estimate import Floats, interval_table, wald_ends
from occjax.inference.sampling.drawn import Drawn, DrawnSpecification, counts_around, summarised
from occjax.inference.specification import Specification
from occjax.models.states import States
from occjax.quantities.caution import cautiously
from occjax.quantities.result import Result
from occjax.quantities.whole_survey import Everywhere, everywhere

_CERTAIN = 1 - 1e-12
_DRAWS = 100


def site_occupancy(fit: Result) -> pd.Series | pd.DataFrame:
    """Each site's probability of being occupied, given its history, for each season or species if several.

    It is NaN where a missing covariate leaves it open. A detection counts even if its visit was dropped.
    """
    spec = fit._histories("site_occupancy")
    survey, values = spec.design.survey, occupied_given(spec, everywhere(spec, fit._estimate))
    if (species := fit._spec.model.species) and values.shape[1] == len(species) * survey.seasons:
        rows = row_index(survey, "site" if survey.seasons == 1 else "season")
        return pd.DataFrame(values.reshape(len(rows), -1), rows, pd.Index(species, name="species"))
    if values.shape[1] == 1:
        return pd.Series(values[:, 0], survey.site_ids, name="occupied")
    return pd.DataFrame(values, survey.site_ids, survey.season_labels)


def occupied_given(spec: Specification, whole: Everywhere) -> Floats:
    """Shaped (sites, seasons)."""
    model, survey = spec.model, spec.design.survey
    if model.occupied is None:
        raise InputError(
            f"The {model.name} model does not say when a site is occupied. Give its Model a function "
            "occupied(y, made, **parameters)."
        )
    if getattr(model.occupied, "is_automatic", False):
        chances = _given_histories(whole, survey.sites)
        values = 1 - chances[..., 0]
    else:
        (usable,), (all_told,) = whole.problem.run(
            _occupied, coef=whole.coef, shared={"dropped": whole.dropped}
        )
        usable, all_told = (np.atleast_2d(each).T[: survey.sites] for each in (usable, all_told))
        is_open = _open(whole, survey.sites).repeat(max(1, usable.shape[1] // whole.open.shape[1]), axis=1)
        values = np.where(all_told > _CERTAIN, 1.0, np.where(is_open, np.nan, usable))
    return values


def site_states(fit: Result) -> pd.DataFrame:
    """The probability of each state given the history, with a row for each site, or each site and season."""
    states, chances, index = _posterior(fit, "site_states")
    return pd.DataFrame(chances, index, pd.Index(states.labels or range(chances.shape[1]), name="state"))


def site_abundance(fit: Result, *, level: float = 0.95) -> pd.DataFrame:
    """Each site's abundance given its history: the mean as estimate, the SD as se, and the central interval.

    The estimate is at the fitted coefficients. The se and the interval allow for their uncertainty too.
    """
    _, chances, index = _posterior(fit, "site_abundance", numbered=True)
    tail, estimate = (1 - probability("level", level)) / 2, chances @ np.arange(chances.shape[1])
    if not (np.isnan(estimate).all() or isinstance(fit._spec, DrawnSpecification)):
        chances = _over_coefficients(fit._cautious or fit) + 0 * estimate[:, None]
    numbers = np.arange(chances.shape[1])
    ends = [np.sum(np.cumsum(chances, axis=1) < share, axis=1) + 0 * estimate for share in (tail, 1 - tail)]
    variance = np.sum(chances * (numbers - (chances @ numbers)[:, None]) ** 2, axis=1)
    return interval_table(estimate, np.sqrt(variance), np.stack(ends), index)


def _over_coefficients(fit: Result) -> Floats:
    """The mean probability of each state, over fixed draws of the coefficients and of any effects."""
    found, whole = fit._estimate, everywhere(fit._spec, fit._estimate)
    problem, coef = whole.problem.plausible(found.params[0], found.cov[0], _DRAWS)
    problem, sites = wide_enough(problem, coef, negligible=0.1), fit._spec.design.survey.sites
    each = (whole._replace(problem=problem.take([k]), coef=coef[[k]]) for k in range(_DRAWS))
    return np.concatenate(functools.reduce(np.add, (_given_histories(own, sites) for own in each)) / _DRAWS)


@cautiously
def total_abundance(fit: Result, *, level: float = 0.95) -> pd.DataFrame:
    """The number of animals at all sites together, given their histories, with a row for each season.

    The SE holds the uncertainty of the coefficients and that of each site's abundance. Sites that lack a
    covariate are left out, and `sites` counts the others.
    """
    chances = _posterior(fit, "total_abundance", numbered=True)[1]
    survey, whole = fit._spec.design.survey, everywhere(fit._spec, fit._estimate)
    is_open = np.isnan(chances).any(axis=1).reshape(survey.sites, -1)
    counted = np.pad(~is_open, [(0, whole.dropped.shape[-1] - survey.sites), (0, 0)]).T
    shared = {"dropped": whole.dropped, "counted": counted}
    # The interval is made for the animals that were not counted, whose number cannot be negative.
    seen = np.maximum(whole.problem.members["y"][0], whole.dropped).reshape(
        survey.seasons, -1, counted.shape[1]
    )
    seen = np.sum(states_of(fit, "total_abundance").fewest(seen) * counted, axis=1)
    if isinstance(whole.problem, Drawn):
        means, variances = whole.problem.each(_totals, shared=shared)
        values, se = means.mean(axis=0), np.sqrt(means.var(axis=0) + variances.mean(axis=0))
        ends = seen + summarised(counts_around(means - seen, variances).T, level)[2:]
    else:
        ((values,), (within,)), ((se,), _) = whole.problem.estimated(
            fit._estimate, _totals, coef=whole.coef, shared=shared
        )
        se = np.sqrt(se**2 + within)
        ends = seen + wald_ends(values - seen, se, "log", level)
    index = survey.season_labels if len(values) > 1 else ["total"]
    return interval_table(values, se, ends, index).assign(sites=counted.sum(axis=1))


def states_of(fit: Result, purpose: str) -> States:
    if (states := fit._histories(purpose).model._states) is None:
        raise InputError(f"{purpose} needs to know the model's states. Write it with Model.from_states.")
    return states


def _posterior(fit: Result, purpose: str, numbered: bool = False) -> tuple[States, Floats, pd.Index]:
    states, survey = states_of(fit, purpose), fit._spec.design.survey
    if numbered and not states.unbounded:
        raise InputError(
            f"The states of the {fit._spec.model.name} model are no abundances. Use site_states()."
        )
    chances = _given_histories(everywhere(fit._spec, fit._estimate), survey.sites)
    if fit._estimate.status[0] >= UNIDENTIFIED:
        chances[:] = np.nan
    return states, np.concatenate(chances), row_index(survey, "site" if chances.shape[1] == 1 else "season")


def _given_histories(whole: Everywhere, sites: int) -> Floats:
    """Shaped (sites, seasons, states). Where they are left open, only what is certain is kept."""
    (chances,) = whole.problem.run(_states, coef=whole.coef, shared={"dropped": whole.dropped})
    chances = np.moveaxis(chances, -1, 0)[:sites]
    is_certain = (chances == 0) | (chances > _CERTAIN)
    return np.where(_open(whole, sites)[..., None] & ~is_certain, np.nan, chances)


def _open(whole: Everywhere, sites: int) -> np.ndarray:
    all_dropped = (whole.dropped >= 0).any(axis=0) & (whole.problem.members["y"][0] < 0).all(axis=0)
    return whole.open | all_dropped[:sites, None]


def _states(density: Density, coef: Array, dropped: Array) -> Array:
    states, sites = density.model._states, density.sites
    assert states is not None
    return states.told(sites.y, dropped, parameters(density.model, coef, sites)).probabilities()


def _totals(density: Density, coef: Array, dropped: Array, counted: Array) -> tuple[Array, ...]:
    """Each season's expected total, and its variance given the coefficients."""
    chances = _states(density, coef, dropped)
    numbers = jnp.arange(chances.shape[1])[:, None]
    means = jnp.sum(chances * numbers, axis=1)
    variances = jnp.sum(chances * (numbers - means[:, None]) ** 2, axis=1)
    return tuple(jnp.sum(jnp.where(counted, each, 0), axis=1) for each in (means, variances))


def _occupied(density: Density, coef: Array, dropped: Array) -> tuple[Array, ...]:
    """From the visits that can be used, and then with the dropped detections too."""
    model, sites = density.model, density.sites
    assert model.occupied is not None
    histories, values = (sites.y, jnp.where(dropped > 0, dropped, sites.y)), parameters(model, coef, sites)
    return tuple(each_site(model.occupied, observed(y)[0], y >= 0, **values) for y in histories)
