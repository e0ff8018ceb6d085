"""The detection histories of a survey, as a picture."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from occjax.data.survey import Survey, counted
from occjax.errors import InputError
from occjax.plots.canvas import axes
from occjax.summaries import printable

_COLOURS = {"Detected": "#14508c", "Not detected": "#c9d6e3", "Missed visit": "#ffffff"}
_MOST_NAMED = 30
_MOST_SEASONS_NAMED = 10
_MOST_DRAWN = 2_000  # more rows than a figure has pixels


def histories(survey: Survey, *, ax: Axes | None = None) -> Axes:
    """Draw a row for each site and a column for each visit, the sites with most detections on top.

    Lines divide the seasons. A double line stands where a season had no visits. Measurements, such
    as waits or scores, are drawn in shades.
    """
    if not isinstance(survey, Survey):
        raise InputError(f"histories draws a Survey, not a {type(survey).__name__}. Use occjax.Survey(y).")
    ax = axes(ax, height=5)
    states = np.where(np.isnan(survey.y), 2, 1 - survey.y)
    order = np.lexsort((*states.T[::-1], -(states == 0).sum(axis=1)))
    drawn = order[np.linspace(0, survey.sites - 1, min(survey.sites, _MOST_DRAWN)).round().astype(int)]
    classes: dict[str, Any] = {"cmap": ListedColormap(list(_COLOURS.values())), "vmin": 0, "vmax": 2}
    image = ax.imshow(
        (survey.values if survey.continuous else states)[drawn],
        **({} if survey.continuous else classes),
        aspect="auto",
        interpolation="nearest",
        extent=(0.5, survey.visits + 0.5, survey.sites + 0.5, 0.5),
    )
    if survey.seasons > 1:
        _mark_seasons(ax, survey)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if survey.sites <= _MOST_NAMED:
        # Matplotlib would typeset anything between two dollar signs.
        names = [printable(name)[:30] for name in survey.site_ids[order]]
        ax.set_yticks(range(1, survey.sites + 1), names, parse_math=False, usetex=False)
    ax.set(
        xlabel="Visits, by season" if survey.seasons > 1 else "Visit", ylabel="Sites, most detections first"
    )
    if survey.continuous:  # only the model knows which values are detections
        ax.figure.colorbar(image, ax=ax, label="Recorded value")
        ax.set_ylabel("Sites")
        return ax
    ax.set_title(f"Detected at {(survey.y == 1).any(axis=1).sum():,} of {counted(survey.sites, 'site')}")
    keys = [Patch(facecolor=colour, edgecolor="grey", label=label) for label, colour in _COLOURS.items()]
    ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    return ax


def _mark_seasons(ax: Axes, survey: Survey) -> None:
    lengths = np.array(survey.season_lengths)
    ends = np.cumsum(lengths) + 0.5
    for end in ends[:-1]:
        ax.axvline(end, color="black", linewidth=1)
    for end in ends[lengths == 0]:
        ax.axvline(end, color="black", linewidth=4)
        ax.axvline(end, color="white", linewidth=2, zorder=3)
    surveyed = np.flatnonzero(lengths)
    named = surveyed[:: -(-len(surveyed) // _MOST_SEASONS_NAMED)]
    names = [printable(label)[:12] for label in survey.season_labels[named]]
    ax.set_xticks((ends - lengths / 2)[named], names, parse_math=False, usetex=False)
    ax.tick_params(axis="x", length=0)
