"""`fit` and `fit_many`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from occjax.data.community import Community
from occjax.data.counts import Counts
from occjax.data.frames import as_pandas
from occjax.data.sites import aligned
from occjax.data.survey import Survey, as_values
from occjax.engine.messages import warn_of_batch
from occjax.engine.status import CONVERGED, FAILED, status_names
from occjax.errors import InputError, listed, one_of, warn
from occjax.families.catalogue import find_model
from occjax.fitting.estimate import Floats, linear, take
from occjax.fitting.inputs import as_seen_by, as_survey, merging_note, prepare, warn_of_counts
from occjax.fitting.routes import Datasets, datasets_of, estimate
from occjax.fitting.simulation import chunk_length, chunks
from occjax.fitting.specification import Specification, design_for, newer_options
from occjax.formulas.design import Design
from occjax.models.model import Model
from occjax.provenance import recorded
from occjax.results.covariates import factors_of, variables_of
from occjax.results.explanation import explain, remarks
from occjax.results.fit import Fit
from occjax.results.quantities import cautions
from occjax.results.random_effects import cautions_of
from occjax.results.spreads import estimated, spreads
from occjax.summaries import Block, Summarised


@recorded
def fit(
    data: Survey | Counts | Any,
    *,
    model: str | Model = "occupancy",
    method: str = "full",
    links: Mapping[str, str] | None = None,
    start: Mapping[str, float] | Sequence[float] | None = None,
    ridge: float = 0.0,
    prior: float | None = None,
    maximum: str = "finite",
    solver: Any = "newton",
    quadrature: int | None = None,
    **formulas: str,
) -> Fit:
    """Fit a model to one survey. Any status but "converged" comes with a warning.

    Args:
        data: A `Survey`, a matrix of sites × visits with NaN for a missed visit, or `Counts`.
        model: "occupancy", "dynamic", "n_mixture", "multi_state", "false_positives", "royle_nichols",
            "co_occurrence" (of a `Community`) or a `Model`.
        method: "full", or the two-stage "conditional" or "partial".
        links: Other links by parameter, such as `{"psi": "cloglog"}`. Probabilities take "logit",
            "cloglog" or "probit".
        start: Coefficients to start from, by name or in order. They are tried beside occjax's own starts.
        ridge: λ in a penalty of λ/2 × the sum of the squared slopes of standardised columns.
        prior: The SD of a normal prior on every coefficient of the centred, standardised columns.
            2.5 is weak, and steadies a small survey.
        maximum: "finite" takes the highest regular maximum, unless a supremum at infinity beats it by a
            likelihood-ratio test at 1%. "highest" takes the highest point of either kind.
        solver: "newton", "lbfgs" or any optax optimiser. Newton's method always finishes.
        quadrature: The number of nodes for each random effect; 1 is Laplace's approximation. By default,
            as many as it takes if there is one grouping factor with one or two effects, and otherwise 1.
        **formulas: A formula for each parameter, such as `psi="~ elev"`. The default is `"~ 1"`. It may
            have random effects, as in `(1 | observer)`, and smooths, as in `s(elev)`.

    Examples:
        >>> frog = Counts(sites=27, visits=4, detected_sites=15, detections=47, visits_after_first=36)
        >>> print(fit(frog, method="partial").probabilities.loc[["psi", "p"]].round(3))
             estimate     se  lower  upper
        psi     0.556  0.096  0.369  0.728
        p       0.889  0.052  0.739  0.958
    """
    model = find_model(model, links, data)
    formulas, options = newer_options(
        model, formulas, prior=(prior, None), maximum=(maximum, "finite"), quadrature=(quadrature, None)
    )
    spec, dataset = prepare(data, model, formulas, method=method, ridge=ridge, solver=solver, **options)
    result, warnings = fit_prepared(spec, dataset, start, data if isinstance(data, Counts) else None)
    named = [variables_of(spec, name) + factors_of([spec], name) for name in model.links]
    if isinstance(data, Community) and not model.species and not any("species" in each for each in named):
        warnings.append(
            "No formula names species, so all of them share the same coefficients. Let them differ with a "
            "term such as (1 | species), or fit each alone with fit_many."
        )
    if warnings:
        warn(" ".join(warnings))
    return result


def fit_prepared(
    spec: Specification, data: Datasets, start: Any = None, counts: Counts | None = None
) -> tuple[Fit, list[str]]:
    """The fit, and those of its notes that call for a warning."""
    found, design = estimate(spec, data, _whitened(spec.design, start)), spec.design
    warnings = [*design.notes, *explain(spec, data, found), *+cautions(spec, data, found)]
    warnings += cautions_of(spec, found)
    asides = remarks(spec, data, found)
    (asides if spec.model.values is False else warnings).extend(
        merging_note(spec.model, design.survey.values)
    )
    return Fit(spec, data, found, (*warnings, *asides), counts, tuple(asides)), warnings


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


def fit_many(
    ys: Any,
    survey: Survey | None = None,
    *,
    model: str | Model = "occupancy",
    method: str = "full",
    links: Mapping[str, str] | None = None,
    start: Mapping[str, float] | Sequence[float] | None = None,
    ridge: float = 0.0,
    prior: float | None = None,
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
    values = as_values(ys, 3)
    survey = as_survey(Survey(np.zeros(values.shape[1:])) if survey is None else survey, model)
    if values.shape[1:] != survey.y.shape:
        raise InputError(
            f"ys has shape {values.shape}, but the survey has {survey.sites} sites and {survey.visits} "
            f"visits. Give ys the shape (datasets, {survey.sites}, {survey.visits})."
        )
    largest = values.max(axis=0)
    if merged := merging_note(model, largest):
        if model.values is not False:
            warn(merged[0])
        elif labels is None:  # a community says so in its notes
            warn_of_counts()
    design = design_for(model, survey, formulas, largest >= 0)
    spec, whitened = (
        Specification(model, design, method, ridge, solver=solver, **options),
        _whitened(design, start),
    )
    if design.notes:
        warn(" ".join(design.notes))

    pieces, raised, arranged = [], Counter[str](), as_seen_by(model, design, values)
    for chunk in chunks(len(values), chunk_length(spec)):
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


def _whitened(design: Design, start: Any) -> Floats | None:
    return None if start is None else design.whitened(coefficient_vector(design.names, "start", start))
