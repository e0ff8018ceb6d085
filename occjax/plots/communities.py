"""Where each species of a community was detected, as a picture."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from occjax.data.community import Community
from occjax.plots.canvas import axes, inert, require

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
