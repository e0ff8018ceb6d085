"""Occupancy from season to season, as means over the sites. These functions are methods of `Fit`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from occjax.data.survey import counted
from occjax.density.density import Density
from occjax.density.sites import parameters
from occjax.engine.status import BOUNDARY, UNIDENTIFIED
from occjax.errors import InputError, listed, probability, warn, whole_number
from occjax.inference.cut_off import wide_enough
from occjax.inference.estimate import Floats, interval_table, take, wald_ends
from occjax.inference.sampling.drawn import Drawn, drawn_table
from occjax.models.forward import posterior
from occjax.quantities.caution import cautiously
from occjax.quantities.result import Result
from occjax.quantities.states import states_of
from occjax.quantities.whole_survey import Everywhere, carried_on, everywhere

_RATES = {"growth": "log", "turnover": "logit", "equilibrium": "logit"}


class _Course(NamedTuple):
    values: dict[str, Floats]  # occupancy in each season, and each of the rates for each change
    se: dict[str, Floats]
    unseen: Floats  # the variance of the share occupied that comes from not knowing the sites' states
    seen: Floats  # the share that is certainly occupied
    sites: int
    draws: dict[str, Floats] | None  # of the values, from a posterior

    def table(self, name: str, link: str, level: float, seasons: pd.Index) -> pd.DataFrame:
        if self.draws:
            return drawn_table(self.draws[name], level, seasons)
        values, se = self.values[name], self.se[name]
        return interval_table(values, se, wald_ends(values, se, link, level), seasons)


@cautiously
def occupancy_by_season(fit: Result, *, smoothed: bool = False, level: float = 0.95) -> pd.DataFrame:
    """Occupancy in each season, as a mean over the sites that were fitted: estimate, se, lower and upper.

    Args:
        smoothed: By default occupancy is projected from the coefficients, and describes all sites like
            these. If smoothed, it is the share of these very sites that is occupied, given their histories.
            The se is by the delta method either way. A smoothed interval is made for the number of occupied
            sites at which the species was missed, so it never reaches below the share where it was seen. With
            random effects, both are for the survey's own groups and seasons, and the se is from draws of
            their effects and the coefficients.
        level: Of the intervals.
    """
    course = _course(fit, _whole(fit, "occupancy_by_season"), smoothed)
    return _occupancy(course, fit._spec.design.survey.season_labels, smoothed, level)


@cautiously
def occupancy_change(fit: Result, *, level: float = 0.95) -> pd.DataFrame:
    """Each later season's occupancy less that of the first, as projected by `occupancy_by_season`.

    The interval allows for the correlation between the two estimates, which their own intervals do not show.
    """
    course = _course(fit, _whole(fit, "occupancy_change"), False)
    return course.table("change", "identity", level, fit._spec.design.survey.season_labels[1:])


@cautiously
def dynamics(fit: Result, *, smoothed: bool = False, level: float = 0.95) -> pd.DataFrame:
    """Growth, turnover and equilibrium occupancy, for the change that starts from each season.

    Growth is the next season's occupancy over this one's. Turnover is the share of the next season's occupied
    sites that are empty in this one. The equilibrium is where each site's occupancy would settle if this
    change were repeated, averaged over the sites. The arguments are those of `occupancy_by_season`, but all
    intervals are by the delta method alone.
    """
    course, starts = (
        _course(fit, _whole(fit, "dynamics"), smoothed),
        fit._spec.design.survey.season_labels[:-1],
    )
    tables = {name: course.table(name, link, level, starts) for name, link in _RATES.items()}
    return pd.concat(tables, names=["quantity"])


@cautiously
def forecast(
    fit: Result, seasons: int, covariates: Mapping[str, Any] | None = None, *, level: float = 0.95
) -> pd.DataFrame:
    """`occupancy_by_season`, projected some seasons beyond the last.

    Args:
        seasons: How many more.
        covariates: The values of each season covariate in the coming changes, the first of which starts from
            the survey's last season: a number, one for each change, or an array of sites × changes. A site
            covariate given here takes these values in the coming changes alone.
        level: Of the intervals, which hold the coefficients' uncertainty but not the covariates'.
    """
    whole, steps = _whole(fit, "forecast"), range(1, whole_number("seasons", seasons) + 1)
    labels = list(fit._spec.design.survey.season_labels)
    labels += [
        f"{labels[-1]} + {step}" if isinstance(labels[-1], str) else labels[-1] + step for step in steps
    ]
    whole = carried_on(fit._spec, whole, len(steps), covariates or {})
    return _occupancy(_course(fit, whole, False), pd.Index(labels, name="season"), False, level)


def _occupancy(course: _Course, seasons: pd.Index, smoothed: bool, level: float) -> pd.DataFrame:
    values, se = course.values["occupancy"], course.se["occupancy"]
    if not smoothed:
        return course.table("occupancy", "logit", level, seasons)
    sites, seen = course.sites, np.round(course.seen * course.sites)
    variances = (np.nan_to_num(se) ** 2 + course.unseen) * sites**2
    each = zip(values * sites - seen, variances, sites - seen, strict=True)
    ends = seen + np.transpose([_count_ends(*own, level) for own in each])
    return interval_table(
        values,
        se,
        np.stack([np.minimum(ends[0] / sites, values), np.maximum(ends[1] / sites, values)]),
        seasons,
    )


def _count_ends(mean: float, variance: float, most: float, level: float) -> Floats:
    """The central interval of the beta-binomial distribution on 0 to `most` that has these moments."""
    if not 1e-9 < mean < most - 1e-9:
        return np.full(2, np.round(mean))
    share, counts = mean / most, np.arange(most)
    correlation = np.clip((variance / (mean * (1 - share)) - 1) / max(most - 1, 1), 1e-9, 0.999)
    a, b = np.array([share, 1 - share]) * (1 / correlation - 1)
    ratios = (most - counts) * (counts + a) / ((counts + 1) * (most - counts - 1 + b))
    logs = np.append(0, np.cumsum(np.log(ratios)))
    mass, tail = np.cumsum(np.exp(logs - logs.max())), (1 - probability("level", level)) / 2
    return np.searchsorted(mass / mass[-1], [tail, 1 - tail]).astype(float)


def _whole(fit: Result, purpose: str) -> Everywhere:
    if states_of(fit, purpose).transition is None:
        raise InputError(f'{purpose} needs a model of several seasons, such as model="dynamic".')
    # A season's occupancy can be identified where the coefficients are not. The delta method tells which.
    found = fit._estimate
    return everywhere(
        fit._spec, found._replace(status=np.where(found.status == UNIDENTIFIED, BOUNDARY, found.status))
    )


def _course(fit: Result, whole: Everywhere, smoothed: bool) -> _Course:
    fitted: Any = fit._spec.design.used.any(axis=1)
    blank: Any = whole.open[fitted].all(axis=0)  # seasons that no site can reach
    included: Any = fitted & ~whole.open[:, ~blank].any(axis=1)
    if (lost := fitted & ~included).any():
        where = listed(fit._spec.design.survey.site_ids[lost], 5)
        warn(
            f"Occupancy by season leaves out {counted(int(lost.sum()), 'site')} with a missing covariate "
            f"(site {where})."
        )
    shares = np.pad(included / included.sum(), (0, whole.dropped.shape[-1] - len(included)))
    shared = {"dropped": whole.dropped, "shares": shares}
    problem = whole.problem if smoothed else wide_enough(whole.problem, whole.coef, unobserved=True)

    def reached(found: Any) -> Any:
        return jax.tree.map(lambda each: np.where(blank[-each.shape[1] :], np.nan, each), found)

    if isinstance(problem, Drawn):
        draws = reached(problem.each(_summaries, smoothed, shared=shared))
        values, se = (
            {name: moment(each, axis=0) for name, each in draws.items()} for moment in (np.mean, np.std)
        )
        values["seen"] = draws["seen"].min(axis=0)
    else:
        found = problem.estimated(fit._estimate, _summaries, smoothed, coef=whole.coef, shared=shared)
        (values, se), draws = take(reached(found), 0), None
    return _Course(values, se, values.pop("unseen"), values.pop("seen"), int(included.sum()), draws)


def _summaries(
    density: Density, smoothed: bool, coef: Array, dropped: Array, shares: Array
) -> dict[str, Array]:
    model, sites = density.model, density.sites
    assert model._states is not None
    states, values = model._states, parameters(model, coef, sites)
    factors = states.told(sites.y, dropped, values) if smoothed else states.factors(None, values)
    if factors.matrices and states.unbounded:  # every site's matrices would not fit in memory
        empty, stays_empty, settled = (
            factors.probabilities()[:, 0],
            jnp.array(jnp.nan),
            jnp.full((states.seasons - 1, 1), jnp.nan),
        )
    else:
        given = posterior(factors)
        assert given.moves is not None
        empty, stays_empty = given.states[0][0, :, 0], given.moves[:, 0, 0]
        settled = _settled_empty(factors.chain()[1])
    occupancy = (1 - empty) @ shares
    return {
        "occupancy": occupancy,
        "change": occupancy[1:] - occupancy[0],
        "growth": occupancy[1:] / occupancy[:-1],
        "turnover": (empty[:-1] * (1 - stays_empty)) @ shares / occupancy[1:],
        "equilibrium": jnp.where(shares > 0, 1 - settled, 0) @ shares,
        "unseen": (empty * (1 - empty)) @ shares**2,
        "seen": (empty < 1e-12) @ shares,
    }


def _settled_empty(moves: Array) -> Array:
    """The stationary probability of the first state, from transitions of (changes, from, to, sites)."""
    size = moves.shape[1]
    system = jnp.eye(size) - jnp.transpose(moves, (0, 3, 2, 1)) + 1  # π(I − Γ + 11') = 1'
    return jnp.linalg.solve(system, jnp.ones((*system.shape[:-1], 1)))[..., 0, 0]
