"""Predictions on a grid. `predict_raster` is a method of `Fit` and of `Selection`."""

import numbers
import os
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.data import rasters
from occjax.data.rasters import File, Layer
from occjax.data.survey import Survey, counted
from occjax.errors import InputError, heard, listed, one_of, probability, warn
from occjax.fitting.estimate import Floats
from occjax.formulas.new_data import conformed
from occjax.formulas.tables import covariates_at
from occjax.progress import progress_bar
from occjax.provenance import recorded
from occjax.results.covariates import covariates_of
from occjax.summaries import Block, Summarised

if TYPE_CHECKING:
    from occjax.analysis.ranking import Selection
    from occjax.results.fit import Fit

BANDS = ("estimate", "se", "lower", "upper")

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
    fit: "Fit | Selection",
    parameter: str,
    covariates: File | Mapping[str, Any],
    path: File,
    *,
    at: Mapping[str, Any] | None = None,
    codes: Mapping[str, Mapping[float, Any]] | None = None,
    level: float = 0.95,
    progress: bool = True,
    **options: Any,
) -> Map:
    """Write `predict` for every cell of a grid to a GeoTIFF, with the bands estimate, se, lower and upper.

    The file has the layers' grid and reference system, single precision, and NaN for no data. It warns if
    any cell is outside the survey's range of covariates. It needs the extra `maps`.

    Args:
        parameter: Such as "psi", or any other parameter or derived quantity.
        covariates: A GeoTIFF whose bands are named after covariates, or a dict with a GeoTIFF or a constant
            for each. They must be in the survey's units.
        path: The file to write, whole or not at all.
        at: Constants for further covariates. They take the place of bands with the same names.
        codes: The level for each code of a categorical layer, as `{"habitat": {1: "wood", 2: "heath"}}`.
            None as a level leaves those cells out. Levels that are numbers need no codes.
        level: Of the interval.
        progress: Whether a long run shows a bar on standard error.
        **options: As in `predict`.
    """
    surveyed, survey = covariates_of(fit._specs, parameter), fit._specs[0].design.survey
    tags = {"parameter": parameter, "level": f"{probability('level', level):g}"}
    with rasters.opener() as opened:
        layers, constants = _sources(covariates, _as_dict("at", at), surveyed, survey, opened)
        if any(_same_file(path, layer.source.name) for layer in layers.values()):
            raise InputError(f"Writing {os.fspath(path)} would overwrite a layer. Choose a new name.")
        keys = _keys(_as_dict("codes", codes), layers, surveyed)
        # A parameter that needs no layer takes its outline from those given.
        layers = {name: layer for name, layer in layers.items() if name in surveyed} or layers
        grid = rasters.common_grid([layer.source for layer in layers.values()])
        tally = _Tally(surveyed, survey)
        with (
            rasters.writer(path, grid, BANDS, tags) as write,
            progress_bar(grid.width * grid.height, progress, "cells") as advance,
            heard(silenced=True) as warnings,
        ):
            for window in rasters.windows(grid):
                table = pd.DataFrame(
                    {
                        name: _column(name, layer.read(window), keys.get(name))
                        for name, layer in layers.items()
                    }
                )
                known = table.notna().all(axis=1).to_numpy()
                values = np.full((len(BANDS), len(known)), np.nan)
                if known.any():
                    table = table[known].assign(**constants)
                    values[:, known] = fit.predict(parameter, table, level=level, **options)[list(BANDS)].T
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


def _sources(
    covariates: Any,
    constants: dict[str, Any],
    surveyed: Mapping[str, pd.Series],
    survey: Survey,
    opened: Callable[[File], Any],
) -> tuple[dict[str, Layer], dict[str, Any]]:
    """A layer or a constant for each covariate."""
    layers, names = {}, list(dict.fromkeys([*surveyed, *covariates_at(survey, "visit")]))
    if isinstance(covariates, str | os.PathLike):
        source = opened(covariates)
        wanted = [name for name in surveyed if name not in constants]
        layers = {name: rasters.named_band(source, name) for name in wanted} or {"": Layer(source, 1)}
    else:
        for name, given in _as_dict("covariates", covariates).items():
            if name in constants:
                raise InputError(f"{name!r} is given twice, as a covariate and as a constant. Keep one.")
            if _is_file(given, surveyed.get(one_of("covariate", name, names))):
                source = opened(given)
                layers[name] = Layer(source, 1) if source.count == 1 else rasters.named_band(source, name)
            else:
                constants[name] = given
    for name, value in constants.items():
        if not pd.api.types.is_scalar(value) or pd.isna(value):
            raise InputError(f"{name!r} must be a GeoTIFF's path or one value, not {type(value).__name__}.")
        one_of("covariate", name, names)
    if lacking := [name for name in surveyed if name not in layers and name not in constants]:
        raise InputError(f"The map lacks {listed(map(repr, lacking))}. Give a layer or a constant for each.")
    if not layers:
        raise InputError("A map takes its grid from a layer. Give a GeoTIFF for at least one covariate.")
    return layers, constants


def _is_file(given: Any, surveyed: pd.Series | None) -> bool:
    """Text is a path, unless it is a level or a date."""
    if not isinstance(given, str):
        return isinstance(given, os.PathLike)
    if surveyed is not None and surveyed.dtype != float:
        return given not in surveyed.cat.categories and ("." in given or os.path.exists(given))
    return not re.fullmatch(r"\d{4}-\d\d-\d\d", given)


def _same_file(first: File, second: File) -> bool:
    return (path := Path(first).expanduser()).exists() and path.samefile(second)


def _as_dict(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping | None):
        raise InputError(f"{name} must be a dict by the covariates' names, not {type(value).__name__}.")
    return dict(value or {})


def _keys(
    codes: dict[str, Any], layers: Mapping[str, Layer], surveyed: Mapping[str, pd.Series]
) -> dict[str, dict[float, Any]]:
    """The level for each code of each categorical layer."""
    keys: dict[str, dict[float, Any]] = {}
    for name in (name for name in layers if name in surveyed and surveyed[name].dtype != float):
        keys[name] = {}
        for each in surveyed[name].cat.categories:
            with suppress(ValueError):
                keys[name][float(each)] = each
        if not keys[name] and name not in codes:
            raise InputError(
                f"{name!r} has the levels {listed(map(repr, surveyed[name].cat.categories))}, and its layer "
                "has numbers. Say which code stands for which level, with codes=."
            )
    for name, key in codes.items():
        if not (isinstance(key, Mapping) and all(isinstance(code, numbers.Real) for code in key)):
            raise InputError(
                f'The codes of {name!r} must be a dict from numbers to levels, as {{1: "wood"}}.'
            )
        if name in surveyed:
            keys[one_of("layer", name, layers)] = keys.get(name, {}) | dict(key)
    return keys


def _column(name: str, values: Floats, key: Mapping[float, Any] | None) -> Any:
    if key is None:
        return values.ravel()
    places, found = pd.factorize(values.ravel())
    if strange := sorted(set(found) - key.keys()):
        raise InputError(
            f"The layer for {name!r} has the code {listed(f'{code:g}' for code in strange)}, which stands "
            "for no level of the survey. Give it a level, or None to leave its cells out, with codes=."
        )
    levels = pd.Categorical([key[code] for code in found])
    return pd.Categorical.from_codes(np.append(levels.codes, -1)[places], levels.categories)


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
