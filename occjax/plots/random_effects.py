"""Plots of random effects and smooths."""

import numpy as np
from matplotlib.axes import Axes

from occjax.errors import InputError, one_of
from occjax.formulas.terms.groups import Grouped
from occjax.formulas.terms.smooths import Smooth
from occjax.plots.canvas import axes, inert, label
from occjax.quantities.random_effects import effect_table, smooth_curve, smooths
from occjax.quantities.result import Result, require_fit

_MOST_NAMED = 60  # groups


def group_effects(
    fit: Result,
    parameter: str | None = None,
    effect: str | None = None,
    factor: str | None = None,
    *,
    coefficients: bool = False,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw one random effect for every group or species, in order and with intervals.

    Args:
        fit: A fit with random effects.
        parameter, effect, factor: Which, as in the index of `Fit.random_effects`. By default the first.
        coefficients: Draw `Fit.group_coefficients`, such as each species' own slope, instead of the groups'
            departures from the mean.
    """
    if not require_fit(fit)._spec.design.random(Grouped):
        raise InputError('This plot needs a fit with random effects, such as psi="~ (1 | transect)".')
    table, chosen = effect_table(fit, level, coefficients), {}
    for name, value in {"parameter": parameter, "effect": effect, "factor": factor}.items():
        own = table.index.get_level_values(name)
        chosen[name] = own[0] if value is None else one_of(name, value, own.unique().tolist())
        table = table[own == chosen[name]]
    table = table.droplevel(list(chosen)).sort_values("estimate")

    places, is_named = np.arange(len(table)), len(table) <= _MOST_NAMED
    ax = axes(ax, height=max(3, 1 + 0.17 * len(table)) if is_named else 5)
    (line,) = ax.plot(table["estimate"], places, "o", ms=4 if is_named else 2)
    ax.hlines(places, table["lower"], table["upper"], color=line.get_color(), lw=1, alpha=0.6)
    ax.locator_params(axis="x", nbins=6)
    ax.axvline(0, color="grey", ls=":")
    names = [inert(name) for name in table.index if is_named]
    ax.set_yticks(places[: len(names)], names, fontsize="small")
    link, what = fit._spec.model.links[chosen["parameter"]], "coefficient" if coefficients else "effect"
    ax.set(
        xlabel=inert(f"{chosen['effect']} {what} on {link}({chosen['parameter']})")
        + f", with {100 * level:g}% interval",
        ylabel=inert(chosen["factor"]) + ("" if is_named else f" ({len(table):,}, in order)"),
        ylim=(-1, len(table)),
    )
    return ax


def smooth(fit: Result, name: str | None = None, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Draw one of `Fit.smooths`, by default the first, on the link scale with its interval.

    A surface is drawn in colour, with contours of its interval's half-width. Of a surface for each level
    of a factor, the first is drawn.
    """
    names = smooths(require_fit(fit)).index
    if names.empty:
        raise InputError('This plot needs a fit with a smooth, such as psi="~ s(elev)".')
    fit._require_estimates("a plot")
    name = names[0] if name is None else name
    table, ax = smooth_curve(fit, name, level=level), axes(ax)
    parameter, term, _ = list(fit._spec.design.random(Smooth))[names.get_loc(name)]
    scale = f"{label(parameter, fit._spec.model)}, on the {fit._spec.model.links[parameter]} scale"
    title = f"{inert(term.call.source)}: {smooths(fit).loc[name, 'edf']:.1f} effective degrees of freedom"
    scale = f"Slope of {inert(term.call.by)}" if term.call.by and term.curves == 1 else scale
    if len(term.centre) == 1:
        for group, curve in table.groupby(level=0, sort=False) if term.curves > 1 else [("", table)]:
            along = curve.index.get_level_values(-1)
            (line,) = ax.plot(along, curve["estimate"], label=inert(group))
            ax.fill_between(along, curve["lower"], curve["upper"], color=line.get_color(), alpha=0.2, lw=0)
        ax.set(xlabel=inert(along.name), ylabel=f"{scale}\nwith {100 * level:g}% interval")
        if term.curves > 1:
            ax.legend(title=inert(term.call.by), frameon=False)
    else:
        if term.curves > 1:
            title += f"\n{inert(term.call.by)} = {inert(term.levels[0])}"
            table = table.loc[term.levels[0]]
        values, reach = (
            each.unstack(0).sort_index().sort_index(axis=1)
            for each in (table["estimate"], table["upper"] - table["estimate"])
        )
        ax.figure.colorbar(ax.contourf(values.columns, values.index, values, 12), ax=ax, label=scale)
        ax.clabel(
            ax.contour(reach.columns, reach.index, reach, 4, colors="white", linewidths=0.7), fmt="±%.2g"
        )
        ax.set(xlabel=inert(table.index.names[0]), ylabel=inert(table.index.names[1]), aspect="equal")
        title += f"\nContours: the reach of the {100 * level:g}% interval"
    ax.set_title(title, fontsize="medium")
    return ax
