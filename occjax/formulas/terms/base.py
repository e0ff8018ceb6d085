"""What every random term gives.

A term has some groups, and each group a vector of effects u = Λv, where v is standard normal and Λ depends on
the term's hyperparameters. A row of the survey lies in one group, and its predictor gains a weighted sum of
that group's effects. Nothing else about a term is known to the density, the integrals or the predictions.

The static methods are differentiated and compiled. They take NumPy or JAX arrays, and their keyword
arguments are the term's `constants`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.formulas.formula import Encoder

Floats = NDArray[np.floating]

MISSING = -1  # in place of a group's number
NEARLY_ZERO = 1e-3  # an SD of whitened columns


class Rows(NamedTuple):
    """Row r gains Σ columns[e, r] × u[codes[r], places[e, r]], summed over its entries e."""

    columns: Floats  # (entries, rows)
    codes: NDArray[np.intp]  # (rows,). Groups that the fit did not have are numbered after the others.
    places: NDArray[np.intp] | None = None  # None if there is an entry for each effect, in order


class Spread(NamedTuple):
    """Something that is reported of a term's hyperparameters."""

    name: str
    kind: str  # "sd", "correlation" or "range"

    @property
    def link(self) -> str:
        """The scale on which a study makes its interval."""
        return "identity" if self.kind == "correlation" else "log"


@dataclass(frozen=True, kw_only=True)
class RandomTerm(ABC):
    call: Any  # as in syntax.py
    encoder: Encoder  # gives the covariates that the term is a function of
    parameter: str = ""  # whose formula it is in
    # The `Rows` of the whole survey and which of them are used, laid out as a `Part` is.
    columns: Any = None
    codes: Any = None
    places: Any = None
    rows: Any = None

    is_curve: ClassVar[bool] = False
    """A curve's effects are reported as coefficients. Any other term's are averaged over, or drawn anew."""

    is_skewed: ClassVar[bool] = False
    """Whether so many effects lean the same way, given the data, that their mode would bias a prediction."""

    has_false_peaks: ClassVar[bool] = False
    """Whether each effect can have so few data that Laplace's approximation needs watching."""

    @property
    @abstractmethod
    def effects(self) -> int:
        """How many each group has."""

    @property
    def groups(self) -> int:
        return 1

    @property
    @abstractmethod
    def initial(self) -> Floats:
        """Hyperparameters to start from, at which the effects' SDs are about 1."""

    @property
    def constants(self) -> dict[str, NDArray]:
        return {}

    @staticmethod
    @abstractmethod
    def root_of(hyper: Any, /, **constants: Any) -> Any:
        """Λ, shaped (effects, effects). It is finite and smooth wherever an SD is zero."""

    coloured_of: ClassVar[Any] = None
    """A static method from the hyperparameters and v to Λv, if there is a quicker way than through Λ."""

    @abstractmethod
    def at(self, table: pd.DataFrame, strict: bool) -> Rows:
        """The term in any rows. Columns are NaN where a covariate is missing."""

    def codes_of(self, table: pd.DataFrame) -> NDArray[np.intp]:
        """Each row's group, as its covariates name it."""
        return np.zeros(len(table), int)

    @staticmethod
    @abstractmethod
    def prior_of(free: Any, scale: Any, /, **constants: Any) -> tuple[Any, Any]:
        """From unbounded numbers that suit a sampler to the hyperparameters and the former's log prior."""

    @property
    def spreads(self) -> list[Spread]:
        return []

    @staticmethod
    def spreads_of(hyper: Any, /, **constants: Any) -> Any:
        """The value of each of `spreads`."""
        return hyper[:0]

    def having(self, spreads: Mapping[str, float]) -> Floats:
        """The hyperparameters that give each of `spreads` a value."""
        return self.initial

    @abstractmethod
    def tidied(self, hyper: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Hyperparameters with the same ΛΛ' and no negative SD, and which of them an SD of zero holds."""

    @abstractmethod
    def scaled(self, hyper: Floats, factor: float) -> Floats:
        """The hyperparameters at which all SDs are so many times as large."""

    def along_sd(self, hyper: Floats, name: str) -> tuple[dict[str, NDArray], Floats, Floats]:
        """Constants and hyperparameters with the same ΛΛ', and the weights that sum those to one SD."""
        return self.constants, hyper, np.eye(len(hyper))[0]

    def rougher(self, hyper: Floats, se: Floats) -> Floats:
        """Hyperparameters that are about as likely, at which less is known between the rows."""
        return hyper

    def holds(self, other: "RandomTerm") -> bool:
        """Whether another term is a special case of this one."""
        return self.call == other.call

    def one_by_one(self) -> list["RandomTerm"]:
        """The independent terms of which this one is the sum."""
        return [self]

    def reaching(self, table: pd.DataFrame) -> Self:
        """The term with any further effects that these rows need, after its own, whose meaning stays."""
        return self

    def as_fitted(self, rows: Rows, used: NDArray[np.bool_]) -> Rows:
        """The rows of the survey as the likelihood takes them, given which of them it uses."""
        return rows

    def alone(self) -> "RandomTerm":
        """A term that does the same to any one site, if it can with a column for each of a few effects."""
        return self

    @property
    def resolution(self) -> Any:
        """Plain values that say how an approximation is made. The first is its size."""
        return None

    def resolution_for(self, hyper: Floats, sampled: bool = False) -> Any:
        """The one that suits an estimate, or a posterior around it."""
        return None

    def at_resolution(self, resolution: Any) -> Self:
        return self

    @property
    def is_exact(self) -> bool:
        """Whether the rows that are fitted would be the same at any resolution of this size."""
        return True

    def cautions(self, hyper: Floats) -> list[str]:
        """Warnings of an estimate that the term cannot represent well."""
        return []

    @property
    def name(self) -> str:
        return f"{self.parameter}:{self.call.source}"

    @property
    def factor(self) -> str:
        """The covariates that name the groups."""
        return ":".join(self.call.factor)

    @property
    def in_words(self) -> str:
        """What has the effects, for a summary."""
        return f"{self.factor} ({self.groups:,} groups)"

    @property
    def width(self) -> int:
        """How many of the fit's parameters are this term's: a curve's effects, then the hyperparameters."""
        return len(self.initial) + self.is_curve * self.groups * self.effects

    def hyper(self, span: slice) -> slice:
        """The place of the hyperparameters, given that of all the term's parameters."""
        return slice(span.stop - len(self.initial), span.stop)

    def root(self, hyper: Floats) -> Floats:
        return self.root_of(hyper, **self.constants)

    def spread_out(self, rows: Rows) -> Floats:
        """The rows with a column for each effect of their own group, shaped (effects, rows)."""
        if rows.places is None:
            return rows.columns
        columns = np.zeros((self.effects, *rows.codes.shape))
        np.add.at(columns, (rows.places, *np.indices(rows.codes.shape)), rows.columns)
        return columns

    def parameter_columns(self, rows: Rows) -> Floats:
        """A column for each of the term's parameters. Only a curve's coefficients have any but zeros."""
        own = [self.spread_out(rows) * (rows.codes == group) for group in range(self.groups * self.is_curve)]
        zeros = 0 * rows.columns.sum(axis=0)  # NaN where a covariate is missing
        return np.concatenate([*own, [zeros] * len(self.initial)])


def half_t(log_sd: Any, scale: Any) -> Any:
    """The log density of the logarithm of an SD that is half-t with 3 degrees of freedom, less a constant."""
    xp = log_sd.__array_namespace__()
    return xp.sum(log_sd - 2 * xp.logaddexp(0.0, 2 * log_sd - xp.log(3 * scale**2)))
