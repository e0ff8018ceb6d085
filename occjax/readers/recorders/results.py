"""BirdNET's layouts, read into one list of scored clips. Columns are found by name, as versions differ."""

import csv
import itertools
import math
import ntpath
import os
import posixpath
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

from occjax.errors import InputError, listed, warn
from occjax.readers.archives import Files, is_archive, is_named
from occjax.readers.recorders import files as sources
from occjax.readers.recorders.files import AUDACITY, LISTS, OF_ONE_RECORDING, SETTINGS, TABLES, Rows
from occjax.readers.tables.cells import DETECTED, MISSING, bare, quoted
from occjax.readers.tables.files import decode
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.sources import Source, about, name_of, path_of
from occjax.summaries import printable

_COLUMNS = {
    "folders": "indir folder",
    "site": "site",
    "path": "beginpath filepath file infile input beginfile filename recording path",
    # In a combined Raven table Begin Time runs on across the recordings, so it is the last resort.
    "offset": "fileoffsets starts start offset starttime begintimes",
    "scientific": "scientificname",
    "common": "commonname top1match",
    "code": "speciescode",
    "label": "speciesname species label",
    "score": "confidence top1dist",
    "verdict": "verified verify correct valid validation validated confirmed outcome",
    "floor": "minconf",
}
_NAMES = ("scientific", "common", "code", "label")
_VERDICTS = DETECTED | {"1": 1.0, "0": 0.0, "positive": 1.0, "negative": 0.0}
_VERDICTS |= dict.fromkeys([*MISSING, "?", "unsure"], math.nan)
_ITS_OWN = r".*\.birdnet\.(selection|results)\..*|birdnet_(\w+table|kaleidoscope|audacitylabels)\..*"
_BATCH = 256  # rows: few enough to be freed before the garbage collector takes an interest
_AGAIN = "Copy the file again, or run BirdNET again."


class Header(NamedTuple):
    """Where a layout keeps things."""

    width: int
    path: tuple[int, ...]
    names: dict[str, int]
    offset: int
    value: int
    floor: int | None
    sited: bool
    """Whether someone has added a column of sites, which then stands for the recording's folder."""
    runs_on: bool
    """Whether the offset would run on across several recordings."""


def _numbering() -> dict[Any, int]:
    return defaultdict(itertools.count().__next__)


@dataclass
class Clips:
    """A few seconds of a recording each, with a label and a value: its score, or a listener's 0 or 1."""

    recordings: dict[tuple[str, str], int] = field(default_factory=_numbering)
    """The number of each recording, by its path as the rows give it and as its file of results implies it."""
    labels: dict[tuple[str, ...], int] = field(default_factory=_numbering)
    """The number of each label, by its scientific name, common name, code and the two names in one."""
    recording: "array[int]" = field(default_factory=lambda: array("i"))
    label: "array[int]" = field(default_factory=lambda: array("i"))
    offset: "array[float]" = field(default_factory=lambda: array("f"))
    value: "array[float]" = field(default_factory=lambda: array("d"))
    row: "array[int]" = field(default_factory=lambda: array("i"))
    floors: set[float] = field(default_factory=set)
    """The values of `min_conf` that the files state."""


class _Numbers(dict[Any, int]):
    """The number of each set of cells, which is worked out only once."""

    def __init__(self, number: Callable[[Sequence[str]], int]) -> None:
        self.number = number

    def __missing__(self, cells: Any) -> int:
        parts = [cells] if isinstance(cells, str) else cells
        return self.setdefault(cells, self.number([part.strip() for part in parts]))


def is_birdnet(source: Source) -> bool:
    """Whether this is a table of BirdNET's, or a folder or a zip that has files with its names."""
    with suppress(InputError, csv.Error), sources.files_of(source) as files:
        if is_archive(source) or files.matching(_ITS_OWN):
            return bool(files.matching(_ITS_OWN))
        header = _find_header(sources.rows_of_file(files, files.names[0], Reading(), []), "score")[0]
        return header is not None and bool(header.path) and "common" in header.names
    return False


