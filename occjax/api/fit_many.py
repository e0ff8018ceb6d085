"""`fit_many`, and the table that it returns."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from occjax.data.community import Community
from occjax.data.frames import as_pandas
from occjax.data.sites import aligned
from occjax.data.survey import Survey
from occjax.density.priors import Prior
from occjax.engine.messages import warn_of_batch
from occjax.engine.status import CONVERGED, FAILED, status_names
from occjax.errors import InputError, listed, warn
from occjax.families.catalogue import find_model
from occjax.formulas.design import Design
from occjax.inference.estimate import linear, take
from occjax.inference.inputs import (
    as_survey,
    merging_note,
    warn_of_counts,
    whitened_start,
)
from occjax.inference.routes import datasets_of, estimate
from occjax.inference.simulation import chunk_length, chunks
from occjax.inference.specification import Specification, design_for, newer_options
from occjax.inference.values import as_seen_by, is_continuous, numbers_of
from occjax.models.model import Model
from occjax.progress import sign_of_life
from occjax.quantities.explanation import explain
from occjax.quantities.means import cautions
from occjax.quantities.spreads import estimated, spreads
from occjax.summaries import Block, Summarised


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Summarised):
    """The results of `fit_many`, with one row per dataset or species.

    Attributes:
        coef: The coefficients, in columns named as in `Fit.coef`.
        se: Their standard errors.
        loglik: The full log-likelihood at each estimate.
        status: "converged", "boundary", "unidentified" or "failed".
        random_sd: The SDs of any random effects, and then their correlations.
    """

    coef: pd.DataFrame
    se: pd.DataFrame
    loglik: pd.Series
    status: pd.Series
    random_sd: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __len__(self) -> int:
        return len(self.status)

    @property
    def table(self) -> pd.DataFrame:
        """In one table: the status, the log-likelihood, the coefficients, and as se(…) their SEs."""
        return pd.concat(
            [self.status, self.loglik, self.coef, self.se.rename(columns="se({})".format)], axis=1
        )

    def _blocks(self) -> Sequence[Block]:
        tally = ", ".join(f"{count:,} {status}" for status, count in self.status.value_counts().items())
        if self.status.index.name == "species":
            cells = {
                name: [
                    f"{value:.4g} ({se:.2g})".replace(" (nan)", "").replace("nan", "-")
                    for value, se in zip(coef, self.se[name], strict=True)
                ]
                for name, coef in self.coef.items()
            }
            table = pd.DataFrame({"status": self.status, **cells}).rename_axis(None)
            return [f"Fits of {len(self):,} species, each alone: {tally}. Estimates (SE):", table]
        good = self.status == "converged"
        table = pd.DataFrame({"median": self.coef[good].median(), "median_se": self.se[good].median()})
        return [f"Fits of {len(self):,} datasets: {tally}", table.rename_axis(columns="Converged")]


@sign_of_life("fit_many")
def fit_many(
    ys: Any,
    survey: Survey | None = None,
    *,
    model: str | Model = "occupancy",
    method: str = "full",
    links: Mapping[str, str] | None = None,
    start: Mapping[str, float] | Sequence[float] | None = None,
    ridge: float = 0.0,
    prior: Prior = None,
    maximum: str = "finite",
    solver: Any = "newton",
    quadrature: int | None = None,
    **formulas: str,
) -> Fits:
    """Fit one model to many datasets on one design: many species, or simulated surveys.

    Args:
        ys: Detections or counts, shaped (datasets, sites, visits). Each has NaN for its missed visits.
            Or a `Community`, whose species are each fitted alone. Data frames in a list are matched to the
            survey's sites by their row labels.
        survey: Supplies the covariates; its own detections are ignored. Not needed without covariates.
        model, method, links, start, ridge, prior, maximum, solver, quadrature, **formulas: As in `fit`.
    """
    model = find_model(model, links, survey)
    formulas, options = newer_options(
        model, formulas, prior=(prior, None), maximum=(maximum, "finite"), quadrature=(quadrature, None)
    )
    design, arranged, labels = prepare_many(ys, survey, model, formulas)
    spec, whitened = (
        Specification(model, design, method, ridge, solver=solver, **options),
        whitened_start(design, start),
    )

    pieces, raised = [], Counter[str]()
    for chunk in chunks(len(arranged), chunk_length(spec)):
        data = datasets_of(arranged[chunk.start : chunk.stop])
        found = estimate(spec, data, whitened)
        if (found.status == FAILED).all():
            explain(spec, take(data, [0]), take(found, [0]))  # raises if the model itself is at fault
        pieces.append(
            (*linear(found, design.transform), found.loglik, found.status, estimated(design, found)[0])
        )
        raised += cautions(spec, data, found)
    coef, se, loglik, status, spread = (np.concatenate(piece) for piece in zip(*pieces, strict=True))
    if labels is None:
        warn_of_batch(status, "datasets", cautions=raised)
    else:
        advice = f"They are {listed(labels[status > CONVERGED])}; the others are unaffected. Try prior=2.5."
        warn_of_batch(status, "species", cautions=raised, advice=advice)
    return Fits(
        pd.DataFrame(coef, labels, design.names),
        pd.DataFrame(se, labels, design.names),
        pd.Series(loglik, labels, name="loglik"),
        pd.Series(status_names(status), labels, name="status"),
        pd.DataFrame(spread, labels, [each.name for each in spreads(design)]),
    )


def prepare_many(
    ys: Any, survey: Any, model: Model, formulas: Mapping[str, Any]
) -> tuple[Design, np.ndarray, Any]:
    """The design, the datasets arranged for it, and their labels if they are species."""
    labels = None
    if isinstance(ys, Community):
        if survey is not None or model.species:
            raise InputError(
                "fit_many(community) fits each species alone, on the community's own design. Leave out the "
                "survey, and for a model of several species together use occjax.fit."
            )
        ys, survey, labels = ys.values, ys.survey, pd.Index(ys.species, name="species")
    elif isinstance(survey, Community) and not model.species:
        survey = survey.survey
    if isinstance(ys, list | tuple):
        ys = [aligned(as_pandas(y), survey.site_ids if isinstance(survey, Survey) else None) for y in ys]
    values = numbers_of(ys, 3, is_continuous(model))
    survey = as_survey(Survey(np.zeros(values.shape[1:])) if survey is None else survey, model)
    if values.shape[1:] != survey.y.shape:
        raise InputError(
            f"ys has shape {values.shape}, but the survey has {survey.sites} sites and {survey.visits} "
            f"visits. Give ys the shape (datasets, {survey.sites}, {survey.visits})."
        )
    largest = np.fmax.reduce(values, axis=0)
    if merged := merging_note(model, largest):
        if model.values is not False:
            warn(merged[0])
        elif labels is None:  # a community says so in its notes
            warn_of_counts()
    design = design_for(model, survey, formulas, ~np.isnan(largest) if is_continuous(model) else largest >= 0)
    if design.notes:
        warn(" ".join(design.notes))
    return design, as_seen_by(model, design, values), labels
