"""eBird's columns, a block of rows at a time, so that a file of any size takes the same memory."""

from collections.abc import Collection, Iterator, Sequence
from typing import IO

import numpy as np
import polars as pl

from occjax.errors import InputError, listed, warn
from occjax.readers.ebird.download import LONGEST_LINE, File, opened
from occjax.readers.tables.cells import bare, quoted
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.sources import table_of

BLOCK_BYTES = 1 << 23
HEADERS = {
    "checklist": "SAMPLING EVENT IDENTIFIER",
    "group": "GROUP IDENTIFIER",
    "complete": "ALL SPECIES REPORTED",
    "locality": "LOCALITY ID",
    "observer": "OBSERVER ID",
    "date": "OBSERVATION DATE",
    "time": "TIME OBSERVATIONS STARTED",
    "duration": "DURATION MINUTES",
    "distance": "EFFORT DISTANCE KM",
    "observers": "NUMBER OBSERVERS",
    "protocol": "PROTOCOL NAME",
    "latitude": "LATITUDE",
    "longitude": "LONGITUDE",
    "country": "COUNTRY CODE",
    "state": "STATE CODE",
    "county": "COUNTY CODE",
    "bcr": "BCR CODE",
    "species": "SCIENTIFIC NAME",
    "common": "COMMON NAME",
    "subspecies": "SUBSPECIES SCIENTIFIC NAME",
    "category": "CATEGORY",
    "count": "OBSERVATION COUNT",
}
_ROLES = {bare(header): role for role, header in HEADERS.items()} | {"protocoltype": "protocol"}  # till 2025
_AS_SENT = "Use the file as eBird sent it, or correct the cell."


def blocks(file: File, needed: Collection[str], refused: str | None = None) -> Iterator[pl.DataFrame]:
    """The rows as text, with a column for each of `HEADERS` and their line numbers in `row`."""
    with opened(file) as stream:
        first = stream.readline(LONGEST_LINE) if stream else b""
        header = first.decode("utf-8-sig", "replace").rstrip()
        # Anything but eBird's own text has been through R or a spreadsheet, and so is small.
        as_sent = "\t" in header and not {*'"\0\r'} & {*header} and "checklist" in _places(header.split("\t"))
        if as_sent or file.source is None:
            names = header.split("\t")
            found = _sent(stream, len(names), _required(_places(names), needed, refused))
        else:
            found = _saved(file, needed, refused)
        for block in found:
            absent = {role: pl.lit(None, pl.String) for role in HEADERS if role not in block.columns}
            # No blank lines, and no second header where two files were joined.
            filled = pl.any_horizontal(pl.col(*needed).str.strip_chars() != "")
            yield block.filter(filled, pl.col("checklist").ne_missing(HEADERS["checklist"])).with_columns(
                **absent
            )


def _places(names: Sequence[str]) -> dict[str, int]:
    return {_ROLES[bare(name)]: at for at, name in enumerate(names) if bare(name) in _ROLES}


def _required(places: dict[str, int], needed: Collection[str], refused: str | None) -> dict[str, int]:
    if refused in places:
        raise InputError(
            "This file has species, so it holds observations. Give those first, and second the checklists: "
            "eBird's sampling event data, a file with 'sampling' in its name."
        )
    if lacking := [HEADERS[role] for role in needed if role not in places]:
        raise InputError(
            f"There is no column {listed(lacking)}. Give the observations of the eBird Basic Dataset and "
            "then its sampling event data, with the columns that eBird sent."
        )
    return places


def _sent(stream: IO[bytes], cells: int, places: dict[str, int]) -> Iterator[pl.DataFrame]:
    """Tab-separated lines, in which a quotation mark is a character like any other."""
    start, roles = 2, sorted(places, key=places.__getitem__)
    header = "\t".join(map(str, range(cells))).encode() + b"\n"
    while text := stream.read(BLOCK_BYTES) + stream.readline(LONGEST_LINE):
        lines = _whole_lines(text, cells, start)
        block = pl.read_csv(
            header + text,
            separator="\t",
            quote_char=None,
            columns=sorted(places.values()),
            infer_schema=False,
            truncate_ragged_lines=True,  # the tab that ends each line, or one in a comment
            encoding="utf8-lossy",
        )
        yield (block.rename(dict(zip(block.columns, roles, strict=True))).with_row_index("row", start))
        start += lines


