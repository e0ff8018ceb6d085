"""The top of a table: which row is its header, and whether a row of units or more names is below it."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from occjax.data.sites import is_id_name
from occjax.errors import warn
from occjax.readers.tables.cells import DETECTED, MISSING, Column, bare
from occjax.readers.tables.numbered import as_whole
from occjax.readers.tables.reading import Reading

SITE_NAMES = ("site", "siteid", "sitename", "sitecode", "siteno", "sitenumber", "sites", "id", "rownames")
_VALUE = re.compile(r"[-+−]?[\d.,]+(e[-+]?\d+)?|[01.-]+", re.IGNORECASE)
_DOTTED_DATE = re.compile(r"0?[1-9]\d{0,3}\.(0?[1-9]|[1-3]\d)(\.\d{0,4})?")
_ROW_LABEL = re.compile(r"(survey|visit|julian)?dates?|dayofyear|observers?|units?|text|string|character")
UNIT = re.compile(
    r"[(\[].*[)\]]|%|[°º].?|deg.*|(sq\.? ?)?[kcm]?m[²³23]?( ?a\.?s\.?l\.?)?"
    r"|ha|[km]?g|ft|mi|[cfs]|h|hrs?|mins?|sec"
    r"|(kilo|centi|milli)?met(re|er)s|hectares|percent|days?|nights?|hours|minutes|years|counts?|number|mph|kph"
    r"|ppm|db|lux|[a-zµ]{1,3}/[a-z]{1,3}[²³23]?|[01]/[01]|[dmyh]{2,4}([-/.:][dmyhs]{2,4})+|units?",
    re.IGNORECASE,
)


def find_start(
    filled: dict[int, list[str]], top: Sequence[Sequence[str]], reading: Reading
) -> tuple[int, bool]:
    """The number of the table's first row, and whether that row is a header."""
    data = [number for number, cells in filled.items() if not is_labels(cells)]
    labels = [number for number in filled if number not in data]

    def merit(number: int) -> tuple[int, bool, bool]:
        width = len(set(filled[number]))
        names_sites = any(bare(cell) in SITE_NAMES for cell in filled[number])
        return width, names_sites, number + 1 in (filled if width > 1 else data)

    if labels:
        best = max(labels, key=merit)
        width = len(filled[best])
        above = [filled[number] for number in data if number < best]
        widths = [len(cells) for number, cells in filled.items() if number > best]
        # Numbers above the header are labels, and no first site, if each has blanks after it.
        titles_only = all(
            len(cells) < width and (2 * len(cells) <= width > 3 or not all(map(is_value, cells[:2])))
            for cells in above
        )
        if not data or (titles_only and 2 * width >= np.median(widths or [0])):
            return best, True
    first, *rest = data
    row, *below = (list(map(as_whole, filled[number])) for number in data)
    blank_corner = bool(rest) and not top[first - 1][0].strip() and all(top[n - 1][0].strip() for n in rest)
    if _is_header(row, below) or _names_visits(row, below, blank_corner):
        return first, True
    numbers = [int(cell) for cell in row if cell.isdecimal() and len(cell) < 9]
    if len(numbers) > 2 and numbers == list(range(numbers[0], numbers[0] + len(numbers))):
        (warn if numbers[0] else reading.note)(
            f"Row {first} was read as a site, though its numbers count up as a header's do. "
            "If it is the header, name the columns y1, y2 and so on."
        )
    return first, False


def is_value(cell: str) -> bool:
    return cell.casefold() in MISSING or cell.casefold() in DETECTED or _VALUE.fullmatch(cell) is not None


def is_labels(cells: list[str]) -> bool:
    """Whether the row can only be names."""
    values = [cell for cell in cells if is_value(cell)]
    # Columns are often named y, n or t, but not all of them, and not twice.
    letters = len(set(values)) == len(values) < len(cells) and all(map(str.isalpha, values))
    return not values or (letters and all(len(cell) == 1 or cell.lower() == "present" for cell in values))


