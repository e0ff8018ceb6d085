"""Where the cells of an open GeoTIFF lie, and whether those of several files coincide."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from occjax.errors import InputError

_MISALIGNED = 1e-3  # of a cell


def common_grid(sources: Sequence[Any]) -> Any:
    """The first of the files, if all have the same cells in the same places."""
    first = sources[0]
    for other in sources[1:]:
        if _control(first) != _control(other):
            raise InputError(
                f"{first.name} and {other.name} do not line up: their control points or RPCs differ. Warp "
                "both to one regular grid, as with `gdalwarp`."
            )
        if not _same_system(first, other):
            cause = f"reference systems are {first.crs or 'none'} and {other.crs or 'none'}"
        elif other.shape != first.shape:
            cause = "sizes are {:,} × {:,} and {:,} × {:,} cells".format(*first.shape, *other.shape)
        elif (shift := _cells_apart(first, corners(first), corners(other))) > _MISALIGNED:
            cause = f"corners are up to {shift:.3g} cells apart"
        else:
            continue
        raise InputError(
            f"{first.name} and {other.name} do not line up: their {cause}. Resample one to the other's grid, "
            "as with `rio warp --like`."
        )
    return first


def placement(source: Any) -> NDArray[np.float64]:
    """The matrix that takes (column, row, 1) to (x, y, 1)."""
    return np.reshape(source.transform, (3, 3))


def corners(source: Any) -> NDArray[np.float64]:
    """A column (x, y, 1) for each."""
    return placement(source) @ [[0, source.width] * 2, [0, 0, source.height, source.height], [1] * 4]


def georeference(source: Any) -> dict[str, Any]:
    """The options that put a new file in the same place."""
    if _control(source) is None:
        return {"crs": source.crs, "transform": source.transform}
    points, crs = source.gcps
    return {"crs": crs or source.crs or {}, "gcps": points, "rpcs": source.rpcs}


def _control(source: Any) -> tuple[Any, ...] | None:
    """What places a file that has no regular grid: control points, or a satellite's polynomials (RPCs)."""
    points, crs = source.gcps
    if not source.transform.is_identity or not (points or source.rpcs):
        return None
    return sorted((each.row, each.col, each.x, each.y) for each in points), crs, source.tags(ns="RPC")


def _same_system(first: Any, other: Any) -> bool:
    """One system has many spellings, so two are the same if converting between them moves no cell."""
    from rasterio import warp

    if first.crs == other.crs:
        return True
    # PROJ also moves nothing between datums that it does not know.
    if not (first.crs and other.crs) or _radius(first.crs) != _radius(other.crs):
        return False
    outline = corners(first)
    inner = (outline + outline.mean(axis=1, keepdims=True)) / 2  # a world map's corners are off the globe
    try:
        moved = np.vstack([*warp.transform(first.crs, other.crs, inner[0], inner[1]), inner[2]])
    except Exception:  # GDAL's errors have no public class
        return False
    return bool(np.isfinite(moved).all()) and _cells_apart(first, inner, moved) <= _MISALIGNED


def _radius(crs: Any) -> int | None:
    found = re.search(r'(?:SPHEROID|ELLIPSOID)\["[^"]*",(\d+)', crs.to_wkt())
    return int(found[1]) if found else None


def _cells_apart(source: Any, points: NDArray[np.float64], others: NDArray[np.float64]) -> float:
    return float(np.abs(np.linalg.solve(placement(source), others - points)).max())
