"""MARK's .inp files: `history frequency... covariate... ;` with /* comments */."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from occjax.errors import InputError, warn
from occjax.readers.tables import limits, values
from occjax.readers.tables.cells import Column, columns_of_lines, quoted
from occjax.readers.tables.grouping import with_covariates
from occjax.readers.tables.histories import parse_histories
from occjax.readers.tables.reading import Draft, Occasions, Reading
from occjax.readers.tables.seasons import settle_seasons
from occjax.readers.tables.table import Table

_GROUP_LABEL = re.compile(r"glabel\s*\(\s*(\d{1,4})\s*\)\s*=(.*)", re.IGNORECASE | re.DOTALL)


def read_mark(text: str, reading: Reading, species: int) -> Draft:
    """The survey in a MARK input file, whose histories have a digit for each species at each visit."""
    reading.refuse("a MARK file", "continuous", "blank")
    code, comments = _without_comments(text)
    records, labels = _records(code)
    width = len(records[0][1]) - 1
    groups, names = _layout(width, labels, reading)
    headers = [
        "history",
        *(f"frequency {group}" if len(groups) > 1 else "frequency" for group in groups),
        *names,
    ]
    if len(set(headers)) < len(headers) or (len(groups) > 1 and "group" in names):
        raise InputError(
            "The names in groups= and covariates= must all differ, and 'group' is taken by groups=."
        )
    history, *columns = columns_of_lines(headers, records)
    table = Table({column.name: column for column in columns})
    y = _histories(history, replace(reading, visits=reading.visits and reading.visits * species))
    if species > 1:
        y = _by_species(y, species, reading)
    remedy = "Correct it, or check groups= and covariates=."
    counts = np.column_stack([values.frequencies(column, table, remedy) for column in columns[: len(groups)]])
    if not (reading.groups or reading.covariates) and names:
        _require_labels_for_all_groups(counts, columns[len(groups)], width)
    reading.note(f"Read as a MARK file of {len(y):,} histories, each repeated as often as its frequency.")
    occasions = Occasions.counted(y.shape[1], settle_seasons(y.shape[1], None, reading))
    if reading.covariates:
        draft = with_covariates(y, occasions, columns[len(groups) :], table, reading)
    else:
        draft = Draft(y, values.covariates(columns[len(groups) :], table, reading), {}, occasions)
    ids = [comments.get(line, "") for line, _ in records]
    labelled = all(ids) and len(set(ids)) == len(ids) > 1
    draft = replace(draft, ids=ids if labelled else None).repeated(counts)
    if draft.ids:
        reading.note("The site IDs are the comments beside the histories.")
    if len(groups) > 1:
        members = np.repeat(np.tile(np.arange(len(groups)), len(y)), counts.ravel().astype(int))
        group = pd.Categorical.from_codes(members, groups)
        return replace(draft, site_covariates={"group": group, **draft.site_covariates})
    return draft


def _without_comments(text: str) -> tuple[str, dict[int, str]]:
    """The text with its lines where they were, and the last one-line comment on each line."""
    kept, comments, line, position = [], {}, 1, 0
    while (start := text.find("/*", position)) >= 0:
        line += text.count("\n", position, start)
        end = text.find("*/", start + 2)
        if end < 0:
            raise InputError(f"The comment that opens on line {line} is never closed. End it with */.")
        comment = text[start + 2 : end]
        if "/*" in comment and ";" in comment[: comment.index("/*")]:
            raise InputError(f"The comment that opens on line {line} runs into the next one. End it with */.")
        if "\n" not in comment:
            comments[line] = comment.strip()
        kept += [text[position:start], " " + "\n" * comment.count("\n")]
        line, position = line + comment.count("\n"), end + 2
    return "".join([*kept, text[position:]]), comments


def _records(code: str) -> tuple[list[tuple[int, list[str]]], dict[int, str]]:
    """Each record's first line and its fields, and the names that glabel statements give to groups."""
    records, labels, line = [], {}, 1
    statements = code.split(";")
    for position, statement in enumerate(statements, 1):
        start = line + statement[: len(statement) - len(statement.lstrip())].count("\n")
        line += statement.count("\n")
        if not (fields := statement.split()):
            continue
        if position == len(statements):
            raise InputError(
                f"The record on line {start} has no closing semicolon. End every record with ';'."
            )
        if label := _GROUP_LABEL.fullmatch(statement.strip()):
            labels[int(label[1])] = label[2].strip()
        else:
            records.append((start, fields))
    if not records:
        raise InputError("There are no histories in the file. A record reads like '0101 1;'.")
    usual = int(np.bincount([len(fields) for _, fields in records]).argmax())
    limits.at_most(limits.COLUMNS, usual, "columns")
    for start, fields in records:
        if len(fields) != usual or usual < 2:
            raise InputError(
                f"The record on line {start}, {quoted(' '.join(fields))}, has {len(fields)} values where "
                f"{max(usual, 2)} are expected: a history, frequencies, then covariates. Look for a lost "
                "value or semicolon, and put other text inside /* */."
            )
    return records, labels


