"""`Posterior`: draws from one model's posterior on one survey."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from occjax.data.counts import Counts
from occjax.engine.status import CONVERGED, Status, status_of
from occjax.inference.estimate import Estimate, interval_table
from occjax.inference.routes import Datasets
from occjax.inference.sampling.drawn import DrawnSpecification, summarised
from occjax.inference.sampling.routes import Sampled, names_of, parameters_of
from occjax.inference.specification import Specification
from occjax.quantities import by_group
from occjax.quantities.result import Result
from occjax.quantities.spreads import spreads
from occjax.summaries import Block


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """A posterior, from `sample`."""

    _sampled: Sampled = field(kw_only=True)
    seed: int = field(kw_only=True)

    _vague = None  # the draws hold the uncertainty of the SDs

    @property
    def status(self) -> Status:
        return status_of(self._sampled.status)

    @property
    def method(self) -> str:
        """The sampler: "importance" or "nuts"."""
        return "nuts" if np.isnan(self._sampled.draws.pareto_k) else "importance"

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each chain and draw, and a column for each coefficient, SD, correlation and range."""
        design, values = self._spec.design, self._sampled.values
        index = pd.MultiIndex.from_product(map(range, values.shape[:2]), names=["chain", "draw"])
        table = pd.DataFrame(np.concatenate(values), index, names_of(design))
        return table[[*design.names, *(each.name for each in spreads(design))]]

    @property
    def coefficients(self) -> pd.DataFrame:
        return self._table(self._spec.design.names)

    @property
    def random_sd(self) -> pd.DataFrame:
        return self._table([each.name for each in spreads(self._spec.design) if each.kind == "sd"])

    predict = by_group.predict

    def _table(self, names: list[str], level: float = 0.95) -> pd.DataFrame:
        every, mixing = names_of(self._spec.design), self._sampled.mixing
        mean, sd, *ends = summarised(np.concatenate(self._sampled.values).T, level)
        table = interval_table(mean, sd, ends, every)
        return table.assign(ess=mixing.ess[: len(every)].round(), rhat=mixing.rhat[: len(every)]).loc[names]

    def _blocks(self) -> Sequence[Block]:
        return [f"Posterior: {self.status}", self.coefficients, self.random_sd, *self.notes]


def posterior_of(
    spec: Specification,
    data: Datasets,
    found: Sampled,
    seed: int,
    notes: tuple[str, ...],
    counts: Counts | None,
    remarks: tuple[str, ...],
) -> Posterior:
    params, terms = parameters_of(spec.design, found.draws), spec.design.random()
    effects = tuple(
        np.concatenate(own)
        for (_, term, _), own in zip(terms, found.draws.effects, strict=True)
        if not term.is_curve
    )
    own: Any = {each.name: getattr(spec, each.name) for each in fields(spec) if each.init}
    mean, cov = params.mean(axis=0)[None], np.atleast_2d(np.cov(params.T))[None]
    moments = Estimate(mean, cov, 0 * cov, 0 * mean, np.full(1, np.nan), np.full(1, CONVERGED, np.int8))
    drawn = DrawnSpecification(**own, params=params, effects=effects)
    return Posterior(drawn, data, moments, notes, counts, remarks, _sampled=found, seed=seed)
