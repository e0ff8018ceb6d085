"""The covariates of a wide table: which vary by site, which by season and which by visit."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from occjax.data.seasons import Seasons
from occjax.errors import listed
from occjax.readers.tables.cells import Column, bare
from occjax.readers.tables.numbered import Group, groups_among
from occjax.readers.tables.occasions import timed_groups
from occjax.readers.tables.reading import Draft, Occasions, Reading
from occjax.readers.tables.table import Table
from occjax.readers.tables.values import covariates

# Axes of an ordination and bioclimatic variables are numbered too, and seldom by visit.
_NUMBERED_BY_SITE = re.compile(r"pc|pca|pcoa|n?mds|dca|axis|dim|comp|bio|bioclim")


def with_covariates(
    y: np.ndarray,
    occasions: Occasions,
    columns: Sequence[Column],
    table: Table,
    reading: Reading,
    *,
    also_by_site: bool = False,
) -> Draft:
    """The detections with these columns as covariates. With `also_by_site`, grouped columns stay too."""
    free = {column.name: column for column in columns if not (reading.trials or is_by_site(column, reading))}
    by_kind: dict[str, list[Column]] = {"visit": [], "season": []}
    grouped = set()
    for group in groups_in(free.values()):
        seasonal = _for_each_season(group, occasions.seasons)
        kind, ordered = ("season", seasonal) if seasonal else ("visit", for_each_visit(group, occasions))
        if not group.stem or not ordered or any(column.name not in free for column in group.columns):
            continue
        by_kind[kind].append(ordered.as_column())
        for column in group.columns:
            del free[column.name]
        if also_by_site or _NUMBERED_BY_SITE.fullmatch(bare(group.stem)):
            reading.note(
                f"Columns {group.names()} make the {kind} covariate {group.stem}, and each is a site "
                f"covariate too. For only those, pass site_columns={group.stem}."
            )
        else:
            grouped |= {column.name for column in group.columns}
    for group in groups_among(free.values()):
        if len(group.columns) > 1:
            visits = listed(occasions.headers if occasions.marks else occasions.numbers, 5)
            reading.note(
                f"Columns {group.names()} are not numbered as the visits are ({visits}), "
                "so each is a site covariate."
            )
    by_site = covariates((column for column in columns if column.name not in grouped), table, reading)
    by_visit, by_season = (covariates(found, table, reading) for found in by_kind.values())
    return Draft(y, by_site, by_visit, occasions, by_season)


def groups_in(columns: Iterable[Column]) -> Iterator[Group]:
    """Every group, both as its headers time it and as they number it."""
    rest = list(columns)
    yield from timed_groups(rest)
    yield from groups_among(rest)


def for_each_visit(group: Group, occasions: Occasions) -> Group | None:
    """The group in the order of the visits, if it has a column for each."""
    if group.marks:
        if group.marks == occasions.marks:
            return group
        if len(group.marks) != len(set(group.marks)) or sorted(map(str, group.marks)) != sorted(
            map(str, occasions.marks)
        ):
            return None
        at = dict(zip(group.marks, group.columns, strict=True))
        return replace(group, columns=tuple(at[mark] for mark in occasions.marks))
    if set(group.numbers) != set(occasions.numbers):
        return None
    group.check()
    return group


def _for_each_season(group: Group, seasons: Seasons | None) -> Group | None:
    """The group with a column for each season. The last, and those without visits, may be lacking."""
    if seasons is None or len(group.columns) < 2:
        return None
    counted = tuple(range(1, len(seasons.labels) + 1))
    years = tuple(label for label in seasons.labels if isinstance(label, int))
    numberings = [years, tuple(year % 100 for year in years), counted]
    numbers = group.numbers
    if group.marks:  # years, for seasons that the file only counts
        if not group.seasons or max(group.seasons.lengths) > 1 or seasons.labels != counted:
            return None
        numbers = tuple(at for at, length in enumerate(group.seasons.lengths, 1) if length)
    for numbering in (each for each in numberings if len(each) == len(counted)):
        needed = {number for number, length in zip(numbering[:-1], seasons.lengths, strict=False) if length}
        # Counted from 1, too few columns could as well stand for the surveyed seasons alone.
        if (set(numbering[:-1]) if numbering == counted else needed) <= set(numbers) <= set(numbering):
            group.check()
            at = dict(zip(numbers, group.columns, strict=True))
            blank = group.columns[0].take_or_blank(np.full(len(group.columns[0].codes), -1))
            return replace(group, columns=tuple(at.get(number, blank) for number in numbering))
    return None


def is_by_site(column: Column, reading: Reading) -> bool:
    """Whether site_columns= names the column."""
    return any(is_or_has_stem(column.name, name) for name in reading.site_columns)


def is_or_has_stem(name: str, stem: str) -> bool:
    """Whether `name` is `stem`, or `stem` with a number."""
    return re.fullmatch(rf"{re.escape(bare(stem))}\d*", bare(name)) is not None
