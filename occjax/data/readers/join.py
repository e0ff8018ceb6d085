"""A second table of site covariates, joined by site ID."""

from dataclasses import replace

import numpy as np
import pandas as pd

from occjax.data.readers import values
from occjax.data.readers.cells import folded, quoted
from occjax.data.readers.reading import Draft, Reading
from occjax.data.readers.table import Table
from occjax.data.survey import counted
from occjax.errors import InputError, listed


def join(draft: Draft, table: Table, reading: Reading) -> Draft:
    """The survey with the covariates of the row that has each site's ID."""
    if draft.ids is None:
        raise InputError(
            "Site covariates are joined by site ID, never by position, and the survey has no IDs. "
            "Give it a column of them, and name that with site=."
        )
    site = (reading.site and table.find(reading.site)) or table.site_column(None)
    if not site:
        raise InputError(
            f"There is no column of site IDs among {listed(map(quoted, table.columns))}. "
            f"Name it {reading.site or 'site'!r}."
        )
    rows = _rows(draft.ids, values.distinct_ids(site, "Give each site one row."))
    columns = [column.take(rows) for column in table.besides(site)]
    added = values.covariates(columns, table, reading)
    for name in added.keys() & {*draft.site_covariates, *draft.visit_covariates}:
        if not pd.Series(added[name]).equals(pd.Series(draft.site_covariates.get(name))):
            raise InputError(
                f"Both tables have a covariate {quoted(name)}, with different values. Rename one."
            )
    unused = len(site.codes) - len(rows)
    rest = f", leaving out {counted(unused, 'site')} not in the survey" if unused > 0 else ""
    reading.note(f"The second table was joined by its column {quoted(site.name)}{rest}.")
    return replace(draft, site_covariates=draft.site_covariates | added)


def _rows(wanted: list[str], ids: list[str]) -> np.ndarray:
    """The row of each wanted ID: spelled the same, or else the only one alike but for case and accents."""
    rows = pd.Index(ids).get_indexer(wanted)
    if (rows < 0).any():
        free = pd.Series(np.arange(len(ids)), index=[folded(name) for name in ids])
        free = free[~free.isin(rows) & ~free.index.duplicated(keep=False)].to_dict()
        for at in np.flatnonzero(rows < 0):
            rows[at] = free.pop(folded(wanted[at]), -1)
    if absent := [wanted[at] for at in np.flatnonzero(rows < 0)]:
        twin = next((name for name in ids if name.lstrip("0") == absent[0].lstrip("0")), None)
        hint = f" IDs are text, so {quoted(twin)} is not {quoted(absent[0])}." if twin else ""
        raise InputError(
            f"There is no row for site {listed(map(quoted, absent))}.{hint} Give every site a row."
        )
    return rows
