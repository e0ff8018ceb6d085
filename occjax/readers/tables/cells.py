"""Cells as text. A column keeps each distinct text once, so a million rows are parsed as a few."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from occjax.errors import InputError

MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", ".", "-", "--", "–", "—", "−"})
TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
DETECTED = TRUTH | {"t": 1.0, "f": 0.0, "y": 1.0, "n": 0.0, "present": 1.0, "absent": 0.0}

_ACCENTS = re.compile("[\u0300-\u036f]")


@dataclass(frozen=True)
class Column:
    """The cells of one column, or of several interleaved row by row. Cell `i` is `texts[codes[i]]`."""

    name: str
    codes: np.ndarray
    texts: list[str]
    rows: np.ndarray
    """The number of each row in the file."""
    headers: tuple[str, ...] = ()
    """The names of the interleaved columns."""
    levels: tuple[str, ...] = ()
    """The order of the levels, for a data frame's categorical column."""
    ordered: bool = False
    unit: str = "row"
    protected: frozenset[str] = frozenset()
    """Texts that had an apostrophe in front. A dash among them is a level, and no missing value."""

    def cells(self) -> list[str]:
        """Every cell, in order."""
        return np.array(self.texts, dtype=object)[self.codes].tolist()

    def filled(self) -> np.ndarray:
        """Which cells are not empty."""
        return np.array(self.texts, dtype=object).astype(bool)[self.codes]

    def share(self, among: np.ndarray, known: np.ndarray) -> float:
        """The share of the cells with a `known` text whose text is `among` those marked."""
        counts = np.bincount(self.codes, minlength=len(self.texts))
        return counts[among & known].sum() / max(counts[known].sum(), 1)

    def take(self, positions: np.ndarray | slice) -> "Column":
        """Only these rows, and only the texts that they use."""
        codes, used = pd.factorize(self.codes[positions])
        texts = [self.texts[code] for code in used.tolist()]
        return replace(self, codes=codes.astype(np.int32), texts=texts, rows=self.rows[positions])

    def take_or_blank(self, positions: np.ndarray) -> "Column":
        """These rows, with an empty cell wherever the position is -1."""
        codes, texts = merged(np.append(self.codes, len(self.texts)), [*self.texts, ""])
        return replace(self, codes=codes, texts=texts, rows=np.append(self.rows, 0)).take(positions)

    def respelled(self, texts: Sequence[str]) -> "Column":
        """The column with these texts in place of its own."""
        codes, texts = merged(self.codes, texts)
        return replace(self, codes=codes, texts=texts)

    def first(self, marked: np.ndarray) -> str:
        """The first cell whose text is marked, and where it is: "Row 3, column 'y.1' has '-9'"."""
        at = int(marked[self.codes].argmax())
        headers = self.headers or (self.name,)
        row, header = divmod(at, len(headers))
        place = f"{self.unit.capitalize()} {self.rows[row]}, column {quoted(headers[header])}"
        text = self.texts[self.codes[at]]
        return f"{place} has {quoted(text)}" if text else f"{place} is empty"

    def refuse(self, marked: np.ndarray, reason: str) -> None:
        """Stop at the first cell whose text is marked."""
        if marked.any():
            raise InputError(f"{self.first(marked)}{reason}")

    def matching(self, pattern: re.Pattern[str]) -> np.ndarray:
        """Which of the texts match in full."""
        return np.array([pattern.fullmatch(text) is not None for text in self.texts], dtype=bool)


def column_of(name: str, codes: np.ndarray, texts: Iterable[str], rows: np.ndarray) -> Column:
    """A column with its texts trimmed, and merged where only stray spaces set them apart."""
    raw = list(texts)
    trimmed = [text.strip() if text.isascii() else _tidy(text) for text in raw]
    if trimmed != raw:
        codes, trimmed = merged(codes, trimmed)
    return Column(name, codes, trimmed, rows)


def columns_of_lines(names: Sequence[str], lines: Sequence[tuple[int, Sequence[str]]]) -> list[Column]:
    """The columns of numbered lines that have been split into one field for each name."""
    numbers = np.array([number for number, _ in lines])
    fields = zip(*(cells for _, cells in lines), strict=True)
    return [
        replace(column_of(name, *merged(np.arange(len(lines)), texts), numbers), unit="line")
        for name, texts in zip(names, fields, strict=True)
    ]


def merged(codes: np.ndarray, texts: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """Codes and texts, with texts that are equal made one."""
    recoded, distinct = pd.factorize(np.array(texts, dtype=object))
    return recoded.astype(np.int32)[codes], distinct.tolist()


def interleaved(name: str, columns: Sequence[Column]) -> Column:
    """Several columns as one, so that a covariate is read the same way at every visit."""
    offsets = np.cumsum([0, *(len(column.texts) for column in columns[:-1])], dtype=np.int32)
    codes = (np.column_stack([column.codes for column in columns]) + offsets).ravel()
    codes, texts = merged(codes, [text for column in columns for text in column.texts])
    headers = tuple(column.name for column in columns)
    levels = tuple(dict.fromkeys(level for column in columns for level in column.levels))
    if columns[0].ordered:  # a visit's column may lack some levels, and the fullest has their order
        levels = tuple(dict.fromkeys([*max((column.levels for column in columns), key=len), *levels]))
    protected = frozenset[str]().union(*(column.protected for column in columns))
    return replace(
        columns[0], name=name, codes=codes, texts=texts, headers=headers, levels=levels, protected=protected
    )


def combined(columns: Sequence[Column], separator: str = " ") -> Column:
    """Several columns as one, with their texts joined."""
    first, *rest = columns
    for column in rest:
        codes, pairs = pd.factorize(first.codes.astype(np.int64) * len(column.texts) + column.codes)
        texts = [
            f"{first.texts[left]}{separator}{column.texts[right]}".strip()
            for left, right in zip(*np.divmod(pairs, len(column.texts)), strict=True)
        ]
        codes, texts = merged(codes, texts)
        first = replace(first, codes=codes, texts=texts)
    return first


def as_text(cell: object, decimal: str | None) -> str:
    """A typed cell of a sheet or a data frame, as a CSV file would hold it. No digit is lost."""
    if isinstance(cell, float | np.floating):
        return repr(float(cell)).removesuffix(".0").replace(".", decimal or ".")
    if isinstance(cell, datetime.timedelta):
        return as_text(cell.total_seconds() / 3600, decimal)
    return str(cell)


def folded(text: str) -> str:
    """Text without its letter case, accents and repeated spaces."""
    if not text.isascii():
        text = _ACCENTS.sub("", unicodedata.normalize("NFKD", text))
    return " ".join(text.casefold().split())


def bare(name: str) -> str:
    """A column name as folded letters and digits only: 'Site ID' and 'site_id' are both 'siteid'."""
    return re.sub(r"[\W_]", "", folded(name))


def quoted(text: str) -> str:
    """Text from a file, short enough for a message."""
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\ufeff", "").strip()
