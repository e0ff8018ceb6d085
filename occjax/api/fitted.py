"""`Fit`: the result of fitting one model to one survey."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from occjax.api import storage
from occjax.api.reports import write_report
from occjax.data.frames import as_pandas
from occjax.engine.settings import own_settings
from occjax.engine.tracing import traced
from occjax.errors import InputError, one_of
from occjax.inference import routes
from occjax.inference.estimate import interval_table, nonlinear, wald_ends
from occjax.inference.mixed.profile import all_profile_ends
from occjax.inference.result import _restore
from occjax.models.links import from_link
from occjax.provenance import recorded
from occjax.quantities import (
    by_group,
    fitted_values,
    maps,
    random_effects as effects,
    richness,
    states,
    trajectory,
)
from occjax.quantities.community_size import community_size
from occjax.quantities.quantile_residuals import quantile_residuals
from occjax.quantities.result import Result
from occjax.report import summary
from occjax.summaries import Block


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A fitted model, from `fit`. It shows itself as a summary, and it pickles.

    Coefficients are on the link scale and in the covariates' own units. One that runs to infinity is
    ±inf, one that the data leave open is NaN, and neither has a standard error.
    """

    def wald_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """`coefficients` and then `probabilities`, and then any random effects' SDs, at any level."""
        design = self._spec.design
        spreads = [table for table in [effects.spread_table(self, level)] if len(table)]
        return pd.concat(
            [self._linear(design.transform, design.names, level), self._probabilities(level), *spreads]
        )

    @recorded
    def profile_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Profile-likelihood intervals for the coefficients, each constant parameter, and any SDs.

        Each is the hull of all values whose profile is within the cutoff, so it covers every maximum and
        supremum that is. They exist on the boundary too. An end that the likelihood never reaches is ±inf.
        """
        self._require_maximum("A profile interval")
        self._require_estimates("a profile interval")
        spec, data = self._spec, self._data
        problem, guess = spec.problem(data.y, data.weights), routes.first_guess(spec, data)
        (lower, upper), sds = all_profile_ends(problem, self._estimate, guess, spec.design.transform, level)
        table = pd.DataFrame({"estimate": self.coef, "lower": lower, "upper": upper})
        for name, part in spec.design.parts.items():
            if part.is_constant:
                table.loc[name] = from_link(spec.model.links[name], table.loc[f"{name}:Intercept"])[0]
        for name, sd in self.random_sd["estimate"].items():
            table.loc[name] = sd, *sds[name]
        return table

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
            traced("the function", flat, jax.numpy.asarray(self._estimate.params[0]))
            return self._of_function(flat, labels, level)

    def _of_function(self, function: Any, labels: list[str], level: float) -> pd.DataFrame:
        point = jax.numpy.asarray(self._estimate.params[0])
        values, jacobian = np.asarray(function(point)), np.asarray(jax.jacfwd(function)(point))
        (values,), (se,) = nonlinear(self._estimate, values[None], jacobian[None])
        return interval_table(values, se, wald_ends(values, se, level=level), labels or None)

    predict = by_group.predict
    site_occupancy = states.site_occupancy
    site_states = states.site_states
    site_abundance = states.site_abundance
    total_abundance = states.total_abundance
    occupancy_by_season = trajectory.occupancy_by_season
    occupancy_change = trajectory.occupancy_change
    dynamics = trajectory.dynamics
    forecast = trajectory.forecast
    fitted = fitted_values.fitted
    residuals = fitted_values.residuals
    richness = richness.richness
    community_size = community_size
    smooth_curve = effects.smooth_curve
    smooths = property(effects.smooths)
    random_sd = property(effects.random_sd)
    random_correlations = property(effects.random_correlations)
    random_ranges = property(effects.random_ranges)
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

    _tables = summary.tables

    @classmethod
    def _from_stored(cls, version: int, state: dict[str, Any]) -> "Fit":
        return cls(*storage.unpack(version, state))

    def _blocks(self) -> Sequence[Block]:
        return [*self._tables(), *self.notes]


class _Coefficients(dict[str, Array]):
    def __missing__(self, name: str) -> str:
        return one_of("coefficient", name, self)
