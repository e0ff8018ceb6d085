"""`fit`. From here a survey goes to `routes.estimate`, `search` and `engine.newton`."""

from collections.abc import Mapping, Sequence
from typing import Any

from occjax.api.fitted import Fit
from occjax.data.community import Community
from occjax.data.counts import Counts
from occjax.data.survey import Survey
from occjax.density.priors import Prior
from occjax.errors import warn
from occjax.families.catalogue import find_model
from occjax.inference.inputs import (
    merging_note,
    prepare,
    whitened_start,
)
from occjax.inference.resolution import resolved
from occjax.inference.routes import Datasets
from occjax.inference.specification import Specification, newer_options
from occjax.models.model import Model
from occjax.provenance import recorded
from occjax.quantities.community_size import barely_seen
from occjax.quantities.covariates import factors_of, variables_of
from occjax.quantities.explanation import explain, remarks
from occjax.quantities.means import cautions
from occjax.quantities.random_effects import cautions_of


@recorded
def fit(
    data: Survey | Counts | Any,
    *,
    model: str | Model | Mapping[str, str | Model] = "occupancy",
    method: str = "full",
    links: Mapping[str, str] | None = None,
    start: Mapping[str, float] | Sequence[float] | None = None,
    ridge: float = 0.0,
    prior: Prior = None,
    maximum: str = "finite",
    solver: Any = "newton",
    quadrature: int | None = None,
    known_occupied: str | None = None,
    unseen: bool = False,
    **formulas: Any,
) -> Fit:
    """Fit a model to one survey. Any status but "converged" comes with a warning.

    Args:
        data: A `Survey`, a matrix of sites × visits with NaN for a missed visit, or `Counts`. Or a dict of
            surveys by name, to fit them together.
        model: "occupancy", "dynamic", "n_mixture", "multi_state", "false_positives", "royle_nichols",
            "co_occurrence" (of a `Community`), "detection_rate", "scores", "multi_scale", "removal",
            "double_observer", "dynamic_multi_state", "open_n_mixture" or a `Model`, such as
            `distance(breaks)`. For several surveys, one for all or a dict by name.
        method: "full", or the two-stage "conditional" or "partial".
        links: Other links by parameter, such as `{"psi": "cloglog"}`. Probabilities take "logit",
            "cloglog" or "probit".
        start: Coefficients to start from, by name or in order. They are tried beside occjax's own starts.
        ridge: λ in a penalty of λ/2 × the sum of the squared slopes of standardised columns.
        prior: The SD of a normal prior on every coefficient of the centred, standardised columns.
            2.5 is weak, and steadies a small survey. Or priors by name, as in `sample`. The estimate is
            then the posterior's mode.
        maximum: "finite" takes the highest regular maximum, unless a supremum at infinity beats it by a
            likelihood-ratio test at 1%. "highest" takes the highest point of either kind.
        solver: "newton", "lbfgs" or any optax optimiser. Newton's method always finishes.
        quadrature: The number of nodes for each random effect; 1 is Laplace's approximation. By default,
            as many as it takes if there is one grouping factor with one or two effects, and otherwise 1.
        known_occupied: A site covariate that is 1 where the site is known to be occupied, and otherwise 0.
        unseen: For a `Community` that lists only the species that were seen. The likelihood is then
            conditional on each having been seen, and `community_size()` estimates how many there are.
        **formulas: A formula for each parameter, such as `psi="~ elev"`. The default is `"~ 1"`. It may
            have random effects, as in `(1 | observer)`, smooths, as in `s(elev)`, fields, as in
            `gp(east, north)`, and time series, as in `ar1(season)` or `rw(season)`.

    Examples:
        >>> frog = Counts(sites=27, visits=4, detected_sites=15, detections=47, visits_after_first=36)
        >>> print(fit(frog, method="partial").probabilities.loc[["psi", "p"]].round(3))
             estimate     se  lower  upper
        psi     0.556  0.096  0.369  0.728
        p       0.889  0.052  0.739  0.958
    """
    model = find_model(model, links, data)
    formulas, options = newer_options(model, formulas, known_occupied=(known_occupied, None))
    model = find_model(model, known=options["known_occupied"])
    formulas, options = newer_options(
        model,
        formulas,
        prior=(prior, None),
        maximum=(maximum, "finite"),
        quadrature=(quadrature, None),
        unseen=(unseen, False),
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
    spec, found = resolved(spec, data, whitened_start(spec.design, start))
    design = spec.design
    warnings = [*design.notes, *explain(spec, data, found), *+cautions(spec, data, found)]
    warnings += cautions_of(spec, found) + barely_seen(spec)
    asides = remarks(spec, data, found)
    (asides if spec.model.values is False else warnings).extend(
        merging_note(spec.model, design.survey.values)
    )
    return Fit(spec, data, found, (*warnings, *asides), counts, tuple(asides)), warnings
