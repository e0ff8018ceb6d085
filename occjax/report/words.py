"""A model in words, and as the call that fits it."""

import inspect
from collections.abc import Sequence
from dataclasses import fields

from occjax.formulas.terms.smooths import Smooth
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
STATUSES = {
    "converged": "The fit converged.",
    "boundary": "The estimate is on the boundary, so some values have no standard error. See the warnings.",
    "unidentified": "The data cannot tell some values apart, so those have no estimate. See the warnings.",
    "failed": "No maximum was found, so there are no estimates. See the warnings.",
}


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
        estimator.append(f"Each standardised coefficient has a normal prior with an SD of {spec.prior:g}.")
    if spec.is_penalised:
        estimator.append("The estimates maximise the likelihood together with that penalty.")
    return " ".join(estimator)


def fit_call(fit: Result) -> str:
    """For a fit that does not remember its call, as after pickling."""
    spec = fit._spec
    options = {
        each.name: value
        for each in fields(spec)[2:]
        if each.init and (value := getattr(spec, each.name)) != each.default
    }
    given = {"survey": fit._counts or spec.design.survey, "model": spec.model, "links": spec.model.links}
    return as_call("occjax.fit", given | options | fit.formulas, by_position=1)


def joined(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
