"""The files in which BirdNET leaves its results, as rows of cells. A text file is never held whole."""

import csv
import io
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from occjax.errors import InputError, warn
from occjax.readers.archives import Files, files_in, is_archive, is_named, refuse_blank_lines
from occjax.readers.tables.excel import is_workbook
from occjax.readers.tables.files import decode
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.sources import Source, path_of, table_in, table_of
from occjax.readers.tables.table import Table
from occjax.summaries import printable

Rows: TypeAlias = Iterator[Sequence[Any]]

TABLES = r"[^.].*\.(csv|tsv|txt|parquet)(\.gz)?"
SETTINGS = r"birdnet.analy(sis|ze).params\.csv"
LISTS = r".*\.list\.txt"
OF_ONE_RECORDING = re.compile(r"(?P<recording>.+)\.BirdNET\.(selection\.table|results)[.\w]*", re.IGNORECASE)
AUDACITY = ("start", "label", "confidence")
"""The header that Audacity's labels lack."""
_LABEL = re.compile(r"^([\d.]+)\t[\d.]+\t(.+?)(?:\t|, )([\d.e-]+)$", re.MULTILINE)
_LONGEST_LINE = 1_000_000


@contextmanager
def files_of(source: Source) -> Iterator[Files]:
    """The files of a folder or a zip, or one file alone."""
    path = path_of(source)
    if is_archive(path):
        with files_in(path, _listing) as files:
            yield files
    elif path.is_file():
        yield Files([path.name], lambda _: (path.stat().st_size, lambda: path.open("rb")))
    else:
        raise InputError(f"Cannot open {path}: there is no such file or folder. Check its name.")


def _listing(root: Path) -> Iterator[str]:
    for folder, below, names in os.walk(root, onerror=lambda error: warn(printable(f"Skipped: {error}"))):
        below[:] = [name for name in below if not name.startswith(".")]
        for link in (path for name in below if (path := Path(folder, name)).is_symlink()):
            warn(printable(f"{link} is a link to another folder, and was not followed. Copy its files in."))
        within = Path(folder).relative_to(root).as_posix()
        yield from (f"{within}/{name}".removeprefix("./") for name in names)


def is_among(path: Path, folder: Path) -> bool:
    """Whether there is a file at `path` that is one of the folder's tables, by any name."""
    path, folder = path_of(path), path_of(folder)
    tables = (folder / name for name in _listing(folder) if is_named(name, TABLES))
    return path.exists() and folder.is_dir() and any(each.exists() and path.samefile(each) for each in tables)


def rows_of_frame(frame: Source, reading: Reading) -> Rows:
    """The header and rows of a data frame."""
    return _rows_of_table(table_of(frame, replace(reading, notes=[]), ""))


def _rows_of_table(table: Table) -> Rows:
    cells = (column.cells() for column in table.columns.values())
    return itertools.chain([[*table.columns]], zip(*cells, strict=True))


def rows_of_file(files: Files, name: str, reading: Reading, ends: list[str]) -> Rows:
    """The header and rows of a file. `ends` gains the last character of each block of a text."""
    blocks = files.blocks(name)
    first = next(blocks, b"")
    if first.startswith(b"PAR1"):
        return rows_of_frame(_parquet(files.read(name)), reading)
    if is_workbook(first):
        return _rows_of_table(table_in(files.read(name), reading, "Keep the results' sheet alone."))
    # UTF-16 cannot be cut at the byte of a line feed.
    whole = iter([files.read(name)]) if b"\0" in first else _whole_lines(itertools.chain([first], blocks))
    texts = _decoded(whole, name, reading, ends)
    top = next(texts, "")
    texts = itertools.chain([top], texts)
    if _LABEL.match(top) and top.partition("\n")[0].count("\t") <= 3:
        lines = itertools.chain.from_iterable(map(str.splitlines, texts))
        labels = (match.groups() if (match := _LABEL.match(line)) else [line] for line in lines)
        return itertools.chain([AUDACITY], labels)
    separator = max("\t,;|", key=max(top[:5_000].split("\n", 10)[:10], key=_headings).count)
    return csv.reader(
        itertools.chain.from_iterable(map(io.StringIO, texts)), delimiter=separator, strict=True
    )


def _decoded(blocks: Iterator[bytes], name: str, reading: Reading, ends: list[str]) -> Iterator[str]:
    for block in blocks:
        refuse_blank_lines(block, name)
        if block.strip():
            yield (text := decode(block, reading))
            ends.append(text[-1])


def _headings(line: str) -> int:
    return len(re.findall("confidence|name|file|path|species", line, re.IGNORECASE))


def _whole_lines(blocks: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        block = rest + block
        end = block.rfind(b"\n") + 1 or block.rfind(b"\r") + 1
        yield block[:end]
        if len(rest := block[end:]) > _LONGEST_LINE:
            raise InputError("A line is too long to be one of BirdNET's. Check that this is the right file.")
    yield rest


def _parquet(content: bytes) -> pd.DataFrame:
    try:
        return pd.read_parquet(io.BytesIO(content))
    except ImportError:
        raise InputError("To read Parquet, run pip install pyarrow. Or have BirdNET write CSV.") from None
    except (ValueError, OSError):
        raise InputError("This Parquet file is damaged or cut short. Copy it again.") from None
