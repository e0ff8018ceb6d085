"""Estimates together with their model and data, which is what every quantity is read from."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from occjax.data.counts import Counts
from occjax.data.stopping import STOPPED, stops_after_detections
from occjax.data.survey import Survey
from occjax.engine.status import Status, status_of
from occjax.errors import InputError, warn
from occjax.inference import routes
from occjax.inference.estimate import Estimate, interval_table, linear, wald_ends
from occjax.inference.mixed.vague import Vague, vague_sds
from occjax.inference.simulation import Truth
from occjax.inference.specification import Specification, design_for
from occjax.inference.values import sources_of
from occjax.quantities.caution import cautiously
from occjax.quantities.criteria import criterion
from occjax.quantities.means import Quantities, means
from occjax.quantities.spreads import estimated, random_size, spreads
from occjax.summaries import Summarised


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarised):
    """The numbers of a `Fit`, whose other methods are functions of these."""

    _spec: Specification
    _data: routes.Datasets
    _estimate: Estimate
    _notes: tuple[str, ...]
    _counts: Counts | None = None  # if the fit was given counts, the survey is only a stand-in
    _remarks: tuple[str, ...] = ()  # those of the notes that were no warning
    _is_cautious: bool = False  # whether it stands in for a fit, at larger SDs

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
        return self._wald(self._spec.design.transform, self._spec.design.names)["estimate"].rename("coef")

    @property
    def se(self) -> pd.Series:
        """The coefficients' standard errors."""
        return self._wald(self._spec.design.transform, self._spec.design.names)["se"]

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
        """Each coefficient's estimate, se, and 95% Wald interval from lower to upper.

        With few groups, the interval is widened to allow for SDs that are larger than their estimates.
        """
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

    @abstractmethod
    def predict(self, parameter: str, newdata: Any, *, level: float, groups: str) -> pd.DataFrame: ...

    @property
    def _specs(self) -> list[Specification]:
        return [self._spec]

    @cached_property
    def _means(self) -> Quantities:
        return means(self._spec, self._data, self._estimate)

    @cached_property
    def _vague(self) -> Vague | None:
        spec, found = self._spec, self._estimate
        if self._is_cautious or not spec.design.latent:
            return None
        values = estimated(spec.design, found)[:, 0].T
        named = {each.name: own for each, own in zip(spreads(spec.design), values, strict=True)}
        return vague_sds(spec.problem(self._data.y, self._data.weights), found, named)

    @cached_property
    def _cautious(self) -> "Result | None":
        return self._vague and replace(self, _estimate=self._vague.cautious, _is_cautious=True)

    def _mean_table(self, level: float) -> pd.DataFrame:
        names, links, (values,), (se,) = self._means
        ends = np.stack([wald_ends(values[k], se[k], link, level) for k, link in enumerate(links)], axis=1)
        return interval_table(values, se, ends, names)

    def _wald(self, rows: np.ndarray, index: Any, level: float = 0.95) -> pd.DataFrame:
        (values,), (se,) = linear(self._estimate, rows)
        return interval_table(values, se, wald_ends(values, se, level=level), index)

    _probabilities, _linear = cautiously(_mean_table, keeps_se=True), cautiously(_wald, keeps_se=True)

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

    def _require_fit(self, purpose: str) -> None:
        """A posterior refuses what refits the model."""

    def _require_maximum(self, purpose: str) -> None:
        if self.method != "full" or self._spec.is_penalised:
            raise InputError(
                f"{purpose} needs the maximum of the full likelihood, which a two-stage, ridge or prior fit "
                'is not at. Refit with method="full", and without those.'
            )

    def _warn_of_stopping(self) -> None:
        y = self._data.y.reshape(self._spec.design.survey.seasons, -1, self._data.y.shape[-1])
        if any(map(stops_after_detections, [y[each.place] for each in sources_of(self._spec.model)] or [y])):
            warn(STOPPED)

    def _truth(self) -> Truth:
        self._require_estimates("simulated data")
        self._warn_of_stopping()
        spec = self._spec
        if self._counts is not None:
            blank = Survey(np.zeros((self._counts.sites, self._counts.visits)))
            spec = replace(spec, design=design_for(spec.model, blank, {}, blank.y == 0))
        return Truth(spec, self._estimate.params[0])


class Predicts(Protocol):
    """A result, or several that are averaged."""

    @property
    def _specs(self) -> list[Specification]: ...

    def predict(self, parameter: str, newdata: Any, *, level: float, groups: str) -> pd.DataFrame: ...


def require_fit(value: object) -> Result:
    if not isinstance(value, Result):
        raise InputError(f"This needs the result of occjax.fit, not a {type(value).__name__}.")
    return value
