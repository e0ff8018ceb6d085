"""Plots of a posterior's draws."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from occjax.errors import InputError, one_of
from occjax.plots.canvas import axes, inert


def traces(posterior: Any, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each chain's path through one column of `Posterior.draws`, by default the first.

    Chains that mix well overlap, and show no drift.
    """
    name, ax = _column(posterior, name), axes(ax, height=3)
    ax.plot(posterior.draws[name].unstack("chain"), lw=0.5, alpha=0.7)
    ax.set(xlabel="Draw", ylabel=inert(name))
    return ax


def prior_and_posterior(posterior: Any, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the prior of one column of `Posterior.draws`, by default the first, beside its posterior.

    If the two look alike, the estimate comes from the prior and not from the data.
    """
    name, ax = _column(posterior, name), axes(ax, height=3)
    for text, draws, colour, reach in (
        ("Prior", posterior._prior[name], "0.8", 0.99),  # a half-t's tail would leave the posterior no room
        ("Posterior", posterior.draws[name], "C0", 0.998),
    ):
        heights, edges = np.histogram(draws, 30, tuple(draws.quantile([0.002, reach])))
        ax.stairs(
            heights / np.diff(edges) / len(draws), edges, fill=True, label=text, color=colour, alpha=0.8
        )
    ax.set(xlabel=inert(name), ylabel="Density")
    ax.legend(frameon=False)
    return ax


def _column(posterior: Any, name: str | None) -> str:
    if not hasattr(posterior, "_prior"):
        raise InputError("This plot draws the result of occjax.sample, and was given something else.")
    names = list(posterior.draws)
    return names[0] if name is None else one_of("column of the draws,", name, names)
