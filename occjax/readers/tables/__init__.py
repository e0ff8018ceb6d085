"""Surveys from files and data frames. Each format has its own module; this one chooses among them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from occjax.data.survey import Survey
from occjax.provenance import recorded
from occjax.readers.tables.finishing import finished
from occjax.readers.tables.long import is_long, read_long
from occjax.readers.tables.options import Names, reading_of
from occjax.readers.tables.programs import read_program
from occjax.readers.tables.reading import Draft, Reading
from occjax.readers.tables.sources import Source, about, table_of
from occjax.readers.tables.wide import read_wide

__all__ = ["read_survey"]


@recorded
def read_survey(
    source: Source,
    *,
    detections: Names = None,
    site: str | int | None = None,
    visit: str | int | None = None,
    season: str | int | None = None,
    seasons: int | Sequence[int] | Mapping[Any, int] | str | None = None,
    sheet: str | None = None,
    covariates: Names = None,
    groups: Names = None,
    site_covariates: Source | None = None,
    visit_covariates: Mapping[str, Source] | None = None,
    join_on: str | int | None = None,
    join_sheet: str | None = None,
    join_by_position: bool = False,
    site_columns: Names = None,
    visits: int | None = None,
    continuous: bool = False,
    blank: float | str | None = None,
    trials: str | int | None = None,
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
        source: A path, or a pandas or Polars data frame.
        detections: The stem of numbered columns (`"y"` for y.1, y.2), a list of columns, a range
            (`"May1:Jun4"`), a column of histories, or the detection column of a table with one row per visit.
        site: The column of site IDs.
        visit: The column that orders the visits, in a table with one row per visit.
        season: The column of seasons or years, in a table with several rows for a site.
        seasons: How a site's visits divide: the number of equal seasons, or the visits in each.
        sheet: The name of a workbook's sheet.
        covariates: Names for the covariate columns of a MARK file.
        groups: The number of groups in a MARK file, or their names.
        site_covariates: A second table, path or data frame, joined by site ID.
        visit_covariates: For each name, a table of sites × visits, joined by site ID.
        join_on: The column of site IDs in those tables, if it is not found.
        join_sheet: The sheet of `site_covariates`, or without it, of the survey's own workbook.
        join_by_position: Join tables that have no IDs row by row.
        site_columns: Numbered columns that are site covariates, by stem (`"soil"` for soil1, soil2).
        visits: The number of visits. Restores lost leading zeros to histories, and confirms that
            what looks like several seasons is one.
        continuous: The values are measurements, such as times or scores, and need not be whole.
        blank: What an empty cell among the detections stands for, if not a missed visit: 0 on a tally sheet.
        trials: For a table of totals, the column with the number of visits, or that number. `detections` is
            then the column that says on how many of them the species was seen.
        missing: Further codes for a missed visit or a missing value, such as -9.
        categorical: Covariates to keep as categories, exactly as they are spelled.
        dates: The order in dates such as 03/04/2021: "dmy", "mdy" or "ymd".
        decimal: The decimal mark, "." or ",".
        encoding: The text encoding of a file that is not Unicode, such as "cp1250".
    """
    options = {name: value for name, value in locals().items() if name != "source"}
    reading = reading_of(options)
    with about(source, "The data frame"):
        draft, long = _draft(source, reading)
    return finished(draft, long, source, options, reading)


def _draft(source: Source, reading: Reading) -> tuple[Draft, bool]:
    """The survey in the first file, and whether that has a row for each visit."""
    if draft := read_program(source, reading):
        return draft, False
    reading.refuse("a table, only to a MARK file whose name ends in .inp", "covariates", "groups")
    table = table_of(source, reading, "Choose one with sheet=.")
    long = is_long(table, reading)
    return (read_long if long else read_wide)(table, reading), long
