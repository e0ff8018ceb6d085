"""The expected value of each visit. `fitted` and `residuals` are methods of `Fit`."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from occjax.density.density import Density
from occjax.density.sites import each_site, observed, parameters
from occjax.engine.status import UNIDENTIFIED
from occjax.errors import InputError
from occjax.formulas.design import gathered
from occjax.formulas.tables import visit_labels
from occjax.inference.cut_off import wide_enough
from occjax.inference.estimate import Floats
from occjax.inference.specification import Specification
from occjax.inference.values import detection_range, sources_of, with_blanks
from occjax.models.model import Model
from occjax.quantities.result import Result

_MAX_ENUMERATED = 12  # visits


def fitted(fit: Result) -> pd.DataFrame:
    """The probability of a detection at each site and visit, such as ψp, or else the expected value.

    It is NaN for a visit that was not used.
    """
    spec, found = fit._histories("fitted"), fit._estimate
    survey = spec.design.survey
    # On a ridge, the coefficients are only one arbitrary point.
    (values,) = expected(
        spec, fit._data.y, np.where(found.status[:, None] >= UNIDENTIFIED, np.nan, found.params), "known"
    )
    values = np.where(spec.design.used, gathered(survey, values), np.nan)
    return pd.DataFrame(values, survey.site_ids, visit_labels(survey))


def residuals(fit: Result) -> pd.DataFrame:
    """The detections, counts or measurements, less the fitted values."""
    model, design, (y,) = fit._spec.model, fit._histories("residuals").design, fit._data.y
    detected, blanks = with_blanks(y, detection_range(model, design))
    values = np.where(detected, y if has_counts(model) else 1.0, blanks)
    for source in sources_of(model):
        if source.outcomes:
            own = values.reshape(design.survey.seasons, -1, y.shape[-1])[source.place]
            np.minimum(own, 1, out=own)
    return gathered(design.survey, values) - fitted(fit)


def has_counts(model: Model) -> bool:
    """Whether values are amounts, rather than detections or states."""
    return bool(model.values) and not (model._states and model._states.outcomes)


def expected(spec: Specification, y: NDArray[np.signedinteger], coef: Floats, groups: str = "new") -> Floats:
    """Fitted values, laid out as the datasets `y` are. `groups` is as in `Problem.over`."""
    model, problem = spec.model, spec.problem(y).over(groups)
    if model.fitted:
        by_states = getattr(model.fitted, "is_automatic", False)
        return (wide_enough(problem, coef, unobserved=True) if by_states else problem).run(_stated, coef=coef)
    if not model.values:
        if not problem.over("likeliest").run(_looks_back, coef=coef).any():
            return problem.run(_from_single_visits, coef=coef)
        if problem.shape[0] <= _MAX_ENUMERATED:
            return problem.run(_from_all_histories, coef=coef)
    cause = "counts" if model.values else f"over {_MAX_ENUMERATED} visits that depend on each other's outcome"
    raise InputError(
        f"Fitted values cannot be derived from a likelihood of {cause}. Give the Model a function "
        "fitted(made, **parameters) that returns each visit's expected value."
    )


def _stated(density: Density, coef: Array) -> Array:
    model, sites = density.model, density.sites
    assert model.fitted is not None
    return each_site(model.fitted, observed(sites.y)[1], **parameters(model, coef, sites))


def _chances(density: Density, coef: Array, y: Array) -> Array:
    """The probability of each site's history in `y`."""
    model = density.model
    return jnp.exp(each_site(model.site_loglik, *observed(y), **parameters(model, coef, density.sites)))


def _from_single_visits(density: Density, coef: Array) -> Array:
    """The likelihood of a history that holds one visit, with a detection."""
    shape = density.sites.y.shape
    only = 2 * jnp.eye(shape[0], dtype=int) - 1
    return jax.lax.map(lambda y: _chances(density, coef, jnp.broadcast_to(y[:, None], shape)), only)


def _looks_back(density: Density, coef: Array) -> Array:
    """Whether leaving a visit out differs from summing over its outcomes, as with a trap response."""
    y = density.sites.y
    histories = jnp.stack([y, jnp.minimum(y, 0), jnp.where(y < 0, y, 1)])
    judged = jnp.sum(y >= 0, axis=0) > 1

    def differs(visit: Array) -> Array:
        def chances(value: int) -> Array:
            return jax.vmap(lambda y: _chances(density, coef, y.at[visit].set(value)))(histories)

        left_out, summed = chances(-1), chances(0) + chances(1)
        return jnp.any(judged & (y[visit] >= 0) & (jnp.abs(left_out - summed) > 1e-8 * summed))

    return jnp.any(jax.lax.map(differs, jnp.arange(len(y))))


def _from_all_histories(density: Density, coef: Array) -> Array:
    y = density.sites.y

    def add(number: Array, so_far: Array) -> Array:
        history = (number >> jnp.arange(len(y))[:, None]) & 1
        possible = ~jnp.any((history > 0) & (y < 0), axis=0)
        return so_far + history * jnp.where(
            possible, _chances(density, coef, jnp.where(y < 0, -1, history)), 0
        )

    return jax.lax.fori_loop(0, 2 ** len(y), add, jnp.zeros(y.shape))
