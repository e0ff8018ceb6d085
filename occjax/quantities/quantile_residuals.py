"""Randomised quantile residuals. `quantile_residuals` is a method of `Fit`.

A history is taken apart into steps: whether a season had a detection, and then each of its visits. Each step
is judged given all those before it, so under a true model the residuals are independent and uniform
(Rosenblatt 1952; Dunn & Smyth 1996). Only the likelihood is needed, with the later visits left out.
Several species or surveys that are fitted together follow each other as seasons do.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from occjax.data.survey import Survey, counted
from occjax.errors import InputError
from occjax.formulas.design import gathered
from occjax.formulas.tables import covariate_table, covariates_at, row_index
from occjax.formulas.terms.places import points_of
from occjax.inference.estimate import take
from occjax.inference.simulation import seed_or_fresh
from occjax.provenance import recorded
from occjax.quantities.correlogram import SpatialCorrelation, correlogram
from occjax.quantities.fitted_values import expected
from occjax.quantities.result import Result
from occjax.quantities.steps import SLACK, panel_of_visits, steps_of
from occjax.summaries import Block, Summarised

PARTS = ("occupancy", "detection")

_EDGE = 1e-12  # keeps the residual of an outcome that the model all but rules out finite
_FEW_VALUES = 10  # up to so many numbers, such as years, are taken as levels
_FEWEST = 5  # residuals to each degree of freedom of a test


@dataclass(frozen=True, eq=False, repr=False)
class QuantileResiduals(Summarised):
    """The result of `Fit.quantile_residuals`.

    Under a true model each `quantile` is uniform, each `residual` standard normal, and all independent.

    Attributes:
        occupancy: For each site, and each season or species: whether there was any detection, as `observed`,
            with its `fitted` probability, `quantile` and `residual`.
        detection: The same for the value of each visit, where its site and season had a detection. A high
            residual is a stronger detection than expected: a larger count or score, or a shorter wait.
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

    def spatial_correlation(self, east: str, north: str) -> SpatialCorrelation:
        """Test whether neighbouring sites have like occupancy residuals, which calls for a field.

        `east` and `north` name the coordinates, which may be a longitude and a latitude. The test takes
        `observed` less `fitted`, as the random part of a quantile residual would only weaken it.
        """
        rows = self._against("occupancy")
        species = pd.factorize(rows.get("species", np.zeros(len(rows))), use_na_sentinel=False)[0]
        seen, fitted = self.occupancy[["observed", "fitted"]].to_numpy(float).T
        return correlogram(seen, fitted, points_of(rows, [east, north]), species, self.seed)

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
    y, steps = fit._data.y[0], take(steps_of(spec, fit._data.y, coef, "drawn"), 0)
    if not spec.model._states and not np.allclose(steps.total[y >= 0], 1, rtol=0, atol=SLACK):
        raise InputError(
            "Quantile residuals need the probability of each visit given the earlier ones, and this model's "
            "do not add up to 1. Its site_loglik must be a whole log-probability, constants included, of the "
            "visits that `made` marks."
        )

    panel = panel_of_visits(survey)
    firsts = np.flatnonzero(np.diff(panel, prepend=-1))
    visited, detected = (np.logical_or.reduceat(each, firsts) for each in (y >= 0, steps.detected))
    silent = steps.silence[firsts]
    columns = [visited, detected, np.where(detected, silent, 0), np.where(detected, 1, silent), 1 - silent]
    index = _rows(survey, "occupancy").index
    occupancy = _table(index, random, *(each.T[: survey.sites].ravel() for each in columns))

    # Until a season's first detection, the histories that have none are ruled out.
    earlier = np.cumsum(steps.detected, axis=0) - steps.detected
    ruled_out = np.where(earlier == earlier[firsts][panel], steps.silence, 0)
    ends = np.stack([steps.lower, steps.lower + steps.own]) - ruled_out
    columns = [(y >= 0) & detected[panel], y, *np.maximum(ends, 0) / np.maximum(1 - ruled_out, _EDGE)]
    columns = [gathered(survey, each).ravel() for each in columns]
    fitted = np.full(survey.y.size, np.nan)
    with suppress(InputError):  # a likelihood of the user's own may not give them
        fitted = gathered(survey, expected(spec, fit._data.y, coef, "drawn")).ravel()
    detection = _table(row_index(survey, "visit"), random, *columns, fitted)
    return QuantileResiduals(occupancy, detection, seed, survey)


def _rows(survey: Survey, part: str) -> pd.DataFrame:
    """All covariates, with a labelled row for each residual that there could be."""
    level = "visit" if part == "detection" else "site" if survey.seasons == 1 else "season"
    rows = covariate_table(survey, covariates_at(survey, level), level).set_axis(row_index(survey, level))
    if not survey._panels:
        return rows
    kind, names = "species" if survey._species else "survey", list(survey._panels)
    if part == "occupancy":
        labels = rows.index.repeat(len(names)).to_frame(index=False).assign(**{kind: names * len(rows)})
        rows = rows.iloc[np.arange(len(rows)).repeat(len(names))].set_axis(pd.MultiIndex.from_frame(labels))
    return rows.assign(**{kind: pd.Categorical(rows.index.get_level_values(kind))})


def _table(index: pd.Index, random: np.random.Generator, kept: Any, *columns: Any) -> pd.DataFrame:
    """Each quantile is drawn between the chance of a smaller value and that of one no larger."""
    from scipy.special import ndtri

    values, lower, upper, fitted = (each[kept] for each in columns)
    quantiles = np.clip(lower + random.random(len(values)) * (upper - lower), _EDGE, 1 - _EDGE)
    table = {
        "observed": values if values.dtype.kind == "f" else values.astype(int),
        "fitted": fitted,
        "quantile": quantiles,
    }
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
