"""The two tables in a Camtrap DP package or a Wildlife Insights export."""

import json
import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from occjax.errors import InputError, listed, warn
from occjax.readers.archives import Files, files_in, is_archive, is_named, refuse_blank_lines
from occjax.readers.cameras.rows import appended, rows_in
from occjax.readers.tables import limits
from occjax.readers.tables.cells import quoted
from occjax.readers.tables.files import decode
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.sources import Source, about, path_of, table_in
from occjax.readers.tables.table import Table, from_frame
from occjax.summaries import printable

Titled = tuple[str, Table]

ALONE = "Give a table of records with one of deployments, or the folder or zip of an export."
_DESCRIPTOR = "datapackage.json"
_DESCRIPTOR_BYTES = 20_000_000  # JSON can take forty times its size in memory
_DEPTH = 3
_RECORDS = ("observations", "sequences", "images")
_PART = r"([_-][\d_-]+)?\.csv"


def is_export(source: Source) -> bool:
    """Whether this is a folder, a zip or a package's descriptor, and not a table."""
    return is_archive(source) or (isinstance(source, str | os.PathLike) and _is_descriptor(Path(source)))


def tables_in(source: Source, for_records: Reading, for_deployments: Reading) -> tuple[Titled, Titled]:
    """The records and the deployments, each with the name of its file."""
    path = path_of(source)
    with files_in(path.parent if _is_descriptor(path) else path, _listing) as files:
        if described := _descriptors(path, files):
            folder, resources = posixpath.dirname(_only(described)), _resources(described[0], files)
            return (
                _resource(resources, "observations", folder, files, for_records),
                _resource(resources, "deployments", folder, files, for_deployments),
            )
        placed = files.matching(r"deployments(_\d+)?\.csv")
        folder = posixpath.dirname(_only(placed))
        files.names = [name for name in files.names if posixpath.dirname(name) == folder]
        deployments = _table(placed, files, for_deployments)
        return _records_of(deployments[1], files, for_records), deployments


def could_be_read(path: Path, export: Path) -> bool:
    """Whether a file at `path` would be one of the export's own, by its name or by the descriptor's word."""
    export, path = path_of(export), path_of(path)
    folder = export.parent if _is_descriptor(export) else export
    if not folder.is_dir():
        return False
    usual = rf"({'|'.join(_RECORDS)}|deployments|media|cameras|projects){_PART}.*|datapackage\.json"
    with files_in(folder, _listing) as files, suppress(InputError):
        own = files.matching(usual)
        for name in _descriptors(export, files):
            paths = (each for resource in _resources(name, files).values() for each in _paths(resource))
            own += [posixpath.join(posixpath.dirname(name), str(each)) for each in paths]
    if path.exists() and any(os.path.exists(folder / name) and path.samefile(folder / name) for name in own):
        return True
    return path.resolve().is_relative_to(folder.resolve()) and is_named(path.name, usual)


def _is_descriptor(path: Path) -> bool:
    return path.suffix.lower() == ".json"


def _descriptors(path: Path, files: Files) -> list[str]:
    return [path.name] if _is_descriptor(path) else files.matching(re.escape(_DESCRIPTOR))


def _only(names: list[str]) -> str:
    if not names:
        raise InputError(f"There is no {_DESCRIPTOR} and no deployments.csv. {ALONE}")
    if len(names) > 1:
        raise InputError(f"There are several exports here: {listed(map(quoted, names), 4)}. Give one alone.")
    return names[0]


def _listing(root: Path) -> Iterator[str]:
    """The files down to the first folder of an export, whose own folders hold only its images."""
    for folder, below, names in os.walk(root):
        within = Path(folder).relative_to(root)
        exported = any(is_named(name, r"datapackage\.json|deployments\.csv") for name in names)
        if len(within.parts) >= _DEPTH or exported:
            below.clear()
        yield from ((within / name).as_posix() for name in names)


