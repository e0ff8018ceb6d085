"""The one summary routine, on weighted estimates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from occjax.engine.status import BOUNDARY, CONVERGED
from occjax.errors import one_of
from occjax.inference.estimate import Floats, critical_value, take
from occjax.models.links import to_link
from occjax.studies.results import Parameter, Results

FIGURES = (
    "mean",
    "median",
    "median_se",
    "mad",
    "bias",
    "rmse",
    "coverage",
    "efficiency",
    "robust_efficiency",
)
ERRORS = ("median_mcse", "bias_mcse", "rmse_mcse", "coverage_mcse", "efficiency_mcse")

_MAD_SCALE = 1.4826  # makes the MAD of a normal distribution its standard deviation


def kept_rows(results: Results, column: int, keep: str) -> NDArray[np.bool_]:
    """The rows in which every method gave an estimate of one parameter, or converged."""
    worst = CONVERGED if one_of("keep", keep, ("all", "interior")) == "interior" else BOUNDARY
    return np.all(
        [(each.status <= worst) & ~np.isnan(each.values[:, column]) for each in results.draws.values()],
        axis=0,
    )


def summarise(results: Results, keep: str) -> Iterator[dict[str, Any]]:
    """A row for each method and parameter."""
    total, rows = results.weights.sum(), {}
    for column, parameter in enumerate(results.parameters):
        kept = kept_rows(results, column, keep)
        weight = results.weights[kept].sum()
        shares, count = results.weights[kept] / (weight or 1), np.inf if results.exact else weight
        values = {method: each.values[kept, column] for method, each in results.draws.items()}
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):  # estimates may be infinite
            figures = {
                method: _figures(
                    values[method],
                    each.se[kept, column],
                    take(each.ends, (kept, column)),
                    shares,
                    count,
                    parameter,
                )
                if weight
                else {}
                for method, each in results.draws.items()
            }
            for method, own in figures.items() if weight and "full" in figures else ():
                own |= _efficiency(values[method], values["full"], shares, count)
                own["robust_efficiency"] = (figures["full"]["mad"] / own["mad"]) ** 2
        for method, each in results.draws.items():
            boundary = results.weights[each.status == BOUNDARY].sum() / total
            row = {"method": method, "parameter": parameter.name, "truth": parameter.truth}
            row |= {"kept": weight / total, "boundary": boundary}
            rows[method, column] = row | {
                name: figures[method].get(name, np.nan) for name in FIGURES + ERRORS
            }
    return (rows[method, column] for method in results.draws for column in range(len(results.parameters)))


def quantiles(values: Floats, weights: Floats, levels: ArrayLike) -> Floats:
    """Weighted quantiles. With counts for weights, the median is that of the values written out in full."""
    if not values.size:
        return np.full(np.shape(levels), np.nan)
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order]) / weights.sum()
    below, above = (np.searchsorted(cumulative[:-1], np.add(levels, nudge)) for nudge in (-1e-11, 1e-11))
    return (values[order[below]] + values[order[above]]) / 2


def _figures(
    values: Floats, se: Floats, ends: Floats | None, shares: Floats, count: float, parameter: Parameter
) -> dict[str, Any]:
    z, has_se = critical_value(0.95), ~np.isnan(se)
    low, median, high = quantiles(values, shares, 0.5 + np.array([-0.5, 0, 0.5]) * z / np.sqrt(count))
    mean, squares = _mean(values, shares), (values - parameter.truth) ** 2
    rmse = np.sqrt(_mean(squares, shares))
    # A replicate without a Wald interval covers nothing.
    scaled, slopes = to_link(parameter.link, np.append(values, parameter.truth))
    covers = np.abs(scaled[:-1] - scaled[-1]) <= z * se * slopes[:-1]
    if ends is not None:
        covers = (ends[:, 0] <= parameter.truth) & (parameter.truth <= ends[:, 1])
    coverage = np.nan if np.isnan(parameter.truth) else _mean(covers, shares)
    return {
        "mean": mean,
        "median": median,
        "median_se": float(quantiles(se[has_se], shares[has_se], 0.5)),
        "mad": _MAD_SCALE * quantiles(np.abs(values - median), shares, 0.5)[()],
        "bias": mean - parameter.truth,
        "rmse": rmse,
        "coverage": coverage,
        "median_mcse": (high - low) / (2 * z),
        "bias_mcse": _error_of_mean(values, shares, count),
        "rmse_mcse": _error_of_mean(squares, shares, count) / (2 * rmse),
        "coverage_mcse": np.sqrt(np.abs(coverage * (1 - coverage)) / count),
    }


def _efficiency(values: Floats, full: Floats, shares: Floats, count: float) -> dict[str, Any]:
    own, best = ((each - _mean(each, shares)) ** 2 for each in (values, full))
    ratio = _mean(best, shares) / _mean(own, shares)
    influence = best / _mean(best, shares) - own / _mean(own, shares)  # paired, as both saw the same data
    return {"efficiency": ratio, "efficiency_mcse": ratio * _error_of_mean(influence, shares, count)}


def _mean(values: NDArray, shares: Floats) -> np.float64:
    return np.sum(values * shares)


def _error_of_mean(values: Floats, shares: Floats, count: float) -> np.float64:
    return np.sqrt(_mean((values - _mean(values, shares)) ** 2, shares) / count)
