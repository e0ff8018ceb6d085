"""The two tables in a Camtrap DP package or a Wildlife Insights export, read in place."""

import gzip
import io
import json
import os
import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import pandas as pd

from occjax.errors import InputError, listed
from occjax.readers.tables import limits
from occjax.readers.tables.cells import quoted
from occjax.readers.tables.files import decode, read_bytes
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.sources import Source, about, path_of, table_in
from occjax.readers.tables.table import Table, from_frame

Titled = tuple[str, Table]

_DESCRIPTOR = "datapackage.json"
_DEPTH = 3
# A project of sequences has a table of images too, which only repeats them.
_RECORDS = ("observations", "sequences", "images")
_ALONE = "Give a table of records with one of deployments, or the folder or zip of an export."


@dataclass(frozen=True)
class _Files:
    """The files of a folder or an archive, by their paths within it."""

    names: list[str]
    read: Callable[[str], bytes]


def tables_in(source: Source, for_records: Reading, for_deployments: Reading) -> tuple[Titled, Titled]:
    """The records and the deployments, each with the name of its file."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"There are no deployments. {_ALONE}")
    path = path_of(source)
    chosen = [path.name] if path.suffix.lower() == ".json" else []
    with _opened(path.parent if chosen else path) as files:
        if described := chosen or _matching(files.names, re.escape(_DESCRIPTOR)):
            folder = posixpath.dirname(_only(described))
            resources = _resources(files.read(described[0]))
            return (
                _resource(resources, "observations", folder, files, for_records),
                _resource(resources, "deployments", folder, files, for_deployments),
            )
        deployments = _matching(files.names, r"deployments(_\d+)?\.csv")
        folder = posixpath.dirname(_only(deployments))
        beside = [name for name in files.names if posixpath.dirname(name) == folder]
        found = [_matching(beside, rf"{kind}([_-][\d_-]+)?\.csv") for kind in _RECORDS]
        # An export of images may hold a table of sequences with nothing but its header.
        found = [parts for parts in found if parts and b"\n" in files.read(parts[0]).strip()]
        if not found:
            raise InputError(f"There are no records in {', '.join(f'{k}.csv' for k in _RECORDS)}. {_ALONE}")
        return _table(found[0], files, for_records), _table(deployments, files, for_deployments)


def could_be_read(path: Path, export: Path) -> bool:
    """Whether a file at `path` would be one of the export's own."""
    folder = export.parent if export.suffix.lower() == ".json" else export
    own = rf"({'|'.join(_RECORDS)}|deployments|media|cameras|projects)([_-][\d_-]+)?\.csv.*|datapackage\.json"
    inside = path.expanduser().resolve().is_relative_to(folder.expanduser().resolve())
    return inside and bool(_matching([path.name], own))


def _matching(names: list[str], pattern: str) -> list[str]:
    return sorted(name for name in names if re.fullmatch(pattern, posixpath.basename(name), re.IGNORECASE))


def _only(names: list[str]) -> str:
    if not names:
        raise InputError(f"There is no {_DESCRIPTOR} and no deployments.csv. {_ALONE}")
    if len(names) > 1:
        raise InputError(f"There are several exports here: {listed(map(quoted, names), 4)}. Give one alone.")
    return names[0]


@contextmanager
def _opened(path: Path) -> Iterator[_Files]:
    if os.path.isdir(path):
        yield _Files(list(_listing(path)), lambda name: _read_within(path, name))
        return
    try:
        archive = zipfile.ZipFile(path)
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check its name and folder.") from None
    except Exception:  # zipfile raises a dozen kinds for damage
        raise InputError(f"This is not a zip archive, or it is damaged. {_ALONE}") from None
    with archive:
        entries = {
            entry.filename.replace("\\", "/").removeprefix("./"): entry for entry in archive.infolist()
        }
        names = [name for name in entries if not name.startswith("__MACOSX/")]
        yield _Files(names, lambda name: _unpacked(archive, entries.get(name), name))


def _listing(root: Path) -> Iterator[str]:
    """The files down to the first folder of an export, whose own folders hold only its images."""
    for folder, below, names in os.walk(root):
        within = Path(folder).relative_to(root)
        if len(within.parts) >= _DEPTH or _matching(names, r"datapackage\.json|deployments\.csv"):
            below.clear()
        yield from ((within / name).as_posix() for name in names)


