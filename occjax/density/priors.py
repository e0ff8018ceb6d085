"""Priors: a normal one on the coefficients, of which a ridge penalty is a special case, and the terms' own.

The user's `prior` is a scale, or a dict by name as `sample` describes it.
"""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from occjax.density.terms import Form
from occjax.errors import InputError, one_of
from occjax.formulas.design import Design, Part
from occjax.formulas.terms.base import RandomTerm
from occjax.models.links import to_link

Floats = NDArray[np.float64]
Prior: TypeAlias = float | Mapping[str, Any] | None

DEFAULT_SCALE = 2.5


class Normal(NamedTuple):
    """On the whitened coefficients c, with the log density −½ (c − centre)' penalty (c − centre)."""

    centre: Floats
    penalty: Floats


class Named(NamedTuple):
    """Normal priors on some of a term's spreads, in place of its own on the hyperparameters behind them."""

    behind: NDArray[np.bool_]  # (spreads, hypers)
    mean: Floats
    sd: Floats


class HyperPrior(NamedTuple):
    scale: float
    named: Named | None = None


def checked_prior(prior: Any, design: Design, links: Mapping[str, str]) -> Prior:
    """As plain numbers, in which form it is stored."""
    if not isinstance(prior, Mapping):
        return None if prior is None or _scale("prior", prior) == np.inf else float(prior)
    spreads = [each.name for _, term, _ in design.random() for each in term.spreads]
    checked: dict[str, Any] = {}
    for name, value in prior.items():
        one_of("name of a prior,", name, ["default", *design.parts, *design.names, *spreads])
        if name == "default" or (name in links and isinstance(value, numbers.Real)):
            checked[name] = _scale(f"The prior of {name}", value, finite=True)
            continue
        pair = tuple(value) if isinstance(value, tuple | list | np.ndarray) else ()
        is_pair = len(pair) == 2 and all(
            isinstance(each, numbers.Real) and math.isfinite(each) for each in pair
        )
        if not is_pair or pair[1] <= 0:
            raise InputError(f"The prior of {name} is a mean and an SD above zero, as (0, 1), not {value!r}.")
        checked[name] = float(pair[0]), float(pair[1])
        if name in links and not np.isfinite(to_link(links[name], pair[0])).all():
            raise InputError(f"The prior of {name} is on its own scale, where it cannot be {pair[0]:g}.")
        if name in links and f"{name}:Intercept" in prior:
            raise InputError(f"The priors of {name} and {name}:Intercept say the same. Give one of them.")
    hyper_priors(design, checked)
    return checked or DEFAULT_SCALE


def named_in(prior: Prior) -> dict[str, tuple[float, float]]:
    """The priors that have a mean of their own."""
    return {name: each for name, each in prior.items() if np.ndim(each)} if isinstance(prior, Mapping) else {}


def scale_of(prior: Prior, parameter: str) -> float:
    if not isinstance(prior, Mapping):
        return prior or np.inf
    own = prior.get(parameter)
    return own if isinstance(own, float) else prior.get("default", DEFAULT_SCALE)


