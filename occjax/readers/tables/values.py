"""What a column means: detections, frequencies, site IDs or a covariate."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from occjax.data.covariates import YES_NO
from occjax.errors import InputError, listed, warn
from occjax.readers.tables.cells import DETECTED, MISSING, TRUTH, Column, bare, folded, quoted
from occjax.readers.tables.dates import parse_dates
from occjax.readers.tables.numbers import is_missing, parse_numbers, refuse_mixed_marks
from occjax.readers.tables.reading import Reading, Values
from occjax.readers.tables.table import Table

_HISTORY_LIKE = re.compile(r"0[01][01.]*")
_IF_TALLIED = "A blank is read as a missed visit. If it means none seen, pass blank=0; if not, blank=NA."
_TICKS = {"x", "+", "*", "✓", "✔", "√"}
_FRACTION = re.compile(r"-?\d*[.,]\d+")
_NEARLY_A_NUMBER = re.compile(r"[<>~$€£(]? ?[-+−]?\d[\d., ]*(%|°\w?|€|\)|-|m|km|cm|mm|ha|kg|min)?")
_SPREADSHEET_ERRORS = {"#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"}
_STAND_INS = (-99, -999, -9999, -99999)


def counts_in(column: Column, table: Table, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    """Each text as a whole count, or NaN where it is not one; and which texts are not missing."""
    known = ~is_missing(column, reading)
    words = np.array([DETECTED.get(text.casefold(), np.nan) for text in column.texts])
    numbers = parse_numbers(column, known & np.isnan(words), table, replace(reading, decimal=_mark(column)))
    counts = np.where(known & ~np.isnan(words), words, numbers)
    return np.where(np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts)), counts, np.nan), known


def _mark(column: Column) -> str:
    """Counts have no decimals, so 1,0 and 1.0 are both 1 and there is nothing to ask."""
    return "," if any("," in text for text in column.texts) else "."


def detections(column: Column, table: Table, reading: Reading) -> np.ndarray:
    """The count in each cell, NaN for a missed visit."""
    column = with_blanks(column, reading)
    if reading.continuous:
        return _measurements(column, table, reading)
    counts, known = counts_in(column, table, reading)
    wrong = known & np.isnan(counts)
    if wrong.any():
        code = column.texts[column.codes[wrong[column.codes].argmax()]][:40]
        column.refuse(
            wrong,
            ", but a detection is 0, 1, a whole count, yes or no. Correct it, or if it marks a missed "
            f"visit, pass missing={code}."
            + " For times or scores, pass continuous=True."
            * bool(_FRACTION.fullmatch(code)),
        )
    column.refuse(
        (counts > 1) & column.matching(_HISTORY_LIKE),
        ", which looks like a whole history, not one visit. Histories need a table with one row per site.",
    )
    if not (counts == 0).any() and "" in column.texts:
        warn(f"The detections have blanks but no 0. {_IF_TALLIED}")
    odd = np.isin(counts, (9, 99, 999, 9999))
    if odd.any() and not (counts[~odd] > 1).any():
        warn(
            f"{column.first(odd)} among 0s and 1s, and was read as a detection. "
            f"If it marks a missed visit, pass missing={counts[odd][0]:.0f}."
        )
    return counts[column.codes]


def with_blanks(column: Column, reading: Reading) -> Column:
    """The column with `blank=` in its empty cells. On a sheet that has only ticks, each is a detection."""
    if reading.blank is None:
        return column
    ticked = all(text.casefold() in _TICKS | MISSING for text in column.texts)
    meanings = {"": reading.blank} | dict.fromkeys(_TICKS if ticked else (), "1")
    return column.respelled([meanings.get(text.casefold(), text) for text in column.texts])


def warn_of_blanks(column: Column, made: np.ndarray, counts: np.ndarray, reading: Reading) -> None:
    """Warn if, of the cells whose visits are known to have been made, more are blank than 0."""
    blanks = np.count_nonzero(made & ~column.filled())
    if reading.blank is None and blanks > np.count_nonzero(counts == 0):
        warn(f"On visits that were made, the detections have more blanks than zeros. {_IF_TALLIED}")


def _measurements(column: Column, table: Table, reading: Reading) -> np.ndarray:
    known = ~is_missing(column, reading)
    numbers = parse_numbers(column, known, table, reading)
    wrong = known & ~np.isfinite(numbers)
    refuse_mixed_marks(column, wrong)
    column.refuse(wrong, ", which is no number. Correct it, or if it marks a missed visit, pass missing=.")
    _warn_of_stand_in(column, numbers)
    return numbers[column.codes]


def frequencies(column: Column, table: Table, remedy: str = "Correct it.") -> np.ndarray:
    """The number of sites that each row stands for."""
    counts, _ = counts_in(column, table, Reading())
    column.refuse(np.isnan(counts), f", but a frequency is a whole number of sites, 0 or more. {remedy}")
    return np.minimum(counts, 1e18)[column.codes]  # capped so that a sum cannot overflow


def require_ids(column: Column) -> None:
    """Refuse a row that names no site."""
    blank = np.array([text.casefold() in MISSING or text in _SPREADSHEET_ERRORS for text in column.texts])
    column.refuse(blank, ", so the row has no site ID. Fill it in, or delete the row.")


def distinct_ids(column: Column, remedy: str) -> list[str]:
    """The site ID of each row, where every row is its own site."""
    require_ids(column)
    if len(column.texts) < len(column.codes):
        code = column.codes[pd.Index(column.codes).duplicated().argmax()]
        rows = listed(column.rows[column.codes == code], 4)
        site = quoted(column.texts[code])
        raise InputError(
            f"Site {site} is in more than one row ({rows}) of column {quoted(column.name)}. {remedy}"
        )
    return column.cells()


def one_spelling(column: Column, reading: Reading) -> Column:
    """The column with texts that differ only in case, accents or a full stop spelled the commonest way."""
    keys = [folded(text).rstrip(".") for text in column.texts]
    if len(set(keys)) == len(keys) or _kept_as_text(column, reading):
        return column
    usual: dict[str, str] = {}
    for code in np.argsort(-np.bincount(column.codes), kind="stable"):
        usual.setdefault(keys[code], column.texts[code])
    spelled = [usual[key] for key in keys]
    changes = [
        f"{quoted(old)} as {quoted(new)}"
        for old, new in zip(column.texts, spelled, strict=True)
        if old != new and old.casefold() not in MISSING
    ]
    if changes:
        reading.note(
            f"In {column.name}, read {listed(changes, 4)}; categorical={column.name} keeps them apart."
        )
    return column.respelled(spelled)


def covariates(columns: Iterable[Column], table: Table, reading: Reading) -> dict[str, Values]:
    """The columns as covariates, but for those with no values at all."""
    found = {}
    for column in columns:
        if not column.protected and all(text.casefold() in MISSING for text in column.texts):
            reading.note(f"Column {quoted(column.name)} has no values and was left out.")
        else:
            found[column.name] = covariate(column, table, reading)
    return found


def covariate(column: Column, table: Table, reading: Reading) -> Values:
    """The cells as numbers if they are numbers, dates, times or yes and no; otherwise as levels."""
    known = ~is_missing(column, reading)
    if column.levels or _kept_as_text(column, reading):
        return _levels(column, reading)
    days = parse_dates(column, known, reading)
    if days is not None:
        return days[column.codes]
    numbers = parse_numbers(column, known, table, reading)
    numeric = np.isfinite(numbers)
    if (numeric == known).all():
        _warn_of_stand_in(column, numbers)
        return numbers[column.codes]
    truths = np.array([TRUTH.get(text.casefold(), np.nan) for text in column.texts])
    numbers = np.where(known & ~numeric, truths, numbers)
    if np.isin(numbers[known], (0, 1)).all():
        reading.note(f"In {column.name}, yes or true became 1, and no or false became 0.")
        reading.origins[column.name] = YES_NO
        return numbers[column.codes]
    wrong = known & (~numeric if numeric.any() else np.isnan(truths))
    nearly = numeric | column.matching(_NEARLY_A_NUMBER)
    if column.share(nearly, known) >= 0.5 or column.share(~np.isnan(truths), known) >= 0.9:
        refuse_mixed_marks(column, wrong)
        column.refuse(
            wrong,
            f", where a plain {'number' if nearly.any() else 'yes or no'} is expected. Correct it; or "
            f"pass missing= if it marks a missing value, or categorical={column.name} if the column "
            "holds categories.",
        )
    return _levels(one_spelling(column, reading), reading)


def _kept_as_text(column: Column, reading: Reading) -> bool:
    return bare(column.name) in map(bare, reading.categorical)


def _levels(column: Column, reading: Reading) -> pd.Categorical:
    known = ~is_missing(column, reading)
    present = {text for text, use in zip(column.texts, known, strict=True) if use}
    whole = all(text.isdecimal() for text in present)  # so that level 10 comes after level 9
    others = sorted(present, key=lambda text: (len(text) * whole, text))
    levels = pd.Index([level for level in dict.fromkeys([*column.levels, *others]) if level in present])
    return pd.Categorical.from_codes(levels.get_indexer(column.texts)[column.codes], levels, column.ordered)


def _warn_of_stand_in(column: Column, numbers: np.ndarray) -> None:
    for code in _STAND_INS:
        marked = numbers == code
        if marked.any() and not (numbers[~marked] < code / 2).any():
            warn(
                f"{column.first(marked)}, far below the rest. "
                f"If it marks a missing value, pass missing={code}."
            )
