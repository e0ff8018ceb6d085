"""Tables with a column of seasons: from a row for each site and season to a row for each site."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from occjax.data.days import years_of
from occjax.data.seasons import Seasons
from occjax.errors import listed, warn
from occjax.readers.tables import limits
from occjax.readers.tables.cells import Column, bare, folded, quoted
from occjax.readers.tables.dates import parse_dates
from occjax.readers.tables.numbered import stem_and_number
from occjax.readers.tables.numbers import is_missing
from occjax.readers.tables.reading import Draft, Occasions, Reading, Values
from occjax.readers.tables.season_order import order_by_date, order_given
from occjax.readers.tables.seasons import unbroken, unwrapped
from occjax.readers.tables.values import one_spelling
from occjax.summaries import printable

Labels = tuple[int | float | str, ...]

_WINTER = re.compile(r"((?:19|20)\d\d) ?[-/–_] ?(\d\d){1,2}")
_NUMBER = re.compile(r"\d{1,9}([.,]\d+)?")


def season_of_rows(
    column: Column, site: Column, reading: Reading, dates: Sequence[np.ndarray] = ()
) -> tuple[np.ndarray, Labels]:
    """The position of each row's season, and what the seasons are called. `dates` have days for each row."""
    column.refuse(is_missing(column, reading), ", so the row has no season. Fill it in, or delete the row.")
    column = one_spelling(column, reading)
    numbers = _season_numbers(column, reading)
    labels: Labels
    as_they_are = bare(column.name) in map(bare, reading.categorical)
    if numbers is None:
        by_date = None if column.ordered else order_by_date(column.codes, site, dates)
        labels = tuple(column.texts[code] for code in by_date or order_given(column, site, as_they_are))
    elif any(number % 1 for number in numbers):
        labels = tuple(sorted(set(numbers)))
    else:
        numbers = [*unwrapped([int(number) for number in numbers])]
        labels = tuple(sorted(set(numbers))) if as_they_are else unbroken([*map(int, numbers)])
        if len(labels) > len(set(numbers)):
            reading.note(f"To count only the seasons that were surveyed, pass categorical={column.name}.")
    positions = pd.Index(labels).get_indexer(numbers or column.texts)[column.codes]
    if (order := order_by_date(positions, site, dates)) and order != sorted(order):
        warn(
            printable(
                f"The seasons in {quoted(column.name)} were put in the order {listed(labels)}, but by their "
                f"dates it is {listed(labels[at] for at in order)}. Correct the dates or the seasons."
            )
        )
    return positions, labels


def _season_numbers(column: Column, reading: Reading) -> list[float] | None:
    """A number for each text: itself, the number in 'Y3', or the year of '2019/20' or of a date."""
    own = replace(reading, notes=[], origins={}, dated=set())
    days = parse_dates(column, np.ones(len(column.texts), bool), own)
    if days is not None and isinstance(first := own.origins.get(column.name), int):
        reading.note(f"Each calendar year of {quoted(column.name)} is a season.")
        return years_of(days, first).tolist()
    if column.matching(_NUMBER).all():
        return [float(text.replace(",", ".")) for text in column.texts]
    winters = [int(match[1]) for match in map(_WINTER.fullmatch, column.texts) if match]
    if len(set(winters)) == len(column.texts) and all(map(_spans_new_year, column.texts)):
        return [*winters]
    numbered = [parts for parts in map(stem_and_number, column.texts) if parts]
    if len(numbered) == len(column.texts) and len({folded(stem) for stem, _ in numbered}) == 1:
        return [number for _, number in numbered]
    return None


def _spans_new_year(text: str) -> bool:
    return (int(text[:4]) + 1) % 100 == int(text[-2:])


def unstack(
    rows: Draft, site: np.ndarray, season: np.ndarray, seasons: Seasons, ids: list[str], reading: Reading
) -> Draft:
    """A row for each site, from rows that are each one site in one season."""
    number, visits = len(seasons.lengths), sum(seasons.lengths)
    limits.check_survey(
        len(ids), visits, len(rows.visit_covariates), number * (1 + len(rows.site_covariates))
    )
    row_at = np.full((len(ids), number), -1)
    row_at[site, season] = np.arange(len(site))
    of_visit = row_at[:, seasons.of_visit]
    cells = np.where(of_visit < 0, -1, of_visit * rows.y.shape[1] + seasons.within).ravel()
    by_site, by_season = {}, {}
    for name, covariate in rows.site_covariates.items():
        if reading.season and bare(name) == bare(reading.season):
            if name != "season":  # in a formula, season counts 1, 2, 3
                by_season[name] = take(
                    _own_values(covariate, season, seasons), np.indices(row_at.shape)[1].ravel()
                )
        elif (constant := constant_within(name, covariate, site, "a site", reading)) is not None:
            by_site[name] = constant
        else:
            by_season[name] = _by_season(name, covariate, season, row_at, reading)
    return Draft(
        take(rows.y.ravel(), cells).reshape(len(ids), visits),
        by_site,
        {name: take(covariate, cells) for name, covariate in rows.visit_covariates.items()},
        Occasions.counted(visits, seasons),
        by_season,
        ids,
    )


def _own_values(covariate: Values, season: np.ndarray, seasons: Seasons) -> Values:
    """The column of seasons as one value for each, with a year's number even if nobody surveyed then."""
    if isinstance(covariate, np.ndarray):
        return np.array(seasons.labels, dtype=float)
    rows = np.full(len(seasons.labels), -1)
    rows[season] = np.arange(len(season))
    return take(covariate, rows)


def _by_season(
    name: str, covariate: Values, season: np.ndarray, row_at: np.ndarray, reading: Reading
) -> Values:
    """Sites × seasons. What all sites share, such as a year's rainfall, holds for those that were missed."""
    own = take(covariate, row_at.ravel())
    shared = constant_within(name, covariate, season, "", Reading())
    if shared is None or (~pd.isna(own)).reshape(row_at.shape).sum(axis=0).max() < 2:
        return own
    filled = take(shared, np.indices(row_at.shape)[1].ravel())
    if pd.isna(filled).sum() < pd.isna(own).sum():
        reading.note(f"All sites share {name} in each season, so those that lack it were given it too.")
    return filled


def constant_within(
    name: str, covariate: Values, groups: np.ndarray, group: str, reading: Reading
) -> Values | None:
    """One value for each group of rows, if the covariate never varies within one."""
    known = np.flatnonzero(~pd.isna(covariate))
    rows = np.full(groups.max() + 1, -1)
    rows[groups[known]] = known
    if (covariate[known] != covariate[rows[groups[known]]]).any():
        return None
    if np.count_nonzero(rows[groups] >= 0) > len(known):
        reading.note(f"Some rows lack {name}. It never varies within {group}, so the other rows supply it.")
    return take(covariate, rows)


def take(covariate: Values, rows: np.ndarray) -> Values:
    """The values in these rows, and missing where the row is -1."""
    return pd.api.extensions.take(covariate, rows, allow_fill=True)
