"""Plots of studies and of survey plans."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from occjax.errors import InputError, one_of, whole_number
from occjax.plots.canvas import axes, label, require
from occjax.studies.study import DESIGN, StudyTables
from occjax.studies.summary import kept_rows, quantiles


def sampling_distribution(
    study: StudyTables,
    parameter: str = "psi",
    *,
    scenario: int = 0,
    keep: str = "all",
    ax: Axes | None = None,
) -> Axes:
    """Draw each method's estimates of a parameter under one scenario. `keep` is as in `Study.summary`."""
    require(study, StudyTables, "occjax.run_study or occjax.exact_study")
    if whole_number("scenario", scenario, least=0) >= len(study.scenarios):
        raise InputError(f"scenario must be from 0 to {len(study.scenarios) - 1}, not {scenario}.")
    results = study._results[scenario]
    names = [each.name for each in results.parameters]
    column = names.index(one_of("parameter", parameter, names))
    values = np.array([each.values[:, column] for each in results.draws.values()])
    kept = kept_rows(results, column, keep) & np.isfinite(values).all(axis=0)
    if not kept.any():
        raise InputError(
            f"No replicate has a finite estimate of {parameter} to draw. See the study's summary."
        )
    values, weights, ax = values[:, kept], results.weights[kept], axes(ax)
    ends = np.array([quantiles(own, weights, [0.001, 0.999]) for own in values])
    for method, own in zip(results.draws, values, strict=True):
        heights, edges = np.histogram(own, 40, (ends.min(), ends.max()), weights=weights / weights.sum())
        ax.stairs(heights / np.diff(edges), edges, label=method, lw=1.5)
    if np.isfinite(truth := results.parameters[column].truth):
        ax.axvline(truth, color="grey", ls=":", label="truth")
    ax.set(xlabel=f"{label(parameter)}: estimate", ylabel="Density")
    ax.set_title(f"{results.scenario.sites:,} sites, {results.scenario.visits} visits")
    ax.legend(frameon=False)
    return ax


def efficiency(
    study: StudyTables,
    parameter: str = "psi",
    *,
    x: str | None = None,
    keep: str = "all",
    ax: Axes | None = None,
) -> Axes:
    """Draw the two-stage methods' efficiency across a grid of scenarios.

    `x` is "sites", "visits", "psi" or "p"; by default the one with the most values.
    """
    require(study, StudyTables, "occjax.run_study or occjax.exact_study")
    table = study.summary(keep)
    one_of("parameter", parameter, table["parameter"].unique().tolist())
    if table["method"].nunique() < 2 or "full" not in set(table["method"]):
        raise InputError('Efficiency compares a two-stage method with "full". Run the study with both.')
    table = table[(table["parameter"] == parameter) & (table["method"] != "full")]
    x = table[list(DESIGN)].nunique().idxmax() if x is None else one_of("x", x, DESIGN)
    ax = axes(ax)
    for name, rows in _curves(table, x, ["method", *DESIGN]):
        ax.errorbar(rows[x], rows["efficiency"], 2 * rows["efficiency_mcse"], marker="o", ms=4, label=name)
    ax.axhline(1, color="grey", ls=":")
    ax.set(xlabel=label(x), ylabel="Var(full) / Var(method)", title=f"{label(parameter)}: efficiency")
    ax.legend(frameon=False)
    return ax


def power(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw power curves, with two Monte Carlo errors either side."""
    require(table, pd.DataFrame, "occjax.power_of_effect or occjax.power_of_change", "sites", "power")
    tried, ax = ["effect" if "effect" in table else "psi_after", "sites"], axes(ax)
    x = table[tried].nunique().idxmax()
    for name, rows in _curves(table, x, tried):
        ax.errorbar(rows[x], rows["power"], 2 * rows["power_mcse"], marker="o", ms=4, label=name)
    ax.axhline(0.8, color="grey", ls=":")
    ax.set(xlabel=label(x), ylabel="Power", ylim=(0, 1.02))
    ax.legend(frameon=False)
    return ax


def plan(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw what each design promises, the asymptotic SE, beside what it delivers, the RMSE."""
    require(table, pd.DataFrame, "occjax.plan", "sites", "visits", "cost", "se", "rmse")
    table, ax = table.sort_values("visits"), axes(ax)
    names = [f"{row.sites:,} × {row.visits}\n{row.cost:,.6g}" for row in table.itertuples()]
    ax.plot(names, table["se"], "o:", label="Asymptotic SE")
    ax.plot(names, table["rmse"], "o-", label="RMSE at this size")
    ax.set(xlabel="Sites × visits, and cost", ylabel="Error in ψ")
    ax.legend(frameon=False)
    return ax


def _curves(table: pd.DataFrame, x: str, columns: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """A labelled curve for each combination of the other columns that vary."""
    others = [name for name in columns if name != x]
    varying = [name for name in others if table[name].nunique() > 1] or others[:1]
    for values, rows in table.sort_values(x).groupby(varying):
        pairs = zip(varying, values, strict=True)
        yield ", ".join(value if name == "method" else f"{name} = {value:g}" for name, value in pairs), rows
