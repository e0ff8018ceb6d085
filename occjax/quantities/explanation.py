"""Say why one fit has the status that it has, and what to do about it."""

from dataclasses import replace

import numpy as np
from jax import Array

from occjax.density.density import Density
from occjax.density.sites import site_logliks
from occjax.engine.status import BOUNDARY, CONVERGED, FAILED, UNIDENTIFIED
from occjax.errors import InputError, listed
from occjax.inference import starts
from occjax.inference.closed_form import estimate_counts
from occjax.inference.estimate import Estimate, linear
from occjax.inference.rivals import largest_se
from occjax.inference.routes import Datasets, estimate, first_guess, is_blind
from occjax.inference.rule import SAME
from occjax.inference.specification import Specification
from occjax.quantities.random_effects import at_boundary
from occjax.quantities.spreads import estimated, spreads

_FIRM = 0.25  # with whitened SEs below this, a maximum is not worth 48 starts in search of a step to note
_LEVEL = (
    "The other coefficients' SEs take that as known. Use the full likelihood's profile intervals, simplify "
    "the model, or refit with prior=2.5."
)
_STEP = (
    "That is a step along a covariate, which usually fits noise, so the other estimates and SEs cannot be "
    "trusted either. Refit with prior=2.5, or simplify the model."
)
_CUT_OFF = {
    BOUNDARY: "The estimate is held back by the cut-off in abundance, so it is no maximum. Raise the "
    "cut-off. If the estimate keeps growing, the data cannot separate abundance from detection.",
    UNIDENTIFIED: "The estimate keeps growing as the cut-off in abundance is raised, so the data cannot "
    "separate abundance from detection, and nothing is estimated. Make more visits, or add prior=2.5.",
}


def explain(spec: Specification, data: Datasets, found: Estimate) -> list[str]:
    """Nothing for a fit that converged."""
    status = found.status[0]
    if status == CONVERGED:
        return []
    if is_blind(spec, data)[0]:
        return [why_blind(data)]
    if status == FAILED and (
        loose := [term.name for _, term, _ in spec.design.latent if term.has_false_peaks]
    ):
        return [
            f"The Laplace approximation breaks down for {listed(loose)}, so there are no estimates. It has "
            "false peaks, above all where a species is nearly everywhere or often missed. Use occjax.sample "
            "with the same formulas, which needs no such approximation."
        ]
    if status == FAILED and spec.design.random():
        return [
            "No maximum of the marginal likelihood was found, so there are no estimates. The Laplace "
            "approximation can break down on very small groups. Use occjax.sample, which needs "
            "no such approximation, or simplify the random terms."
        ]
    if status == FAILED:
        if spec.method == "full" and not np.isfinite(found.loglik[0]):
            raise InputError(_why_not_finite(spec, data))
        return [
            "No maximum was found, so there are no estimates. Simplify the model, add prior=2.5, or give "
            "start=."
        ]
    if spec.has_closed_form and data.complete[0]:
        return _which_edge(spec, data)

    if (edges := at_boundary(spec, found)) and not found.flat.any():
        return edges
    if _is_cut_off(spec, found):
        return [_CUT_OFF[status]]

    (values,), _ = linear(found, spec.design.transform)
    names = np.array(spec.design.names)
    infinite, undetermined = names[np.isinf(values)], names[np.isnan(values)]
    if status == BOUNDARY:
        runaway = listed(
            f"{name} → {value:+}" for name, value in zip(names, values, strict=True) if np.isinf(value)
        )
        also = f" That leaves {listed(undetermined)} without an estimate." if undetermined.size else ""
        advice = _STEP if _is_step(spec, values) else _LEVEL
        return [
            "The estimate is on the boundary: "
            f"{runaway if infinite.size else 'a coefficient runs to infinity'} (separation, or a probability "
            f"of 0 or 1).{also} The likelihood is at its supremum. {advice}",
            *edges,
        ]
    named, (spread,) = spreads(spec.design), estimated(spec.design, found)[0]
    undetermined = [
        *undetermined,
        *(each.name for each, value in zip(named, spread, strict=True) if np.isnan(value)),
    ]
    message = f"The data do not identify {listed([*undetermined, *infinite])}: the information is singular. "
    if spec.method == "full":
        return [message + "Simplify the model, or add prior=2.5."]
    seen = (
        "sites with a detection"
        if spec.method == "conditional"
        else "visits after a first detection, so no first visit"
    )
    return [
        message + f"Stage 1 of the {spec.method} likelihood sees only {seen}, and can miss an effect that "
        'the full likelihood identifies. Try method="full", or simplify the model.'
    ]


