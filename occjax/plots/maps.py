"""A map, as a picture."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Affine2D

from occjax.errors import one_of
from occjax.plots.canvas import axes, label
from occjax.quantities.maps import BANDS, Map
from occjax.readers import grids, rasters

_MOST_DRAWN = 1_500  # cells along a side, which is more than a figure has pixels


def raster(written: Map | rasters.File, band: str = "estimate", *, ax: Axes | None = None) -> Axes:
    """Draw the "estimate", "se", "lower" or "upper" of a map, from `predict_raster` or from its file."""
    with rasters.opener() as opened:
        source = opened(written.path if isinstance(written, Map) else written)
        step = -(-max(source.shape) // _MOST_DRAWN)
        shape = -(-source.height // step), -(-source.width // step)
        values = rasters.named_band(source, one_of("band", band, BANDS)).read(shape=shape)
        crs, tags, (height, width) = source.crs, source.tags(), source.shape
        place, (x, y, _) = grids.placement(source), grids.corners(source)

    ax, known = axes(ax), values[~np.isnan(values)]
    # A few extrapolated abundances would otherwise take the whole scale.
    top = np.quantile(known, 0.995) if known.size and known.max() > 1 else None
    image = ax.imshow(
        values,
        cmap="magma_r" if band == "se" else "viridis",
        vmax=top,
        interpolation="nearest",
        extent=(0, width, height, 0),
        origin="upper",
    )
    image.set_transform(Affine2D(place) + ax.transData)
    unplaced = np.array_equal(place, np.eye(3))  # then y counts the rows from the top
    ax.set(xlim=(x.min(), x.max()), ylim=(y.max(), y.min()) if unplaced else (y.min(), y.max()))
    if crs and crs.is_geographic:
        ax.set(xlabel="Longitude", ylabel="Latitude", aspect=1 / max(np.cos(np.radians(y.mean())), 0.1))
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(nbins=4)

    interval = f"{100 * float(tags.get('level', 0.95)):g}% interval"
    what = {"estimate": "", "se": ": standard error"}.get(band, f": {band} end of the {interval}")
    clipped = top is not None and top < known.max()
    bar = ax.inset_axes((1.03, 0, 0.03, 1))
    ax.figure.colorbar(image, cax=bar, extend="max" if clipped else "neither")
    ax.set_title(f"{label(tags.get('parameter', 'Value'))}{what}")
    return ax
