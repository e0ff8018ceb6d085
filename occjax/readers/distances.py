"""Distance sampling from a table with a row for each animal, or each group."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from occjax.data.bands import checked_breaks
from occjax.data.survey import Survey, counted
from occjax.errors import InputError, listed
from occjax.provenance import recorded
from occjax.readers.tables import read_survey
from occjax.readers.tables.numbers import is_missing, parse_numbers
from occjax.readers.tables.reading import Reading
from occjax.readers.tables.sources import Source, about, table_of
from occjax.readers.tables.values import counts_in, distinct_ids, require_ids

_ONE_SHEET = "Save each table in a file of its own."


@recorded
def read_distances(
    animals: Source,
    sites: Source,
    breaks: Sequence[float],
    *,
    site: str = "site",
    distance: str = "distance",
    count: str | None = None,
    repeat: str | None = None,
) -> Survey:
    """Count animals in bands of distance, for `model=distance(breaks)`.

    A band includes its outer edge. Animals outside the breaks are left out, with a note.

    Args:
        animals: A file or data frame with a row for each animal. A row without a distance holds no animal.
        sites: One with a row for every point or line, those without animals too, and its covariates.
        breaks: The edges of the bands, in metres.
        site: The column of site IDs, in both tables.
        distance: The column of distances in metres: from the point, or at right angles from the line.
        count: A column with the number of animals in each row. They count as if each was detected alone.
        repeat: A column that tells repeated counts apart. They become seasons, for `availability=True`. A
            site without a row in a repeat counts as surveyed, with no animal found.
    """
    edges, reading = checked_breaks(breaks), Reading()
    with about(sites, "The table of sites"):
        names = table_of(sites, Reading(), _ONE_SHEET).column(site)
        ids = pd.Index(distinct_ids(names, "Give each site one row."))
    with about(animals, "The table of animals"):
        table = table_of(animals, reading, _ONE_SHEET)
        where, measured = table.column(site), table.column(distance)
        require_ids(where)
        rows = ids.get_indexer(where.texts)
        where.refuse(rows < 0, ", which is not in the table of sites. Add it there, or correct it.")
        known = ~is_missing(measured, reading)
        metres = parse_numbers(measured, known, table, reading)
        measured.refuse(
            known & ~(np.isfinite(metres) & (metres >= 0)), ", but a distance is a number, 0 or more."
        )
        metres, sizes = metres[measured.codes], np.ones(len(measured.codes))
        if count:
            sizes = counts_in(column := table.column(count), table, reading)[0][column.codes]
            if (unclear := np.isnan(sizes) & ~np.isnan(metres) | np.isnan(metres) & (sizes > 0)).any():
                raise InputError(
                    f"Row {table.rows[unclear][0]} needs both a distance and a whole {count!r}. Fill it in."
                )
        repeats, labels = np.zeros(len(metres), int), ["1"]
        if repeat:
            column = table.column(repeat)
            column.refuse(is_missing(column, reading), ", so its repeat is unknown. Fill it in.")
            labels = sorted(column.texts, key=lambda text: (len(text), text))
            repeats = pd.Index(labels).get_indexer(column.texts)[column.codes]

    inside = (metres >= edges[0]) & (metres <= edges[-1])
    bands = np.maximum(np.searchsorted(edges, metres[inside]), 1) - 1
    y = np.zeros((len(ids), len(labels), len(edges) - 1), int)
    np.add.at(y, (rows[where.codes][inside], repeats[inside], bands), sizes[inside].astype(int))
    counts = pd.DataFrame(y.reshape(len(ids), -1)).rename(columns=lambda at: f"band.{at + 1}")
    survey = read_survey(
        counts.assign(**{names.name: ids}),
        site=names.name,
        detections=list(counts),
        site_covariates=sites,
        join_on=names.name,
        seasons=dict.fromkeys(labels, len(edges) - 1) if repeat else None,
    )
    notes = [
        f"Counted {counted(int(y.sum()), 'animal')} between {listed((f'{each:g}' for each in edges), 30)} m."
    ]
    if outside := int(np.sum(~inside & ~np.isnan(metres))):
        notes.append(f"Left out {counted(outside, 'row')} outside the breaks.")
    if blank := int(np.isnan(metres).sum()):
        notes.append(f"Found no distance in {counted(blank, 'row')}, and so no animal.")
    return survey._with_y(survey.values, [*notes, *reading.notes])
