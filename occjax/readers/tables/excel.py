"""Excel workbooks, .xlsx and .xls."""

import datetime
import io
import re
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from occjax.errors import InputError, listed, unknown
from occjax.readers.tables import limits
from occjax.readers.tables.cells import as_text, folded
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.table import Table, from_rows

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^<>]*?\s)?r\s*=\s*["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")
_ERROR_CELL = re.compile(rb"""(<(?:\w+:)?c\s[^<>]*?\bt=["'])e(?=["'])""")

# The records of an .xls file that hold an error, typed or calculated. The group is the byte that says so.
_XLS_ERROR = re.compile(
    rb"\x05\x02\x08\x00.{6}(?P<typed>[\x00\x07\x0f\x17\x1d\x24]\x01)"
    rb"|\x06\x00.{8}(?P<result>\x02.[\x00\x07\x0f\x17\x1d\x24]).{3}\xff\xff",
    re.DOTALL,
)
_ERRORS = {0x00: "#NULL!", 0x07: "#DIV/0!", 0x0F: "#VALUE!", 0x17: "#REF!", 0x1D: "#NAME?", 0x24: "#NUM!"}
_DAY_ZERO = datetime.datetime(1899, 12, 31)


def is_workbook(content: bytes) -> bool:
    """Whether the bytes begin as a workbook does, whatever the file is called."""
    return content.startswith((_ZIP, _XLS))


def read_workbook(content: bytes, reading: Reading, remedy: str, usual_sheet: str | None = None) -> Table:
    """The table on the chosen sheet, or else on the usual one or the only one with anything in it."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with _damage_reported():
        book = CalamineWorkbook.from_filelike(io.BytesIO(_vetted(content)))
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if reading.sheet is None:
            chosen = [name for name in names if book.get_sheet_by_name(name).start is not None] or names[:1]
            chosen = [
                name for name in chosen if usual_sheet and folded(name) == folded(usual_sheet)
            ] or chosen
        else:
            chosen = [name for name in names if folded(name) == folded(reading.sheet)]
        if not chosen:
            raise unknown("sheet", reading.sheet, names)
        if len(chosen) > 1:
            raise InputError(f"The workbook has several sheets: {listed(map(repr, chosen), 20)}. {remedy}")
        sheet = book.get_sheet_by_name(chosen[0])
        last_row, last_column = sheet.end or (0, 0)
        limits.at_most(limits.SHEET_CELLS, (last_row + 1) * (last_column + 1), "cells in one sheet")
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        if content.startswith(_XLS):
            _show_errors(rows, content, chosen[0])
    _clocks_as_hours(rows, reading)
    reading.note(f"The sheet read is {chosen[0]!r}.")
    return from_rows(([as_text(cell, reading.decimal) for cell in row] for row in rows), reading)


def _show_errors(rows: list[list[Any]], content: bytes, sheet: str) -> None:
    """Put back the errors of an .xls sheet, such as #DIV/0!, which calamine gives as blanks.

    A record does not name its sheet. So the file is read again with its errors turned into truth
    values, and the blanks that have become such values are this sheet's errors.
    """
    from python_calamine import CalamineWorkbook

    changed, errors = bytearray(content), {}
    for record in _XLS_ERROR.finditer(content):
        place = struct.unpack_from("<HH", content, record.start() + 4)
        if record["typed"]:
            errors[place], changed[record.end("typed") - 1] = _ERRORS[record["typed"][0]], 0
        else:
            errors[place], changed[record.start("result")] = _ERRORS[record["result"][-1]], 1
    if not errors:
        return
    book = CalamineWorkbook.from_filelike(io.BytesIO(changed))
    again = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    for (row, column), error in errors.items():
        if row < len(rows) and column < len(rows[row]) and rows[row][column] == "" != again[row][column]:
            rows[row][column] = error


def _clocks_as_hours(rows: list[list[Any]], reading: Reading) -> None:
    """A time past 24:00 is stored as a day of January 1900. If there is one, every time becomes hours."""

    def past_midnight(cell: object) -> bool:
        return isinstance(cell, datetime.date) and (cell.year, cell.month) == (1900, 1)

    if not any(past_midnight(cell) or isinstance(cell, datetime.timedelta) for row in rows for cell in row):
        return
    for row in rows:
        for at, cell in enumerate(row):
            if isinstance(cell, datetime.time):
                row[at] = datetime.datetime.combine(_DAY_ZERO, cell) - _DAY_ZERO
            elif past_midnight(cell):
                row[at] = datetime.datetime.fromisoformat(cell.isoformat()) - _DAY_ZERO
    reading.note("Times became hours, counting on past 24.")


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine's Rust code is not an Exception
        raise InputError(
            f"The workbook cannot be opened ({error}). If it is damaged or has a password, "
            "open it in Excel and save it as CSV."
        ) from None


def _vetted(content: bytes) -> bytes:
    """The workbook, checked for size. calamine allocates first, and ends the process if that fails."""
    if content.startswith(_XLS):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        entries = archive.infolist()
        limits.at_most(limits.WORKBOOK_BYTES, sum(entry.file_size for entry in entries), "bytes unpacked")
        if not any(entry.filename.lower().endswith("workbook.xml") for entry in entries):
            raise InputError("This is an archive, but not an .xlsx workbook. Save the table as .xlsx or CSV.")
        vetted = io.BytesIO()
        with zipfile.ZipFile(vetted, "w") as copy:
            for entry in {entry.filename: entry for entry in entries}.values():
                with archive.open(entry) as file:
                    part = file.read(entry.file_size)  # no more than was declared
                _check_extent(part)
                # calamine gives an error such as #DIV/0! as a blank, which would pass for a missed visit.
                copy.writestr(entry.filename, _ERROR_CELL.sub(rb"\1str", part))
    return vetted.getvalue()


def _check_extent(part: bytes) -> None:
    """A sheet is held as one rectangle, so a single stray cell far away can ask for gigabytes."""
    rows, letters = 0, set()
    for cell in _FILLED_CELL.finditer(part):
        letters.add(cell[1].upper()[:8])
        rows = max(rows, int(cell[2][:12]))
    columns = max(
        (sum((letter - 64) * 26**power for power, letter in enumerate(name[::-1])) for name in letters),
        default=0,
    )
    limits.at_most(limits.SHEET_CELLS, rows * columns, "cells in one sheet, up to its last filled cell")