def _is_header(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row that could be data is a header, such as 'site, 1, 2, 3', or 'y' above 0s and 1s."""
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 5]
    words = sum(not is_value(cell) for cell in cells)
    words_below = max((sum(not is_value(cell) for cell in row) for row in below), default=words)
    only_letters = all(len(cell) == 1 and cell.isalpha() for cell in cells)
    if words > words_below + 1 or (only_letters and any(map(str.isdecimal, itertools.chain(*below)))):
        return True
    if len(numbers) < 2 or numbers[0] == 0 or any(np.diff(numbers) != 1):
        return False
    counts_below = any(cell.isdecimal() and cell not in ("0", "1") for row in below for cell in row[1:])
    return words > words_below or bare(cells[0]) in SITE_NAMES or numbers[0] > 1900 or not counts_below


def _names_visits(cells: list[str], below: list[list[str]], blank_corner: bool) -> bool:
    """Whether a row of numbers gives the visits' numbers or dates, above counts that could be like them."""
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 9]
    values = [cell for cell in cells if is_value(cell)]
    if len(values) < 2 or len(set(values)) < len(values):
        return False
    ids_below = [row[0] for row in below]
    counts_below = [int(cell) for row in below for cell in row[1:] if cell.isdecimal() and len(cell) < 9]
    decimals_below = any(re.search(r"\d[.,]\d", cell) for row in below for cell in row[1:])
    names_ids = is_id_name(cells[0]) and cells[0] not in ids_below
    if all(map(_DOTTED_DATE.fullmatch, values)):
        return names_ids or (bool(counts_below) and not decimals_below)
    if len(numbers) < len(values) or max(numbers) < 2:
        return False
    if numbers != sorted(numbers):  # days of the year start again after New Year
        return names_ids and numbers[0] > 250
    in_a_run = numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1
    unlike_ids = not is_value(cells[0]) and _shape(cells[0]) not in map(_shape, ids_below)
    far_above = bool(counts_below) and numbers[0] > 10 * max(1, *counts_below)
    return names_ids or far_above or (in_a_run and (blank_corner or len(numbers) > (2 if unlike_ids else 4)))


def _shape(name: str) -> tuple[bool, bool]:
    return any(map(str.isdigit, name)), len(name) > 3


def is_units(columns: Sequence[Column]) -> bool:
    """Whether the first row has units, dates or the like above numbers, and nothing that could be data."""
    if len(columns[0].codes) < 2:
        return False
    cells = [(column, column.texts[column.codes[0]]) for column in columns]
    filled = [(column, text) for column, text in cells if text.casefold() not in MISSING]
    if is_id_name(columns[0].name) and _ROW_LABEL.fullmatch(bare(cells[0][1])):
        return np.count_nonzero(columns[0].codes == columns[0].codes[0]) == 1
    # In a row that names no site, any word above numbers is their unit.
    nameless = is_id_name(columns[0].name) and cells[0][1].casefold() in MISSING
    if any(_VALUE.fullmatch(text) or (re.match(r"\d\d", text) and not nameless) for _, text in filled):
        return False
    if nameless and not filled:
        return True  # a dash for each column that has no unit
    units = [
        column for column, text in filled if _heads_numbers(column) and (nameless or UNIT.fullmatch(text))
    ]
    recur = any(np.count_nonzero(column.codes == column.codes[0]) > 1 for column, _ in filled)
    return any(not is_id_name(column.name) for column in units) and not recur


def is_second_header(columns: Sequence[Column]) -> bool:
    """Whether the first row names the columns again: it has a word of its own above each one of numbers."""
    cells = [column.texts[column.codes[0]] for column in columns]
    if len(columns[0].codes) < 3 or len(set(cells)) < len(cells) or not is_labels(cells) or not all(cells):
        return False
    recur = any(np.count_nonzero(column.codes == column.codes[0]) > 1 for column in columns)
    return (
        not recur and not any(cell[0].isdigit() for cell in cells) and sum(map(_heads_numbers, columns)) > 1
    )


def _heads_numbers(column: Column) -> bool:
    rest = [text for code, text in enumerate(column.texts) if code != column.codes[0]][:100]
    known = [text for text in rest if text.casefold() not in MISSING]
    return bool(known) and all(re.match(r"[-+−]?[.,]?\d", text) for text in known)