def read_clips(source: Source, value: str, reading: Reading, besides: Source = None) -> Clips:
    """The clips in a table, a folder or a zip, with their "score" or "verdict". `besides` is not read."""
    clips = Clips()
    if not isinstance(source, str | os.PathLike):
        with about(None, "The data frame"):
            _read(sources.rows_of_frame(source, reading), "", value, clips, needed=True)
        return clips
    root, many = path_of(source).absolute(), is_archive(source)
    folder = (root.stem if root.is_file() else root.resolve().name) if many else root.parent.resolve().name
    other = path_of(besides).absolute() if isinstance(besides, str | os.PathLike) else None
    skipped, cut = [], []
    with about(None, name_of(root, "")), sources.files_of(source) as files:
        for name in files.matching(TABLES) if many else files.names:
            ends: list[str] = []
            with about(None, name) if many else nullcontext():
                if many and (is_named(name, f"{SETTINGS}|{LISTS}") or root / name == other):
                    _read_settings(files, name, clips, reading)
                    continue
                if many and is_named(name, r"birdnet_audacitylabels\..*"):  # it names no recording
                    skipped.append(name)
                    continue
                needed = not many or is_named(name, _ITS_OWN)
                rows = sources.rows_of_file(files, name, reading, ends)
                if not (header := _read(rows, f"{folder}/{name}", value, clips, needed)):
                    skipped.append(name)
                # The table for R has long been written without a last line break.
                elif ends and ends[-1] != "\n" and header.floor is None:
                    cut.append(name)
        if not clips.recordings:
            raise InputError(
                "No row here names a recording. Give the folder of BirdNET's tables or CSV files."
            )
    if skipped:
        reading.note(f"These are not tables of results by recording, and were skipped: {listed(skipped, 4)}.")
    if cut:
        warn(printable(f"{listed(cut, 4)} ends without a line break, so it may be cut short. {_AGAIN}"))
    return clips


def _read_settings(files: Files, name: str, clips: Clips, reading: Reading) -> None:
    """BirdNET's notes on a run: the recordings that it combined, and the lowest score that it kept."""
    content = files.read(name) if is_named(name, f"{SETTINGS}|{LISTS}") else b""
    for line in filter(None, decode(content, reading).splitlines()) if content.strip() else ():
        if is_named(name, LISTS):
            clips.recordings[line.strip().replace("\\", "/"), ""]
        elif line.startswith("Minimum confidence,"):
            with suppress(ValueError):
                clips.floors.add(float(line.partition(",")[2]))


@lru_cache(100)
def _header(cells: tuple[str, ...], value: str) -> Header | None:
    names = [*map(bare, cells)]
    each = {role: [names.index(n) for n in usual.split() if n in names] for role, usual in _COLUMNS.items()}
    labels = {role: each[role][0] for role in _NAMES if each[role]}
    if not (each[value] and each["offset"] and labels):
        return None
    path = (*(each["site"] or each["folders"]), each["path"][0]) if each["path"] else ()
    offset, floor, sited = each["offset"][0], [*each["floor"], None][0], bool(path and each["site"])
    return Header(
        len(cells), path, labels, offset, each[value][0], floor, sited, names[offset] == "begintimes"
    )


def _find_header(rows: Rows, value: str) -> tuple[Header | None, int]:
    """The header, which may lie below a title, and its row's number."""
    number = 0
    for number, cells in enumerate(itertools.islice(rows, 10), 1):
        if header := _header(tuple(cells), value):
            return header, number - (cells is AUDACITY)
    return None, number


def _read(rows: Rows, name: str, value: str, clips: Clips, needed: bool) -> Header | None:
    """Add a table's clips."""
    own = match["recording"] + ".wav" if (match := OF_ONE_RECORDING.fullmatch(name)) else ""
    header = None
    try:
        header, done = _find_header(rows, value)
        if header is None and not done and name.lower().endswith(".results.txt"):
            header = _header(AUDACITY, value)  # the labels of a silent recording
        if header is None and needed:
            wanted = ", ".join(_COLUMNS[value].split()[:3])
            raise InputError(
                f"No row names the columns of species, start time and {value} ({wanted}). Check the file."
                if done
                else f"The file is empty. {_AGAIN}"
            )
        if header is not None:
            _add(rows, header, done, own, name, _score if value == "score" else _verdict, clips)
    except csv.Error:
        if needed or header:
            raise InputError("A quote opens and is not closed, or the file is cut short. Check it.") from None
    return header


