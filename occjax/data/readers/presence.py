"""PRESENCE's .pao files.

In order: the numbers of sites and visits; a line of detections per site, perhaps with a frequency;
the number of site covariates, then each one's name and lines; the same for visit covariates;
the visits in each season; a title; the site names; the visit names.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

from occjax.data.readers import limits, values
from occjax.data.readers.cells import Column, columns_of_lines, interleaved, quoted
from occjax.data.readers.reading import Draft, Reading
from occjax.data.readers.seasons import refuse_seasons
from occjax.data.readers.table import Table
from occjax.errors import InputError

Line = tuple[int, str]

_HEADER = re.compile(r"(\d{1,30})[\s,]+(\d{1,30})")
_SEASONS = re.compile(r"(\d{1,9}(?:\s*,\s*\d{1,9})*)[\s,]*(?:;\s*(\d{1,9}))?")


def read_presence(text: str, reading: Reading) -> Draft:
    """The survey in a PRESENCE data file."""
    reading.refuse("a PRESENCE file", "detections", "site", "visit", "sheet", "covariates", "groups")
    # PRESENCE itself writes -1 for a missed visit. In a covariate, -1 is a value.
    as_detections = replace(reading, missing=(*reading.missing, "-1"))
    numbered = list(enumerate(text.split("\n"), 1))
    lines = ((number, line) for number, line in numbered if line.strip())
    sites, visits = _sizes(next(lines))
    block = _block(lines, sites, "the detections")
    # A line of tabs may end in empty cells, which are not a frequency.
    counted = len(_fields(block[0][1].rstrip(), 0)) == visits + 1
    labels = [f"visit {number}" for number in range(1, visits + 1)]
    columns = _columns(block, labels + ["frequency"] * counted, "the detections")
    by_site = _covariates(lines, sites, "site", None)
    by_visit = _covariates(lines, sites, "visit", labels)
    table = Table({column.name: column for column in (*by_site, *by_visit)})
    if len(table.columns) < len(by_site) + len(by_visit):
        raise InputError("Two covariates have the same name. Rename one of them.")
    seasons = next(lines, None)
    if seasons:
        _require_one_season(seasons, visits, reading)
    y = values.detections(interleaved("detections", columns[:visits]), table, as_detections)
    reading.note("Read as a PRESENCE file.")
    # The title may be a blank line, so the names are found by position.
    names = (
        [line.strip() for _, line in numbered[seasons[0] + 1 :] if line.strip()][:sites] if seasons else []
    )
    named = len(set(names)) == sites
    if names and not named:
        reading.note("The site names are incomplete or repeated, so the sites were numbered instead.")
    found = (values.covariates(covariates, table, reading) for covariates in (by_site, by_visit))
    draft = Draft(y.reshape(sites, visits), next(found), next(found), names if named else None)
    if not counted:
        return draft
    reading.note("The column after the last visit gives the number of sites with each history.")
    return draft.repeated(values.frequencies(columns[-1], table, "Check the number of visits on line 1."))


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
    if "\t" not in line.strip():
        return [line] if width == 1 else line.replace(";", " ").split()
    fields = line.rstrip(" ;").split("\t")
    return fields[:width] if width and not "".join(fields[width:]).strip() else fields


def _columns(block: list[Line], names: list[str], what: str) -> list[Column]:
    split = [(number, _fields(line, len(names))) for number, line in block]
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
    count = declared[1].strip()
    if not count.isdecimal() or len(count) > 9:
        raise InputError(
            f"Line {declared[0]} has {quoted(count)} where the number of {kind} covariates should be. "
            f"Check that there are {sites:,} sites, as the header declares."
        )
    found = []
    for _ in range(int(count)):
        name = _block(lines, 1, f"a {kind} covariate's name")[0][1].strip()
        what = f"{kind} covariate {quoted(name)}"
        headers = [f"{name}, {label}" for label in labels] if labels else [name]
        found.append(interleaved(name, _columns(_block(lines, sites, what), headers, what)))
    return found


def _require_one_season(line: Line, visits: int, reading: Reading) -> None:
    """The line gives the visits in each season (`3,3,4`, or `3` for all), then `;` and the methods."""
    declared = _SEASONS.fullmatch(line[1].strip())
    if not declared:
        raise InputError(
            f"Line {line[0]} has {quoted(line[1])} where the number of visits in a season should be. "
            "Check the numbers of sites and covariates above it."
        )
    lengths = [int(length) for length in declared[1].split(",")]
    if sum(map(bool, lengths)) > 1 or 0 < lengths[0] < visits:
        evidence = f"line {line[0]} gives the visits in a season as {quoted(declared[1])}, of {visits} in all"
        refuse_seasons(evidence, visits, reading)
    if int(declared[2] or 1) > 1:
        reading.note(f"The file declares {declared[2]} methods. Each column was read as a visit of its own.")
