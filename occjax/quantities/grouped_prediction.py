"""Predictions from a model with random effects."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from occjax.inference.draws import normal_rule
from occjax.inference.estimate import Estimate, Floats, linear, nonlinear, take
from occjax.inference.specification import Specification
from occjax.models.links import from_link
from occjax.quantities.group_rows import GroupRows, added, over_nodes

Evaluate = Callable[[Estimate], tuple[Floats, Floats]]
Rows = tuple[Floats, Floats]  # a matrix and an offset, as in prediction.py
# From each parameter's rows, and parameters, to the values of a derived quantity and their Jacobian.
Derive = Callable[[Mapping[str, Any], Floats], tuple[Floats, Floats]]


def for_each(function: Callable[[Estimate], tuple[Floats, Floats]]) -> Evaluate:
    """From a function of a batch of one estimate to that of a batch."""

    def evaluate(found: Estimate) -> tuple[Floats, Floats]:
        pairs = [function(take(found, [member])) for member in range(len(found.params))]
        return np.concatenate([values for values, _ in pairs]), np.concatenate([se for _, se in pairs])

    return evaluate


def predictor(
    spec: Specification, rows: Rows, groups: list[GroupRows], found: Estimate
) -> tuple[Floats, Floats]:
    """On the link scale, in each row's group. The SE holds what is unknown of that group's effects."""
    (params,), (matrix, offset) = found.params, rows
    more = added(spec, params, groups, len(offset))
    values, se = linear(found, matrix + more.matrix)
    values += offset + more.values - more.matrix @ params
    return values, np.sqrt(se**2 + more.variances()) + 0 * np.isnan(values)


def average(link: str, rows: Rows, groups: list[GroupRows], found: Estimate) -> tuple[Floats, Floats]:
    """A parameter's mean over all groups. However many effects a row has, their sum is one normal number."""
    (params,), (matrix, offset) = found.params, rows
    variance, growth = np.zeros(len(offset)), np.zeros(matrix.shape)  # the latter is half its gradient
    for each in groups:
        weights, slopes = each.weights(params)
        variance += np.sum(weights**2, axis=1)
        growth[:, each.span] = np.einsum("reh,re->rh", slopes, weights)
    centre, sd, sums = matrix @ params + offset, np.sqrt(variance), np.zeros((3, len(offset)))
    for weight, (point,) in zip(*normal_rule(1), strict=True):
        values, slopes = from_link(link, centre + sd * point)
        sums += weight * np.stack([values, slopes, slopes * point])
    jacobian = sums[1, :, None] * matrix + (sums[2] / np.where(sd > 0, sd, 1))[:, None] * growth
    return nonlinear(found, sums[:1], jacobian[None])


def derived_average(
    derive: Derive, rows: Mapping[str, Rows], groups: dict[str, list[GroupRows]], found: Estimate
) -> tuple[Floats, Floats]:
    (params,), values, jacobian = found.params, 0.0, 0.0
    for weight, gain in over_nodes(groups, params):
        own = derive({name: tuple(map(np.add, each, gain(name))) for name, each in rows.items()}, params)
        values, jacobian = values + weight * own[0], jacobian + weight * own[1]  # type: ignore[assignment]
    return nonlinear(found, np.asarray(values)[None], np.asarray(jacobian)[None])


def derived_in_group(
    spec: Specification,
    derive: Derive,
    rows: Mapping[str, Rows],
    groups: dict[str, list[GroupRows]],
    sites: int,
    found: Estimate,
) -> tuple[Floats, Floats]:
    """The noise that reaches each site is given columns of its own, as if it were further coefficients."""
    (params,) = found.params
    more = {name: added(spec, params, groups[name], len(offset)) for name, (_, offset) in rows.items()}
    noise = _by_site({name: each.loadings for name, each in more.items()}, sites)
    widened = {
        name: (
            np.hstack([matrix + more[name].matrix, noise[name]]),
            offset + more[name].values - more[name].matrix @ params,
        )
        for name, (matrix, offset) in rows.items()
    }
    values, jacobian = derive(widened, np.pad(params, (0, next(iter(noise.values())).shape[1])))
    (values,), (se,) = nonlinear(found, values[None], jacobian[None, :, : len(params)])
    return values[None], np.hypot(se, np.linalg.norm(jacobian[:, len(params) :], axis=1))[None]


def _by_site(loadings: Mapping[str, Any], sites: int) -> dict[str, Floats]:
    """Sparse matrices made dense, with the columns numbered afresh within each site."""
    entries = {name: matrix.tocoo() for name, matrix in loadings.items()}
    width = max(each.shape[1] for each in loadings.values())
    keys = {
        name: each.row.astype(int) // (each.shape[0] // sites) * width + each.col
        for name, each in entries.items()
    }
    distinct = np.unique(np.concatenate(list(keys.values())))
    numbers = np.arange(len(distinct)) - np.searchsorted(distinct, distinct // width * width)
    dense = {name: np.zeros((each.shape[0], numbers.max(initial=0) + 1)) for name, each in entries.items()}
    for name, each in entries.items():
        dense[name][each.row, numbers[np.searchsorted(distinct, keys[name])]] = each.data
    return dense
