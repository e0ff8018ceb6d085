"""What is reported beside the coefficients: means over the survey, and the model's cautions."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from occjax.fitting.closed_form import estimate_counts
from occjax.fitting.estimate import Estimate, Floats, linear, nonlinear, take
from occjax.fitting.problem import Objective
from occjax.fitting.routes import Datasets
from occjax.fitting.specification import Specification
from occjax.models.estimators import QUANTITIES
from occjax.models.occupancy import is_occupancy
from occjax.models.sites import Sites, each_site, observed, parameters, total


class Quantities(NamedTuple):
    """Named estimates with their SEs, each shaped (datasets, names)."""

    names: list[str]
    links: list[str]  # the scale on which each one's interval is made
    values: Floats
    se: Floats


def quantities(spec: Specification, data: Datasets, found: Estimate) -> Quantities:
    """The coefficients, then the means."""
    names, links, values, se = means(spec, data, found)
    coef, coef_se = linear(found, spec.design.transform)
    identities = ["identity"] * coef.shape[1]
    return Quantities(
        spec.design.names + names, identities + links, np.hstack([coef, values]), np.hstack([coef_se, se])
    )


def means(spec: Specification, data: Datasets, found: Estimate) -> Quantities:
    """Each parameter's mean over the survey, then each derived probability's."""
    values, se = np.empty((2, len(data.y), len(mean_names(spec))))
    closed = data.complete & spec.is_homogeneous
    if closed.any():
        values[closed], se[closed] = estimate_counts(spec.method, take(data.counts, closed))[:2]
    if not closed.all():
        values[~closed], se[~closed] = numerical_means(spec, take(data, ~closed), take(found, ~closed))[2:]
    return _named(spec, values, se)


def numerical_means(spec: Specification, data: Datasets, found: Estimate) -> Quantities:
    names = mean_names(spec)
    sums, jacobian = spec.problem(data.y, data.weights).run(_sums, tuple(names), coef=found.params)
    rows = [data.visits_made if name in spec.model.visit else data.counts.sites for name in names]
    count = np.maximum(np.stack(rows, axis=1), 1)
    return _named(spec, *nonlinear(found, sums / count, jacobian / count[..., None]))


def _named(spec: Specification, values: Floats, se: Floats) -> Quantities:
    names = mean_names(spec)
    return Quantities(names, [spec.model.links.get(name, "logit") for name in names], values, se)


def mean_names(spec: Specification) -> list[str]:
    model = spec.model
    if is_occupancy(model):
        return list(QUANTITIES)
    visits = np.ones(spec.design.survey.visits, np.float32)
    values = {name: visits / 2 if name in model.visit else visits[0] / 2 for name in model.links}
    derived = jax.eval_shape(model.derived, visits > 0, **values) if model.derived else {}
    return list(dict.fromkeys([*model.links, *derived]))


def cautions(spec: Specification, data: Datasets, found: Estimate) -> dict[str, NDArray[np.bool_]]:
    """For each of the model's cautions, whether it applies to any site of each dataset."""
    if not spec.model.cautions:
        return {}
    return spec.problem(data.y, data.weights).run(_cautioned, coef=found.params)


def _sums(objective: Objective, names: tuple[str, ...], coef: Array) -> tuple[Array, Array]:
    model = objective.model

    def sums(coef: Array, sites: Sites) -> tuple[Array, Array]:
        values = parameters(model, coef, sites)
        derived = each_site(model.derived, observed(sites.y)[1], **values) if model.derived else {}
        values |= {name: jnp.sum(jnp.where(sites.y >= 0, values[name], 0), axis=0) for name in model.visit}
        result = jnp.stack([total((derived | values)[name], sites) for name in names])
        return result, result

    return objective.total(lambda sites: jax.jacfwd(sums, has_aux=True)(coef, sites))[::-1]


def _cautioned(objective: Objective, coef: Array) -> Any:
    model = objective.model

    def count(sites: Sites) -> dict[str, Array]:
        arguments, values = observed(sites.y), parameters(model, coef, sites)
        return {
            text: total(each_site(applies, *arguments, **values), sites)
            for text, applies in model.cautions.items()
        }

    return {text: sites > 0 for text, sites in objective.total(count).items()}
