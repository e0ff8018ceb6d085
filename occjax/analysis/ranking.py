"""A ranked set of models: the table, the weights and averages over the models."""

import numbers
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.engine.status import BOUNDARY, status_names
from occjax.errors import InputError, one_of
from occjax.inference.estimate import Estimate, Floats, interval_table, take, wald_ends
from occjax.inference.specification import Specification, design_for
from occjax.quantities.criteria import CRITERIA, criterion
from occjax.quantities.maps import predict_raster
from occjax.quantities.prediction import Target, target
from occjax.quantities.result import Result
from occjax.summaries import Block, Summarised

_BLOCK_CELLS = 2**22  # models × rows × coefficients to predict at a time


@dataclass(frozen=True)
class Ranker:
    """An information criterion."""

    name: str
    c_hat: float | None

    def __post_init__(self) -> None:
        quasi = one_of("criterion", self.name, CRITERIA).startswith("q")
        if quasi and not (isinstance(self.c_hat, numbers.Real) and 1 <= float(self.c_hat) < np.inf):
            raise InputError(
                f"{self.name} needs c_hat, a number of at least 1, not {self.c_hat!r}. Take it from "
                "goodness_of_fit of the largest model, and use 1 if that is lower."
            )
        if not quasi and self.c_hat is not None:
            raise InputError(f'{self.name} does not use c_hat. Choose criterion="qaic" or "qaicc".')

    def table(
        self, formulas: Mapping[str, Any], size: NDArray, loglik: Floats, status: NDArray, sites: int
    ) -> pd.DataFrame:
        """The models in their given order. One without a maximum or a supremum gets no weight."""
        scores = criterion(self.name, loglik, size, sites, self.c_hat or 1)
        ranked = (status <= BOUNDARY) & np.isfinite(scores)
        if not ranked.any():
            raise InputError(
                "No model can be ranked: each is unidentified, has failed, or has too many coefficients for "
                f"{self.name}. Fit the simplest model alone to see why."
            )
        delta = np.where(ranked, scores - scores[ranked].min(), np.nan)
        support = np.where(ranked, np.exp(-delta / 2), 0)
        numbers = {
            "k": size,
            "loglik": loglik,
            self.name: scores,
            "delta": delta,
            "weight": support / support.sum(),
        }
        columns = {**numbers, "status": status_names(status)}
        return pd.DataFrame(formula_columns(formulas, columns) | columns)


def formula_columns(formulas: Mapping[str, Any], taken: Collection[str]) -> dict[str, Any]:
    """Each parameter's formulas, under a name that no other column has."""
    return {f"{name}_formula" if name in taken else name: texts for name, texts in formulas.items()}


def best_first(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("delta", kind="stable")


class Candidates(NamedTuple):
    """Models that share a design, with their weights."""

    spec: Specification
    found: Estimate
    weights: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Summarised):
    """The numbers of a `Selection`."""

    table: pd.DataFrame
    best: Result
    importance: pd.Series
    stages: Mapping[str, pd.DataFrame]
    notes: tuple[str, ...]
    _candidates: Sequence[Candidates]
    _c_hat: float
    _labels: tuple[Any, ...] = ()  # of the candidates, unless all models are parts of a single one

    def predict(
        self, parameter: str, newdata: Any = None, *, level: float = 0.95, groups: str = "known"
    ) -> pd.DataFrame:
        """Like `Fit.predict`, but averaged by weight over the models in `table`, whatever their families.

        The SE is unconditional, √Σ w (se² + (estimate − average)²), with se² multiplied by any c_hat.
        It is NaN where most of the weight is on models that put the row on the boundary.
        """
        sums: Any = 0.0
        for group in self._candidates:
            if group.weights.any():
                goal = target(group.spec, parameter, newdata, groups)
                if np.ndim(sums) and len(goal.labels) != sums.shape[1]:
                    raise InputError(
                        f"These models have {parameter} for different rows. Give the rows as newdata."
                    )
                sums = sums + _weighted_sums(group, goal, self._c_hat)
        weight, regular, first, second = np.asarray(sums)
        weight = np.where(weight > 0.99, weight, np.nan)  # else models of some weight leave the row open
        average = first / weight
        se = np.sqrt(np.maximum(second / weight - average**2, 0))
        se = np.where(regular > 0.5, se, np.nan)
        return interval_table(average, se, wald_ends(average, se, goal.link, level), goal.labels)

    predict_raster = predict_raster

    @property
    def _specs(self) -> list[Specification]:
        return [group.spec for group in self._candidates if group.weights.any()]

    def _leading(self, count: int) -> dict[Any, Specification]:
        """The best models, by their labels in the table."""
        specs = {}
        for label, row in self.table[self.table["delta"].notna()].head(count).iterrows():
            spec = self._candidates[self._labels.index(label) if self._labels else 0].spec
            if not self._labels:
                formulas = {name: row.get(f"{name}_formula", row[name]) for name in spec.formulas}
                spec = replace(
                    spec, design=design_for(spec.model, spec.design.survey, formulas, spec.design.used)
                )
            specs[label] = spec
        return specs

    def _blocks(self) -> Sequence[Block]:
        shown = self.table.head(10)
        some = f"The best {len(shown)} of " * (len(shown) < len(self.table))
        return [
            f"{some}{len(self.table):,} models, by full likelihood",
            shown,
            *([self.importance.to_frame()] if len(self.importance) else []),
            *self.notes,
        ]


def _weighted_sums(group: Candidates, goal: Target, c_hat: float) -> Floats:
    """For each row, over the models that give it a value: Σ w, Σ w with an SE, Σ w x, Σ w (x² + se²)."""
    sums = np.zeros((4, len(goal.labels)))
    weighty = np.flatnonzero(group.weights > 1e-12)
    at_once = max(1, _BLOCK_CELLS // max(len(goal.labels) * group.found.params.shape[1], 1))
    for first in range(0, len(weighty), at_once):
        some = weighty[first : first + at_once]
        values, se = goal.evaluate(take(group.found, some))
        known = ~np.isnan(values)
        values, variance = np.where(known, values, 0), c_hat * np.nan_to_num(se) ** 2
        sums += group.weights[some] @ np.stack([known, ~np.isnan(se), values, values**2 + variance])
    return sums
