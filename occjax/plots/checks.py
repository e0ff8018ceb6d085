"""Plots of residuals and of cross-validation."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from occjax.analysis.validation import CrossValidation
from occjax.errors import InputError, one_of
from occjax.plots.canvas import axes, inert, require
from occjax.quantities.correlogram import SpatialCorrelation
from occjax.quantities.quantile_residuals import PARTS, QuantileResiduals

_MOST_DRAWN = 5_000  # points; the means use them all
_MOST_NAMED = 12  # levels
_BINS = 8


def residuals(
    result: QuantileResiduals, part: str = "occupancy", against: str = "fitted", *, ax: Axes | None = None
) -> Axes:
    """Draw the "occupancy" or "detection" residuals against the fitted values or any covariate of the survey.

    The bars are means of neighbouring residuals, with 95% intervals. Most should cross zero.
    """
    values = _part(result, part)
    table = result._against(part).dropna(axis=1, how="all")
    along = table[one_of(f"covariate of the {part} residuals:", against, table.columns)].dropna()
    values, ax = values[along.index], axes(ax)
    if along.dtype == float:
        places = spread = along
        bins = (
            along if along.nunique() <= 2 * _BINS else pd.qcut(along, _BINS, labels=False, duplicates="drop")
        )
    else:
        levels = along.astype("category").cat.remove_unused_categories().cat
        places = bins = levels.codes
        spread = places + np.random.default_rng(0).uniform(-0.25, 0.25, len(places))
        named = range(0, len(levels.categories), -(-len(levels.categories) // _MOST_NAMED))
        names = [inert(str(levels.categories[each])[:20]) for each in named]
        is_crowded = len(names) * max(map(len, names)) > 45
        ax.set_xticks(named, names, rotation=40 * is_crowded, ha="right" if is_crowded else "center")
    drawn = np.random.default_rng(0).permutation(len(values))[:_MOST_DRAWN]
    ax.scatter(spread.iloc[drawn], values.iloc[drawn], s=9, alpha=0.3, lw=0, rasterized=True)
    means = values.groupby(bins)
    ax.errorbar(
        places.groupby(bins).mean(), means.mean(), 1.96 / np.sqrt(means.size()), fmt="o", ms=4, c="C3"
    )
    ax.axhline(0, color="grey", ls=":")
    ax.set(xlabel="Fitted value" if against == "fitted" else inert(against), ylabel=f"Residual of {part}")
    return ax


def residual_quantiles(result: QuantileResiduals, part: str = "occupancy", *, ax: Axes | None = None) -> Axes:
    """Draw the sorted residuals against normal quantiles, in a band that holds each with probability 95%."""
    from scipy.special import betaincinv, ndtri

    values, ax = np.sort(_part(result, part)), axes(ax)
    ranks = np.unique(np.linspace(1, len(values), min(len(values), _MOST_DRAWN)).round().astype(int))
    lower, middle, upper = ndtri(betaincinv(ranks, len(values) + 1 - ranks, [[0.025], [0.5], [0.975]]))
    ax.fill_between(middle, lower, upper, color="grey", alpha=0.2, lw=0, rasterized=True)
    ax.scatter(middle, values[ranks - 1], s=9, lw=0, rasterized=True)
    ax.set(xlabel="Normal quantile", ylabel=f"Residual of {part}")
    return ax


def spatial_correlation(result: SpatialCorrelation, *, ax: Axes | None = None) -> Axes:
    """Draw the residuals' correlation against distance, over the band that chance gives 95% of the time."""
    require(result, SpatialCorrelation, "QuantileResiduals.spatial_correlation")
    table, ax = result.table, axes(ax)
    ax.fill_between(table["distance"], table["lower"], table["upper"], color="grey", alpha=0.2, lw=0)
    ax.plot(table["distance"], table["correlation"], "o-", ms=4)
    ax.axhline(0, color="grey", ls=":")
    ax.set(xlabel="Distance", ylabel="Correlation of residuals", title=f"p = {result.p_value:.3f}", xlim=0)
    return ax


def cross_validation(result: CrossValidation, *, ax: Axes | None = None) -> Axes:
    """Draw how far each model is behind the best, with two SEs either side. For one model, draw its folds."""
    require(result, CrossValidation, "occjax.cross_validate")
    table = result.table[np.isfinite(result.table["loglik"])]
    if table.empty:
        raise InputError("No model has a finite held-out log-likelihood to draw. See the warning.")
    if len(result.table) == 1:
        ax, by_fold = axes(ax), result.sites.iloc[:, 0].groupby(result.folds)
        ax.errorbar(by_fold.mean().index, by_fold.mean(), 2 * by_fold.sem().fillna(0), fmt="o", ms=4)
        ax.axhline(result.loglik / len(result.folds), color="grey", ls=":")
        ax.locator_params(axis="x", integer=True)
        ax.set(xlabel="Fold", ylabel="Held-out log-likelihood per site")
        return ax
    ax, places = axes(ax), np.arange(len(table))
    ax.errorbar(table["behind"], places, xerr=2 * table["behind_se"], fmt="o", ms=4)
    ax.axvline(0, color="grey", ls=":")
    ax.set_yticks(places, [inert(_name(label, row)) for label, row in table.iterrows()], fontsize="small")
    ax.set(xlabel="Behind the best", ylim=(len(table) - 0.5, -0.5))
    return ax


def _part(result: QuantileResiduals, part: str) -> pd.Series:
    require(result, QuantileResiduals, "Fit.quantile_residuals")
    return getattr(result, one_of("part", part, PARTS))["residual"]


def _name(label: object, row: pd.Series) -> str:
    """A model's label or, if that is only a number, its formulas."""
    formulas = "; ".join(f"{name} {text}" for name, text in row.items() if isinstance(text, str) and text)
    text = label if isinstance(label, str) else formulas
    return text if len(text) <= 48 else f"{text[:23]}…{text[-24:]}"
