"""Summaries that read well in a terminal and in a notebook, with all text kept inert."""

import html
import sys
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TypeAlias

import pandas as pd

Block: TypeAlias = str | pd.DataFrame
"""One line of text, or a table."""


def printable(text: object) -> str:
    """Text with control characters spelled out, so that a file cannot steer a terminal."""
    return "".join(
        repr(character)[1:-1] if unicodedata.category(character) in ("Cc", "Cf", "Cs") else character
        for character in str(text)
    )


def as_text(blocks: Sequence[Block]) -> str:
    """Blocks as plain text, with a blank line around each table."""
    parts = [
        printable(block)
        if isinstance(block, str)
        else f"\n{_cells(block).to_string(index=_labelled(block))}\n"
        for block in blocks
    ]
    return "\n".join(parts).replace("\n\n\n", "\n\n").strip("\n")


def as_html(blocks: Sequence[Block]) -> str:
    """Blocks as HTML. The first is the title."""
    parts = [
        f"<div>{html.escape(printable(block))}</div>"
        if isinstance(block, str)
        else f'<div style="overflow-x: auto; white-space: nowrap; margin: .6em 0">{html_table(block)}</div>'
        for block in blocks
    ]
    return f"<div><strong>{parts[0]}</strong>{''.join(parts[1:])}</div>"


def html_table(table: pd.DataFrame) -> str:
    cells = _cells(table)
    if not cells.columns.name and cells.index.nlevels == 1:  # or the index's name gets a row to itself
        cells = cells.rename_axis(index=None, columns=cells.index.name)
    return cells.to_html(index=_labelled(table), border=0)


class Summarised(ABC):
    """A value that shows itself as a summary, in text and in HTML."""

    @abstractmethod
    def _blocks(self) -> Sequence[Block]:
        """The summary, title first."""

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def __str__(self) -> str:
        """What `print` shows. A Western console lacks χ, and perhaps the letters of a column's name."""
        encoding, text = getattr(sys.stdout, "encoding", None) or "utf-8", repr(self)
        if not "χ".encode(encoding, "ignore"):
            text = text.replace("χ²", "chi-square")
        return text.encode(encoding, "backslashreplace").decode(encoding)

    def _repr_html_(self) -> str:
        return as_html(self._blocks())


def _labelled(table: pd.DataFrame) -> bool:
    return not pd.api.types.is_integer_dtype(table.index)


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    cells = table.map(_cell).rename(index=printable, columns=printable)
    index, columns = ([name and printable(name) for name in axis.names] for axis in cells.axes)
    return cells.rename_axis(index=index, columns=columns)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return printable(value)
    if value != value:
        return "-"
    return f"{value:.4f}" if value == 0 or 0.01 <= abs(value) < 1e7 else f"{value:#.3g}"