def remarks(spec: Specification, data: Datasets, found: Estimate) -> list[str]:
    """What a reader of the fit should know, though nothing is wrong with it."""
    assumed = (
        "The estimates assume that {}. The data fit as well with the labels swapped, so they cannot check it."
    )
    return [*_higher_point(spec, data, found), *map(assumed.format, spec.model.assumes)]


def _higher_point(spec: Specification, data: Datasets, found: Estimate) -> list[str]:
    if spec.maximum == "highest" or spec.method != "full" or spec.is_penalised or found.status[0] > BOUNDARY:
        return []
    if spec.design.random() or (found.status[0] == CONVERGED and largest_se(found)[0] < _FIRM):
        return []
    if starts.can_step(spec.problem(data.y, data.weights)).sum() < 2:
        return []
    highest = estimate(replace(spec, maximum="highest"), data)
    if not (gain := highest.loglik[0] - found.loglik[0]) > 100 * SAME or highest.status[0] == FAILED:
        return []
    kind = (
        "another maximum"
        if highest.status[0] == CONVERGED
        else "a supremum at infinity, which usually fits noise"
    )
    return [f'The log-likelihood is higher by {gain:.3g} at {kind}. maximum="highest" reports that instead.']


def _is_cut_off(spec: Specification, found: Estimate) -> bool:
    """A cut-off leaves no flat direction if it is fixed, and no estimate if it is not."""
    states = spec.model._states
    return bool(states and states.is_truncated and (not found.flat.any() or np.isnan(found.params).all()))


def _is_step(spec: Specification, values: np.ndarray) -> bool:
    """Whether the slope of a continuous covariate is infinite, and not only a level or an intercept."""
    infinite = np.zeros(spec.design.size, bool)
    infinite[spec.design.fixed] = np.isinf(values)
    for part in spec.design.parts.values():
        columns = np.linalg.inv(part.transform).T[infinite[part.span]] @ part.matrix[:, part.rows]
        for column in columns:
            ends = np.isclose(column[:, None], [column.min(), column.max()], atol=1e-6 * np.abs(column).max())
            if not ends.any(axis=1).all():
                return True
    return False


def why_blind(data: Datasets) -> str:
    if data.counts.detected_sites[0] == 0:
        return (
            "The species was never detected, so absence cannot be told from poor detection and nothing is "
            "estimated. Survey more sites or make more visits."
        )
    if data.counts.visits[0] == 1:
        return "With one visit per site, occupancy cannot be told from detection. Repeat visits are needed."
    return 'No visit follows a first detection, so the partial likelihood is empty. Try method="full".'


def _which_edge(spec: Specification, data: Datasets) -> list[str]:
    psi, p = estimate_counts(spec.method, data.counts).values[0, :2]
    interval = "profile_intervals() of a full-likelihood fit gives an interval."
    sentences = []
    if psi == 1:
        ratio = estimate_counts(
            "partial" if spec.method == "partial" else "conditional", data.counts
        ).uncapped[0]
        sentences.append(
            f"The estimate is on the boundary, psi = 1: the uncapped ratio eta/theta is {ratio:.4f}, so "
            f"missed detections alone can explain the sites without one. psi has no SE; {interval} More "
            "visits would help."
        )
    if p == 1:
        sentences.append(
            "The estimate is on the boundary, p = 1: no visit that the estimator uses missed the species, so "
            f"psi is the share of sites with a detection. p has no SE; {interval}"
        )
    return sentences


def _why_not_finite(spec: Specification, data: Datasets) -> str:
    (values,) = spec.problem(data.y).run(_site_logliks, coef=first_guess(spec, data))
    survey = spec.design.survey
    values = values[: survey.sites]
    bad = ~np.isfinite(values) & spec.design.used.any(axis=1)
    if not bad.any():
        return (
            "The model's site_loglik is finite, but its derivatives are NaN at every start. A NaN in the "
            "unused branch of jnp.where does that: make both branches finite."
        )
    return (
        f"The model's site_loglik returned {'NaN' if np.isnan(values[bad][0]) else values[bad][0]} at every "
        f"start (site {listed(survey.site_ids[bad], 5)}). Look for the log of zero or of a negative number, "
        "check the links, or give start=."
    )


def _site_logliks(density: Density, coef: Array) -> Array:
    return site_logliks(density.model, coef, density.sites)
