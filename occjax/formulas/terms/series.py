"""Time series, with an effect for each step: `ar1`, which is stationary, and the random walk `rw`.

Each step's effect is built from its neighbour's, outwards from the first step that was surveyed. Further
steps can therefore be added for a forecast without changing what the fitted effects mean.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.errors import InputError
from occjax.formulas.formula import Encoder
from occjax.formulas.terms.base import Floats, RandomTerm, Rows, Spread, half_t
from occjax.formulas.terms.correlated import Correlated, angle_of, grouping_of
from occjax.formulas.terms.syntax import Call

MOST_STEPS = 1000


@dataclass(frozen=True, kw_only=True)
class Series(Correlated):
    first: float
    surveyed: int  # steps, from the first that was to the last
    steps: NDArray[np.intp]  # of each effect, counted from the first

    @property
    def effects(self) -> int:
        return len(self.steps)

    @property
    def on_the_way(self) -> Floats:
        """Whether the step of each column lies between the first step and that of each row."""
        to, by = self.steps[:, None], self.steps
        return 1.0 * ((to * by >= 0) & (np.abs(by) <= np.abs(to)))

    @property
    def in_words(self) -> str:
        return f"{self.call.source} ({self.surveyed:,} steps)"

    def at(self, table: pd.DataFrame, strict: bool) -> Rows:
        if not self._is_timed(table):
            return self.anywhere(np.ones(len(table)))
        places = pd.Index(self.steps).get_indexer(self._steps_of(table))
        return Rows(np.where(places < 0, np.nan, 1.0)[None], self.codes_of(table), places.clip(0)[None])

    def reaching(self, table: pd.DataFrame) -> Self:
        if not self._is_timed(table):
            return self
        wanted = np.append(self.steps, self._steps_of(table))
        low, high = int(np.nanmin(wanted)), int(np.nanmax(wanted))
        _check_length(self.call, high - low + 1)
        return replace(self, steps=np.append(self.steps, np.setdiff1d(np.arange(low, high + 1), self.steps)))

    def alone(self) -> RandomTerm:
        if self.effects > 64:  # too many to draw for each site
            return self
        return replace(
            self, columns=self.spread_out(Rows(self.columns, self.codes, self.places)), places=None
        )

    def _is_timed(self, table: pd.DataFrame) -> bool:
        return any(name in table for name in self.encoder.parsed.variables)

    def _steps_of(self, table: pd.DataFrame) -> Floats:
        return _whole(self.call, self.encoder.encode(table, strict=False).matrix[:, 0] - self.first)


class Autoregressive(Series):
    """Its hyperparameters are the SD of any one step's effect, and the arcsine of neighbours' correlation."""

    @property
    def initial(self) -> Floats:
        return np.array([1, 0.3])

    @property
    def constants(self) -> dict[str, NDArray]:
        return {"on_the_way": self.on_the_way, "lags": np.abs(self.steps[:, None] - self.steps)}

    @staticmethod
    def root_of(hyper: Any, /, **constants: Any) -> Any:
        xp, lags = hyper.__array_namespace__(), constants["lags"]
        innovations = xp.where(lags[0] == 0, 1, xp.cos(hyper[1]))
        return hyper[0] * constants["on_the_way"] * xp.sin(hyper[1]) ** lags * innovations

    @staticmethod
    def prior_of(free: Any, scale: Any, /, **constants: Any) -> tuple[Any, Any]:
        """The correlation has LKJ(2), whose density is 1 − ρ²."""
        xp, (angle, log_slope) = free.__array_namespace__(), angle_of(free[1])
        return xp.stack([xp.exp(free[0]), angle]), half_t(free[0], scale) + 2 * log_slope

    @property
    def spreads(self) -> list[Spread]:
        return [*super().spreads, Spread(f"{self.parameter}:cor({self.call.source})", "correlation")]

    @staticmethod
    def spreads_of(hyper: Any, /, **constants: Any) -> Any:
        xp = hyper.__array_namespace__()
        return xp.stack([xp.abs(hyper[0]), xp.where(hyper[0] == 0, np.nan, xp.sin(hyper[1]))])

    def having(self, spreads: Mapping[str, float]) -> Floats:
        return self._hyper_of(*(spreads[each.name] for each in self.spreads))


class Walk(Series):
    """It sums to zero over the steps surveyed. The SD that is reported is that of one step's change."""

    @property
    def initial(self) -> Floats:
        return np.ones(1)

    @property
    def constants(self) -> dict[str, NDArray]:
        walk = self.on_the_way
        return {"walk": walk - walk[: self.surveyed].mean(axis=0), "unit": np.array(self.unit)}

    @staticmethod
    def root_of(hyper: Any, /, **constants: Any) -> Any:
        return hyper[0] * constants["unit"] * constants["walk"]

    @staticmethod
    def prior_of(free: Any, scale: Any, /, **constants: Any) -> tuple[Any, Any]:
        return free.__array_namespace__().exp(free), half_t(free, scale)

    @staticmethod
    def spreads_of(hyper: Any, /, **constants: Any) -> Any:
        return abs(hyper) * constants["unit"]

    def having(self, spreads: Mapping[str, float]) -> Floats:
        return self._hyper_of(spreads[self.spreads[0].name])


def learn_series(call: Call, encoder: Encoder, times: Floats, table: pd.DataFrame) -> Series:
    """The series, from its times in the rows used."""
    if times.shape[1] != 1 or encoder.levels:
        raise InputError(f"{call.source} needs one column of whole numbers, such as years, and no levels.")
    steps = _whole(call, times - times.min())
    _check_length(call, count := int(steps.max()) + 1)
    if len(np.unique(steps)) < 3:
        raise InputError(f"{call.source} needs three times or more in the rows used. Use a factor instead.")
    kind, unit = (Autoregressive, 1) if call.kind == "ar1" else (Walk, np.sqrt(6 / count))
    return kind(
        call=call,
        encoder=encoder,
        grouping=grouping_of(call, encoder, table),
        unit=float(unit),
        first=times.min(),
        surveyed=count,
        steps=np.arange(count),
    )


def _whole(call: Call, steps: Floats) -> Floats:
    if np.any(np.abs(steps - np.round(steps)) > 1e-6):
        raise InputError(
            f"{call.source} goes in whole steps, and these times are not whole numbers apart. Give the "
            f"season as it is, without scale(), or use gp({call.arguments[0]}) for continuous time."
        )
    return np.round(steps)


def _check_length(call: Call, steps: int) -> None:
    if steps > MOST_STEPS:
        raise InputError(
            f"{call.source} would have {steps:,} steps, and the limit is {MOST_STEPS:,}. Count time in a "
            "longer unit, and in new data as the survey does."
        )
