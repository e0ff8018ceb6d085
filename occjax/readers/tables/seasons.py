"""Seasons in a file: which the caller and the file declare, and signs of ones that nobody declared."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd

from occjax.data.seasons import Seasons, divide
from occjax.errors import InputError, listed, warn
from occjax.readers.tables.cells import bare, quoted
from occjax.readers.tables.reading import Draft, Reading
from occjax.summaries import printable

SEASON_NAMES = ("season", "year")
LONGEST_SEASON = 350  # days
_MOST_FILLED = 400  # numbers further apart are codes, such as 201905, and do not count seasons


def are_years(numbers: Iterable[float]) -> bool:
    """Whether every number could be the year of a survey."""
    return all(1800 <= number <= 2200 for number in numbers)


def unwrapped(numbers: Sequence[int]) -> list[int]:
    """Years of two digits in full if they pass a century, as 98, 99, 00 do. Others are unchanged."""
    if max(numbers) > 99 or max(numbers) - min(numbers) < 60 or any(40 < number < 60 for number in numbers):
        return list(numbers)
    return [number + (1900 if number > 50 else 2000) for number in numbers]


def unbroken(numbers: Collection[int]) -> tuple[int, ...]:
    """The numbers of seasons in order, with those between them in which nobody surveyed."""
    first, last = min(numbers), max(numbers)
    return tuple(range(first, last + 1) if last <= _MOST_FILLED or are_years(numbers) else sorted(numbers))


def settle_seasons(visits: int, declared: Seasons | None, reading: Reading) -> Seasons | None:
    """The seasons, from `seasons=` and from what the file declares. None is one season."""
    asked = reading.seasons
    if asked == 1 or (asked is None and reading.visits == visits):
        if declared:
            reading.note(f"The file has {declared}, which were read as one season.")
        return None
    if asked is None or declared is None:
        return declared if asked is None else divide(visits, asked)
    for own in (declared, declared.surveyed()):
        if asked in (len(own.lengths), list(own.lengths)):
            return own
    seasons = None if isinstance(asked, int) else divide(visits, asked)
    if seasons is None or seasons.surveyed().lengths != declared.surveyed().lengths:
        raise InputError(f"The file has {declared}, which is not what seasons= says. Leave seasons= out.")
    return seasons


def note_seasons(seasons: Seasons, reading: Reading) -> None:
    """Say what the seasons are called, and which had no visits."""
    if seasons.labels != tuple(range(1, len(seasons.labels) + 1)):
        reading.note(f"The seasons, in order, are {listed(seasons.labels, 30)}.")
    if empty := [label for label, length in zip(seasons.labels, seasons.lengths, strict=True) if not length]:
        reading.note(f"Nobody surveyed in {listed(empty)}: each is a season without visits.")


def refuse_seasons(evidence: str, remedy: str, visits: int, reading: Reading) -> None:
    """Stop, unless the caller has said how the visits divide into seasons."""
    if reading.visits != visits and reading.seasons is None:
        closing = "If the seasons are right" if reading.season else "If this is a single season"
        raise InputError(
            f"This looks like a multi-season survey: {evidence}. {remedy} {closing}, pass visits={visits}."
        )


def require_declared_seasons(draft: Draft, reading: Reading, long: bool) -> None:
    """Stop if a site's visits in what was read as one season are in different years."""
    seasons = draft.occasions.seasons
    for name, values in draft.visit_covariates.items():
        if bare(name) in SEASON_NAMES:
            # A declared season may cross New Year.
            evidence, most = f"{quoted(name)} varies within sites", 1 if seasons else 0
            remedy = f"Pass season={name}."
        elif name in reading.dated:
            evidence, most = f"the dates in {quoted(name)} span a year or more at one site", LONGEST_SEASON
            remedy = f"If each year is a season, pass season={name}; or add a column of seasons and name it."
        else:
            continue
        if isinstance(values, pd.Categorical):
            values = np.where(values.isna(), np.nan, values.codes)
        rows = values.reshape(draft.y.shape)
        rows = seasons.stack(rows) if seasons else rows
        if (np.fmax.reduce(rows, axis=1) - np.fmin.reduce(rows, axis=1) > most).any():
            wide = "Give seasons= the number of seasons, or the visits in each."
            refuse_seasons(evidence, remedy if long else wide, draft.y.shape[1], reading)
            if seasons and reading.seasons and reading.visits is None:
                warn(
                    printable(
                        f"Even within a season, {evidence}. Check seasons=, "
                        f"or confirm it with visits={draft.y.shape[1]}."
                    )
                )
