"""How a maximisation ended."""

import enum
from dataclasses import dataclass

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray


class Status(enum.StrEnum):
    """How a fit ended. Each member compares equal to its name: `fit.status == "converged"`.

    - `converged`: a regular maximum, with standard errors.
    - `boundary`: the maximum is at a probability of 0 or 1, an infinite coefficient, or an SD of 0.
    - `unidentified`: the data cannot tell some values apart.
    - `failed`: no maximum was found.
    """

    CONVERGED = "converged"
    BOUNDARY = "boundary"
    UNIDENTIFIED = "unidentified"
    FAILED = "failed"


# Inside arrays a status is its position above, so the worse of two is the larger.
CONVERGED, BOUNDARY, UNIDENTIFIED, FAILED = range(4)


def status_of(code: int) -> Status:
    """The status that a code stands for."""
    return list(Status)[code]


def status_names(codes: ArrayLike) -> NDArray[np.str_]:
    """The names that an array of codes stands for."""
    return np.array([status.value for status in Status])[np.asarray(codes)]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class StatusArray:
    """Statuses as JAX data, which passes through `jit` and `vmap` and still compares with names."""

    code: Array

    def __eq__(self, name: object) -> Array:  # type: ignore[override]
        return self.code == list(Status).index(Status(str(name)))

    def __ne__(self, name: object) -> Array:  # type: ignore[override]
        return ~(self == name)

    def __array__(self, dtype: object = None, copy: object = None) -> NDArray[np.str_]:
        return np.asarray(status_names(self.code))