def coefficient_prior(
    design: Design,
    links: Mapping[str, str],
    ridge: float,
    prior: Prior,
    rows: dict[str, NDArray[np.bool_]] | None = None,
) -> Normal:
    """Both act on the slopes of standardised columns. The prior acts on the mean predictor too.

    That mean includes the offset, whose unit therefore cannot matter, and its prior is centred on the scale
    of the data if the parameter has a unit. The columns are standardised in the `rows` of each part, which
    by default are all that the design uses.
    """
    centre, penalty, named = np.zeros(design.size), np.zeros((design.size,) * 2), named_in(prior)
    for name, part in design.parts.items():
        own, precision = rows[name] if rows else part.rows, scale_of(prior, name) ** -2
        means, variances = _standardised(part, own)
        slopes = (part.transform.T * variances) @ part.transform
        offset = part.offset[own].mean()
        if part.constant @ part.constant > 1 - 1e-8:  # the columns can make a constant
            centre[part.span] = (part.centre - offset) * part.constant

        # Independent normal priors on each coefficient, and last on the mean predictor.
        combinations = np.vstack([part.transform, means])
        expected, precisions = combinations @ centre[part.span], precision * np.append(variances, 1)
        given = [k for k, column in enumerate(part.encoder.names) if f"{name}:{column}" in named]
        if f"{name}:Intercept" in named or len(given) == len(means):
            precisions[-1] = 0
        for k in given:
            expected[k], sd = named[f"{name}:{part.encoder.names[k]}"]
            precisions[k] = sd**-2
        if name in named:
            level, slope = to_link(links[name], named[name][0])
            expected[-1], precisions[-1] = level - offset, (slope * named[name][1]) ** -2
        block = penalty[part.span, part.span] = (combinations.T * precisions) @ combinations + ridge * slopes
        if len(block) and (given or name in named):
            centre[part.span] = np.linalg.solve(block, (precisions * expected) @ combinations)
    return Normal(centre, penalty)


def hyper_priors(design: Design, prior: Prior) -> tuple[HyperPrior, ...]:
    """For each random term."""
    return tuple(
        HyperPrior(np.float64(scale_of(prior or 1.0, name)), _named(term, named_in(prior)))
        for name, term, _ in design.random()
    )


def hyper_density(
    form: Form, free: Array, prior: HyperPrior, constants: dict[str, Any]
) -> tuple[Array, Array]:
    """From unbounded numbers to a term's hyperparameters, and the former's log prior."""

    def own(free: Array) -> tuple[Array, Array]:
        return form.prior_of(free, prior.scale, **constants)

    if prior.named is None:
        return own(free)
    behind, mean, sd = prior.named
    replaced, is_named = behind.any(axis=0), behind.any(axis=1)
    values, slopes = jax.jvp(
        lambda free: form.spreads_of(own(free)[0], **constants), (free,), (replaced.astype(free.dtype),)
    )
    logs = jnp.log(jnp.abs(jnp.where(is_named, slopes, 1))) - is_named * ((values - mean) / sd) ** 2 / 2
    return own(free)[0], own(jnp.where(replaced, 0, free))[1] + jnp.sum(logs)


def _named(term: RandomTerm, named: Mapping[str, tuple[float, float]]) -> Named | None:
    """A term's own prior is independent between its free numbers, so one of those can be given another."""
    is_named = np.array([each.name in named for each in term.spreads], bool)
    if not is_named.any():
        return None
    points = np.cos(np.arange(len(term.initial))) / 2 + np.eye(len(term.initial) + 1)[:, 1:]
    here, *there = (
        term.spreads_of(term.prior_of(each, np.float64(1), **term.constants)[0], **term.constants)
        for each in points
    )
    behind = ~np.isclose(there, here, rtol=1e-7, atol=0).T & is_named[:, None]
    if (tied := np.flatnonzero(behind.sum(axis=1) > 1)).size:
        raise InputError(
            f"{term.spreads[tied[0]].name} cannot have a prior of its own, as it is tied to the others of "
            f"{term.call.source}. Centre the covariate, or make the effects independent with ||."
        )
    return Named(behind, *np.transpose([named.get(each.name, (0.0, 1.0)) for each in term.spreads]))


def _scale(what: str, value: Any, finite: bool = False) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and value >= 1e-6) or (finite and value == np.inf):
        raise InputError(f"{what} is a standard deviation above zero, such as 2.5, not {value!r}.")
    return float(value)


def _standardised(part: Part, rows: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """The whitened columns' means, and the variances of the user's columns."""
    columns = part.matrix[:, rows]
    means = columns.mean(axis=1)
    return means, np.mean(np.linalg.solve(part.transform.T, columns - means[:, None]) ** 2, axis=1)
