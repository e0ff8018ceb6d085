"""Bring the kinds of data that `fit` takes to one form."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from occjax.data.counts import Counts, representative
from occjax.data.survey import COUNTS_NOTE, Survey, as_detections
from occjax.errors import InputError, warn
from occjax.fitting.routes import Datasets, datasets_of
from occjax.fitting.specification import Specification, design_for
from occjax.models.homogeneous import after_first
from occjax.models.model import Model
from occjax.models.occupancy import is_occupancy


def as_survey(data: Any) -> Survey:
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise InputError(f"{str(data)!r} is a file name. Read it first, with occjax.read_survey.")
    if isinstance(data, Counts):
        raise InputError("Counts have no sites or covariates to work with here. Give a Survey.")
    if isinstance(data, Survey):
        return data
    survey = Survey(data)
    if COUNTS_NOTE in survey.notes:
        warn_of_counts()
    return survey


def warn_of_counts() -> None:
    """For a bare array, which has no notes that the user would see."""
    warn(f"{COUNTS_NOTE} Check that every column is a visit, and give 0 or 1 to avoid this warning.")


def prepare(
    data: Any,
    model: Model,
    formulas: Mapping[str, Any],
    method: str = "full",
    ridge: float = 0.0,
    solver: Any = "newton",
) -> tuple[Specification, Datasets]:
    """The specification, and a batch of one dataset, from a survey, a matrix or counts."""
    if not isinstance(data, Counts):
        survey = as_survey(data)
        design = design_for(model, survey, formulas, ~np.isnan(survey.y))
        y = design.arrange(as_detections(survey.y, 2)[0][None])
        return Specification(model, design, method, ridge, solver), datasets_of(y)

    if any(np.ndim(count) for count in vars(data).values()):
        raise InputError(
            "These Counts hold many surveys. Fit one at a time, or give fit_many their histories."
        )
    if not is_occupancy(model) or any(
        str(text).strip(" ~") not in ("1", "None") for text in formulas.values()
    ):
        raise InputError("Counts suffice only for the built-in model with constant psi and p. Give a Survey.")
    if method == "partial":
        after_first(data)
    histories, weights = representative(data)
    design = design_for(model, Survey(histories), formulas, histories >= 0)
    y = design.arrange(histories.astype(np.int8)[None])
    weights = np.pad(weights, (0, y.shape[-1] - len(weights)))[None]
    counts = jax.tree.map(np.atleast_1d, data)
    return Specification(model, design, method, ridge, solver), Datasets(
        y, weights, counts, counts.sites * counts.visits
    )
