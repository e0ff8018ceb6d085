"""What only a posterior gives: draws of the states, and scores of its predictions. Methods of `Posterior`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from occjax.data.species_index import community_of
from occjax.data.survey import counted
from occjax.density.density import Density
from occjax.density.sites import parameters, site_logliks, site_weights
from occjax.errors import listed, warn
from occjax.formulas.tables import row_index
from occjax.inference.cut_off import wide_enough
from occjax.inference.estimate import Floats
from occjax.inference.sampling.draws import arviz
from occjax.inference.simulation import seed_or_fresh
from occjax.models.forward import posterior
from occjax.quantities.result import Result
from occjax.quantities.states import states_of
from occjax.quantities.whole_survey import everywhere
from occjax.summaries import Block, Summarised

_HEAVY_TAIL, _LARGE_PENALTY = 0.7, 0.4  # of one site (Vehtari, Gelman & Gabry 2017, Stat. Comput. 27: 1413)


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveScore(Summarised):
    """How well a posterior predicts a site that it has not seen, from `Posterior.loo` or `Posterior.waic`.

    Attributes:
        criterion: "loo" or "waic".
        elpd: The expected log predictive density, summed over the sites. Higher is better; −2 × elpd is on
            the scale of AIC.
        se: Its standard error.
        p: The effective number of parameters.
        sites: Each site's elpd and p, whether those are `doubtful`, and for "loo" Pareto's k.
    """

    criterion: str
    elpd: float
    se: float
    p: float
    sites: pd.DataFrame

    def _blocks(self) -> Sequence[Block]:
        return [
            f"{self.criterion.upper()} of {counted(len(self.sites), 'site')}: elpd {self.elpd:.2f} (SE "
            f"{self.se:.2f}), with {self.p:.1f} effective parameters"
        ]


def loo(fit: Result) -> PredictiveScore:
    """Leave-one-out cross-validation by site, by Pareto-smoothed importance sampling.

    A community's species are left out of a site together. The rest of a site's group stays in.
    """
    logliks = pointwise(fit)
    elpd, pareto_k, size = np.transpose([_left_out(own) for own in logliks.to_numpy().T])
    table = pd.DataFrame({"elpd": elpd, "p": size, "pareto_k": pareto_k}, logliks.columns)
    remedy = "This is usual if each site has an effect of its own. Use cross_validate on fits instead."
    return _score("loo", table.assign(doubtful=pareto_k > _HEAVY_TAIL), remedy)


def waic(fit: Result) -> PredictiveScore:
    """The widely applicable information criterion, by site. `loo` estimates the same, and more safely."""
    logliks = pointwise(fit)
    size, density = logliks.var(), np.logaddexp.reduce(logliks.to_numpy()) - np.log(len(logliks))
    table = pd.DataFrame({"elpd": density - size, "p": size, "doubtful": size > _LARGE_PENALTY})
    return _score("waic", table, "Use loo() instead.")


def pointwise(fit: Result) -> pd.DataFrame:
    """The log-likelihood of each site that was used, in columns, given each draw."""
    spec = fit._histories("A score by site")
    survey, problem = spec.design.survey, wide_enough(spec.problem(fit._data.y), fit._estimate.params)
    sites = community[1] if (community := community_of(survey)) else survey.site_ids
    blocks = problem.blocks(_logliks)  # type: ignore[attr-defined]
    logliks = [each[:, : survey.sites].reshape(len(each), -1, len(sites)).sum(axis=1) for each in blocks]
    used = spec.design.used.any(axis=1).reshape(-1, len(sites)).any(axis=0)
    return pd.DataFrame(np.concatenate(logliks)[:, used], columns=sites[used])


def draw_states(fit: Any, *, seed: int | None = None) -> pd.DataFrame:
    """A draw of every site's state for each row of `draws`, with a column for each site, or site and season.

    States are numbered in the order of the columns of `site_states`: 0 is empty and 1 occupied, or they are
    numbers of animals. A row is one possible world, so any sum over its columns has the right uncertainty.
    It is NaN where a missing covariate leaves the state open.
    """
    states_of(fit, "draw_states")
    survey, whole = fit._spec.design.survey, everywhere(fit._spec, fit._estimate)
    keys = np.random.default_rng(seed_or_fresh(seed)).integers(
        2**32, size=(len(fit.draws), 2), dtype=np.uint32
    )
    drawn = whole.problem.each(_drawn_states, by_draw={"key": keys}, shared={"dropped": whole.dropped})  # type: ignore[attr-defined]
    drawn = drawn[..., : survey.sites].mT.reshape(len(keys), -1)
    drawn[:, fit.site_states().isna().any(axis=1)] = np.nan
    level = "site" if drawn.shape[1] == survey.sites else "season"
    return pd.DataFrame(drawn, fit.draws.index, row_index(survey, level))


def _left_out(logliks: Floats) -> tuple[float, ...]:
    if np.ptp(logliks) < 1e-6:  # no tail can be fitted, and none is needed
        return logliks.mean(), 0.0, 0.0
    with np.errstate(all="ignore"):
        return tuple(map(float, arviz().loo(logliks[None])))


def _score(criterion: str, sites: pd.DataFrame, remedy: str) -> PredictiveScore:
    if len(doubtful := sites.index[sites["doubtful"]]):
        warn(
            f"{criterion.upper()} is unreliable at {counted(len(doubtful), 'site')} ({listed(doubtful, 5)}), "
            f"on which the posterior depends heavily. {remedy}"
        )
    se = float(sites["elpd"].std() * np.sqrt(len(sites)))
    return PredictiveScore(criterion, float(sites["elpd"].sum()), se, float(sites["p"].sum()), sites)


def _logliks(density: Density, coef: Array) -> Array:
    return jnp.where(site_weights(density.sites) > 0, site_logliks(density.model, coef, density.sites), 0)


def _drawn_states(density: Density, coef: Array, key: Array, dropped: Array) -> Array:
    """Given the history, the states are still a Markov chain. Shaped (seasons, sites)."""
    states, sites = density.model._states, density.sites
    assert states is not None
    given = posterior(states.told(sites.y, dropped, parameters(density.model, coef, sites)))
    first = jnp.concatenate([each[:, 0, 0] for each in given.states])
    seasons = 1 if given.moves is None else len(given.moves) + 1
    uniform = jax.random.uniform(
        jax.random.wrap_key_data(key, impl="threefry2x32"), (seasons, first.shape[1])
    )

    def pick(chances: Array, point: Array) -> Array:
        return jnp.sum(jnp.cumsum(chances, axis=0) < point * jnp.sum(chances, axis=0), axis=0)

    def move(now: Array, change: tuple[Array, Array]) -> tuple[Array, Array]:
        return (pick(jnp.take_along_axis(change[0], now[None, None], axis=0)[0], change[1]),) * 2

    drawn = pick(first, uniform[0])[None]
    if given.moves is not None:
        drawn = jnp.concatenate([drawn, jax.lax.scan(move, drawn[0], (given.moves, uniform[1:]))[1]])
    return drawn.astype(jnp.float32)
