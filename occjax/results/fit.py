"""`Fit`: the result of fitting one model to one survey."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from occjax.data.counts import Counts
from occjax.data.frames import as_pandas
from occjax.data.stopping import STOPPED, stops_after_detections
from occjax.data.survey import Survey
from occjax.engine.settings import own_settings
from occjax.engine.status import Status, status_of
from occjax.engine.tracing import traced
from occjax.errors import InputError, one_of, warn
from occjax.fitting import routes
from occjax.fitting.estimate import Estimate, interval_table, linear, nonlinear, wald_ends
from occjax.fitting.simulation import Truth
from occjax.fitting.specification import Specification, design_for
from occjax.models.links import from_link
from occjax.provenance import recorded
from occjax.results import (
    by_group,
    expected,
    maps,
    prediction,
    random_effects as effects,
    richness,
    sitewise,
    storage,
    summary,
    trajectory,
)
from occjax.results.criteria import criterion
from occjax.results.profile import profile_ends
from occjax.results.quantile_residuals import quantile_residuals
from occjax.results.quantities import Quantities, means
from occjax.results.reported import write_report
from occjax.results.spreads import random_size
from occjax.summaries import Block, Summarised


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Summarised):
    """A fitted model, from `fit`. It shows itself as a summary, and it pickles.

    Coefficients are on the link scale and in the covariates' own units. One that runs to infinity is
    ±inf, one that the data leave open is NaN, and neither has a standard error.
    """

    _spec: Specification
    _data: routes.Datasets
    _estimate: Estimate
    _notes: tuple[str, ...]
    _counts: Counts | None = None  # if the fit was given counts, the survey is only a stand-in
    _remarks: tuple[str, ...] = ()  # those of the notes that were no warning

    @property
    def status(self) -> Status:
        """Equal to "converged", "boundary", "unidentified" or "failed"."""
        return status_of(self._estimate.status[0])

    @property
    def notes(self) -> tuple[str, ...]:
        """The text of the fit's warning, such as what was dropped, and then any remarks that need none."""
        return self._notes

    @property
    def method(self) -> str:
        """The estimator: "full", "conditional" or "partial"."""
        return self._spec.method

    @property
    def formulas(self) -> dict[str, str]:
        """Each parameter's formula."""
        return {name: str(text) for name, text in self._spec.formulas.items()}

    @property
    def sites(self) -> int:
        """The number of sites used."""
        return int(self._data.counts.sites[0])

    @property
    def visits_made(self) -> int:
        """The number of visits used."""
        return int(self._data.visits_made[0])

    @property
    def coef(self) -> pd.Series:
        """The coefficients, indexed "psi:Intercept", "psi:elev", …, "p:Intercept", …"""
        return self.coefficients["estimate"].rename("coef")

    @property
    def se(self) -> pd.Series:
        """The coefficients' standard errors."""
        return self.coefficients["se"]

    @property
    def cov(self) -> pd.DataFrame:
        """The coefficients' covariance matrix."""
        design, lost = self._spec.design, self.se.isna().to_numpy()
        cov = design.transform @ self._estimate.cov[0] @ design.transform.T
        return pd.DataFrame(
            np.where(lost | lost[:, None], np.nan, (cov + cov.T) / 2), design.names, design.names
        )

    @property
    def coefficients(self) -> pd.DataFrame:
        """Each coefficient's estimate, se, and 95% Wald interval from lower to upper."""
        return self._linear(self._spec.design.transform, self._spec.design.names, 0.95)

    @property
    def probabilities(self) -> pd.DataFrame:
        """Like `coefficients`, for each parameter and derived quantity: its mean over the rows used.

        Random effects are averaged over, by fixed draws that leave an error in about the fourth decimal.
        """
        return self._probabilities(0.95)

    @property
    def loglik(self) -> float:
        """The full log-likelihood at the estimate, whatever the method, and without any penalty."""
        return float(self._estimate.loglik[0])

    @property
    def aic(self) -> float:
        """−2 loglik + 2k, for k coefficients, SDs and correlations, and the `df` of any smooths."""
        return self._criterion("aic")

    @property
    def aicc(self) -> float:
        """AIC corrected for a small number of sites."""
        return self._criterion("aicc")

    @property
    def bic(self) -> float:
        """−2 loglik + k log(sites)."""
        return self._criterion("bic")

    def wald_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """`coefficients` and then `probabilities`, and then any random effects' SDs, at any level."""
        design = self._spec.design
        spreads = [effects.spread_table(self, level)] if design.has_groups else []
        return pd.concat(
            [self._linear(design.transform, design.names, level), self._probabilities(level), *spreads]
        )

    @recorded
    def profile_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Profile-likelihood intervals for the coefficients, then for each parameter that is constant.

        Each is the hull of all values whose profile is within the cutoff, so it covers every maximum and
        supremum that is. They exist on the boundary too. An end that the likelihood never reaches is ±inf.
        """
        self._require_maximum("A profile interval")
        self._require_estimates("a profile interval")
        if self._spec.design.has_random:
            raise InputError(
                "Profile intervals are not available with random effects or smooths. Use wald_intervals(), "
                "or occjax.bootstrap."
            )
        spec, data = self._spec, self._data
        problem, guess = spec.problem(data.y, data.weights), routes.first_guess(spec, data)
        lower, upper = profile_ends(problem, self._estimate, guess, spec.design.transform, level)
        table = pd.DataFrame({"estimate": self.coef, "lower": lower, "upper": upper})
        for name, part in spec.design.parts.items():
            if part.is_constant:
                table.loc[name] = from_link(spec.model.links[name], table.loc[f"{name}:Intercept"])[0]
        return table

    def predict(
        self,
        parameter: str,
        newdata: Any = None,
        *,
        level: float = 0.95,
        groups: str = "known",
        by: str | None = None,
    ) -> pd.DataFrame:
        """The estimate, se, lower and upper of a parameter or derived quantity, for each row of `newdata`.

        Args:
            parameter: Such as "psi" or "p".
            newdata: A data frame or dict with the formula's covariates, or a `Survey`. By default,
                the survey that was fitted: a row for each site, or for each site and season or visit.
                A row with a missing covariate gets NaN.
            level: Of the interval, which is made on the link scale.
            groups: With random effects, "known" predicts for each row's own group, or for a new one if the
                row names none that was fitted. "new" predicts for a typical group, with the groups' spread
                in the interval. "average" gives the mean over all groups.
            by: A grouping covariate, such as "species". Every row is then predicted for each of its groups.
        """
        if by is not None:
            return by_group.predicted(self, parameter, newdata, by, level=level, groups=groups)
        if newdata is None and self._counts is not None:
            newdata = {}
        return prediction.predict(self._spec, self._estimate, parameter, newdata, level, groups)

    def linear_combination(self, weights: Any, *, level: float = 0.95) -> pd.DataFrame:
        """Σ weight × coefficient, with its se and interval.

        `weights` is a dict by coefficient name, a data frame with a row for each combination, or an
        array with a column for each coefficient.
        """
        names, weights = self._spec.design.names, as_pandas(weights)
        if isinstance(weights, Mapping | pd.Series):
            weights = pd.DataFrame([dict(weights)])
        index = None
        if isinstance(weights, pd.DataFrame):
            for name in weights:
                one_of("coefficient", name, names)
            weights, index = weights.reindex(columns=names).fillna(0), weights.index
        rows = np.atleast_2d(np.asarray(weights, float))
        if rows.shape[1:] != (len(names),):
            raise InputError(
                f"weights has shape {rows.shape}. Give one column for each of the {len(names)} coefficients."
            )
        return self._linear(rows @ self._spec.design.transform, index, level)

    def delta_method(
        self, function: Callable[[dict[str, Array]], Any], *, level: float = 0.95
    ) -> pd.DataFrame:
        """Any JAX function of the coefficients, with its se and Wald interval.

        `function` takes a dict by coefficient name, and returns a number, a vector or a dict of numbers.
        """
        design = self._spec.design
        labels: list[str] = []

        def flat(params: Array) -> Array:
            result = function(_Coefficients(zip(design.names, design.transform @ params, strict=True)))
            if isinstance(result, Mapping):
                labels[:], result = list(result), list(result.values())
            return jax.numpy.asarray(result, float).ravel()

        with own_settings():
            point = jax.numpy.asarray(self._estimate.params[0])
            traced("the function", flat, point)
            values, jacobian = np.asarray(flat(point)), np.asarray(jax.jacfwd(flat)(point))
        (values,), (se,) = nonlinear(self._estimate, values[None], jacobian[None])
        return interval_table(values, se, wald_ends(values, se, level=level), labels or None)

    site_occupancy = sitewise.site_occupancy
    site_states = sitewise.site_states
    site_abundance = sitewise.site_abundance
    total_abundance = sitewise.total_abundance
    occupancy_by_season = trajectory.occupancy_by_season
    dynamics = trajectory.dynamics
    forecast = trajectory.forecast
    fitted = expected.fitted
    residuals = expected.residuals
    richness = richness.richness
    smooth_curve = effects.smooth_curve
    smooths = property(effects.smooths)
    random_sd = property(effects.random_sd)
    random_correlations = property(effects.random_correlations)
    random_effects = property(effects.random_effects)
    group_coefficients = property(effects.group_coefficients)
    quantile_residuals = quantile_residuals
    predict_raster = maps.predict_raster
    write_report = write_report

    def simulate(self, replicates: int = 1, *, seed: int | None = None) -> np.ndarray:
        """Datasets from the fit, shaped (replicates, sites, visits), with NaN for a visit not used."""
        return self._truth().histories(replicates, seed)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (storage.FORMAT, storage.pack(self._spec, self._estimate, self._notes, self._counts))

    def _blocks(self) -> Sequence[Block]:
        return [*self._tables(), *self.notes]

    _tables = summary.tables

    @property
    def _specs(self) -> list[Specification]:
        return [self._spec]

    @cached_property
    def _means(self) -> Quantities:
        return means(self._spec, self._data, self._estimate)

    def _probabilities(self, level: float) -> pd.DataFrame:
        names, links, (values,), (se,) = self._means
        ends = np.stack([wald_ends(values[k], se[k], link, level) for k, link in enumerate(links)], axis=1)
        return interval_table(values, se, ends, names)

    def _linear(self, rows: np.ndarray, index: Any, level: float) -> pd.DataFrame:
        (values,), (se,) = linear(self._estimate, rows)
        return interval_table(values, se, wald_ends(values, se, level=level), index)

    @property
    def _size(self) -> Any:
        """The number of parameters, as an information criterion counts them."""
        return len(self._spec.design.names) + random_size(self._spec, self._estimate)[0]

    def _criterion(self, name: str) -> float:
        return float(criterion(name, self.loglik, self._size, self.sites))

    def _histories(self, purpose: str) -> Specification:
        if self._counts is not None:
            raise InputError(
                f"{purpose} needs each site's history, which Counts lack. Fit the Survey instead."
            )
        return self._spec

    def _require_estimates(self, purpose: str) -> None:
        if self.status in (Status.UNIDENTIFIED, Status.FAILED):
            raise InputError(
                f"This fit's status is {self.status}, so it cannot give {purpose}. See its notes."
            )

    def _require_maximum(self, purpose: str) -> None:
        if self.method != "full" or self._spec.is_penalised:
            raise InputError(
                f"{purpose} needs the maximum of the full likelihood, which a two-stage, ridge or prior fit "
                'is not at. Refit with method="full", and without those.'
            )

    def _warn_of_stopping(self) -> None:
        (y,) = self._data.y
        if stops_after_detections(y.reshape(self._spec.design.survey.seasons, -1, y.shape[-1])):
            warn(STOPPED)

    def _truth(self) -> Truth:
        self._require_estimates("simulated data")
        self._warn_of_stopping()
        spec = self._spec
        if self._counts is not None:
            blank = Survey(np.zeros((self._counts.sites, self._counts.visits)))
            spec = replace(spec, design=design_for(spec.model, blank, {}, blank.y == 0))
        return Truth(spec, self._estimate.params[0])


class _Coefficients(dict[str, Array]):
    def __missing__(self, name: str) -> str:
        return one_of("coefficient", name, self)


def _restore(version: int, state: dict[str, Any]) -> Fit:
    """Open a pickled fit. Pickles name this function, so it must keep its name and module."""
    return Fit(*storage.unpack(version, state))


_restore.__module__ = "occjax.inference.result"


def require_fit(value: object) -> Fit:
    if not isinstance(value, Fit):
        raise InputError(f"This needs the result of occjax.fit, not a {type(value).__name__}.")
    return value
