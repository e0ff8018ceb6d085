"""One dataset's density, as a compiled program sees it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from occjax.density.derivatives import derivatives
from occjax.density.sites import Sites, loglik, sum_over_blocks
from occjax.engine.information import Derivatives
from occjax.models.model import Model


@dataclass(frozen=True)
class Density:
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