def _read_within(root: Path, name: str) -> bytes:
    path = Path(os.path.realpath(root / name))
    if not path.is_relative_to(os.path.realpath(root)):
        raise InputError(f"{quoted(name)} is a link to outside the folder, and is not followed. Copy it in.")
    if not os.path.isfile(path):
        raise _lacking(name)
    return read_bytes(path)


def _unpacked(archive: zipfile.ZipFile, entry: zipfile.ZipInfo | None, name: str) -> bytes:
    if entry is None:
        raise _lacking(name)
    limits.at_most(limits.FILE_BYTES, entry.file_size, "bytes unpacked")
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others unpack without bound
        raise InputError(f"{quoted(name)} is packed in an unusual way. Unpack it, and give the folder.")
    return _bounded(lambda: archive.open(entry), name)


def _bounded(opened: Callable[[], IO[bytes] | gzip.GzipFile], name: str) -> bytes:
    content = bytearray()
    try:
        with opened() as file:
            while len(content) <= limits.FILE_BYTES and (block := file.read(1 << 20)):
                content += block
    except Exception as error:
        raise InputError(
            f"{quoted(name)} cannot be unpacked ({error}). If the archive has a password, unpack it "
            "yourself; otherwise download it again."
        ) from None
    limits.at_most(limits.FILE_BYTES, len(content), "bytes unpacked")
    return bytes(content)


def _lacking(name: str) -> InputError:
    return InputError(f"The export has no file {quoted(name)}. Download it again, whole.")


def _resources(content: bytes) -> dict[str, dict[str, Any]]:
    try:
        return {str(each["name"]): each for each in json.loads(decode(content, Reading()))["resources"]}
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{_DESCRIPTOR} is not JSON with a list of named resources. Export again.") from None


def _resource(resources: dict[str, Any], name: str, folder: str, files: _Files, reading: Reading) -> Titled:
    resource = resources.get(name, {})
    rows, paths = resource.get("data"), resource.get("path")
    if not paths and isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows):
        return name, from_frame(pd.DataFrame(rows, dtype=object), reading)
    paths = paths if isinstance(paths, list) else [paths]
    if not paths or not all(isinstance(path, str) and path.isprintable() for path in paths):
        raise InputError(f"{_DESCRIPTOR} gives no path for {name}. Check that it is a Camtrap DP package.")
    for path in paths:
        if ":" in path or path.startswith(("/", "\\", "~")) or ".." in re.split(r"[/\\]", path):
            raise InputError(
                f"The path of {name}, {quoted(path)}, leads outside the package, and is not followed. "
                f"Put that file beside {_DESCRIPTOR}, and write its name there."
            )
    declared = resource.get("encoding")
    if isinstance(declared, str) and declared.isprintable() and declared.lower() not in ("utf-8", "utf8"):
        reading = replace(reading, encoding=reading.encoding or declared)
    return _table([posixpath.normpath(posixpath.join(folder, path)) for path in paths], files, reading)


def _table(parts: list[str], files: _Files, reading: Reading) -> Titled:
    """One table from its files, of which the later may repeat the header."""
    title = posixpath.basename(parts[0]) + (f" and {len(parts) - 1} more" if len(parts) > 1 else "")
    with about(None, title):
        return title, table_in(_content(parts, files), reading, "Save it as CSV.")


def _content(parts: list[str], files: _Files) -> bytes:
    contents: list[bytes] = []
    for name in parts:
        content = files.read(name)
        if name.lower().endswith(".gz"):
            content = _bounded(lambda packed=content: gzip.GzipFile(fileobj=io.BytesIO(packed)), name)  # type: ignore[misc]
        if contents and _header(content) == _header(contents[0]):
            content = content.partition(b"\n")[2]
        elif contents and re.search(rb"deployment_?id", _header(content), re.IGNORECASE):
            raise InputError(
                f"The columns of {quoted(name)} differ from the first file's. Export them together."
            )
        contents.append(content if content.endswith(b"\n") or len(parts) == 1 else content + b"\n")
        limits.at_most(limits.FILE_BYTES, sum(map(len, contents)), "bytes")
    return b"".join(contents)


def _header(content: bytes) -> bytes:
    return content[:100_000].partition(b"\n")[0].removeprefix(b"\xef\xbb\xbf").strip()
