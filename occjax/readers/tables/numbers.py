"""Numbers as people write them: decimal points or commas, and marks between thousands."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from occjax.readers.tables.cells import MISSING, Column
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.table import Table

_OTHER = {".": ",", ",": "."}
_PLAIN = {mark: re.compile(rf"[-+]?(\d++[{mark}]?\d*+|[{mark}]\d+)([eE][-+]?\d+)?") for mark in _OTHER}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{_OTHER[mark]} ']\d{{3}})+([{mark}]\d*)?") for mark in _OTHER
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand or about one


def is_missing(column: Column, reading: Reading) -> np.ndarray:
    """Which of the column's texts stand for no value."""
    codes = (MISSING - column.protected).union(code.casefold() for code in reading.missing)
    missing = np.array([text.casefold() in codes for text in column.texts], dtype=bool)
    if reading.missing:  # -9 is also saved as -9.0
        numeric = [_number(code, ".") for code in reading.missing]
        missing |= np.isin([_number(text, reading.decimal or ".") for text in column.texts], numeric)
    return missing


def parse_numbers(column: Column, known: np.ndarray, table: Table, reading: Reading) -> np.ndarray:
    """Each known text as a number, or NaN where it is not one."""
    values = np.full(len(known), np.nan)
    texts = np.array(column.texts, dtype=object)[known]
    if not "".join(texts).isascii():
        texts[:] = [unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-") for text in texts]
    joined = "".join(texts)
    mark = reading.decimal or _decimal_mark(column, texts, joined, table)
    if mark == "." and "_" not in joined:  # float() would take 1_2 for 12
        with suppress(ValueError):
            values[known] = texts.astype(float)
            return values
    # Without proof that the column marks its thousands, 2,345 among 1.5 and 2.5 is more likely a slip.
    grouped = bool(reading.decimal) or any(
        _GROUPED[mark].fullmatch(text) and not _EITHER.fullmatch(text) and not _PLAIN[mark].fullmatch(text)
        for text in texts
    )
    values[known] = [_number(text, mark, grouped) for text in texts]
    if mark == "," and "," in joined and not np.isnan(values[known]).any():
        reading.note("Commas in numbers were read as decimal marks.")
    return values


def refuse_mixed_marks(column: Column, unread: np.ndarray) -> None:
    """Stop at a text that was not read only because it has the other decimal mark."""
    marked = column.matching(_PLAIN["."]) != column.matching(_PLAIN[","])
    column.refuse(
        unread & marked,
        ", whose decimal mark is not the one in use. Write every number with a point, or every one with a "
        "comma. If the mark is between thousands, name the decimal one with decimal=.",
    )


def _number(text: str, mark: str, grouped: bool = False) -> float:
    if grouped and _GROUPED[mark].fullmatch(text):
        text = re.sub(f"[{_OTHER[mark]} ']", "", text)
    return float(text.replace(",", ".")) if _PLAIN[mark].fullmatch(text) else np.nan


def _proves(text: str, mark: str) -> bool:
    """Whether the text is a number only if `mark` is the decimal mark."""
    if ("." not in text and "," not in text) or _EITHER.fullmatch(text):
        return False
    return bool(_PLAIN[mark].fullmatch(text) or _GROUPED[mark].fullmatch(text))


def _proven(texts: Iterable[str], mark: str) -> bool:
    return any(_proves(text, mark) for text in texts)


def _decimal_mark(column: Column, texts: np.ndarray, joined: str, table: Table) -> str:
    if "," not in joined and ("." not in joined or _proven(texts, ".")):
        return "."
    votes = {mark: sum(_proves(text, mark) for text in texts) for mark in _OTHER}
    doubtful = column.matching(_EITHER)
    if any(votes.values()) or not doubtful.any():
        return max(votes, key=votes.__getitem__)
    mark = "," if "," in column.texts[int(doubtful.argmax())] else "."
    elsewhere = {m for m in _OTHER if any(_proven(other.texts, m) for other in table.columns.values())}
    if mark not in elsewhere and (mark == "," or elsewhere or table.separator == ";"):
        column.refuse(
            doubtful,
            f", where '{mark}' could mark decimals or thousands. Say which mark is the decimal one, "
            "with decimal='.' or decimal=','.",
        )
    return mark
