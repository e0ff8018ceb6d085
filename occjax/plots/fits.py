"""Plots of one survey's estimates."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from occjax.analysis.effects import along
from occjax.analysis.goodness import GoodnessOfFit
from occjax.analysis.sensitivity import sensitivity as sensitivity_curve
from occjax.formulas.tables import season_of_visits
from occjax.plots.canvas import axes, inert, label, require
from occjax.quantities.result import Predicts, Result, require_fit
from occjax.quantities.trajectory import occupancy_by_season


def effect(
    fit: Predicts,
    parameter: str,
    covariate: str,
    *,
    at: Mapping[str, Any] | None = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw a parameter against a covariate, with its interval. A selection gives the model average.

    The other covariates are held at the values in `at`, or else at their mean or commonest level.
    """
    table, ax = along(fit, parameter, covariate, at or {}, level), axes(ax)
    held = inert(", ".join(f"{name} = {value}" for name, value in (at or {}).items()))
    if isinstance(table.index, pd.CategoricalIndex):
        names = [inert(f"{name:g}" if isinstance(name, float) else name) for name in table.index]
        (line,) = ax.plot(names, table["estimate"], "o", label=held)
        ax.vlines(names, table["lower"], table["upper"], color=line.get_color())
        ax.margins(x=0.2)
    else:
        (line,) = ax.plot(table.index, table["estimate"], label=held)
        ax.fill_between(table.index, table["lower"], table["upper"], color=line.get_color(), alpha=0.2, lw=0)
    what = label(parameter, fit._spec.model if isinstance(fit, Result) else None)
    ax.set(xlabel=inert(covariate), ylabel=f"{what}, with {100 * level:g}% interval")
    if parameter.partition("[")[0] in ("psi", "p"):
        ax.set_ylim(-0.02, 1.02)
    if held:
        ax.legend(frameon=False)
    return ax


def trajectory(fit: Result, table: pd.DataFrame | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw occupancy by season with its interval, beside the share of sites with a detection.

    `table` is a result of `fit.occupancy_by_season` or `fit.forecast`; by default, projected occupancy.
    """
    table, survey = (
        occupancy_by_season(require_fit(fit)) if table is None else table,
        fit._spec.design.survey,
    )
    require(table, pd.DataFrame, "occupancy_by_season or forecast", "estimate", "lower", "upper")
    ax, places = axes(ax), np.arange(len(table))
    (line,) = ax.plot(places, table["estimate"], "o-", ms=4, label="Estimated, with interval")
    ax.fill_between(places, table["lower"], table["upper"], color=line.get_color(), alpha=0.2, lw=0)
    naive = pd.DataFrame(survey.y.T).groupby(season_of_visits(survey)).max().mean(axis=1)
    ax.plot(naive, "x", color="grey", label="Sites with a detection")
    if len(table) > survey.seasons:
        ax.axvspan(survey.seasons - 1, places[-1], color="grey", alpha=0.08, lw=0, label="Forecast")
    step = -(-len(table) // 10)
    ax.set_xticks(places[::step], [inert(season) for season in table.index[::step]])
    ax.set(xlabel="Season", ylabel=label("psi"), ylim=(-0.02, 1.02))
    ax.legend(frameon=False)
    return ax


def intervals(table: pd.DataFrame, what: str, *, ax: Axes | None = None) -> Axes:
    """Draw each row's estimate and interval, and any `naive` value, on a scale that starts from zero."""
    ax, places = axes(ax), np.arange(len(table))
    (line,) = ax.plot(places, table["estimate"], "o", label="Estimated, with interval")
    ax.vlines(places, table["lower"], table["upper"], color=line.get_color())
    if "naive" in table and table["naive"].notna().any():
        ax.plot(places + 0.05, table["naive"], "x", color="grey", label="Sites with a detection")
        ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), fontsize="small")
    step = -(-len(table) // 10)
    names = [textwrap.fill(inert(name), 13, break_long_words=False) for name in table.index[::step]]
    ax.set_xticks(places[::step], names, fontsize="small")
    ax.update_datalim([(0, 0), (0, 1)])
    ax.autoscale_view()
    ax.set(xlim=(-0.5, len(table) - 0.5), ylabel=inert(what))
    return ax


def sensitivity(data: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the estimate of ψ that each value of p would give. `data` is as in `occjax.sensitivity`."""
    curve, ax = sensitivity_curve(data), axes(ax)
    naive = curve["psi"].min()
    ax.plot(curve["p"], curve["psi"])
    ax.axhspan(1, 1.5, color="grey", alpha=0.15, lw=0, label="Above 1: impossible")
    ax.axhline(naive, color="grey", ls=":", label="Share of sites with a detection")
    ax.set(xlim=(0, 1), ylim=(0, 1.5), xlabel=label("p"), ylabel="Estimate of ψ if p were known")
    ax.legend(frameon=False, loc="upper right")
    return ax


def goodness_of_fit(check: GoodnessOfFit, *, ax: Axes | None = None) -> Axes:
    """Draw the survey's χ² among those of the replicates, on a log scale if their tail is long."""
    require(check, GoodnessOfFit, "occjax.goodness_of_fit")
    ax, values = axes(ax), np.append(check.simulated, check.statistic)
    long_tail = values.min() > 0 and values.max() > 8 * np.median(values)
    bins = (np.geomspace if long_tail else np.linspace)(values.min(), values.max(), 41)
    ax.hist(check.simulated, bins.tolist(), alpha=0.6, label="Simulated from the fit")
    ax.axvline(check.statistic, color="C3", label="Observed")
    ax.set(xscale="log" if long_tail else "linear", xlabel="χ²", ylabel="Replicates")
    joined = "\np includes the test across seasons" if check.across_seasons else ""
    ax.set_title(f"{check.test} test: p = {check.p_value:.3g}, ĉ = {check.c_hat:.3g}{joined}")
    ax.legend(frameon=False)
    return ax
