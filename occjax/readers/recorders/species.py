"""The species that BirdNET's labels stand for, and the scores that count for each."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from occjax.errors import InputError, listed, probability, warn
from occjax.readers.recorders.results import Clips
from occjax.readers.tables.cells import Column, bare, merged
from occjax.readers.tables.files import decode, read_bytes
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.sources import Source, about, path_of
from occjax.readers.taxa import species_of_rows
from occjax.summaries import printable

# BirdNET's classes for other sounds, by name and by code. Elsewhere a dog or a siren may be a species.
_SOUNDS = {"dogdog": "Dog", "engine": "Engine", "envrnm": "Environmental", "frwrks": "Fireworks"}
_SOUNDS |= {"gungun": "Gun", "powtoo": "Power tools", "siren1": "Siren", "humvoc": "Human vocal"}
_SOUNDS |= {"humnov": "Human non-vocal", "humwhi": "Human whistle"}
_MANY_SCORES = 200  # of so many, some lie just above the floor


@dataclass(frozen=True)
class Species:
    """The species, in alphabetical order."""

    names: list[str]
    by_alias: dict[str, int]
    """The position of each by any of its names or codes, made bare. It is negative for other sounds."""

    def of(self, labels: Collection[tuple[str, ...]]) -> np.ndarray:
        """The position of each label's species, or a negative number."""
        found = ((self.by_alias.get(bare(name)) for name in _aliases(label) if name) for label in labels)
        return np.array([next((at for at in each if at is not None), -1) for each in found], np.int32)


def _aliases(label: tuple[str, ...]) -> tuple[str, str, str]:
    """A label's scientific name, code and common name."""
    scientific, common, code, both = label
    halves = re.split("_|, ", both or code, maxsplit=1)  # a label that has no code stands in for one
    if len(halves) == 2:
        scientific, common = scientific or halves[0], common or halves[1]
    return scientific or _SOUNDS.get(code, ""), code, common or both


def species_in(clips: Clips, labels: Source, reading: Reading) -> Species:
    """The clips' species, by their scientific names wherever any table or the file of `labels` has them."""
    if not clips.labels:
        raise InputError("BirdNET heard nothing in any of these recordings. Check that they hold sound.")
    each = [*map(_aliases, clips.labels)]
    with about(labels, "labels"):
        lines = [] if labels is None else decode(read_bytes(path_of(labels)), reading).splitlines()
    pairs = [*each, *(_aliases(("", "", "", line.strip())) for line in lines)]
    latin = {bare(alias): names[0] for names in pairs if names[0] for alias in names if alias}
    names = [own or latin.get(bare(code)) or latin.get(bare(common), "") for own, code, common in each]
    if lacking := sorted(
        {own[2] for own, name in zip(each, names, strict=True) if not name} - {"nocall", ""}
    ):
        reading.note(
            f"The results give no scientific name for {listed(lacking, 3)}. To have them, pass labels= with "
            "BirdNET's file of labels or your species list."
        )
    by_code = {code: common for _, code, common in each if code and code != "nocall"}  # in one language
    names = [
        name or by_code.get(code) or common or code
        for name, (_, code, common) in zip(names, each, strict=True)
    ]
    if "species" not in map(bare, reading.categorical) and (sounds := {*names} & {*_SOUNDS.values()}):
        reading.note(f"Read as other sounds: {listed(sorted(sounds), 12)}. categorical=species keeps them.")
        names = ["" if name in sounds else name for name in names]
    rows = np.arange(len(names))
    codes, kept = species_of_rows(Column("species", *merged(rows, names), rows), reading)
    order = sorted(range(len(kept)), key=lambda at: kept[at].casefold())
    codes = np.where(codes < 0, -1, np.argsort(order)[np.maximum(codes, 0)])
    by_alias = {
        bare(alias): int(at)
        for position in (2, 1, 0, 3)  # a scientific name prevails, for two species may share a common one
        for own, name, at in zip(each, names, codes, strict=True)
        if (alias := (*own, name)[position])
    }
    return Species([kept[at] for at in order], by_alias)


def thresholds_of(confidence: Any, species: Species, clips: Clips, reading: Reading) -> np.ndarray:
    """The lowest score that counts for each species, or NaN for one that was not asked for."""
    if isinstance(confidence, Mapping | pd.Series):
        thresholds = _for_each(confidence, species)
    else:
        thresholds = np.full(len(species.names), probability("confidence", confidence, ends=True))
        reading.note(f"A score of {confidence:g} or more is a detection.")
    if np.nanmin(thresholds) < (kept := max(clips.floors, default=0)):
        warn(
            f"BirdNET kept no score below {kept:g}, so that is the threshold. For a lower one, run it again."
        )
    return thresholds


def _for_each(confidence: Any, species: Species) -> np.ndarray:
    thresholds = np.full(len(species.names), np.nan)
    given = {str(name): probability(f"confidence[{name!r}]", n, ends=True) for name, n in confidence.items()}
    if not given:
        raise InputError("confidence= names no species. Give one number, or a number for each species.")
    positions = species.of([("", "", "", name) for name in given])
    thresholds[positions[positions >= 0]] = np.array([*given.values()])[positions >= 0]
    if unheard := [name for name, at in zip(given, positions, strict=True) if at < 0]:
        fault = f"The results have no {listed(unheard)}"
        remedy = f"Check the spelling against their names, such as {listed(species.names, 3)}."
        if np.isnan(thresholds).all():
            raise InputError(printable(f"{fault}. {remedy}"))
        warn(printable(f"{fault}, so it is not in the community. {remedy}"))
    return thresholds


def floor_of(given: float | None, clips: Clips, lowest: pd.DataFrame, reading: Reading) -> float:
    """The score below which nothing was written down. `lowest` has each site's `min` and `size` of scores."""
    least = float(np.floor(lowest["min"].min() * 100 + 1e-6) / 100) or float(lowest["min"].min())
    floor = max(clips.floors, default=least) if given is None else probability("floor", given, ends=True)
    if floor < (kept := max(clips.floors, default=0)):
        raise InputError(f"BirdNET kept no score below {kept:g}, so floor= can be no lower. Leave it out.")
    how = (
        "" if given is not None else ", BirdNET's min_conf" if clips.floors else ", going by the lowest score"
    )
    reading.note(
        f"Each value is an occasion's highest score, or 0 if that is below the floor of {floor:g}{how}."
    )
    if len(higher := lowest[(lowest["size"] >= _MANY_SCORES) & (lowest["min"] > floor + 0.04)]):
        warn(
            printable(
                f"No score at {listed(higher.index)} is near the floor of {floor:g}, as if BirdNET ran "
                "there with a higher min_conf. If it did, pass the highest, such as "
                f"floor={higher['min'].max():.2f}."
            )
        )
    return floor
