"""`log_density`: a model on a survey as one pure function, for any JAX sampler or optimiser."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from occjax.density.density import Density
from occjax.density.priors import Prior, hyper_priors
from occjax.errors import warn
from occjax.families.catalogue import find_model
from occjax.formulas.design import Design
from occjax.inference.inputs import merging_note, prepare
from occjax.inference.routes import first_guess
from occjax.inference.specification import newer_options
from occjax.models.model import Model


@dataclass(frozen=True, eq=False)
class LogDensity:
    """The result of `log_density`. Call it with a position, such as `start`.

    Attributes:
        start: A dict of unbounded numbers. `"coef"` has the coefficients of whitened columns and the random
            terms' hyperparameters. `"effects"` has each term's standard normal effects, as groups × effects.
    """

    start: dict[str, Any]
    _density: Density
    _design: Design
    _prior: Prior

    def __call__(self, position: Mapping[str, Any]) -> Array:
        density = self._on_device()
        coef, log_prior = density.constrained(
            jnp.asarray(position["coef"]), hyper_priors(self._design, self._prior)
        )
        return density.log_joint(coef, position["effects"]) + (log_prior if self._prior else 0)

    def values(self, position: Mapping[str, Any]) -> dict[str, Array]:
        """The coefficients, SDs and correlations at a position, named as in a `Fit`. Also a pure function."""
        design, density = self._design, self._on_device()
        coef = density.constrained(jnp.asarray(position["coef"]), hyper_priors(design, None))[0]
        found = dict(zip(design.names, design.transform[:, design.outside_curves] @ coef, strict=True))
        for (_, term, _), hyper in zip(design.random(), density.hypers(coef), strict=True):
            own = term.spreads_of(hyper, **term.constants)
            found |= {spread.name: value for spread, value in zip(term.spreads, own, strict=True)}
        return found

    def _on_device(self) -> Density:
        """In the precision that the caller's settings give."""
        return jax.tree.map(jnp.asarray, self._density)


def log_density(
    data: Any,
    *,
    model: str | Model | Mapping[str, str | Model] = "occupancy",
    links: Mapping[str, str] | None = None,
    ridge: float = 0.0,
    prior: Prior = 2.5,
    unseen: bool = False,
    **formulas: Any,
) -> LogDensity:
    """The log posterior density of a model, up to a constant, with the hidden states summed out.

    It works under `jit`, `grad` and `vmap`, in your own precision: for double precision, call it inside
    `with jax.enable_x64(True)`. Abundance is summed up to the model's cut-off, or else to over three times
    the largest count.

    Args:
        data, model, links, ridge, unseen, **formulas: As in `fit`.
        prior: The SD of the normal prior on the coefficients of standardised columns, and the scale of the
            half-t prior on each SD. Correlations have LKJ(2). Or priors by name, as in `sample`. With None
            there is no prior on any of these, so without random terms the function is the log-likelihood.

    Examples:
        >>> density = log_density([[0, 1, 1], [0, 0, 0]], prior=None)
        >>> print(round(float(density({"coef": np.zeros(2), "effects": ()})), 4))  # log(1/16) + log(9/16)
        -3.348
    """
    model = find_model(model, links, data)
    formulas, options = newer_options(model, formulas, prior=(prior, 2.5), unseen=(unseen, False))
    spec, dataset = prepare(data, model, formulas, ridge=ridge, **options)
    design = spec.design
    if notes := [*design.notes, *(merging_note(model, design.survey.values) if model.values is None else [])]:
        warn(" ".join(notes))
    start = {
        "coef": first_guess(spec, dataset)[0, design.outside_curves],
        "effects": tuple(np.zeros((term.groups, term.effects)) for _, term, _ in design.random()),
    }
    return LogDensity(start, spec.problem(dataset.y, dataset.weights).joint().density(), design, spec.prior)
