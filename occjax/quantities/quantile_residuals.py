"""Randomised quantile residuals. `quantile_residuals` is a method of `Fit`.

A history is taken apart into steps: whether a season had a detection, and then each of its visits. Each step
is judged given all those before it, so under a true model the residuals are independent and uniform
(Rosenblatt 1952; Dunn & Smyth 1996). Only the likelihood is needed, with the later visits left out.
Several species that are fitted together follow each other as seasons do.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from occjax.data.survey import Survey, counted
from occjax.density.density import Density
from occjax.density.sites import each_site, observed, parameters
from occjax.errors import InputError
from occjax.formulas.design import gathered
from occjax.formulas.tables import covariate_table, covariates_at, row_index
from occjax.inference.cut_off import wide_enough
from occjax.inference.simulation import seed_or_fresh
from occjax.provenance import recorded
from occjax.quantities.fitted_values import expected
from occjax.quantities.result import Result
from occjax.summaries import Block, Summarised

PARTS = ("occupancy", "detection")

_EDGE = 1e-12  # keeps the residual of an outcome that the model all but rules out finite
_SLACK = 1e-5  # by which the probabilities of a visit's values may miss a sum of 1
_FEW_VALUES = 10  # up to so many numbers, such as years, are taken as levels
_FEWEST = 5  # residuals to each degree of freedom of a test


@dataclass(frozen=True, eq=False, repr=False)
class QuantileResiduals(Summarised):
    """The result of `Fit.quantile_residuals`.

    Under a true model each `quantile` is uniform, each `residual` standard normal, and all independent.

    Attributes:
        occupancy: For each site, and each season or species: whether there was any detection, as `observed`,
            with its `fitted` probability, `quantile` and `residual`.
        detection: The same for the value of each visit, where its site and season had a detection.
        seed: The seed that was used.
    """

    occupancy: pd.DataFrame
    detection: pd.DataFrame
    seed: int
    _survey: Survey

    @cached_property
    def tests(self) -> pd.DataFrame:
        """P-values of the residuals' uniformity, and of a pattern along the fitted values or a covariate.

        Every covariate of the survey is tried, in the model or not. A pattern is a quadratic curve, or a
        difference between levels or up to ten numbers. The p-values take the coefficients as known, and so
        err on the high side.
        """
        from scipy.stats import kstest

        columns = {}
        for part in PARTS:
            table = getattr(self, part)
            patterns = {name: _pattern(table["residual"], each) for name, each in self._against(part).items()}
            columns[part] = {"uniform": kstest(table["quantile"], "uniform").pvalue} | patterns
        return pd.DataFrame(columns).dropna(how="all").rename_axis(columns="p-values")

    def _against(self, part: str) -> pd.DataFrame:
        """The fitted values and the covariates, for each residual of a part."""
        table = getattr(self, part)
        covariates = _rows(self._survey, part).loc[table.index]
        covariates = covariates.rename(
            columns=lambda name: f"{name}_" if name in ("fitted", "uniform") else name
        )
        return pd.concat([table[["fitted"]], covariates], axis=1)

    def _blocks(self) -> Sequence[Block]:
        return [
            f"Quantile residuals: {len(self.occupancy):,} of occupancy and {len(self.detection):,} of "
            f"detection, from {counted(self.occupancy.index.get_level_values(0).nunique(), 'site')}",
            self.tests,
            "A very small p-value beside a covariate shows a pattern that the model lacks.",
        ]


class _Steps(NamedTuple):
    """For each visit and site, given the visits before it."""

    lower: Any  # the chance of a smaller value
    own: Any  # of this value
    silence: Any  # of no detection in the season's remaining visits, this one included
    total: Any  # of the values that were tried


@recorded
def quantile_residuals(fit: Result, *, seed: int | None = None) -> QuantileResiduals:
    """Randomised quantile residuals, for occupancy and for detection apart.

    They are partly random, so trust only a pattern that stays when the seed changes. Any random effects are
    at one fixed draw from their distribution given the data, which keeps the residuals independent.
    """
    fit._require_estimates("residuals")
    fit._warn_of_stopping()
    spec, coef, seed = fit._histories("quantile_residuals"), fit._estimate.params, seed_or_fresh(seed)
    survey, random = spec.design.survey, np.random.default_rng(seed)
    problem = wide_enough(spec.problem(fit._data.y).over("drawn"), coef, unobserved=True)
    y, *steps = (
        each.reshape(len(survey._species) or survey.seasons, -1, each.shape[-1])
        for each in (fit._data.y, *problem.run(_steps, coef=coef))
    )
    given = _Steps(*steps)
    if not spec.model._states and not np.allclose(given.total[y >= 0], 1, rtol=0, atol=_SLACK):
        raise InputError(
            "Quantile residuals need the probability of each visit given the earlier ones, and this model's "
            "do not add up to 1. Its site_loglik must be a whole log-probability, constants included, of the "
            "visits that `made` marks."
        )

    visited, detected = np.stack([y >= 0, y > 0]).max(axis=2)
    silent = given.silence[:, 0]
    columns = [visited, detected, np.where(detected, silent, 0), np.where(detected, 1, silent), 1 - silent]
    index = _rows(survey, "occupancy").index
    occupancy = _table(index, random, *(each.T[: survey.sites].ravel() for each in columns))

    # Until a season's first detection, the histories that have none are ruled out.
    ruled_out = np.where(np.cumsum(y > 0, axis=1) - (y > 0) == 0, given.silence, 0)
    ends = np.stack([given.lower, given.lower + given.own]) - ruled_out
    columns = [(y >= 0) & detected[:, None], y, *np.maximum(ends, 0) / np.maximum(1 - ruled_out, _EDGE)]
    columns = [gathered(survey, each.reshape(-1, y.shape[-1])).ravel() for each in columns]
    fitted = np.full(survey.y.size, np.nan)
    with suppress(InputError):  # a likelihood of the user's own may not give them
        fitted = gathered(survey, expected(spec, fit._data.y, coef, "drawn")).ravel()
    detection = _table(row_index(survey, "visit"), random, *columns, fitted)
    return QuantileResiduals(occupancy, detection, seed, survey)


def _rows(survey: Survey, part: str) -> pd.DataFrame:
    """All covariates, with a labelled row for each residual that there could be."""
    level = "visit" if part == "detection" else "site" if survey.seasons == 1 else "season"
    rows = covariate_table(survey, covariates_at(survey, level), level).set_axis(row_index(survey, level))
    if not survey._species:
        return rows
    if part == "occupancy":
        index = pd.MultiIndex.from_product([rows.index, survey._species], names=["site", "species"])
        rows = rows.iloc[np.arange(survey.sites).repeat(len(survey._species))].set_axis(index)
    return rows.assign(species=pd.Categorical(rows.index.get_level_values("species")))


def _table(index: pd.Index, random: np.random.Generator, kept: Any, *columns: Any) -> pd.DataFrame:
    """Each quantile is drawn between the chance of a smaller value and that of one no larger."""
    from scipy.special import ndtri

    values, lower, upper, fitted = (each[kept] for each in columns)
    quantiles = np.clip(lower + random.random(len(values)) * (upper - lower), _EDGE, 1 - _EDGE)
    table = {"observed": values.astype(int), "fitted": fitted, "quantile": quantiles}
    return pd.DataFrame(table | {"residual": ndtri(quantiles)}, index[kept])


def _pattern(residuals: pd.Series, covariate: pd.Series) -> float:
    """The p-value of what the covariate explains, which is χ² as the residuals' variance is known."""
    from scipy.special import chdtrc

    known = covariate.notna().to_numpy()
    values, covariate = residuals[known] - residuals[known].mean(), covariate[known]
    if covariate.dtype != float or covariate.nunique() <= min(_FEW_VALUES, max(2, len(values) // _FEWEST)):
        df, explained = covariate.nunique() - 1, values.groupby(covariate, observed=True).transform("mean")
    else:
        basis = np.vander((covariate - covariate.mean()) / covariate.std(), 3)
        df, explained = 2, basis @ np.linalg.lstsq(basis, values)[0]
    return chdtrc(df, np.sum(explained**2)) if 0 < _FEWEST * df <= len(values) else np.nan


def _steps(density: Density, coef: Array) -> _Steps:
    model, y = density.model, density.sites.y
    values, places = parameters(model, coef, density.sites), jnp.arange(len(y))[:, None]
    length = len(y) // (len(model.species or ()) or (model._states.seasons if model._states else 1))

    def loglik(history: Array) -> Array:
        logliks = each_site(model.site_loglik, *observed(history), **values)
        return jnp.where(jnp.any(history >= 0, axis=0), logliks, 0)

    def step(visit: Array) -> _Steps:
        past, seen = jnp.where(places < visit, y, -1), y[visit]
        rest = (places >= visit) & (places // length == visit // length) & (y >= 0)
        before, silence = jax.lax.map(loglik, jnp.stack([past, jnp.where(rest, 0, past)]))

        def add(carry: tuple[Array, _Steps]) -> tuple[Array, _Steps]:
            value, (lower, own, silence, total) = carry
            chance = jnp.exp(loglik(past.at[visit].set(value.astype(y.dtype))) - before)
            lower, own = lower + jnp.where(value < seen, chance, 0), jnp.where(value == seen, chance, own)
            return value + 1, _Steps(lower, own, silence, total + chance)

        def goes_on(carry: tuple[Array, _Steps]) -> Array:
            value, so_far = carry
            if model._states:
                return value <= seen.max()
            # Any other likelihood has to show that its chances add up.
            most = 1000 + 10 * seen.max().astype(int) if model.values else 1
            unfinished = jnp.any((seen >= 0) & (so_far.total < 1 - _SLACK / 10)) & (value <= most)
            return (value <= jnp.maximum(seen.max(), 1)) | unfinished

        none = jnp.zeros(seen.shape)
        start = jnp.zeros((), int), _Steps(none, none, jnp.exp(silence - before), none)
        return jax.lax.while_loop(goes_on, add, start)[1]

    return jax.lax.map(step, jnp.arange(len(y)))
