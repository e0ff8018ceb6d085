"""The order in which seasons came, by their dates or else as the table has them."""

import graphlib
import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from occjax.errors import InputError, listed, warn
from occjax.readers.tables.cells import Column, folded, quoted
from occjax.readers.tables.reading import Reading, Values
from occjax.readers.tables.seasons import unwrapped
from occjax.summaries import printable

_YEAR = re.compile(r"(?<!\d)(19|20)?\d\d(?!\d)")


def dates_among(covariates: Mapping[str, Values], reading: Reading) -> list[np.ndarray]:
    """The covariates that were dates."""
    return [
        days for name, days in covariates.items() if name in reading.dated and isinstance(days, np.ndarray)
    ]


def order_by_date(seasons: np.ndarray, site: Column, dates: Sequence[np.ndarray]) -> list[int] | None:
    """The seasons by the first column of dates that sets them apart at nearly every site."""
    for days in dates:
        rows = pd.DataFrame({"site": site.codes, "season": seasons})
        rows["day"] = np.fmin.reduce(days.reshape(len(rows), -1), axis=1)
        middles = rows.groupby("season")["day"].median().sort_values()
        own = rows.groupby(["site", "season"])["day"].median().unstack()[middles.index]
        steps = (own - own.ffill(axis=1).shift(axis=1)).stack().dropna()
        if middles.is_unique and not middles.hasnans and (steps > 0).sum() >= 0.9 * len(steps):
            return middles.index.tolist()
    return None


def order_given(column: Column, site: Column, confirmed: bool) -> list[int]:
    """Names such as 'wet 2019', in the order of a factor's levels or else of each site's rows."""
    if column.levels:
        return [column.texts.index(level) for level in column.levels if level in column.texts]
    rows = pd.DataFrame({"site": site.codes, "season": column.codes}).drop_duplicates()
    rows["before"] = rows.groupby("site")["season"].shift(fill_value=-1)
    steps = set(rows.loc[rows["before"] >= 0, ["before", "season"]].itertuples(index=False, name=None))
    sorter = graphlib.TopologicalSorter({code: [] for code in range(len(column.texts))})
    for before, season in steps:
        sorter.add(season, before)
    try:
        order = list(sorter.static_order())
    except graphlib.CycleError:
        order = []
    if not order or not steps.issuperset(itertools.pairwise(order)):
        raise InputError(
            f"The order of the seasons {listed(map(quoted, column.texts), 4)} in column "
            f"{quoted(column.name)} is unclear. Write them as years, or number them."
        )
    names = [column.texts[code] for code in order]
    if not confirmed and (doubt := _doubt(names)):
        warn(
            printable(
                f"The seasons were put in the order of the rows ({listed(names)}), {doubt}. If that is "
                f"wrong, number them or add a column of dates. If not, pass categorical={column.name}."
            )
        )
    return order


def _doubt(names: list[str]) -> str | None:
    """Why this may not be the order of time."""
    years = [int(match[0]) for match in map(_YEAR.search, names) if match]
    if len(years) == len(names) and unwrapped(years) != sorted(unwrapped(years)):
        return "where their years go backwards"
    if names[1:] and names == sorted(names, key=folded) and any(len(name) > 1 for name in names):
        return "which is also that of the alphabet"
    return None
