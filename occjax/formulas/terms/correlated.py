"""What fields and time series share: an SD, perhaps a shape, and an independent copy for each group.

A shape, such as a range or a correlation, lies between two limits. Its hyperparameter is an angle whose sine
runs from one to the other. Like an SD of zero, each limit is then a finite point at which a search can end.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.errors import InputError
from occjax.formulas.formula import Encoder
from occjax.formulas.terms.base import NEARLY_ZERO, Floats, RandomTerm, Rows, Spread
from occjax.formulas.terms.groups import Grouped, learn_groups
from occjax.formulas.terms.syntax import GroupCall


@dataclass(frozen=True, kw_only=True)
class Correlated(RandomTerm):
    grouping: Grouped | None
    unit: float = 1.0  # the SD that is reported when the first hyperparameter is 1

    has_false_peaks = True

    @property
    def groups(self) -> int:
        return self.grouping.groups if self.grouping else 1

    @property
    def spreads(self) -> list[Spread]:
        return [Spread(f"{self.parameter}:sd({self.call.source})", "sd")]

    def tidied(self, hyper: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        if abs(hyper[0]) < NEARLY_ZERO:
            return 0 * hyper, np.ones(len(hyper), bool)
        at_limit = np.abs(np.cos(hyper[1:])) < 10 * NEARLY_ZERO
        angle = np.where(at_limit, np.sign(np.sin(hyper[1:])) * np.pi / 2, hyper[1:])
        return np.append(abs(hyper[0]), angle), np.append(False, at_limit)

    def scaled(self, hyper: Floats, factor: float) -> Floats:
        return np.append(hyper[0] * factor, hyper[1:])

    def along_sd(self, hyper: Floats, name: str) -> tuple[dict[str, NDArray], Floats, Floats]:
        return self.constants, np.append(abs(hyper[0]), hyper[1:]), self.unit * np.eye(len(hyper))[0]

    @property
    def variables(self) -> Sequence[str]:
        """The covariates that it needs, apart from those that name the groups."""
        return self.encoder.parsed.variables

    def itself(self) -> Self:
        """Without any covariate that multiplies it."""
        return self

    def cautions(self, hyper: Floats) -> list[str]:
        return [f"The data show no need of {self.name}. The other estimates stand."] * (not hyper[0])

    def codes_of(self, table: pd.DataFrame) -> NDArray[np.intp]:
        return self.grouping.codes_of(table) if self.grouping else super().codes_of(table)

    def anywhere(self, weights: Floats) -> Rows:
        """Rows that name no place or time have the first effect of a new group."""
        return Rows(weights[None], np.full(len(weights), self.groups), np.zeros((1, len(weights)), int))

    def _hyper_of(self, sd: float, *sines: float) -> Floats:
        if not (0 <= sd < np.inf and np.all(np.abs(sines) <= 1 + 1e-9)):
            raise InputError(
                f"{self.call.source} cannot have these values. An SD is zero or more, a correlation lies "
                "from -1 to 1, and a range from the usual gap between sites to twice their extent."
            )
        return np.append(sd / self.unit, np.arcsin(np.clip(sines, -1, 1)))


def grouping_of(call: Any, encoder: Encoder, table: pd.DataFrame) -> Grouped | None:
    if not call.factor:
        return None
    if len(table[list(call.factor)].drop_duplicates()) < 2:
        raise InputError(
            f"{call.source} has one group only in the rows used. Leave out the bar and its groups."
        )
    return learn_groups(GroupCall("1", call.factor, True), encoder, np.ones((len(table), 1)), table)


def angle_of(free: Any) -> tuple[Any, Any]:
    """The angle whose sine is tanh(free), and the logarithm of that sine's slope."""
    xp = free.__array_namespace__()
    return 2 * xp.atan(xp.tanh(free / 2)), 2 * xp.sum(np.log(2) - xp.logaddexp(free, -free))
