"""Pictures of a community: what was detected, and what a model makes of it."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from occjax.data.community import Community
from occjax.plots.canvas import axes, inert, require
from occjax.quantities.result import Result
from occjax.quantities.richness import species_and_sites
from occjax.quantities.states import site_occupancy

_MOST_NAMED = 40
_MOST_DRAWN = 2_000  # more columns than a figure has pixels
_NOT_DETECTED, _NOT_VISITED = "#e4e4e4", "#ffffff"


def community(community: Community, *, ax: Axes | None = None) -> Axes:
    """Draw a row for each species and a column for each site, darker where more visits had a detection.

    The most widespread species are on top and the richest sites on the left. Grey is no detection,
    and white is no visit.
    """
    require(community, Community, "Community, read_community or read_records")
    names = community._tally().index
    values = community[names].values
    made, detected = (values >= 0).sum(axis=2), (values > 0).sum(axis=2)
    share = np.where(made > 0, detected / np.maximum(made, 1), np.nan)
    order = np.lexsort((-detected.sum(axis=0), -(detected > 0).sum(axis=0)))
    drawn = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_DRAWN)).round().astype(int)]
    ax = axes(ax, height=float(np.clip(1.5 + 0.18 * len(names), 3, 8)))
    image = ax.imshow(
        share[:, drawn],
        cmap=colormaps["viridis_r"].with_extremes(under=_NOT_DETECTED, bad=_NOT_VISITED),
        vmin=1e-9,
        vmax=1,
        aspect="auto",
        interpolation="nearest",
        extent=(0.5, len(order) + 0.5, len(names) + 0.5, 0.5),
    )
    ax.figure.colorbar(image, ax=ax, extend="min", label="Share of visits with a detection")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if len(names) <= _MOST_NAMED:
        ax.set_yticks(range(1, len(names) + 1), [inert(name[:30]) for name in names])
    else:
        ax.set_ylabel("Species, most widespread first")
    ax.set(xlabel="Sites, most species first", title=f"Detections of {len(names):,} species")
    return ax


def richness(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the result of `Fit.richness`: each site's estimate and interval, and the number detected."""
    require(table, pd.DataFrame, "Fit.richness", "estimate", "lower", "upper", "detected")
    table, ax = table.dropna().sort_values("estimate", kind="stable"), axes(ax)
    step = -(-len(table) // _MOST_DRAWN) or 1
    places, table = np.arange(1, len(table) + 1, step), table.iloc[::step]
    (line,) = ax.plot(places, table["estimate"], label="Estimated, with interval")
    ax.fill_between(
        places, table["lower"], table["upper"], color=line.get_color(), alpha=0.2, lw=0, step="mid"
    )
    ax.plot(places, table["detected"], ".", ms=4, color="grey", label="Detected")
    ax.set(xlabel="Sites, fewest species first", ylabel="Species at the site", ylim=(0, None))
    ax.legend(frameon=False)
    return ax


def species_occupancy(fit: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the share of the sites that each species occupies, given its histories."""
    survey, ax = fit._spec.design.survey, axes(ax)
    species, _ = species_and_sites(survey)
    seasons = np.split(survey.y > 0, np.cumsum(survey.season_lengths)[:-1], axis=1)
    detected = np.stack([each.any(axis=1) for each in seasons], axis=1).reshape(len(species), -1)
    occupied = pd.DataFrame(site_occupancy(fit).to_numpy().reshape(len(species), -1))
    shares, naive = occupied.mean(axis=1), occupied.mask(occupied.notna(), detected * 1.0).mean(axis=1)
    order, places = np.argsort(shares.to_numpy()), np.arange(len(species))
    is_named = len(species) <= 20
    ax.plot(shares[order], places, "o", ms=5 if is_named else 2, label="Estimated")
    ax.plot(naive[order], places, "x", ms=5 if is_named else 2, color="grey", label="With a detection")
    names = [inert(name[:30]) for name in species[order] if is_named]
    ax.set_yticks(places[: len(names)], names, fontsize="small")
    ax.set(xlabel="Share of the sites", ylabel="" if is_named else "Species, in order", xlim=(-0.02, 1.02))
    ax.legend(frameon=False, loc="lower right")
    return ax
