"""The two files of an eBird download, wherever they are kept."""

import gzip
import os
import posixpath
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from occjax.errors import InputError, listed
from occjax.readers.archives import Files, files_in, is_archive, is_named
from occjax.readers.tables.cells import bare
from occjax.readers.tables.sources import Source, about, name_of, path_of

LONGEST_LINE = 1 << 20
_TEXT = r"\.txt(\.gz)?"
_OBSERVATIONS, _CHECKLISTS = rf"ebd(?!.*(sampling|unvetted)).*{_TEXT}", rf"ebd.*sampling.*{_TEXT}"


class File(NamedTuple):
    name: str
    source: Source
    """Its path or data frame, or None within an archive."""
    opener: Callable[[], IO[bytes]] | None


@contextmanager
def download(observations: Source, checklists: Source | None) -> Iterator[tuple[File, File]]:
    """The files of observations and of checklists. One folder or zip may hold both."""
    if checklists is None and not is_archive(observations):
        raise InputError(
            "The observations alone do not say where a species was looked for and not found. Give the "
            "checklists too: they are eBird's sampling event data, a file with 'sampling' in its name."
        )
    with (
        _file(observations, _OBSERVATIONS, "observations") as seen,
        _file(observations if checklists is None else checklists, _CHECKLISTS, "checklists") as made,
    ):
        yield seen, made


@contextmanager
def _file(source: Source, pattern: str, what: str) -> Iterator[File]:
    if not is_archive(source):
        opener = (lambda: path_of(source).open("rb")) if isinstance(source, str | os.PathLike) else None
        yield File(name_of(source, f"The {what}"), source, opener)
        return
    with _contents(source) as files:
        found = files.matching(pattern)
        if len(found) != 1:
            raise InputError(
                f"{name_of(source, '')} should hold one file of {what}, and has {listed(found) or 'none'}. "
                "Give the two files by name. eBird sends the checklists if you ask for sampling event data."
            )
        yield File(posixpath.basename(found[0]), None, files.stored(found[0])[1])


@contextmanager
def _contents(source: Source) -> Iterator[Files]:
    def listing(folder: Path) -> Iterator[str]:
        return (path.name for path in folder.iterdir())

    with files_in(path_of(source), listing) as files:
        yield files


@contextmanager
def opened(file: File) -> Iterator[Any]:
    """The file's bytes, unpacked as they are read, or None for a data frame. Errors gain the file's name."""
    with about(None, file.name):
        if file.opener is None:
            yield None
            return
        try:
            with file.opener() as stream:
                yield gzip.GzipFile(fileobj=stream) if is_named(file.name, r".*\.gz") else stream
        except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile):
            raise InputError("The packed file is cut short or damaged. Download it again.") from None
        except OSError as error:
            raise InputError(f"Cannot read it: {error.strerror}. Check the file's name and folder.") from None


def is_ebird(path: Path) -> bool:
    """Whether this file has eBird's header, or this folder or zip has its observations."""
    try:
        if is_archive(path):
            with _contents(path) as files:
                return bool(files.matching(_OBSERVATIONS))
        if not path_of(path).is_file():  # a pipe can be read only once
            return False
        with opened(File(path.name, path, lambda: path_of(path).open("rb"))) as stream:
            return "samplingeventidentifier" in bare(stream.read(4096).decode(errors="ignore"))
    except InputError:
        return False


def is_part_of(path: Path, *sources: Path | None) -> bool:
    """Whether a file at `path` would be read with a download that was given as a folder."""
    folders = [path_of(source).resolve() for source in sources if source]
    target = path_of(path).resolve()
    return target.parent in folders and is_named(target.name, f"{_OBSERVATIONS}|{_CHECKLISTS}")
