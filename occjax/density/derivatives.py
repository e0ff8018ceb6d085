"""The gradient and Hessian of a survey's log-likelihood, by the fastest route that its model allows."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from occjax.density import closed_form, louis, many_parameters, two_states
from occjax.density.sites import Sites, loglik, predictors, site_weights
from occjax.engine.information import Derivatives, differentiate
from occjax.engine.tracing import linear_results
from occjax.models.forward import Factors, posterior
from occjax.models.model import Model
from occjax.models.states import States


def derivatives(model: Model, coef: Float[Array, " k"], sites: Sites) -> Derivatives:
    """Its value, gradient and Hessian: from its structure if it has one, or else in the coefficients."""
    states, matrices = model._states, dict(zip(model.links, sites.matrices, strict=True))
    structured = model._own_derivatives
    if states and states.has_jets:
        structured = functools.partial(_by_louis, states)
    elif states and closed_form.suits(states, matrices):
        structured = functools.partial(closed_form.derivatives, states)
    if structured is None:
        return differentiate(lambda coef: loglik(model, coef, sites), coef)
    arrays = dict(zip(model.links, predictors(coef, sites), strict=True)) | (sites.known or {})
    return structured(sites.y, arrays, model.links, matrices, site_weights(sites))


def _by_louis(
    states: States,
    y: Array,
    predictors: Mapping[str, Array],
    links: Mapping[str, str],
    matrices: Mapping[str, Array],
    weights: Array,
) -> Derivatives:
    """The weighted log-likelihood of many sites, and its derivatives in the coefficients."""
    varied = [name for name, matrix in matrices.items() if len(matrix)]
    columns = {name: states.shaped(name, matrices[name], len(matrices[name])) for name in varied}

    def at(numbers: Array | None = None) -> Factors:
        return states.factors(y, predictors, links, varied, numbers)

    def slopes(numbers: Array) -> Any:
        factors = at(numbers)
        return {"first": factors.first[0][1:], "records": factors.records[0][1:]}

    if not states.numbered or states.seasons > 1:
        return louis.derivatives(at(), columns, weights)
    plain = functools.partial(states.factors, y, links=links)
    if many_parameters.suits(plain, predictors, columns):  # which needs each site's own derivatives
        plain = functools.partial(replace(states, constant=()).factors, y, links=links)
        return many_parameters.derivatives(plain, predictors, columns, weights)
    is_linear = linear_results(slopes, jnp.zeros((1, 1, 1, 1)))
    if not jax.tree.all(is_linear["records"]):
        return louis.derivatives(at(), columns, weights)
    given = posterior(plain(predictors))
    numbers, on_two = two_states.matched(given)
    factors = at(numbers)
    if not jax.tree.all(is_linear["first"]):
        factors = factors._replace(first=[two_states.regressed(at().first[0], given, numbers)])
    return louis.derivatives(factors, columns, weights, on_two)
