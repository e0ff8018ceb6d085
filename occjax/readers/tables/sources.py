"""Where a table comes from: a path or a data frame."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from occjax.data.frames import as_pandas
from occjax.errors import InputError
from occjax.readers.tables.delimited import read_delimited
from occjax.readers.tables.excel import is_workbook, read_workbook
from occjax.readers.tables.files import decode, read_bytes
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.table import Table, from_frame
from occjax.summaries import printable

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Any  # or a Polars frame


def name_of(source: Source, otherwise: str) -> str:
    """The name of the file, for a message."""
    return Path(source).name if isinstance(source, str | os.PathLike) else otherwise


@contextmanager
def about(source: Source, otherwise: str) -> Iterator[None]:
    """Begin each error with the file it is about, and keep that file's text from steering a terminal."""
    try:
        yield
    except InputError as error:
        raise InputError(printable(f"{name_of(source, otherwise)}: {error}")) from None


def path_of(source: Source) -> Path:
    """The source as a path, which it must be."""
    if not isinstance(source, str | os.PathLike) or "\0" in os.fspath(source):
        raise InputError(
            f"Give a file's path or a data frame, not this {type(source).__name__}. "
            "For arrays, use occjax.Survey."
        )
    return Path(os.path.expanduser(source))


def table_of(source: Source, reading: Reading, remedy: str, usual_sheet: str | None = None) -> Table:
    """The table in a data frame, a workbook or a text file. `remedy` says how to choose among sheets."""
    source = as_pandas(source)
    if isinstance(source, pd.DataFrame):
        reading.refuse("a data frame", "sheet")
        return from_frame(source, reading)
    return table_in(read_bytes(path_of(source)), reading, remedy, usual_sheet)


def table_in(content: bytes, reading: Reading, remedy: str, usual_sheet: str | None = None) -> Table:
    """The table in the bytes of a workbook or a text file."""
    if content.startswith(b"PAR1") and b"PAR1" in content[-5:]:
        raise InputError("This is a Parquet file. Save it as CSV, or give pandas.read_parquet's data frame.")
    if is_workbook(content):
        return read_workbook(content, reading, remedy, usual_sheet)
    reading.refuse("a text file", "sheet")
    text = decode(content, reading)
    del content
    return read_delimited(text, reading)
