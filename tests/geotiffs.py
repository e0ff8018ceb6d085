"""Small GeoTIFFs for tests."""

import numpy as np
import rasterio

PLACE = rasterio.Affine(100, 0, 2_600_000, 0, -100, 1_200_000)


def write(path, *bands, names=None, **options):
    bands = np.stack(bands)
    layout = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    options = {"crs": "EPSG:2056", "transform": PLACE, "dtype": bands.dtype} | layout | options
    with rasterio.open(path, "w", driver="GTiff", **options) as file:
        file.write(bands)
        if names:
            file.descriptions = names
    return path


def read(path):
    """A row for each cell and a column for each band."""
    with rasterio.open(path) as file:
        return file.read().reshape(file.count, -1).T
