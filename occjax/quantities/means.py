"""What is reported beside the coefficients: means over the survey, and the model's cautions."""

from collections import Counter
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from occjax.density.density import Density
from occjax.density.sites import Sites, each_site, observed, parameters, rows_used, total
from occjax.formulas.design import laid_out
from occjax.inference.closed_form import estimate_counts
from occjax.inference.estimate import Estimate, Floats, linear, take
from occjax.inference.rivals import assumptions
from occjax.inference.routes import Datasets
from occjax.inference.sampling.drawn import DrawnSpecification
from occjax.inference.specification import Specification
from occjax.inference.values import visits_concerned
from occjax.quantities.spreads import estimated, spreads


class Quantities(NamedTuple):
    """Named estimates with their SEs, each shaped (datasets, names)."""

    names: list[str]
    links: list[str]  # the scale on which each one's interval is made
    values: Floats
    se: Floats


def quantities(spec: Specification, data: Datasets, found: Estimate) -> Quantities:
    """The coefficients, then the means, then the SDs and correlations of any random effects."""
    names, links, values, se = means(spec, data, found)
    coef, coef_se = linear(found, spec.design.transform)
    identities = ["identity"] * coef.shape[1]
    named, (spread, spread_se) = spreads(spec.design), estimated(spec.design, found)
    return Quantities(
        spec.design.names + names + [each.name for each in named],
        identities + links + [each.link for each in named],
        np.hstack([coef, values, spread]),
        np.hstack([coef_se, se, spread_se]),
    )


def means(spec: Specification, data: Datasets, found: Estimate) -> Quantities:
    """Each parameter's mean over the survey, then each derived quantity's."""
    values, se = np.empty((2, len(data.y), len(spec.mean_names)))
    closed = data.complete & spec.has_closed_form
    if closed.any():
        values[closed], se[closed] = estimate_counts(spec.method, take(data.counts, closed))[:2]
    if not closed.all():
        values[~closed], se[~closed] = numerical_means(spec, take(data, ~closed), take(found, ~closed))[2:]
    return _named(spec, values, se)


def numerical_means(spec: Specification, data: Datasets, found: Estimate) -> Quantities:
    problem = spec.problem(data.y, data.weights).over("new")
    return _named(spec, *problem.estimated(found, _means, _levels(spec), coef=found.params))


def drawn_means(spec: DrawnSpecification, data: Datasets) -> Floats:
    """The same for each of a posterior's draws, shaped (draws, names)."""
    return spec.problem(data.y, data.weights).over("new").each(_means, _levels(spec))  # type: ignore[attr-defined]


def _levels(spec: Specification) -> tuple[tuple[str, str, Any], ...]:
    survey = spec.design.survey
    masks = {
        name: tuple(laid_out(survey, "visit", np.broadcast_to(visits, survey.y.shape), False)[:, 0].tolist())
        for name, visits in visits_concerned(spec.model, survey).items()
    }
    return tuple((name, spec.level_of(name), masks.get(name)) for name in spec.mean_names)


def _named(spec: Specification, values: Floats, se: Floats) -> Quantities:
    return Quantities(spec.mean_names, list(map(spec.link_of, spec.mean_names)), values, se)


def cautions(spec: Specification, data: Datasets, found: Estimate) -> Counter[str]:
    """For each of the model's cautions and assumptions, how many datasets need a warning of it."""
    raised: Counter[str] = Counter()
    if spec.model.cautions:
        applies = spec.problem(data.y, data.weights).over("likeliest").run(_cautioned, coef=found.params)
        raised.update({text: int(applies[text].sum()) for text in spec.model.cautions})
    if spec.model.assumes:
        broken = ~spec.problem(data.y, data.weights).over("likeliest").run(assumptions, coef=found.params)
        broken &= np.isfinite(found.params).all(axis=1, keepdims=True)
        raised.update(
            dict(zip(caution_texts(spec)[len(raised) :], map(int, broken.sum(axis=0)), strict=True))
        )
    return raised


def caution_texts(spec: Specification) -> list[str]:
    unmet = "No maximum was found at which {}, as the model assumes. Do not rely on the estimates."
    return [*spec.model.cautions, *map(unmet.format, spec.model.assumes)]


def _means(density: Density, levels: tuple[tuple[str, str, Any], ...], coef: Array) -> Array:
    """`levels` has each name, its level, and the visits that it concerns unless they are all."""
    model = density.model

    def sums(sites: Sites) -> tuple[Array, Array]:
        values = parameters(model, coef, sites)
        values = (each_site(model.derived, observed(sites.y)[1], **values) if model.derived else {}) | values
        rows = {
            name: rows_used(
                model, sites.y if mask is None else jnp.where(np.array(mask)[:, None], sites.y, -1), level
            )
            for name, level, mask in levels
        }
        result = [jnp.sum(total(jnp.where(own, values[name], 0), sites)) for name, own in rows.items()]
        return jnp.stack(result), jnp.stack([jnp.sum(total(own, sites)) for own in rows.values()])

    result, count = density.total(sums)
    return result / jnp.maximum(count, 1)


def _cautioned(density: Density, coef: Array) -> Any:
    model = density.model

    def count(sites: Sites) -> dict[str, Array]:
        arguments, values = observed(sites.y), parameters(model, coef, sites)
        return {
            text: total(each_site(applies, *arguments, **values), sites)
            for text, applies in model.cautions.items()
        }

    return {text: sites > 0 for text, sites in density.total(count).items()}
