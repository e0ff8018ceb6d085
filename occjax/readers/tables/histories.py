"""Detection histories written as one string per site, such as 0101."""

import re

import numpy as np

from occjax.errors import warn
from occjax.readers.tables import limits
from occjax.readers.tables.cells import MISSING, Column, bare
from occjax.readers.tables.reading import Reading

_NAMES = re.compile(r"ch|eh|(detection|encounter|capture|det)?(history|histories)|(det|enc)hist")
_BINARY = re.compile(r"'?[01.\- ]+")
_WHOLE_AS_FLOAT = re.compile(r"[01]\.0")
_HISTORY = re.compile(r"[0-9.\-]*")
_STORED_AS_NUMBER = re.compile(r"0|1[01]*")
_SPREADSHEET_DIGITS = 15


def named_as_histories(column: Column) -> bool:
    """Whether the column has one of the usual names, such as RMark's `ch`."""
    return _NAMES.fullmatch(bare(column.name)) is not None


def look_like_histories(column: Column) -> bool:
    """Whether most cells are made of 0, 1 and missed visits, and some have more than one visit."""
    known = np.array([text.casefold() not in MISSING for text in column.texts])
    binary = column.matching(_BINARY)
    several = known & binary & np.array([len(text) > 1 for text in column.texts])
    return bool((several & ~column.matching(_WHOLE_AS_FLOAT)).any()) and column.share(binary, known) > 0.8


def parse_histories(column: Column, reading: Reading) -> np.ndarray:
    """Rows × visits, with NaN for a missed visit."""
    as_dot = str.maketrans(dict.fromkeys([code for code in reading.missing if len(code) == 1], "."))
    texts = [
        "" if text.casefold() in MISSING else text.lstrip("'").replace(" ", "").translate(as_dot)
        for text in column.texts
    ]
    column.refuse(
        np.array([not _HISTORY.fullmatch(text) for text in texts]),
        ", but a history is made of 0, 1 and '.' for a missed visit. If a spreadsheet changed it, "
        "format the column as text and enter it again.",
    )
    lengths = np.array([len(text) for text in texts])
    visits = max(int(lengths.max()), reading.visits or 1)
    limits.check_survey(len(column.codes), visits)
    short = (lengths > 0) & (lengths < visits)
    if short.any():
        _allow_lost_zeros(column, short, visits, reading)
    padded = "".join(text.zfill(visits) if text else "." * visits for text in texts)
    digits = np.frombuffer(padded.encode(), np.uint8).reshape(-1, visits).astype(float) - ord("0")
    if not (digits[:, 0] == 0).any() and len(texts) > 3 and column.matching(_STORED_AS_NUMBER).all():
        warn(
            "No history begins with 0. If a spreadsheet dropped leading zeros, pass visits= to restore them."
        )
    return np.where(digits < 0, np.nan, digits)[column.codes]


def _allow_lost_zeros(column: Column, short: np.ndarray, visits: int, reading: Reading) -> None:
    """Short histories are padded only on request, and only if being stored as numbers explains them."""
    problem = f", a history shorter than {visits} visits."
    column.refuse(
        short & ~(column.matching(_STORED_AS_NUMBER) & (visits <= _SPREADSHEET_DIGITS)),
        f"{problem} Give every history the same length, with '.' for a missed visit. A spreadsheet "
        "drops leading zeros and more, unless the column is formatted as text.",
    )
    if reading.visits is None:
        column.refuse(
            short,
            f"{problem} A spreadsheet may have dropped its leading zeros. To restore them, pass the number "
            f"of visits, as in visits={visits}. That is safe only if no history ended in a missed visit.",
        )
    reading.note(f"Short histories were given leading zeros, up to {visits} visits.")