def _records_of(deployments: Table, files: Files, reading: Reading) -> Titled:
    """Each project's records. One of sequences has a table of images too, which only repeats them."""
    project = deployments.find("project_id")
    wanting = set(project.texts if project else [""])
    found: list[Titled] = []
    for kind in _RECORDS:
        parts = files.matching(kind + _PART) if wanting else []
        parts = [name for name in parts if re.search(rb"\S.*[\r\n]\s*?\S", files.read(name)[:1_000_000])]
        # The images of the two kinds of project have different columns, so they are read apart.
        tables = [
            _table(each, files, reading) for each in ([[p] for p in parts] if found else [parts]) if each
        ]
        served: set[str] = set()
        for title, table in tables:
            own = table.find("project_id") if project else None
            if found and own:
                table = rows_in(table, np.isin(own.texts, [*wanting])[own.codes])
            found.append((title, table))
            served |= set(own.texts) if own else wanting
        wanting -= served
    if not found:
        raise InputError(f"There are no records in {', '.join(f'{k}.csv' for k in _RECORDS)}. {ALONE}")
    if wanting:
        warn(
            printable(
                f"Project {listed(sorted(wanting))} has deployments but no records, so it was read as having "
                "seen nothing. If its table is missing, download it again, or delete those deployments."
            )
        )
    titles, kept = zip(*([each for each in found if len(each[1].rows)] or found), strict=True)
    return listed(titles, 3), appended(kept, {"timestamp": "start_time"})


def _resources(name: str, files: Files) -> dict[str, dict[str, Any]]:
    text = decode(files.read(name, _DESCRIPTOR_BYTES), Reading())
    try:
        return {str(each["name"]): each for each in json.loads(text)["resources"]}
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{_DESCRIPTOR} is not JSON with a list of named resources. Export again.") from None


def _paths(resource: dict[str, Any]) -> list[Any]:
    paths = resource.get("path") or []
    return paths if isinstance(paths, list) else [paths]


def _resource(resources: dict[str, Any], name: str, folder: str, files: Files, reading: Reading) -> Titled:
    resource = resources.get(name, {})
    rows, paths = resource.get("data"), _paths(resource)
    if not paths and isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows):
        limits.at_most(limits.SHEET_CELLS, len(rows) * len(set().union(*rows)), "cells")
        return name, from_frame(pd.DataFrame(rows, dtype=object), reading)
    if not paths or not all(isinstance(path, str) and path.isprintable() for path in paths):
        raise InputError(f"{_DESCRIPTOR} gives no path for {name}. Check that it is a Camtrap DP package.")
    parts: dict[str, None] = {}
    for path in paths:
        if ":" in path or path.startswith(("/", "\\", "~")) or ".." in re.split(r"[/\\]", path):
            raise InputError(
                f"The path of {name}, {quoted(path)}, leads outside the package, and is not followed. "
                f"Put that file beside {_DESCRIPTOR}, and write its name there."
            )
        if (part := posixpath.normpath(posixpath.join(folder, path))) in parts:
            raise InputError(f"{_DESCRIPTOR} lists {quoted(path)} more than once for {name}. List it once.")
        parts[part] = None
    declared = resource.get("encoding")
    if isinstance(declared, str) and declared.isprintable() and declared.lower() not in ("utf-8", "utf8"):
        reading = replace(reading, encoding=reading.encoding or declared)
    return _table(list(parts), files, reading)


def _table(parts: list[str], files: Files, reading: Reading) -> Titled:
    """One table from its files, of which the later may repeat the header."""
    title = posixpath.basename(parts[0]) + (f" and {len(parts) - 1} more" if len(parts) > 1 else "")
    with about(None, title):
        return title, table_in(_content(parts, files), reading, "Save it as CSV.")


def _content(parts: list[str], files: Files) -> bytes:
    contents: list[bytes] = []
    size = 0
    for name in parts:
        content = files.read(name)
        refuse_blank_lines(content, name)
        if contents and _header(content) == _header(contents[0]):
            content = content.partition(b"\n")[2]
        elif contents and re.search(rb"deployment_?id", _header(content), re.IGNORECASE):
            raise InputError(
                f"The columns of {quoted(name)} differ from the first file's. Export them together."
            )
        contents.append(content if content.endswith(b"\n") or len(parts) == 1 else content + b"\n")
        limits.at_most(limits.FILE_BYTES, size := size + len(content), "bytes")
    return b"".join(contents)


def _header(content: bytes) -> bytes:
    return content[:100_000].partition(b"\n")[0].removeprefix(b"\xef\xbb\xbf").strip()
