"""The detection histories of a survey, as a picture."""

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
_MOST_DRAWN = 2_000  # more rows than a figure has pixels


def histories(survey: Survey, *, ax: Axes | None = None) -> Axes:
    """Draw a row for each site and a column for each visit, the sites with most detections on top."""
    if not isinstance(survey, Survey):
        raise InputError(f"histories draws a Survey, not a {type(survey).__name__}. Use occjax.Survey(y).")
    ax = axes(ax, height=5)
    states = np.where(np.isnan(survey.y), 2, 1 - survey.y)
    order = np.lexsort((*states.T[::-1], -(states == 0).sum(axis=1)))
    drawn = order[np.linspace(0, survey.sites - 1, min(survey.sites, _MOST_DRAWN)).round().astype(int)]
    ax.imshow(
        states[drawn],
        cmap=ListedColormap(list(_COLOURS.values())),
        vmin=0,
        vmax=2,
        aspect="auto",
        interpolation="nearest",
        extent=(0.5, survey.visits + 0.5, survey.sites + 0.5, 0.5),
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if survey.sites <= _MOST_NAMED:
        # Matplotlib would typeset anything between two dollar signs.
        names = [printable(name)[:30] for name in survey.site_ids[order]]
        ax.set_yticks(range(1, survey.sites + 1), names, parse_math=False, usetex=False)
    ax.set(xlabel="Visit", ylabel="Sites, most detections first")
    ax.set_title(f"Detected at {(survey.y == 1).any(axis=1).sum():,} of {counted(survey.sites, 'site')}")
    keys = [Patch(facecolor=colour, edgecolor="grey", label=label) for label, colour in _COLOURS.items()]
    ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    return ax
