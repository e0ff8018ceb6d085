"""Results with a row for each site of the survey, in the order of the input."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from occjax.engine.status import UNIDENTIFIED
from occjax.errors import InputError
from occjax.fitting.estimate import Estimate
from occjax.fitting.problem import Objective
from occjax.fitting.routes import Datasets
from occjax.fitting.specification import Specification
from occjax.models.sites import each_site, observed, parameters
from occjax.results import prediction


def occupancy(spec: Specification, data: Datasets, found: Estimate) -> pd.Series:
    if spec.model.occupied is None:
        raise InputError(
            f"The {spec.model.name} model does not say when a site is occupied. Give its Model a function "
            "occupied(y, made, **parameters)."
        )
    # A site without a visit keeps its prior, so site parameters come from the survey's own covariates.
    design, problem = spec.design, spec.problem(data.y)
    matrices, offsets = [], []
    for name, part in design.parts.items():
        matrix, offset = part.matrix, part.offset
        if not part.by_visit:
            rows, padding = prediction.rows_for(design, name, None), (0, offset.size - design.survey.sites)
            matrix, offset = (
                np.pad(rows.matrix[:, part.span].T, ((0, 0), padding)),
                np.pad(rows.offset, padding),
            )
        matrices.append(matrix)
        offsets.append(offset)
    shared = problem.shared | {"matrices": tuple(matrices), "offsets": tuple(offsets)}
    (values,) = replace(problem, shared=shared).run(_occupied, coef=_settled(found))
    dropped = ~np.isnan(design.survey.y).all(axis=1) & ~design.used.any(axis=1)
    values = np.where(dropped, np.nan, values[: design.survey.sites])
    return pd.Series(values, design.survey.site_ids, name="occupied")


def fitted(spec: Specification, data: Datasets, found: Estimate) -> pd.DataFrame:
    survey = spec.design.survey
    (values,) = spec.problem(data.y).run(_fitted, coef=_settled(found))
    values = np.where(spec.design.used, values[:, : survey.sites].T, np.nan)
    return pd.DataFrame(values, survey.site_ids, pd.RangeIndex(1, survey.visits + 1, name="visit"))


def _settled(found: Estimate) -> np.ndarray:
    """The coefficients, unless they are only one arbitrary point on a ridge."""
    return np.where(found.status[:, None] >= UNIDENTIFIED, np.nan, found.params)


def _occupied(objective: Objective, coef: Array) -> Array:
    model, sites = objective.model, objective.sites
    assert model.occupied is not None
    return each_site(model.occupied, observed(sites.y)[0], sites.y >= 0, **parameters(model, coef, sites))


def _fitted(objective: Objective, coef: Array) -> Array:
    """The likelihood of a history that holds one visit, with a detection."""
    model, sites = objective.model, objective.sites
    values = parameters(model, coef, sites)

    def on_visit(only: Array) -> Array:
        return each_site(lambda **site: model.site_loglik(only.astype(float), only, **site), **values)

    return jnp.exp(jax.lax.map(on_visit, jnp.eye(len(sites.y), dtype=bool))) + 0 * jnp.sum(coef)