def _whole_lines(text: bytes, cells: int, start: int) -> int:
    """The number of lines, none of which may be cut short. Polars would fill such a line with blanks."""
    codes = np.frombuffer(text, np.uint8)
    ended = text.endswith(b"\n")
    lines, tabs = np.count_nonzero(codes == 10) + (not ended), text.count(b"\t", 0, text.find(b"\n"))
    if tabs < cells - 1 or np.count_nonzero(codes == 9) != lines * tabs:
        for row, line in enumerate(text.split(b"\n"), start):
            if (found := line.count(b"\t") + 1) < cells and line.strip(b" \t\r\x1a"):
                raise InputError(
                    f"Line {row:,} has {found} of {cells} cells, so the file is cut short or damaged there. "
                    "Download or unpack it again."
                )
    if not ended and not text.endswith((b"\t", b"\x1a")):
        warn("An eBird file ends within a line. Check that it was downloaded and unpacked whole.")
    return int(lines)


def _saved(file: File, needed: Collection[str], refused: str | None) -> Iterator[pl.DataFrame]:
    table = table_of(file.source, Reading(only=frozenset(_ROLES)), "Save the right one as a CSV file.")
    columns = list(table.columns.values())
    texts = {
        role: pl.Series(columns[at].texts, dtype=pl.String).gather(columns[at].codes)
        for role, at in _required(_places(list(table.columns)), needed, refused).items()
    }
    yield (pl.DataFrame({"row": pl.Series(table.rows, dtype=pl.UInt32), **texts}))


def _number(role: str, least: float = 0, most: float = 1e9) -> pl.Expr:
    number = pl.col(role).cast(pl.Float64, strict=False)
    return pl.when(number.is_between(least, most)).then(number)


def _hours() -> pl.Expr:
    clock = pl.col("time").str.extract_groups(r"^([01]?\d|2[0-3]):([0-5]\d)(?::\d\d)?$").struct
    return clock.field("1").cast(pl.Float64) + clock.field("2").cast(pl.Float64) / 60


_TRUTHS = {"1": True, "1.0": True, "true": True, "0": False, "0.0": False, "false": False}
_VALUES = {
    "date": (
        pl.col("date")
        .str.extract(r"^(\d{4}-\d\d-\d\d)(?: 00:00:00)?$")
        .str.to_date("%Y-%m-%d", strict=False),
        "a date such as 2021-05-30",
    ),
    "time": (_hours(), "a time such as 06:30:00"),
    "complete": (pl.col("complete").str.to_lowercase().replace_strict(_TRUTHS, default=None), "1 or 0"),
    "latitude": (_number("latitude", -90, 90), "a latitude"),
    "longitude": (_number("longitude", -180, 180), "a longitude"),
    **{role: (_number(role), "a number such as 2.5") for role in ("duration", "distance", "observers")},
    # NaN stands for X: some were there, and nobody counted them.
    "count": (
        pl.when(pl.col("count").is_in(["X", "x"]))
        .then(np.nan)
        .when(_number("count") % 1 == 0)
        .then(_number("count")),
        "a count or X",
    ),
}


def typed(block: pl.DataFrame, roles: Collection[str], filled: Collection[str] = ()) -> pl.DataFrame:
    """The block with these columns as dates, numbers or trimmed text. The `filled` ones have no blank."""
    block = block.with_columns(pl.col(*roles).str.strip_chars())
    blanks = {role: [""] if role == "country" else ["", "NA"] for role in roles}  # NA is Namibia too
    block = block.with_columns(pl.when(~pl.col(role).is_in(blanks[role])).then(role) for role in roles)
    values = block.with_columns(**{role: _VALUES[role][0] for role in roles if role in _VALUES})
    for role in roles:
        wrong = values[role].is_null() & (block[role].is_not_null() | (role in filled))
        if wrong.any():
            row, text = block.filter(wrong).select("row", role).row(0)
            fault = "is empty" if text is None else f"has {quoted(text)}, which is not {_VALUES[role][1]}"
            raise InputError(f"Line {row:,}, column {HEADERS[role]} {fault}. {_AS_SENT}")
    return values
