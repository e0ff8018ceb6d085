"""Output files: written whole or not at all, and safe to open in a spreadsheet."""

import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import pandas as pd

from occjax.data.frames import as_pandas
from occjax.data.recorded import FLOOR_COLUMN, ORDER_COLUMN
from occjax.errors import InputError
from occjax.summaries import Summarised

if TYPE_CHECKING:
    from occjax.data.community import Community
    from occjax.data.survey import Survey

# Text that has apostrophes of its own gains one too, so that a reader can always take one away.
_FORMULA = re.compile(r"'*(\s*[-=+@＝＋－＠]|[\t\r])")


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Write `content` to `path`. If that fails, whatever was there before is untouched."""
    with _replacing(path) as file:
        file.write(content)


def wide_table(survey: "Survey") -> pd.DataFrame:
    """The table of `Survey.to_frame`."""
    if "y" in {*survey.visit_covariates, *survey.season_covariates}:
        raise InputError("A covariate is called y, which the table needs for the detections. Rename it.")
    seasons, by_site = survey._seasons, survey.site_covariates
    years = all(isinstance(label, int) and 1800 <= label <= 2200 for label in seasons.labels)
    numbers = seasons.labels if years else range(1, survey.seasons + 1)
    prefixes = [f"{'' if years else 'season'}{number}." * (survey.seasons > 1) for number in numbers]
    visits = [f"{prefixes[at]}{j + 1}" for at, j in zip(seasons.of_visit, seasons.within, strict=True)]

    def numbered(arrays: Mapping[str, Any], suffixes: Sequence[object]) -> list[pd.DataFrame]:
        return [
            pd.DataFrame(each, columns=[f"{name}.{s}" for s in suffixes]) for name, each in arrays.items()
        ]

    if survey.floor:
        by_site[FLOOR_COLUMN] = survey.floor
    if not survey.ordered:
        by_site[ORDER_COLUMN] = "unknown"
    parts = [
        pd.DataFrame({"row" if "site" in by_site else "site": survey.site_ids}),
        numbered({"y": survey.values}, visits)[0].astype(float if survey.continuous else "Int64"),
        by_site.reset_index(drop=True),
        *numbered(survey.season_covariates, numbers),
        *numbered(survey.visit_covariates, visits),
    ]
    return pd.concat(parts, axis=1)


def write_csv(table: "pd.DataFrame | pd.Series | Survey | Community", path: str | os.PathLike[str]) -> None:
    """Write a table whole or not at all, with an apostrophe before any text that looks like a formula.

    Row labels become the first column, unless they are only row numbers. A survey or a community is
    written as its `to_frame()`.
    """
    inert = _inert_table(table)
    with _replacing(path) as file:
        _write(inert, file)


def print_csv(table: pd.DataFrame) -> None:
    """Write a table to standard output, byte for byte as `write_csv` would."""
    _write(_inert_table(table), sys.stdout.buffer)


def _write(inert: pd.DataFrame, file: BinaryIO) -> None:
    # With CRLF as the line end, a lone carriage return in a cell is quoted and cannot start a row.
    inert.to_csv(file, index=False, lineterminator="\r\n", encoding="utf-8", errors="backslashreplace")


def _inert_table(table: Any) -> pd.DataFrame:
    table = (
        table.to_frame() if isinstance(table, Summarised) and hasattr(table, "to_frame") else as_pandas(table)
    )
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise InputError(f"write_csv takes a table, such as fit.coefficients, not a {type(table).__name__}.")
    table = pd.DataFrame(table)
    if table.index.name is not None or not pd.api.types.is_integer_dtype(table.index):
        table = table.reset_index(names=[name or "name" for name in table.index.names], allow_duplicates=True)
    inert = table.copy(deep=False)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biufcmM":  # text has several kinds, by where pandas stores it
            inert.isetitem(position, table.iloc[:, position].astype(object).map(_inert, na_action="ignore"))
    inert.columns = [_inert(name) for name in table.columns]
    return inert


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unprotected(cell: str) -> str:
    """A cell without the apostrophe that `write_csv` would have put before it."""
    return cell[1:].strip() if cell.startswith("'") and _FORMULA.match(cell) else cell


@contextmanager
def _replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    given = Path(os.path.expanduser(path))
    with _explained(path):
        is_stream = given.exists() and not given.is_file()  # a device or a pipe must not be replaced
        with nullcontext(given) if is_stream else draft_of(path) as target, target.open("wb") as file:
            yield file


@contextmanager
def draft_of(path: str | os.PathLike[str]) -> Iterator[Path]:
    """An empty file that takes the place of `path` only once it is complete."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    draft = target.parent / f".occjax-{secrets.token_hex(6)}.tmp"
    try:
        with _explained(path):
            draft.touch(exist_ok=False)
            yield draft
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _explained(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {os.fspath(path)}: {error.strerror or error}. "
            "Name a file in a folder that exists and that you may write to."
        ) from error