def _layout(width: int, labels: dict[int, str], reading: Reading) -> tuple[list[str], list[str]]:
    """The names of the groups and the covariates, which share the `width` columns after the history."""
    groups, names = list(reading.groups), list(reading.covariates)
    if len(groups) == 1 and groups[0].isdecimal():
        count = int(groups.pop()[:9])
    else:
        count = len(groups) or max(labels, default=0)  # a group need not have a label
    if not reading.groups and not count and not names and width > 1:
        raise InputError(
            f"Each history is followed by {width} columns, which could be the frequencies of groups or "
            f"covariates. Pass groups={width} if all are frequencies, or name the covariates with "
            f"covariates= ({width - 1} names if there is one group)."
        )
    count = count if reading.groups else max(count, 1)
    if not 1 <= count <= width or (names and count + len(names) != width):
        raise InputError(
            f"Each history is followed by {width} columns, but groups={count} and the {len(names)} names in "
            f"covariates= make {count + len(names)}. There is one column for each group, then the covariates."
        )
    if not names and count < width:
        names = [f"x{number}" for number in range(1, width - count + 1)]
        reading.note("The covariates were named x1, x2 and so on. Name them with covariates=.")
    return groups or [labels.get(number, str(number)) for number in range(1, count + 1)], names


def _require_labels_for_all_groups(counts: np.ndarray, following: Column, width: int) -> None:
    """A history with no site in any labelled group is a sign that the next column is a group too."""
    if not counts.any(axis=1).all() and all(map(str.isdecimal, following.texts)):
        raise InputError(
            f"Line {following.rows[counts.any(axis=1).argmin()]} has no sites in the labelled groups, so "
            f"there may be more. Pass groups={width} if all {width} columns are frequencies, or else the "
            "number that are."
        )


def _by_species(y: np.ndarray, species: int, reading: Reading) -> np.ndarray:
    if y.shape[1] % species:
        raise InputError(
            f"The histories have {y.shape[1]} digits, but each visit needs one for each of the {species} "
            "species. Check species=."
        )
    y = y.reshape(len(y), -1, species)
    reading.note(f"Each visit has {species} digits, one for each species in the order of species=.")
    missed = np.isnan(y).sum(axis=2)
    if 2 * np.count_nonzero(missed == species) < np.count_nonzero(missed):
        warn(
            "Most missed visits are missed for one species alone. Check that the histories go visit by "
            "visit, as MARK's do, and not species by species."
        )
    return y


def _histories(column: Column, reading: Reading) -> np.ndarray:
    lengths = np.array([len(text) for text in column.texts])
    usual = np.bincount(lengths[column.codes]).argmax()
    if reading.visits is None:
        column.refuse(
            lengths != usual,
            f", but most histories have {usual} visits. Write '.' for a missed visit. If a spreadsheet "
            "dropped leading zeros, pass visits= to restore them.",
        )
    return parse_histories(column, reading)
