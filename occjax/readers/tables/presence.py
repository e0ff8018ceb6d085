"""PRESENCE's .pao files.

In order: the numbers of sites and visits; a line of detections per site, perhaps with a frequency;
the number of site covariates, then each one's name and lines; the same for visit covariates;
the visits in each season; a title; the site names; the visit names.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from occjax.data.seasons import Seasons, divide
from occjax.errors import InputError, listed, warn
from occjax.readers.tables import limits, values
from occjax.readers.tables.cells import Column, columns_of_lines, interleaved, quoted
from occjax.readers.tables.reading import Draft, Occasions, Reading, Values
from occjax.readers.tables.seasons import settle_seasons
from occjax.readers.tables.table import Table

Line = tuple[int, str]
Row = tuple[int, list[str]]

_HEADER = re.compile(r"(\d{1,30})[\s,]+(\d{1,30})[\s,]*")
_SEASONS = re.compile(r"(\d{1,9}(?:\s*,\s*\d{1,9})*)[\s,]*(?:;\s*(\d{1,9}))?")
_FACTORS = {"SURVEY", "SEASON"}


def read_presence(text: str, reading: Reading, species: int) -> Draft:
    """The survey in a PRESENCE data file."""
    reading.refuse("a PRESENCE file", "covariates", "groups")
    # PRESENCE itself writes -1 for a missed visit. In a covariate, -1 is a value.
    as_detections = replace(reading, missing=(*reading.missing, "-1"))
    numbered = list(enumerate(text.split("\n"), 1))
    lines = ((number, line) for number, line in numbered if line.strip())
    sites, visits = _sizes(next(lines))
    block = _block(lines, sites, "the detections")
    labels = [f"visit {number}" for number in range(1, visits + 1)]
    rows, counted = _with_frequencies(block, visits, reading)
    columns = _columns(rows, labels + ["frequency"] * counted, "the detections")
    by_site = _covariates(lines, sites, "site", None)
    by_visit = _covariates(lines, sites, "visit", labels)
    table = Table({column.name: column for column in (*by_site, *by_visit)})
    if len(table.columns) < len(by_site) + len(by_visit):
        raise InputError("Two covariates have the same name. Rename one of them.")
    seasons = next(lines, None)
    declared = _declared_seasons(seasons, visits, reading) if seasons else None
    occasions = Occasions.counted(visits, settle_seasons(visits, declared, reading))
    y = values.detections(interleaved("detections", columns[:visits]), table, as_detections)
    reading.note("Read as a PRESENCE file.")
    # The title may be a blank line, so the names are found by position.
    names = (
        [line.strip() for _, line in numbered[seasons[0] + 1 :] if line.strip()][:sites] if seasons else []
    )
    found = (values.covariates(covariates, table, reading) for covariates in (by_site, by_visit))
    draft = Draft(y.reshape(sites, visits), next(found), next(found), occasions)
    remedy = "Check the number of visits on line 1."
    frequencies = values.frequencies(columns[-1], table, remedy) if counted else np.ones(sites)
    if species > 1:
        draft = _by_species(draft, species, frequencies, reading)
        sites = len(draft.y)
    if len(set(names[:sites])) == sites:
        draft = replace(draft, ids=names[:sites])
    elif names:
        reading.note("The site names are incomplete or repeated, so the sites were numbered instead.")
    for name in _FACTORS & draft.visit_covariates.keys():
        reading.note(f"{name} is a number here and a factor in RPresence. For its model, write C({name}).")
    if not counted:
        return draft
    reading.note("The column after the last visit gives the number of sites with each history.")
    return draft.repeated(frequencies[:sites])


def _by_species(draft: Draft, species: int, frequencies: np.ndarray, reading: Reading) -> Draft:
    """PRESENCE has a block of rows for each species, or else one code for both of a pair."""
    y = draft.y
    if species == 2 and np.nanmax(y, initial=0) in (2, 3):
        reading.note("The codes are 1 for the first species, 2 for the second and 3 for both.")
        return replace(draft, y=np.stack([y % 2, y // 2], axis=2))
    if len(y) % species or np.ptp(frequencies.reshape(species, -1), axis=0).any():
        raise InputError(
            f"The {len(y):,} rows do not make {species} like blocks, one for each species. Check species=."
        )
    reading.note("The rows are in a block for each species, in the order of species=.")

    def first_block(covariates: dict[str, Values]) -> dict[str, Values]:
        for name, each in covariates.items():
            codes = pd.factorize(each)[0].reshape(species, -1)
            if ((codes[1:] != codes[0]) & (codes[1:] >= 0)).any():
                warn(
                    f"Covariate {quoted(name)} differs between the species' blocks, and the first block's "
                    "was kept. Check that every block has the same sites in the same order."
                )
        return {name: each[: len(each) // species] for name, each in covariates.items()}

    by_site, by_visit = first_block(draft.site_covariates), first_block(draft.visit_covariates)
    return Draft(np.stack(np.split(y, species), axis=2), by_site, by_visit, draft.occasions)


def _sizes(line: Line) -> tuple[int, int]:
    header = _HEADER.fullmatch(line[1].strip())
    if not header or not int(header[1]) or not int(header[2]):
        raise InputError(
            f"Line {line[0]} has {quoted(line[1])}, where the numbers of sites and visits should be. "
            "Check that this is a PRESENCE data file."
        )
    limits.check_survey(int(header[1]), int(header[2]))
    return int(header[1]), int(header[2])


def _block(lines: Iterator[Line], count: int, what: str) -> list[Line]:
    block = list(itertools.islice(lines, count))
    if len(block) < count:
        raise InputError(
            f"The file is shorter than its header declares: it ends after {len(block):,} of the {count:,} "
            f"lines of {what}. Save it again from PRESENCE, or correct the header."
        )
    return block


def _fields(line: str, width: int) -> list[str]:
    """The values on a line. A comma is a decimal mark unless the line has too few values without it."""
    if "\t" in line.strip():
        fields = line.rstrip(" ;").split("\t")
    elif width == 1:
        return [line.strip().removesuffix(",")]
    else:
        fields = line.replace(";", " ").split()
        if len(fields) < width or any(field.endswith(",") for field in fields):
            fields = [field.strip() for field in line.rstrip(" ;").split(",")]
    # A line may end in empty cells, which are not values.
    while len(fields) > width and not fields[-1].strip():
        fields.pop()
    return fields


def _split(block: list[Line], width: int) -> list[Row]:
    return [(number, _fields(line, width)) for number, line in block]


def _with_frequencies(block: list[Line], visits: int, reading: Reading) -> tuple[list[Row], bool]:
    """The rows of detections, and whether any has a frequency. If so, the others get a frequency of 1."""
    rows = _split(block, visits)
    counted = [number for number, fields in rows if len(fields) == visits + 1]
    if not counted:
        return rows, False
    if len(counted) < len(rows):
        reading.note(f"Only lines {listed(counted)} end in a frequency. Every other line is one site.")
    return [(number, [*fields, "1"] if len(fields) == visits else fields) for number, fields in rows], True


def _columns(split: list[Row], names: list[str], what: str) -> list[Column]:
    for number, fields in split:
        if len(fields) != len(names):
            raise InputError(
                f"Line {number} has {len(fields)} values, but each line of {what} needs {len(names)}. "
                "Either a value is lost (write '-' for a missing one), or the file is shorter than its "
                "header declares."
            )
    return columns_of_lines(names, split)


def _covariates(lines: Iterator[Line], sites: int, kind: str, labels: list[str] | None) -> list[Column]:
    declared = next(lines, None)
    if declared is None:
        return []
    count = declared[1].strip().rstrip(",")
    if not count.isdecimal() or len(count) > 9:
        raise InputError(
            f"Line {declared[0]} has {quoted(count)} where the number of {kind} covariates should be. "
            f"Check that there are {sites:,} sites, as the header declares."
        )
    found = []
    for _ in range(int(count)):
        name = _block(lines, 1, f"a {kind} covariate's name")[0][1].strip().rstrip(",")
        what = f"{kind} covariate {quoted(name)}"
        headers = [f"{name}, {label}" for label in labels] if labels else [name]
        rows = _split(_block(lines, sites, what), len(headers))
        found.append(interleaved(name, _columns(rows, headers, what)))
    return found


def _declared_seasons(line: Line, visits: int, reading: Reading) -> Seasons | None:
    """The line gives the visits in each season (`3,3,4`, or `3` for all), then `;` and the methods."""
    declared = _SEASONS.fullmatch(line[1].strip())
    if not declared:
        raise InputError(
            f"Line {line[0]} has {quoted(line[1])} where the number of visits in a season should be. "
            "Check the numbers of sites and covariates above it."
        )
    if int(declared[2] or 1) > 1:
        reading.note(f"The file declares {declared[2]} methods. Each column was read as a visit of its own.")
    lengths = [int(length) for length in declared[1].split(",")]
    while len(lengths) > 1 and not lengths[-1]:
        lengths.pop()
    if sum(map(bool, lengths)) <= 1 and not 0 < lengths[0] < visits:
        return None
    if len(lengths) == 1:
        lengths *= visits // lengths[0]
    if sum(lengths) == visits:
        return divide(visits, lengths)
    if reading.seasons is None and reading.visits != visits:
        raise InputError(
            f"Line {line[0]} gives the visits in a season as {quoted(declared[1])}, which does not make "
            f"{visits} in all. Correct it, or give seasons= the visits in each season."
        )
    return None
