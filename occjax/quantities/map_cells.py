"""The covariates of a map's cells, from layers and constants."""

import numbers
import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.errors import InputError, listed, one_of
from occjax.formulas.tables import covariates_at
from occjax.inference.estimate import Floats
from occjax.inference.specification import Specification
from occjax.quantities.covariates import covariates_of, factors_of, fields_of
from occjax.quantities.group_rows import filled_in
from occjax.quantities.map_places import placer
from occjax.readers import grids, rasters
from occjax.readers.rasters import File, Layer

Key = dict[float, Any]  # the level for each code of a layer


class Cells(NamedTuple):
    layers: dict[str, Layer]  # those that are used
    keys: dict[str, Key]
    constants: dict[str, Any]
    files: list[str]  # all that were given
    placers: Sequence[Callable[[Any], dict[str, Floats]]] = ()  # give the coordinates of fields

    @property
    def grid(self) -> Any:
        return grids.common_grid([layer.source for layer in self.layers.values()])

    def reads(self, file: File) -> bool:
        return (path := Path(file).expanduser()).exists() and any(map(path.samefile, self.files))

    def within(self, window: Any) -> tuple[pd.DataFrame, NDArray[np.bool_]]:
        """A row for each cell that has data in every layer, and which cells those are."""
        table = pd.DataFrame(
            {
                name: _column(name, each.read(window), self.keys.get(name))
                for name, each in self.layers.items()
            }
        )
        for within in self.placers:
            table = table.assign(**within(window))
        known = table.notna().all(axis=1).to_numpy()
        return table[known].assign(**self.constants), known


def cell_covariates(
    specs: Sequence[Specification],
    parameter: str,
    covariates: Any,
    at: Any,
    codes: Any,
    opened: Callable[[File], Any],
) -> Cells:
    """A layer or a constant for each covariate of the parameter, and for any groups that are named."""
    surveyed, factors, design = covariates_of(specs, parameter), factors_of(specs, parameter), specs[0].design
    levels = _group_names(specs) | {
        name: each.cat.categories for name, each in surveyed.items() if each.dtype != float
    }
    names = list(dict.fromkeys([*surveyed, *factors, *covariates_at(design.survey, "visit")]))
    is_stack = isinstance(covariates, str | os.PathLike)
    given, constants = {} if is_stack else _as_dict("covariates", covariates), _as_dict("at", at)
    layers = {}
    for name, value in given.items():
        if one_of("covariate", name, names) in constants:
            raise InputError(f"{name!r} is given twice, as a covariate and as a constant. Keep one.")
        if _is_file(value, levels.get(name)):
            source = opened(value)
            layers[name] = Layer(source, 1) if source.count == 1 else rasters.named_band(source, name)
        else:
            constants[name] = value
    for name, value in constants.items():
        if not pd.api.types.is_scalar(value) or pd.isna(value):
            raise InputError(f"{name!r} must be a GeoTIFF's path or one value, not {type(value).__name__}.")
        one_of("covariate", name, names)

    # A group can settle other covariates, as a species does its traits.
    unstated = [name for name in surveyed if name not in layers]
    constants = (
        filled_in(design, pd.DataFrame([constants]), unstated).dropna(axis=1).to_dict("records")[0]
        if constants
        else {}
    )
    source = opened(covariates) if is_stack else None
    stated = {*layers, *constants, *(source.descriptions if source else ())}
    fields = {tuple(each.coordinates): each for each in fields_of(specs, parameter)}
    fields = {names: each for names, each in fields.items() if len(names) == 2 and stated.isdisjoint(names)}
    needed = [name for name in surveyed if not any(name in each for each in fields)]
    if source:
        wanted = [*needed, *(name for name in factors if name in source.descriptions)]
        layers = {name: rasters.named_band(source, name) for name in wanted if name not in constants}
        layers = layers or {"": Layer(source, 1)}
    if lacking := [name for name in needed if name not in layers and name not in constants]:
        raise InputError(f"The map lacks {listed(map(repr, lacking))}. Give a layer or a constant for each.")
    if not layers:
        raise InputError("A map takes its grid from a layer. Give a GeoTIFF for at least one covariate.")

    used = {name: layer for name, layer in layers.items() if name in surveyed or name in factors}
    key_of = {name: _key(name, key) for name, key in _as_dict("codes", codes).items()}
    for name in key_of:
        one_of("layer", name, [*layers, *constants])
    keys = {name: _with_own_codes(name, key_of.get(name), levels[name]) for name in used if name in levels}
    files = [layer.source.name for layer in layers.values()]
    # A parameter that needs no layer takes its outline from those given.
    cells = Cells(used or layers, key_of | keys, constants, files)
    return cells._replace(placers=[placer(each, surveyed, cells.grid) for each in fields.values()])


def _group_names(specs: Sequence[Specification]) -> dict[str, pd.Index]:
    """The groups of each grouping covariate that is not a number."""
    return {
        name: groups
        for spec in specs
        for term in spec.design.groupings
        for name, groups in zip(term.call.factor, term.categories, strict=True)
        if not pd.api.types.is_numeric_dtype(groups)
    }


def _is_file(given: Any, levels: pd.Index | None) -> bool:
    """Text is a path, unless it is a level or a date."""
    if not isinstance(given, str):
        return isinstance(given, os.PathLike)
    if levels is not None:
        return given not in levels and ("." in given or os.path.exists(given))
    return not re.fullmatch(r"\d{4}-\d\d-\d\d", given)


def _as_dict(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping | None):
        raise InputError(f"{name} must be a dict by the covariates' names, not {type(value).__name__}.")
    return dict(value or {})


def _key(name: str, key: Any) -> Key:
    if not (isinstance(key, Mapping) and all(isinstance(code, numbers.Real) for code in key)):
        raise InputError(f'The codes of {name!r} must be a dict from numbers to levels, as {{1: "wood"}}.')
    return dict(key)


def _with_own_codes(name: str, key: Key | None, levels: pd.Index) -> Key:
    """A level that is a number is its own code."""
    own = {}
    for level in levels:
        with suppress(ValueError):
            own[float(level)] = level
    if not own and key is None:
        raise InputError(
            f"{name!r} has the levels {listed(map(repr, levels))}, and its layer has numbers. Say which code "
            "stands for which level, with codes=."
        )
    return own | (key or {})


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
