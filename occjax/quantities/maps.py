"""Predictions on a grid. `predict_raster` is a method of `Fit` and of `Selection`."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.data.survey import Survey, counted
from occjax.errors import InputError, heard, probability, warn
from occjax.formulas.new_data import conformed
from occjax.inference.estimate import Floats
from occjax.progress import progress_bar
from occjax.provenance import recorded
from occjax.quantities.covariates import covariates_of, fields_of
from occjax.quantities.map_cells import cell_covariates
from occjax.quantities.result import Predicts
from occjax.readers import rasters
from occjax.readers.rasters import File
from occjax.summaries import Block, Summarised

BANDS = ("estimate", "se", "lower", "upper")

_BLOCK_CELLS = 2**21  # rows × coefficients to predict at a time
_ROUNDING = 1e-6  # a layer in single precision can miss the survey's extremes by this share


@dataclass(frozen=True, eq=False, repr=False)
class Map(Summarised):
    """What `predict_raster` wrote.

    Attributes:
        path: The GeoTIFF, with the bands estimate, se, lower and upper.
        parameter: What it shows.
        cells: How many cells have data in every layer that was used.
        outside: The share of those cells in which some covariate is outside its range in the survey.
        ranges: For each numeric covariate, its range in the survey and in the map, and the share outside.
    """

    path: Path
    parameter: str
    cells: int
    outside: float
    ranges: pd.DataFrame

    def _blocks(self) -> Sequence[Block]:
        shown = self.ranges.map("{:.6g}".format).assign(outside=self.ranges["outside"].map(_percent))
        return [
            f"Map of {self.parameter} in {self.path.name}: {counted(self.cells, 'cell')} with data, "
            f"{_percent(self.outside)} of them outside the survey's range",
            *([shown] if len(shown) else []),
        ]


@recorded
def predict_raster(
    fit: Predicts,
    parameter: str,
    covariates: File | Mapping[str, Any],
    path: File,
    *,
    at: Mapping[str, Any] | None = None,
    codes: Mapping[str, Mapping[float, Any]] | None = None,
    level: float = 0.95,
    groups: str = "known",
    progress: bool = True,
) -> Map:
    """Write `predict` for every cell of a grid to a GeoTIFF, with the bands estimate, se, lower and upper.

    The file has the layers' grid and reference system, single precision, and NaN for no data. It warns if
    any cell is outside the survey's range of covariates. It needs the extra `maps`.

    Args:
        parameter: Such as "psi", or any other parameter or derived quantity, or a field as in `predict`.
        covariates: A GeoTIFF whose bands are named after covariates, or a dict with a GeoTIFF or a constant
            for each. They must be in the survey's units. A field's coordinates come from the grid itself.
        path: The file to write, whole or not at all.
        at: Constants for further covariates. They take the place of bands with the same names.
        codes: The level for each code of a categorical layer, as `{"habitat": {1: "wood", 2: "heath"}}`.
            None as a level leaves those cells out. Levels that are numbers need no codes.
        level, groups: As in `predict`. A group, such as a species, is named by a layer or a constant.
        progress: Whether a long run shows a bar on standard error.
    """
    surveyed = covariates_of(fit._specs, parameter)
    # A field's intervals widen by themselves away from the sites, so its coordinates need no caution.
    coordinates = {name for each in fields_of(fit._specs, parameter) for name in each.coordinates}
    fixed = [part.encoder.parsed for spec in fit._specs for part in spec.design.parts.values()]
    coordinates -= {name for formula in fixed for name in formula.variables}
    surveyed = {name: each for name, each in surveyed.items() if name not in coordinates}
    tally = _Tally(surveyed, fit._specs[0].design.survey)
    tags = {"parameter": parameter, "level": f"{probability('level', level):g}"}
    with rasters.opener() as opened:
        cells = cell_covariates(fit._specs, parameter, covariates, at, codes, opened)
        if cells.reads(path):
            raise InputError(f"Writing {os.fspath(path)} would overwrite a layer. Choose a new name.")
        grid, at_once = cells.grid, _BLOCK_CELLS // max(spec.design.size for spec in fit._specs)
        with (
            rasters.caching(cells.layers.values()),
            rasters.writer(path, grid, BANDS, tags) as write,
            progress_bar(grid.width * grid.height, progress, "cells") as advance,
            heard(silenced=True) as warnings,
        ):
            for window in rasters.windows(grid):
                table, known = cells.within(window)
                values = np.full((len(BANDS), len(known)), np.nan)
                if known.any():
                    parts = (table.iloc[first : first + at_once] for first in range(0, len(table), at_once))
                    values[:, known] = np.vstack(
                        [fit.predict(parameter, part, level=level, groups=groups) for part in parts]
                    ).T
                    tally.add(table, values[:, known])
                write(values, window)
                advance(len(known))
            if not tally.cells:
                raise InputError("No cell has data in every layer. Check the layers' no-data values.")
    ranges = tally.ranges()
    result = Map(Path(path).expanduser().absolute(), parameter, tally.cells, tally.outside, ranges)
    if cautions := [*tally.cautions(), *_one_of_each(warnings)]:
        warn(" ".join(cautions))
    return result


class _Tally:
    """What is to be said of the cells, gathered window by window."""

    def __init__(self, surveyed: Mapping[str, pd.Series], survey: Survey) -> None:
        self.limits = {name: (own.min(), own.max()) for name, own in surveyed.items() if own.dtype == float}
        self.origins, self.extremes = survey._origins, dict.fromkeys(self.limits, (np.inf, -np.inf))
        self.beyond: Counter[str] = Counter()
        self.cells = self.any_beyond = self.no_estimate = self.no_se = 0

    def add(self, table: pd.DataFrame, bands: Floats) -> None:
        anywhere: NDArray[np.bool_] = np.zeros(len(table), bool)
        for name, (low, high) in self.limits.items():
            values: Any = conformed(name, table[name], float, None, self.origins.get(name), strict=True)
            beyond = (values < low - _ROUNDING * abs(low)) | (values > high + _ROUNDING * abs(high))
            least, most = self.extremes[name]
            self.extremes[name] = min(least, values.min()), max(most, values.max())
            self.beyond[name] += int(beyond.sum())
            anywhere |= beyond
        self.cells += len(table)
        self.any_beyond += int(anywhere.sum())
        self.no_estimate += int(np.isnan(bands[0]).sum())
        self.no_se += int((np.isnan(bands[1]) & ~np.isnan(bands[0])).sum())

    @property
    def outside(self) -> float:
        return self.any_beyond / self.cells

    def ranges(self) -> pd.DataFrame:
        rows = {
            name: (*self.limits[name], *self.extremes[name], self.beyond[name] / self.cells)
            for name in self.limits
        }
        columns = ["survey_min", "survey_max", "map_min", "map_max", "outside"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns)

    def cautions(self) -> list[str]:
        cautions = []
        if self.any_beyond:
            which = "; ".join(
                "{!r} runs from {:.6g} to {:.6g}, and in the survey from {:.6g} to {:.6g}".format(
                    name, *self.extremes[name], *self.limits[name]
                )
                for name in +self.beyond
            )
            cautions.append(
                f"The map extrapolates in {_percent(self.outside)} of its cells: {which}. Check the layers' "
                "units, and do not rely on those cells."
            )
        if self.no_estimate:
            cautions.append(
                f"There is no estimate in {counted(self.no_estimate, 'cell')} with data: the formula is not "
                "finite there, or the fit leaves the value open."
            )
        if self.no_se:
            cautions.append(
                f"There is no SE or interval in {counted(self.no_se, 'cell')}, as the fit is on the boundary."
            )
        return cautions


def _one_of_each(warnings: Sequence[str]) -> list[str]:
    """Every window repeats a warning of `predict`, with numbers of its own."""
    kinds = {re.sub(r"-?[\d.,]+s?", "", text): text for text in reversed(warnings)}
    return [f"In one part of the map, for example: {text}" for text in kinds.values()]


def _percent(share: float) -> str:
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"
