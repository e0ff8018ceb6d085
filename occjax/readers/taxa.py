"""What counts as a species. Tables, cameras and recorders all go by this one rule."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from occjax.errors import InputError, listed
from occjax.readers.tables.cells import MISSING, Column, bare, combined, folded, quoted
from occjax.readers.tables.numbers import is_missing
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.table import Table

BLANK, OTHER = -1, -2
"""In place of a species: a row that found nothing, and one that found something that is no species."""

_KEEP_ALL = "To keep people, unknowns and groups of species, pass categorical=species."
_NOTHING = re.compile(
    r"blanks?|empty|none|nothing(here|seen)?|misfire|ghost|falsetrigger"
    r"|no(animal|bird|call|capture|catch|detection)s?|nospecies"
)
# These settle it wherever they stand in a label, as in 'Unknown Rodent' and 'CREW/SETUP'.
_TELLING_WORD = re.compile(
    r"\b(unknown|unk|unid|unident(ified|ifiable)?|unclassified|undetermined|indet(erminate)?|other|no cv"
    r"|humans?|homo|person|people|crew|staff|researchers?|camera|set ?up|pick ?up|take ?down|vehicles?|atv)\b"
)
# These are no species alone, but may be part of one's name, as in Hunter's Cisticola, or its code.
_WHOLE_LABEL = re.compile(
    r"|spp?|animal|(hiker|hunter|cyclist|ranger|tourist)s?|car|truck|bicycle|motor(bike|cycle)|test"
    r"|timelapse|calibration|noise"
)
_CODE = re.compile(r"[A-Z]{2,4}")
_ABOVE_GENUS = re.compile(
    r"[a-z]+(idae|inae|formes|ptera|dactyla|morpha)"
    r"|animalia|aves|mammalia|reptilia|amphibia|insecta|rodentia|carnivora|primates"
)
_BINOMIAL = re.compile(r"[A-Za-z][a-z]+[ _][a-z]+(a|ae|i|o|um|[eiu]s|ns|ps|or|[aeiyn]x)([ _].*)?")
_UNSPECIFIED = re.compile(r"(.+) (spp?|spec|species)")


def species_of_rows(column: Column, reading: Reading) -> tuple[np.ndarray, list[str]]:
    """Each row's species, or `BLANK` or `OTHER`; and their names as first met and most often spelled."""
    kinds = np.where(is_missing(column, reading), BLANK, kinds_of(column.texts, reading))
    keys = [None if kind else spelling(text) for text, kind in zip(column.texts, kinds, strict=True)]
    codes = np.where(kinds < 0, kinds, pd.factorize(np.array(keys, dtype=object))[0])
    usual: dict[int, str] = {}
    for at in np.argsort(-np.bincount(column.codes, minlength=len(keys)), kind="stable"):
        usual.setdefault(codes[at], " ".join(column.texts[at].split()))
    changes = [
        f"{quoted(text)} as {quoted(usual[code])}"
        for text, code in zip(column.texts, codes, strict=True)
        if code >= 0 and text != usual[code]
    ]
    if changes:
        reading.note(f"Spellings of a species were merged: {listed(changes)}.")
    if words := [quoted(text) for text, kind in zip(column.texts, kinds, strict=True) if kind and text]:
        keeping = f" {_KEEP_ALL}" if OTHER in kinds else ""
        reading.note(f"Read as no species: {listed(words, 30)}.{keeping}")
    if (kinds < 0).all():
        raise InputError(
            f"Column {quoted(column.name)} names no species. Name the right one with species=."
            + f" {_KEEP_ALL}" * (OTHER in kinds)
        )
    return codes.astype(np.int32)[column.codes], [usual[code] for code in range(codes.max() + 1)]


def kinds_of(labels: Sequence[str], reading: Reading) -> np.ndarray:
    """For each label, 0 if it is a species, or else `BLANK` or `OTHER`."""
    # Where species go by numbers, 0 is one like the rest.
    numbered = all(label.isdecimal() for label in labels if label.casefold() not in MISSING)
    blank = [
        not label or _NOTHING.fullmatch(bare(label)) or (label == "0" and not numbered) for label in labels
    ]
    kinds = np.where(np.array(blank, dtype=bool), BLANK, 0)
    if "species" in map(bare, reading.categorical):
        return kinds
    words = [" ".join(re.findall(r"[^\W_]+", folded(label))) for label in labels]
    other = [
        _TELLING_WORD.search(each) or (_WHOLE_LABEL.fullmatch(bare(each)) and not _CODE.fullmatch(label))
        for label, each in zip(labels, words, strict=True)
    ]
    kinds[np.array(other, dtype=bool) & (kinds == 0)] = OTHER
    rest = np.flatnonzero(kinds == 0)
    kinds[rest[_are_groups([words[at] for at in rest])]] = OTHER
    return kinds


def _are_groups(names: list[str]) -> np.ndarray:
    """Which names would count an animal twice: 'Martes' or 'Martes sp' beside 'Martes foina'."""
    species = [name for name in names if " " in name and not _UNSPECIFIED.fullmatch(name)]
    latin = _are_latin(species)  # 'Deer' is not the genus of 'Deer mouse'
    genera, words = {name.split()[0] for name in species}, {word for name in species for word in name.split()}
    ranked = latin and 2 * len(species) >= len(names)  # a survey may be of families throughout

    def is_group(name: str) -> bool:
        vague = _UNSPECIFIED.fullmatch(name)
        stem = vague[1] if vague else name
        beside = stem in words if vague else latin and stem in genera
        return beside or (ranked and bool(_ABOVE_GENUS.fullmatch(stem)))

    return np.array([*map(is_group, names)], dtype=bool)


def _are_latin(names: Sequence[str]) -> bool:
    return 2 * sum(bool(_BINOMIAL.fullmatch(name)) for name in names) > len(names)


def with_genus(column: Column, table: Table, reading: Reading, always: bool = False) -> Column:
    """The column of species with each one's genus in front, if it holds only the second half of the name."""
    genus = table.find("genus")
    if genus is None or genus is column:
        return column
    halves = ~is_missing(column, reading) & np.array([" " not in text for text in column.texts])
    rows = halves[column.codes] & ~is_missing(genus, reading)[genus.codes]
    rows &= (kinds_of(column.texts, reading) != BLANK)[column.codes]
    whole = combined([genus.take_or_blank(np.where(rows, np.arange(len(rows)), -1)), column])
    names = [name for name in whole.take(rows).texts if not _UNSPECIFIED.fullmatch(name.rstrip("."))]
    epithets = Counter(name.split()[-1] for name in set(map(folded, names)))
    if not (always or _are_latin(names) or len(epithets) < epithets.total()):
        return column
    reading.note(f"Species go by their scientific names, from {genus.name} and {column.name}.")
    return Column(column.name, whole.codes, whole.texts, column.rows)


def spelling(species: str) -> str:
    """A species' name without its letter case, spaces, accents and final full stop."""
    return folded(species).replace(" ", "").rstrip(".")
