"""Bring the kinds of data that `fit` takes to one form."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.data.community import Community
from occjax.data.counts import Counts, representative
from occjax.data.joint import joined
from occjax.data.survey import COUNTS_NOTE, Survey, counted
from occjax.errors import InputError, one_of, warn
from occjax.formulas.design import Design
from occjax.inference.estimate import Floats
from occjax.inference.routes import Datasets, datasets_of
from occjax.inference.specification import Specification, design_for
from occjax.inference.values import as_seen_by, is_continuous, numbers_of
from occjax.models.homogeneous import after_first
from occjax.models.model import Model


def as_survey(data: Any, model: Model | None = None) -> Survey:
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise InputError(f"{str(data)!r} is a file name. Read it first, with occjax.read_survey.")
    if isinstance(data, Counts):
        raise InputError("Counts have no sites or covariates to work with here. Give a Survey.")
    if isinstance(data, Mapping):
        return _joined(data, model)
    if model and model.species:
        return _of_several(data, model)
    if isinstance(data, Community):
        return data.stacked()
    if isinstance(data, Survey):
        return data
    survey = Survey(data, continuous=bool(model and is_continuous(model)))
    if COUNTS_NOTE in survey.notes and not (model and model.values is not False):
        warn_of_counts()
    return survey


def _joined(surveys: Mapping[str, Survey], model: Model | None) -> Survey:
    survey = joined(surveys)
    if model and (states := model._states) and states.sources:
        for source in states.sources:
            own = surveys.get(source.name, survey)
            is_repeated = any(
                model._levels[each] == "repeat"
                for each in source.own(model.links).values()
                if each.endswith("]")
            )
            if states.transition and (is_repeated or not own.season_labels.equals(survey.season_labels)):
                raise InputError(
                    "The state changes between seasons, so all surveys need the same seasons, and none may "
                    f"use them for samples or repeats. Check {source.name!r}."
                )
            if not states.transition and is_repeated != (own.seasons > 1):
                raise InputError(
                    f"The survey {source.name!r} has {counted(own.seasons, 'season')}, and its model takes "
                    f"{'several' if is_repeated else 'one'}. Check its seasons= and its model."
                )
    return survey


def _of_several(data: Any, model: Model) -> Survey:
    if isinstance(data, Community):
        return data[model.species]._side_by_side()
    if getattr(data, "_species", ()) != model.species:
        raise InputError(
            f"The {model.name} model is of several species together, so it needs a Community that has them. "
            "Read one with occjax.read_community or occjax.read_records."
        )
    return data


def warn_of_counts() -> None:
    """For a bare array, which has no notes that the user would see."""
    warn("Counts above 1 were taken as detections. Check that every column is a visit, and give 0 or 1.")


def merging_note(model: Model, values: NDArray) -> list[str]:
    """What to say if a model of presence is given counts or states."""
    if model.values or not (values > 1).any():
        return []
    merged = (
        f"Values above 1 were merged with 1: the {model.name} model sees only whether there was a detection."
    )
    if model.values is None:
        return [
            f"{merged} Give the Model values=True to see counts or states, or values=False to confirm this."
        ]
    return [f'{merged} model="multi_state" keeps states apart, and model="n_mixture" uses counts.']


def prepare(
    data: Any,
    model: Model,
    formulas: Mapping[str, Any],
    made: NDArray[np.bool_] | None = None,
    **options: Any,
) -> tuple[Specification, Datasets]:
    """The specification, and a batch of one dataset, from a survey, a matrix or counts.

    `made` limits the visits that may be used. The options are those of `Specification`.
    """
    if not isinstance(data, Counts):
        survey = as_survey(data, model)
        if options.get("method") == "partial" and not survey.ordered:
            raise InputError(
                "The partial likelihood uses the visits after each first detection, and totals do not say "
                'which those were. Use method="conditional" or method="full".'
            )
        design = design_for(model, survey, formulas, ~np.isnan(survey.y) if made is None else made)
        y = as_seen_by(model, design, numbers_of(survey.values, 2, survey.continuous)[None])
        return Specification(model, design, **options), datasets_of(y)

    if any(np.ndim(count) for count in vars(data).values()):
        raise InputError(
            "These Counts hold many surveys. Fit one at a time, or give fit_many their histories."
        )
    if not model.two_stages or any(str(text).strip(" ~") not in ("1", "None") for text in formulas.values()):
        raise InputError("Counts suffice only for the built-in model with constant psi and p. Give a Survey.")
    if options.get("method") == "partial":
        after_first(data)
        if options.get("prior"):
            raise InputError('With prior=, method="partial" needs the histories. Give a Survey, not Counts.')
    histories, weights = representative(data)
    design = design_for(model, Survey(histories), formulas, histories >= 0)
    y = design.arrange(histories.astype(np.int8)[None])
    weights = np.pad(weights, (0, y.shape[-1] - len(weights)))[None]
    counts = jax.tree.map(np.atleast_1d, data)
    return Specification(model, design, **options), Datasets(y, weights, counts, counts.sites * counts.visits)


def coefficient_vector(names: Sequence[str], argument: str, values: Any) -> Floats:
    """Coefficients given by name or in order, as a vector. Those not named are zero."""
    if isinstance(values, Mapping | pd.Series):
        values = {one_of("coefficient", name, names): value for name, value in values.items()}
        values = [values.get(name, 0) for name in names]
    try:
        vector = np.asarray(values, float)
    except (TypeError, ValueError):
        vector = np.array(np.nan)
    if vector.shape != (len(names),) or not np.isfinite(vector).all():
        raise InputError(
            f"{argument} must hold a finite number for each of {', '.join(names)}, or be a dict by name."
        )
    return vector


def whitened_start(design: Design, start: Any) -> Floats | None:
    return None if start is None else design.whitened(coefficient_vector(design.names, "start", start))
