"""Covariates from other tables, joined to a survey by site ID."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from occjax.data.description import counted
from occjax.data.sites import is_id_name
from occjax.errors import InputError, listed
from occjax.readers.tables import limits, values
from occjax.readers.tables.cells import Column, bare, folded, interleaved, quoted
from occjax.readers.tables.grouping import for_each_visit, groups_in, with_covariates
from occjax.readers.tables.numbered import groups_among
from occjax.readers.tables.reading import Draft, Occasions, Reading, Values
from occjax.readers.tables.table import ROW_NAMES, Table

_BY_POSITION = "If the rows of both tables are the same sites in the same order, pass join_by_position=True."


def join_sites(draft: Draft, table: Table, title: str, reading: Reading) -> Draft:
    """The survey with the covariates of a table that has a row for each site."""
    if not table.headed:
        raise InputError("The table has no header, so its covariates have no names. Add one.")
    columns = _joined(draft, table, title, reading)
    added = with_covariates(draft.y, draft.occasions, columns, table, reading, also_by_site=True)
    for name in added.site_covariates.keys() & draft.site_covariates.keys():
        _refuse_other_ids(name, draft.site_covariates[name], added.site_covariates[name])
    # A group is only another view of its columns, so it gives way to a covariate of the survey's own.
    own = {*draft.site_covariates, *draft.season_covariates, *draft.visit_covariates}
    taken = own | set(added.site_covariates)
    return replace(
        draft,
        site_covariates=_merged(draft.site_covariates, added.site_covariates, own),
        season_covariates=draft.season_covariates | _besides(added.season_covariates, taken, reading),
        visit_covariates=draft.visit_covariates | _besides(added.visit_covariates, taken, reading),
    )


def join_visits(draft: Draft, name: str, table: Table, title: str, reading: Reading) -> Draft:
    """The survey with one more visit covariate, from a table of sites × visits."""
    if name in {*draft.site_covariates, *draft.season_covariates, *draft.visit_covariates}:
        raise InputError(f"The survey has a covariate {quoted(name)} already. Give this one another name.")
    limits.check_survey(len(draft.y), draft.y.shape[1], len(draft.visit_covariates) + 1)
    columns = _visit_columns(_joined(draft, table, title, reading), name, draft.occasions)
    reading.note(f"The visit covariate {name} is in its columns {listed((c.name for c in columns), 5)}.")
    added = values.covariate(interleaved(name, columns), table, reading)
    return replace(draft, visit_covariates=draft.visit_covariates | {name: added})


def _visit_columns(columns: list[Column], name: str, occasions: Occasions) -> list[Column]:
    """The column for each visit: the one with its header, number or date, or else the one in its place."""
    named = {column.name: column for column in columns}
    if occasions.headers and named.keys() >= set(occasions.headers) and not occasions.headers[0].isdecimal():
        return [named[header] for header in occasions.headers]
    visits = len(occasions.numbers)
    groups = [group for group in groups_in(columns) if len(group.columns) == visits]
    fitting = [found for group in groups if (found := for_each_visit(group, occasions))]
    fitting = fitting or [g for g in groups if not g.marks and g.numbers == tuple(range(1, visits + 1))]
    fitting = [group for group in fitting if bare(group.stem) == bare(name)] or fitting
    if len({group.stem for group in fitting}) == 1:
        return list(fitting[0].columns)
    if len(columns) != visits:
        raise InputError(
            f"The table has {counted(len(columns), 'column')} of values ({listed(named, 5)}), but the survey "
            f"has {counted(visits, 'visit')}. Keep the site IDs and one column for each visit."
        )
    timed = next((group for group in groups if group.marks), None)
    if timed and occasions.marks and type(timed.marks[0]) is type(occasions.marks[0]):
        raise InputError(
            f"Columns {timed.names()} are not the survey's visits, {listed(occasions.headers, 5)}. "
            "Give both tables the same headers."
        )
    numbered = groups_among(columns)
    if not timed and len(numbered) == 1 and len(numbered[0].columns) == visits:
        return list(numbered[0].columns)
    return list(timed.columns) if timed else columns


def _joined(draft: Draft, table: Table, title: str, reading: Reading) -> list[Column]:
    """The table's other columns, with a row for each site of the survey."""
    key = _id_column(draft, table, reading) if draft.ids else None
    if draft.ids is None or key is None:
        return _by_position(draft, table, title, reading)
    ids = values.distinct_ids(key, "Give each site one row.")
    rows = _rows(draft.ids, ids)
    absent = [site for site, row in zip(draft.ids, rows, strict=True) if row < 0]
    spare = np.delete(np.array(ids, dtype=object), rows[rows >= 0]).tolist()
    _refuse_respelled(absent, spare)
    if len(absent) == len(rows):
        raise InputError(
            f"None of the IDs in column {quoted(key.name)} ({listed(ids, 3)}) is a site of the survey "
            f"({listed(draft.ids, 3)}). Name the right columns with site= and join_on=."
        )
    rest = f", leaving out {counted(len(spare), 'site')} not in the survey" if spare else ""
    theirs = f"the survey's {quoted(draft.id_column)}" if draft.id_column else "the survey's site IDs"
    reading.note(f"{title} was joined by its column {quoted(key.name)} to {theirs}{rest}.")
    if absent:
        reading.note(f"{title} has no row for {listed(absent)}, so those sites' covariates are missing.")
    return [column.take_or_blank(rows) for column in table.besides(key)]


