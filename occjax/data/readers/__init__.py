"""Surveys from files and data frames. Each format has its own module; this one chooses among them."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from occjax.data.covariates import as_array
from occjax.data.readers import limits
from occjax.data.readers.cells import as_text, bare
from occjax.data.readers.dates import ORDERS
from occjax.data.readers.delimited import read_delimited
from occjax.data.readers.excel import is_workbook, read_workbook
from occjax.data.readers.files import decode, read_bytes
from occjax.data.readers.join import join
from occjax.data.readers.long import is_long, read_long
from occjax.data.readers.mark import read_mark
from occjax.data.readers.presence import read_presence
from occjax.data.readers.reading import Draft, Reading, Values
from occjax.data.readers.seasons import require_one_season
from occjax.data.readers.table import Table, from_frame
from occjax.data.readers.wide import read_wide
from occjax.data.survey import Survey, counted
from occjax.errors import InputError, listed, one_of, unknown, whole_number
from occjax.summaries import printable

__all__ = ["read_survey"]

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Names: TypeAlias = str | int | Iterable[str | int] | None

_PROGRAMS = {".inp": read_mark, ".pao": read_presence}


def read_survey(
    source: Source,
    *,
    detections: Names = None,
    site: str | int | None = None,
    visit: str | int | None = None,
    sheet: str | None = None,
    covariates: Names = None,
    groups: Names = None,
    site_covariates: Source | None = None,
    visits: int | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    categorical: Names = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Survey:
    """Read a survey from CSV, TSV, Excel, MARK (.inp), PRESENCE (.pao) or a data frame.

    Most files need no options. Where a file is ambiguous, the error names the one that settles it,
    and the survey's `notes` say how it was read.

    Args:
        source: A path or a data frame.
        detections: The stem of numbered columns (`"y"` for y.1, y.2), a list of columns, a column of
            histories, or the detection column of a table with one row per visit.
        site: The column of site IDs.
        visit: The column that orders the visits, in a table with one row per visit.
        sheet: The name of a workbook's sheet.
        covariates: Names for the covariate columns of a MARK file.
        groups: The number of groups in a MARK file, or their names.
        site_covariates: A second table, path or data frame, joined by site ID.
        visits: The number of visits. Restores lost leading zeros to histories, and confirms that
            what looks like several seasons is one.
        missing: Further codes for a missed visit or a missing value, such as -9.
        categorical: Covariates to keep as categories, exactly as they are spelled.
        dates: The order in dates such as 03/04/2021: "dmy", "mdy" or "ymd".
        decimal: The decimal mark, "." or ",".
        encoding: The text encoding of a file that is not Unicode, such as "cp1250".
    """
    reading = Reading(
        detections=_names(detections),
        site=_name(site),
        visit=_name(visit),
        sheet=_name(sheet),
        covariates=_names(covariates),
        groups=_names(groups),
        visits=None if visits is None else whole_number("visits", visits),
        missing=_names(missing),
        categorical=_names(categorical),
        dates=None if dates is None else one_of("order for dates=", dates, ORDERS),
        decimal=None if decimal is None else one_of("mark for decimal=", decimal, (".", ",")),
        encoding=_name(encoding),
    )
    with _about(source, "The data frame"):
        draft = _draft(source, reading)
    if site_covariates is not None:
        with _about(site_covariates, "site_covariates"):
            remedy = "Save the site covariates as a file of their own, or pass them as a data frame."
            draft = join(draft, _table(site_covariates, replace(reading, sheet=None), remedy), reading)
    with _about(source, "The data frame"):
        return _survey(draft, reading)


def _name(value: object) -> str | None:
    return None if value is None else as_text(value, None).strip()


def _names(value: object) -> tuple[str, ...]:
    """One name, several, or several in one string with commas, as error messages write them."""
    if value is None:
        return ()
    items = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
    return tuple(as_text(item, None).strip() for item in items)


@contextmanager
def _about(source: Source, otherwise: str) -> Iterator[None]:
    """Begin each error with the file it is about, and keep that file's text from steering a terminal."""
    try:
        yield
    except InputError as error:
        name = Path(source).name if isinstance(source, str | os.PathLike) else otherwise
        raise InputError(printable(f"{name}: {error}")) from None


def _path(source: Source) -> Path:
    if not isinstance(source, str | os.PathLike) or "\0" in os.fspath(source):
        raise InputError(
            f"Give a file's path or a data frame, not this {type(source).__name__}. "
            "For arrays, use occjax.Survey."
        )
    return Path(os.path.expanduser(source))


def _table(source: Source, reading: Reading, remedy: str) -> Table:
    if isinstance(source, pd.DataFrame):
        reading.refuse("a data frame", "sheet")
        return from_frame(source, reading)
    content = read_bytes(_path(source))
    if is_workbook(content):
        return read_workbook(content, reading, remedy)
    reading.refuse("a text file", "sheet")
    text = decode(content, reading)
    del content
    return read_delimited(text, reading)


def _draft(source: Source, reading: Reading) -> Draft:
    if not isinstance(source, pd.DataFrame):
        path = _path(source)
        # Notepad and mail programs add .txt to a name.
        suffix = Path(path.name.lower().removesuffix(".txt")).suffix
        if suffix in _PROGRAMS:
            return _PROGRAMS[suffix](decode(read_bytes(path), reading), reading)
    reading.refuse("a table, only to a MARK file whose name ends in .inp", "covariates", "groups")
    table = _table(source, reading, "Choose one with sheet=.")
    return (read_long if is_long(table, reading) else read_wide)(table, reading)


def _survey(draft: Draft, reading: Reading) -> Survey:
    sites, visits = draft.y.shape
    limits.check_survey(sites, visits)
    if reading.visits not in (None, visits):
        raise InputError(f"Found {counted(visits, 'visit')}, not visits={reading.visits}. Check both.")
    require_one_season(draft, reading)
    names = [*draft.site_covariates, *draft.visit_covariates]
    for name in reading.categorical:
        if bare(name) not in map(bare, [*names, reading.site or "site"]):
            raise unknown("covariate in categorical=", name, names)
    matrices = {
        name: (values if isinstance(values, np.ndarray) else as_array(values)).reshape(sites, visits)
        for name, values in draft.visit_covariates.items()
    }
    survey = Survey(draft.y, draft.site_covariates, matrices, site_ids=draft.ids)
    survey._origins.update(reading.origins)
    missed = sites * visits - survey.visits_made
    notes = [
        f"Read {counted(sites, 'site')} and {counted(visits, 'visit')}, "
        f"with {counted(missed, 'missed visit')}.",
        *reading.notes,
        *survey.notes,
        *_covariate_notes("Site", draft.site_covariates),
        *_covariate_notes("Visit", draft.visit_covariates),
    ]
    if reading.missing:
        notes.append(f"Read as missing, in the detections and the covariates: {listed(reading.missing)}.")
    return survey._with_y(survey.values, map(printable, notes))


def _covariate_notes(kind: str, covariates: dict[str, Values]) -> list[str]:
    described = [
        name if isinstance(values, np.ndarray) else f"{name} ({counted(len(values.categories), 'level')})"
        for name, values in covariates.items()
    ]
    return [f"{kind} covariates: {listed(described, 30)}."] if described else []
