"""One dataset's density, as a compiled program sees it: log p(y | coef, effects) + log p(effects).

The vector `coef` has the whitened coefficients and the terms' hyperparameters. The effects are standard
normal, with an array of (groups, effects) for each term. A model of fixed effects is the case with no terms.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Scalar

from occjax.density.derivatives import derivatives
from occjax.density.priors import HyperPrior, hyper_density
from occjax.density.sites import Sites, loglik, sum_over_blocks
from occjax.density.terms import Form, Terms, coloured, contribution
from occjax.density.unseen import Unseen, chances_seen
from occjax.engine.information import Derivatives
from occjax.models.model import Model


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Density:
    model: Model = field(metadata={"static": True})
    block: int = field(metadata={"static": True})  # sites at a time
    forms: tuple[Form, ...] = field(metadata={"static": True})
    sites: Sites
    scale: Scalar  # the typical curvature of the log-likelihood
    terms: Terms = Terms((), ())  # noqa: RUF009
    selector: Float[Array, "hypers k"] | None = None  # picks the hyperparameters out of `coef`
    # The coefficients' prior, as in priors.py.
    penalty: Float[Array, "k k"] | None = None
    centre: Float[Array, " k"] | float = 0.0
    # For a list of the species that were seen: how many of each kind it has.
    seen: Float[Array, " kinds"] | None = None
    unseen: Unseen | None = None
    # A search moves a point x, at which coef = origin + basis @ x.
    basis: Float[Array, "k k"] | None = None
    origin: Float[Array, " k"] | float = 0.0

    def log_joint(self, coef: Array, effects: Sequence[Array] = ()) -> Scalar:
        """With the coefficients' prior, and without constants."""
        given = self.given(coef, effects) if effects else self
        value = given.loglik(coef) - self.log_seen(coef) - sum(jnp.sum(each**2) for each in effects) / 2
        gap = coef - self.centre
        return value if self.penalty is None else value - gap @ self.penalty @ gap / 2

    def loglik(self, coef: Array) -> Scalar:
        """While any effects are zero."""
        return self.total(lambda sites: loglik(self.model, coef, sites))

    def given(self, coef: Array, effects: Sequence[Array]) -> "Density":
        """The density without terms that has these effects in its offsets."""
        return self.shifted(self.coloured(coef, effects))

    def coloured(self, coef: Array, effects: Sequence[Array]) -> list[Array]:
        """Each term's Λv."""
        each = zip(self.forms, self.hypers(coef), effects, self.terms.constants, strict=True)
        return [coloured(*term) for term in each]

    def shifted(self, coloured: Sequence[Array]) -> "Density":
        offsets = list(self.sites.offsets)
        for form, rows, own in zip(self.forms, self.terms.rows, coloured, strict=True):
            offsets[form.parameter] += contribution(rows, own)
        return replace(self, forms=(), sites=self.sites._replace(offsets=tuple(offsets)))

    def chances_seen(self, coef: Array) -> Float[Array, " kinds"]:
        assert self.unseen is not None
        roots = [(form.parameter, root) for form, root in zip(self.forms, self.roots(coef), strict=True)]
        return chances_seen(self.model, coef, self.sites, self.unseen, roots)

    def log_seen(self, coef: Array) -> Scalar | float:
        """The log-probability of what the data are conditional on."""
        return 0.0 if self.seen is None else self.seen @ jnp.log(self.chances_seen(coef))

    def hypers(self, coef: Array) -> list[Array]:
        """Each term's hyperparameters."""
        if self.selector is None:
            return []
        return jnp.split(self.selector @ coef, np.cumsum([form.hypers for form in self.forms])[:-1])

    def roots(self, coef: Array) -> list[Float[Array, "effects effects"]]:
        """Each term's Λ."""
        each = zip(self.forms, self.hypers(coef), self.terms.constants, strict=True)
        return [form.root_of(hyper, **constants) for form, hyper, constants in each]

    def constrained(self, free: Array, priors: Sequence[HyperPrior]) -> tuple[Array, Scalar | float]:
        """From a vector whose hyperparameters are unbounded numbers to `coef`, and their log prior."""
        if self.selector is None:
            return free, 0.0
        each = zip(self.forms, self.hypers(free), priors, self.terms.constants, strict=True)
        hypers, log_priors = zip(*(hyper_density(*term) for term in each), strict=True)
        return jnp.where(self.selector.any(axis=0), jnp.concatenate(hypers) @ self.selector, free), sum(
            log_priors
        )

    def total(self, function: Callable[[Sites], Any]) -> Any:
        return sum_over_blocks(function, self.sites, self.block)

    def coefficients(self, point: Array) -> Array:
        return point if self.basis is None else self.basis @ point + self.origin

    def derivatives(self, point: Array) -> Derivatives:
        """Of `log_joint` in the point, while any effects are zero."""
        coef = self.coefficients(point)
        return self.in_point(coef, self.total(lambda sites: derivatives(self.model, coef, sites)))

    def in_point(self, coef: Array, likelihood: Derivatives) -> Derivatives:
        """From a log-likelihood's derivatives in `coef` to those that a search needs, with the prior."""
        value, gradient, hessian = likelihood
        if self.seen is not None:
            (condition, slope), change = jax.linearize(jax.value_and_grad(self.log_seen), coef)
            curvature = jax.vmap(change)(jnp.eye(len(coef)))[1]
            value, gradient, hessian = value - condition, gradient - slope, hessian - curvature
        if self.penalty is not None:
            slope = self.penalty @ (coef - self.centre)
            value, gradient, hessian = (
                value - (coef - self.centre) @ slope / 2,
                gradient - slope,
                hessian - self.penalty,
            )
        if self.basis is not None:
            # A coordinate that is masked out gets a curvature of its own, which holds it still.
            masked = jnp.diag(self.scale * ~jnp.any(self.basis != 0, axis=0))
            gradient, hessian = gradient @ self.basis, self.basis.T @ hessian @ self.basis - masked
        return Derivatives(value, gradient, hessian)