def _add(
    rows: Rows, header: Header, done: int, own: str, name: str, parse: Callable[[str], float], clips: Clips
) -> None:
    if not (header.path or own or "birdnet_" not in posixpath.basename(name).lower()):
        raise InputError("The rows do not name their recordings. Have BirdNET write a table or CSV as well.")
    implied = own or ("" if header.path else name)

    def recording(parts: Sequence[str]) -> int:
        path = f"{parts[0]}/{ntpath.basename(parts[1])}" if header.sited else "/".join(parts)
        return clips.recordings[path.replace("\\", "/"), implied]

    paths = _Numbers(recording)
    labels = _Numbers(
        lambda parts: clips.labels[
            tuple(dict(zip(header.names, parts, strict=True)).get(role, "") for role in _NAMES)
        ]
    )
    path_in = itemgetter(*header.path) if header.path else lambda _: ""
    while batch := list(itertools.islice(rows, _BATCH)):
        numbers: Sequence[int] = range(done + 1, (done := done + len(batch)) + 1)
        try:  # the quick way, for rows just as BirdNET writes them
            offsets, values = ([*map(float, map(itemgetter(at), batch))] for at in header[3:5])
            plain = {*map(len, batch)} == {header.width} and parse is _score
            plain = plain and min(offsets + values) >= 0 and max(values) <= 1
            plain = plain and math.isfinite(sum(offsets + values))
        except (ValueError, IndexError):
            plain = False
        if not plain:
            if not (checked := [*_checked(batch, numbers, header, parse)]):
                continue
            batch, numbers, offsets, values = map(list, zip(*checked, strict=True))
        clips.recording.extend(map(paths.__getitem__, map(path_in, batch)))
        clips.label.extend(map(labels.__getitem__, map(itemgetter(*header.names.values()), batch)))
        clips.offset.extend(offsets)
        clips.value.extend(values)
        clips.row.extend(numbers)
        if header.floor is not None:
            with suppress(ValueError):
                clips.floors.update(map(_score, {*map(itemgetter(header.floor), batch)}))
    if header.runs_on and len(paths) > 1:
        raise InputError("Begin Time runs on across the recordings. Add Raven's column File Offset (s).")
    if own and not paths:
        clips.recordings["", own]  # it was analysed, and nothing was heard


def _checked(
    batch: list[Sequence[str]], numbers: Sequence[int], header: Header, parse: Callable[[str], float]
) -> Iterator[tuple[Sequence[str], int, float, float]]:
    """The rows that hold a clip, each with its number, offset and value."""
    for number, row in zip(numbers, batch, strict=True):
        if not "".join(row).strip() or (len(row) == header.width and bare(row[header.value]) == "confidence"):
            continue  # a blank line, or the header again where tables were joined
        if (extra := len(row) - header.width) > 0 and header.path and "".join(row[header.width :]).strip():
            at = header.path[-1 if len(header.path) == 1 else 0]  # BirdNET does not quote a comma in a path
            row = [*row[:at], ",".join(row[at : at + extra + 1]), *row[at + extra + 1 :]]
        if extra < 0 and len(row) <= max(*header.path, *header.names.values(), *header[3:5]):
            raise InputError(f"Row {number} is cut short, with {len(row)} of {header.width} cells. {_AGAIN}")
        yield (
            row,
            number,
            _cell(row[header.offset], _seconds, number),
            _cell(row[header.value], parse, number),
        )


def _cell(text: str, parse: Callable[[str], float], number: int) -> float:
    try:
        return parse(text.strip())
    except (ValueError, KeyError):
        raise InputError(
            f"Row {number} has {quoted(text)}, which is not {_WANTED[parse]}. Correct it."
        ) from None


def _seconds(text: str) -> float:
    parts = text.replace(",", ".").split(":")  # some versions write 00:01:30.00
    seconds = sum(float(part) * 60**place for place, part in enumerate(reversed(parts)))
    if not 0 <= seconds < math.inf:
        raise ValueError
    return seconds


def _score(text: str) -> float:
    if not 0 <= (score := float(text.replace(",", "."))) <= 1:
        raise ValueError
    return score


def _verdict(text: str) -> float:
    return _VERDICTS[text.casefold().removesuffix(".0")]


_WANTED: dict[Callable[[str], float], str] = {
    _seconds: "a number of seconds",
    _score: "a confidence from 0 to 1",
    _verdict: "1, 0, yes, no or empty",
}
