"""A batch of likelihoods to maximise, and the compiled programs that work on one of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from occjax.engine.batch import CACHE_CELLS, chunk_size, run_batch
from occjax.engine.diagnosis import Diagnosis, diagnose
from occjax.engine.first_order import approach
from occjax.engine.information import Derivatives
from occjax.engine.newton import Ascent, newton
from occjax.fitting.estimate import Floats, take
from occjax.models.inspection import Inspection
from occjax.models.model import Model
from occjax.models.sites import Sites, loglik, sum_over_blocks
from occjax.models.tuned import derivatives, is_tuned


@dataclass(frozen=True)
class Problem:
    """One model on many datasets, or under many restrictions.

    The fields of `Sites`, and those of `Objective` after them, are found by name in `members`
    if they differ between members and in `shared` if they do not.
    """

    model: Model
    inspection: Inspection
    members: dict[str, Any]
    shared: dict[str, Any]
    concave: bool = False  # then there is only one maximum to find

    def take(self, index: Any) -> "Problem":
        return replace(self, members=take(self.members, index))

    def restricted(self, basis: Floats, origin: Floats | None = None) -> "Problem":
        """The problem with coefficients origin + basis @ x, for each basis. A single dataset serves them all.

        A basis is square, and its columns are orthonormal or zero, so all share one program.
        """
        members = {"basis": basis, "origin": np.zeros(basis.shape[:2]) if origin is None else origin}
        if len(self.members["y"]) > 1:
            return replace(self, members=self.members | members)
        return replace(self, members=members, shared=self.shared | take(self.members, 0))

    def points(self, coef: Floats) -> Floats:
        """For each member, the x that comes nearest to some coefficients."""
        if "basis" not in self.members:
            return coef
        return np.einsum("nk,nkj->nj", coef - self.members["origin"], self.members["basis"])

    def coefficients(self, points: Floats) -> Floats:
        """The inverse of `points`."""
        if "basis" not in self.members:
            return points
        return self.members["origin"] + np.einsum("nkj,nj->nk", self.members["basis"], points)

    @property
    def shape(self) -> tuple[int, int]:
        """Visits, and padded sites."""
        return (self.members | self.shared)["y"].shape[-2:]

    def run(self, program: Callable[..., Any], *settings: Any, shared: Any = None, **members: Any) -> Any:
        """`program(objective, *settings, **member, **shared)` for each member."""
        visits, sites = self.shape
        cells = visits if is_tuned(self.model) else 2 * self.inspection.cells
        block, design = sites, sum(matrix.size for matrix in self.shared["matrices"]) // sites
        while block * max(cells, design) > CACHE_CELLS and block % 2 == 0 and block > 64:
            block //= 2
        settings = (program, self.model, self.inspection, block, *settings)
        own, common = {"data": self.members, "own": members}, {"design": self.shared, "common": shared or {}}
        # Line searches would wait for each other.
        return run_batch(
            _call, settings, own, common, 1 if program is come_near else chunk_size(sites * cells)
        )


def holding(rows: Floats) -> Floats:
    """For each row, the basis of all that may vary while that combination of the coefficients is held."""
    bases = np.linalg.qr(rows[:, :, None], mode="complete")[0]
    bases[:, :, 0] = 0
    return bases


@dataclass(frozen=True)
class Objective:
    """One member of a problem, inside a compiled program."""

    model: Model
    block: int  # sites at a time
    sites: Sites
    scale: Array  # the typical curvature of the log-likelihood
    penalty: Array | None = None  # P in a penalty of ½ coef' P coef
    basis: Array | None = None
    origin: Array | float = 0.0

    def total(self, function: Callable[[Sites], Any]) -> Any:
        return sum_over_blocks(function, self.sites, self.block)

    def value(self, point: Array) -> Array:
        """The objective by the model's plain likelihood, for optimisers that differentiate it themselves."""
        coef = self._coefficients(point)
        value = self.total(lambda sites: loglik(self.model, coef, sites))
        return value if self.penalty is None else value - coef @ self.penalty @ coef / 2

    def derivatives(self, point: Array) -> Derivatives:
        coef = self._coefficients(point)
        value, gradient, hessian = self.total(lambda sites: derivatives(self.model, coef, sites))
        if self.penalty is not None:
            pull = self.penalty @ coef
            value, gradient, hessian = value - coef @ pull / 2, gradient - pull, hessian - self.penalty
        if self.basis is not None:
            # A coordinate that is masked out gets a curvature of its own, which holds it still.
            masked = jnp.diag(self.scale * ~jnp.any(self.basis != 0, axis=0))
            gradient, hessian = gradient @ self.basis, self.basis.T @ hessian @ self.basis - masked
        return Derivatives(value, gradient, hessian)

    def _coefficients(self, point: Array) -> Array:
        return point if self.basis is None else self.basis @ point + self.origin


def _call(
    program: Callable[..., Any],
    model: Model,
    inspection: Inspection,  # only to tell apart the programs of a model whose constants have changed
    block: int,
    *settings: Any,
    data: dict,
    design: dict,
    own: dict,
    common: dict,
) -> Any:
    arrays = data | design
    sites = Sites(*(arrays.pop(name, None) for name in Sites._fields))
    return program(Objective(model, block, sites, **arrays), *settings, **own, **common)


def climb(objective: Objective, start: Array, max_steps: Array) -> Ascent:
    return newton(objective.derivatives, start, scale=objective.scale, max_steps=max_steps)


def come_near(objective: Objective, optimiser: Any, start: Array) -> Array:
    return approach(objective.value, start, objective.scale, optimiser)


def classify(objective: Objective, point: Array) -> Diagnosis:
    zeros = jnp.zeros_like(point)
    here = objective.derivatives(point)
    return diagnose(lambda x: objective.derivatives(x).value, here, point, zeros, zeros + objective.scale)


def differentiate_at(objective: Objective, point: Array) -> Derivatives:
    return objective.derivatives(point)