def _by_position(draft: Draft, table: Table, title: str, reading: Reading) -> list[Column]:
    if not reading.join_by_position and draft.ids is None:
        raise InputError(
            "Tables are joined by site ID, and never by position unless you ask. The survey has no IDs: "
            f"give it a column of them, and name that with site=. {_BY_POSITION}"
        )
    if not reading.join_by_position:
        raise InputError(
            f"There is no column of site IDs ({listed(draft.ids or (), 3)}) among "
            f"{listed(map(quoted, table.columns))}. Name it with join_on=. {_BY_POSITION}"
        )
    if len(table.rows) != len(draft.y):
        raise InputError(
            f"The table has {counted(len(table.rows), 'row')} and the survey has {len(draft.y):,}, "
            "so they cannot be joined by position. Give both a column of site IDs."
        )
    reading.note(f"{title} was joined by position: its first row is the first site, and so on.")
    return table.besides(table.site_column(None))


def _id_column(draft: Draft, table: Table, reading: Reading) -> Column | None:
    """The column that join_on= names, or else the likeliest of those that hold the survey's IDs."""
    if reading.join_on and (named := table.find(reading.join_on)):
        return named
    wanted = set(map(_spelling, draft.ids or ()))

    def shared(column: Column) -> int:
        return len(wanted.intersection(map(_spelling, column.texts)))

    columns = [column for column in table.columns.values() if column.name != ROW_NAMES]
    usual = table.site_column(None)
    # Any column of numbers may hold 1, 2, 3, so without an ID's name only text is taken for IDs.
    by_content = not all(site.replace(" ", "").isdecimal() for site in wanted)
    likely = [
        table.find(draft.id_column) if draft.id_column else None,
        usual if usual and usual.name != ROW_NAMES else None,
        *(column for column in columns if is_id_name(column.name) or by_content),
        columns[0] if columns and not table.headed and len(columns) > len(draft.occasions.numbers) else None,
        table.find(ROW_NAMES),
    ]
    distinct = [column for column in likely if column and len(column.texts) == len(column.codes)]
    found = next((column for column in [*likely[:2], *distinct] if column and shared(column)), None)
    if found and found.name == ROW_NAMES != draft.id_column and len(wanted) > 2:
        for column in columns:
            if shared(column) == len(wanted) == len(column.codes) and column.cells() != found.cells():
                raise InputError(
                    f"Both the row names and column {quoted(column.name)} could be the site IDs. "
                    f'Pass join_on={column.name}, or join_on="{ROW_NAMES}".'
                )
    if found is None and reading.join_on and not reading.join_by_position:
        return table.column(reading.join_on)
    return found


def _rows(wanted: list[str], ids: list[str]) -> np.ndarray:
    """The row of each wanted ID: spelled the same, or the only one alike but for case and accents, or -1."""
    rows = pd.Index(ids).get_indexer(wanted)
    if (rows < 0).any():
        free = pd.Series(np.arange(len(ids)), index=[folded(name) for name in ids])
        free = free[~free.isin(rows) & ~free.index.duplicated(keep=False)].to_dict()
        for at in np.flatnonzero(rows < 0):
            rows[at] = free.pop(folded(wanted[at]), -1)
    return rows


def _spelling(site: str) -> str:
    """An ID without its case, punctuation and leading zeros."""
    return " ".join(part.lstrip("0") or "0" for part in re.findall(r"\d+|[^\W\d_]+", folded(site)))


def _refuse_respelled(absent: list[str], spare: list[str]) -> None:
    """A site with no row, beside a row of no site that is spelled nearly alike, is a slip and not a gap."""
    rows = {_spelling(site): site for site in spare} if absent else {}
    for site in absent:
        if twin := rows.get(_spelling(site)):
            raise InputError(
                f"There is no row for site {quoted(site)}. IDs are text, so {quoted(twin)} is not "
                f"{quoted(site)}. Spell them alike in both tables."
            )


def _merged(own: dict[str, Values], added: dict[str, Values], names: set[str]) -> dict[str, Values]:
    """Both tables' site covariates. One that is in both must agree wherever the second table has it."""
    for name in added.keys() & names:
        known = ~pd.isna(added[name])
        if name not in own or not _agree(own[name][known], added[name][known]):
            raise InputError(
                f"Both tables have a covariate {quoted(name)}, with different values. Rename one."
            )
    return own | {name: covariate for name, covariate in added.items() if name not in own}


def _agree(own: Values, added: Values) -> bool:
    """Whether the values are the same, but for numbers such as coordinates that one table has rounded."""
    if not (isinstance(own, np.ndarray) and isinstance(added, np.ndarray)):
        return own.tolist() == added.tolist()
    steps = (10.0**-at for at in range(12) if any((each.round(at) == each).all() for each in (own, added)))
    rounded = np.abs(own - added) <= 0.5001 * next(steps, 1e-12)
    return bool((rounded & np.isclose(own, added, rtol=1e-3, atol=0.005)).all())


def _refuse_other_ids(name: str, own: Values, added: Values) -> None:
    """The same distinct values in another order are the true IDs, and the rows were joined by others."""
    mine, theirs = (np.asarray(covariate, object).tolist() for covariate in (own, added))
    if mine != theirs and len(set(mine)) == len(mine) and set(mine) == set(theirs):
        raise InputError(
            f"Both tables have the same values of {quoted(name)}, but for different sites. "
            f"If those are the site IDs, pass site={name}."
        )


def _besides(groups: dict[str, Values], taken: set[str], reading: Reading) -> dict[str, Values]:
    for name in groups.keys() & taken:
        reading.note(
            f"There is a covariate {name} already, so its numbered columns are only site covariates."
        )
    return {name: covariate for name, covariate in groups.items() if name not in taken}
