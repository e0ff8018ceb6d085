"""A model in words, and as the call that fits it."""

import inspect
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from occjax.density.priors import named_in, scale_of
from occjax.formulas.terms.base import RandomTerm
from occjax.formulas.terms.fields import Field
from occjax.formulas.terms.groups import Grouped
from occjax.formulas.terms.series import Autoregressive
from occjax.formulas.terms.smooths import Smooth
from occjax.inference.sampling.drawn import DrawnSpecification
from occjax.inference.sampling.draws import SAMPLERS
from occjax.inference.specification import Specification
from occjax.models.model import Model
from occjax.plots.canvas import in_words
from occjax.provenance import as_call
from occjax.quantities.covariates import covariates_of, factors_of
from occjax.quantities.random_effects import approximation
from occjax.quantities.result import Result

_ROWS = {
    "site": "sites",
    "season": "sites and seasons",
    "change": "sites and seasons",
    "repeat": "sites and repeats",
    "visit": "visits",
}
_METHODS = {
    "full": "All coefficients are estimated together, by maximum likelihood.",
    "conditional": "Estimation has two stages: detection from the sites with a detection, by conditional "
    "likelihood, and then occupancy. The standard errors allow for both.",
    "partial": "Estimation has two stages: detection from the visits after each site's first detection, by "
    "partial likelihood, and then occupancy. The standard errors allow for both.",
}
_TERM_PRIORS: dict[type, str] = {
    RandomTerm: "By default each SD has a half-t prior with 3 degrees of freedom and that scale.",
    Grouped: "Any correlations of a group's effects have an LKJ(2) prior.",
    Field: "A field's range has the prior of Fuglstad et al. (2019), with 5% of it below a fortieth of the "
    "greatest distance between sites.",
    Autoregressive: "The correlation ρ of an AR(1) series has a prior in proportion to 1 − ρ².",
}
_STATUSES = {
    "converged": "The fit converged.",
    "boundary": "The estimate is on the boundary, so some values have no standard error. See the warnings.",
    "unidentified": "The data cannot tell some values apart, so those have no estimate. See the warnings.",
    "failed": "No maximum was found, so there are no estimates. See the warnings.",
}


def status_in_words(fit: Result) -> str:
    if not isinstance(fit._spec, DrawnSpecification):
        return _STATUSES[fit.status]
    if fit.status == "converged":
        return "The draws pass every diagnostic."
    return "The draws fail a diagnostic, so the figures here cannot be trusted. See the warnings."


def is_built_in(model: Model) -> bool:
    return model._is_family


def name_of(spec: Specification, name: str) -> str:
    """A parameter in words. In a model of the user's own, a familiar name may mean anything."""
    return in_words(name, spec.model) if is_built_in(spec.model) else name


def described(model: Model) -> list[str]:
    """Some paragraphs on the model, which a family takes from its docstring."""
    if not is_built_in(model):
        return [f"The {model.name} model is the author's own, with {joined(list(model.links))}."]
    introduction = (inspect.getdoc(model._recipe[0]) or "").split("\n\nArgs:")[0].replace("`", "")
    own = [" ".join(each.split()) for each in introduction.split("\n\n")]
    return list(dict.fromkeys([*(each for part in model._parts for each in described(part)), *own]))


def parameters_in_words(spec: Specification) -> list[str]:
    model, paragraphs = spec.model, []
    for name, part in spec.design.parts.items():
        covariates, factors = list(covariates_of([spec], name)), factors_of([spec], name)
        ways = [f"depends on {joined(covariates)}"] if covariates else []
        ways += [f"varies at random with {joined(factors)}"] if factors else []
        plain = f"is the same for all {_ROWS[part.level]}" if part.is_constant else "follows its formula"
        varies = ", and ".join(ways) or plain
        paragraphs.append(
            f"{name_of(spec, name)} {varies}: {model.links[name]}({name}) {spec.formulas[name]}"
        )
    return paragraphs


def estimator_in_words(fit: Result) -> str:
    if isinstance(fit._spec, DrawnSpecification):
        return _posterior_in_words(fit)
    spec, estimator = fit._spec, [_METHODS[fit.method]]
    if spec.design.latent:
        estimator.append(f"The random effects are normal, and are integrated out by {approximation(spec)}.")
    if any(spec.design.random(Smooth)):
        estimator.append(
            "Each smooth is a thin-plate spline, whose smoothness the marginal likelihood chooses."
        )
    if spec.ridge:
        estimator.append(f"A ridge penalty of {spec.ridge:g} shrinks the standardised slopes towards zero.")
    if spec.prior:
        estimator.append(_priors_in_words(spec))
    if spec.is_penalised:
        estimator.append("The estimates maximise the likelihood together with that penalty.")
    return " ".join(estimator)


def _posterior_in_words(posterior: Any) -> str:
    spec, worst = posterior._spec, posterior.diagnostics
    chains, draws = posterior.draws.index.levshape
    sentences = [_priors_in_words(spec)]
    sentences += [text for kind, text in _TERM_PRIORS.items() if any(spec.design.random(kind))]
    if spec.ridge:
        sentences.append(f"A ridge penalty of {spec.ridge:g} narrows the priors of the slopes.")
    own = f"{worst['divergences']:.0f} transitions diverged"
    own = own if posterior.method == "nuts" else f"the weights' Pareto k is {worst['pareto_k']:.2f}"
    sentences.append(
        f"The hidden states are summed out, and the posterior is drawn by {SAMPLERS[posterior.method]}: "
        f"{chains} chains of {draws:,} draws. R-hat is at most {worst['rhat']:.3f}, the effective sample "
        f"size is at least {worst['ess']:,.0f}, and {own}. Estimates are posterior means."
    )
    return " ".join(sentences)


def _priors_in_words(spec: Specification) -> str:
    scales = {name: scale_of(spec.prior, name) for name in spec.design.parts}
    own = joined([f"{scale:g} for {name}" for name, scale in scales.items()])
    scale = own if len(set(scales.values())) > 1 else f"{max(scales.values()):g}"
    named = [f"{name} ({mean:g}, with an SD of {sd:g})" for name, (mean, sd) in named_in(spec.prior).items()]
    with_units = [name for name in spec.design.parts if name in spec.model.scales]
    centres = f", or for the level of {joined(with_units)} on the scale of the data" if with_units else ""
    default = (
        "Each slope, per SD of its covariate, and each parameter's level at the covariates' means has a "
        f"normal prior with an SD of {scale}, on the link scale. These are centred on zero{centres}."
    )
    return f"{default} In their place there are priors for {joined(named)}." if named else default


def fit_call(fit: Result) -> str:
    """For a fit that does not remember its call, as after pickling."""
    spec = fit._spec
    options = {
        each.name: value
        for each in fields(Specification)[2:]
        if each.init and (value := getattr(spec, each.name)) != each.default
    }
    given = {"survey": fit._counts or spec.design.survey, "model": spec.model, "links": spec.model.links}
    if isinstance(spec, DrawnSpecification):
        chains, draws = vars(fit)["_sampled"].values.shape[:2]
        options |= {"draws": draws, "chains": chains, "seed": vars(fit)["seed"]}
        return as_call("occjax.sample", given | options | fit.formulas, by_position=1)
    return as_call("occjax.fit", given | options | fit.formulas, by_position=1)


def joined(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
