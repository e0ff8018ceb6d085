"""A field's coordinates for the cells of a map, from where the grid lies."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from occjax.errors import InputError
from occjax.formulas.terms.fields import Field
from occjax.inference.estimate import Floats
from occjax.readers import grids

_NORTHING = re.compile(r"(?i)(.*[_.])?(utm)?(y|n|north|northing)([_.].*)?")
_SMALLEST = 0.002  # the sites' extent over the grid's, below which their units cannot be the same


def placer(field: Field, surveyed: Mapping[str, pd.Series], grid: Any) -> Callable[[Any], dict[str, Floats]]:
    """The function from a window to the coordinates of its cells' centres, by the survey's names."""
    names, in_degrees = field.coordinates, field.longitude is not None
    if field.longitude == 1 or (not in_degrees and _NORTHING.fullmatch(names[0])):
        names = names[::-1]
    remedy = f"Give a layer for {names[0]!r} and one for {names[1]!r}, in the survey's units."
    is_geographic = bool(grid.crs and grid.crs.is_geographic)
    if is_geographic and not in_degrees:
        raise InputError(
            f"The grid is in degrees, and {field.name} takes its coordinates as distances. If they are "
            f"degrees, name them longitude and latitude, and refit. Otherwise project the grid. Or: {remedy}"
        )

    def located(columns: Floats, rows: Floats) -> Floats:
        points = (grids.placement(grid) @ [columns, rows, np.ones(len(rows))])[:2]
        if in_degrees and grid.crs and not is_geographic:
            from rasterio import warp

            points = np.array(warp.transform(grid.crs, "EPSG:4326", *points))
        return points

    lattice = located(*np.indices((9, 9)).reshape(2, -1) * [[grid.width / 8], [grid.height / 8]])
    lattice, sites = (
        lattice[:, np.isfinite(lattice).all(axis=0)],
        np.array([surveyed[name] for name in names]),
    )
    units = (1,) if in_degrees else (1, 1e-3)  # sites are often in km where a grid is in metres
    if (unit := next((each for each in units if _meet(each * lattice, sites, in_degrees)), None)) is None:
        spans = [
            " and ".join(f"{row.min():.7g} to {row.max():.7g}" for row in each) for each in (lattice, sites)
        ]
        raise InputError(
            f"The grid runs from {spans[0]}, and the sites from {spans[1]}, so they do not seem to share a "
            f"reference system. {remedy}"
        )

    def within(window: Any) -> dict[str, Floats]:
        rows, columns = np.indices((window.height, window.width)).reshape(2, -1) + 0.5
        return dict(zip(names, unit * located(columns + window.col_off, rows + window.row_off), strict=True))

    return within


def _meet(grid: Floats, sites: Floats, in_degrees: bool) -> bool:
    overlap = (sites.max(axis=1) >= grid.min(axis=1)) & (sites.min(axis=1) <= grid.max(axis=1))
    if in_degrees:  # longitudes may be counted either way round
        return bool(overlap[1])
    return overlap.all() and np.ptp(sites, axis=1).max() > _SMALLEST * np.ptp(grid, axis=1).max()
