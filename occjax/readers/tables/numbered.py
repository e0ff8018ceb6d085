"""Numbered groups of columns, such as y.1, y.2, y.3: one column for each visit."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from occjax.data.seasons import Seasons
from occjax.errors import InputError
from occjax.readers.tables.cells import Column, folded, interleaved, quoted

_NUMBER_AT_END = re.compile(r"(?<!\d)(\d{1,6})[\])]?$")


@dataclass(frozen=True)
class Group:
    """Columns that share a stem, in the order of their numbers."""

    stem: str
    numbers: tuple[int, ...]
    columns: tuple[Column, ...]
    marks: tuple[Hashable, ...] = ()
    """The date of each column, or its season and visit, where the headers give them."""
    seasons: Seasons | None = None
    doubtful: bool = False
    """Whether the numbers that were taken for seasons may mean something else."""

    def as_column(self) -> Column:
        """The columns as one, row by row."""
        return interleaved(self.stem, self.columns)

    def names(self) -> str:
        """The columns' names, for a message."""
        names = [column.name for column in self.columns]
        return ", ".join(names) if len(names) < 6 else f"{names[0]}, {names[1]}, ..., {names[-1]}"

    def check(self) -> None:
        """Refuse two columns for one visit."""
        for at in range(1, len(self.numbers)):
            if self.numbers[at] == self.numbers[at - 1]:
                pair = " and ".join(quoted(column.name) for column in self.columns[at - 1 : at + 1])
                raise InputError(f"Columns {pair} are both visit {self.numbers[at]}. Rename or delete one.")


def as_whole(text: str) -> str:
    """'2' for '2.0', as a program that holds numbers as floats writes it. Other text is left as it is."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def stem_and_number(name: str) -> tuple[str, int] | None:
    """'wind' and 2 for 'wind.2'; None for a name that is not numbered, and for a date."""
    match = _NUMBER_AT_END.search(as_whole(name))
    if not match:
        return None
    stem = name[: match.start()].rstrip(" ._-#[(")
    return (stem, int(match[1])) if not stem or any(map(str.isalpha, stem)) else None


def groups_among(columns: Iterable[Column]) -> list[Group]:
    """The numbered groups, each under the first spelling of its stem."""
    members = defaultdict(list)
    for column in columns:
        if parts := stem_and_number(column.name):
            members[folded(parts[0])].append((*parts, column))
    groups = []
    for found in members.values():
        stems, numbers, ordered = zip(*sorted(found, key=lambda member: member[1]), strict=True)
        groups.append(Group(stems[0], numbers, ordered))
    return groups
