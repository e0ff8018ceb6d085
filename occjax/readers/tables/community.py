"""Communities from tables: a column of species, or a column for each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from occjax.data.community import Community, trait_table
from occjax.data.survey import Survey, counts_notes
from occjax.errors import InputError, listed
from occjax.provenance import recorded
from occjax.readers.tables import limits, values
from occjax.readers.tables.cells import Column, bare, interleaved, quoted
from occjax.readers.tables.detections import column_or_range, find_detections
from occjax.readers.tables.finishing import finished
from occjax.readers.tables.grouping import with_covariates
from occjax.readers.tables.long import arranged, numbered_visits
from occjax.readers.tables.options import Names, names_in, reading_of
from occjax.readers.tables.pivot import Pivot, Places, pivoted
from occjax.readers.tables.programs import read_program
from occjax.readers.tables.reading import Draft, Occasions, Reading
from occjax.readers.tables.sources import Source, about, table_of
from occjax.readers.tables.species import species_column
from occjax.readers.tables.table import ROW_NAMES, Table
from occjax.readers.tables.totals import COUNT_NAMES, as_histories, trials_column
from occjax.readers.tables.wide import by_season, detections_in
from occjax.readers.taxa import kinds_of, spelling
from occjax.summaries import printable

_VISIT_NAMES = ("visit", "survey", "occasion", "replicate", "rep", "date")


@recorded
def read_community(source: Source, *, species: Names = None, traits: Any = None, **options: Any) -> Community:
    """Read many species from CSV, TSV, Excel, MARK (.inp), PRESENCE (.pao) or a data frame.

    The table may have a row for each species and site, a row for each species and visit, or a column
    (or numbered columns, as wren.1, wren.2) for each species. Where it lists only what was seen, a
    species with no row for a visit that was made was not detected. The `notes` say how it was read.

    Args:
        source: A path, or a pandas or Polars data frame.
        species: The column of species; or the species' own columns, as a list or a range (`"wren:tit"`).
            For a MARK or PRESENCE file, their names in the file's order.
        traits: A table with a row for each species, as a path or a data frame; or as `Community` takes them.
        options: Those of `read_survey`, such as `site`, `visit`, `detections`, `blank` and `trials`.
    """
    reading = reading_of(options)
    with about(source, "The data frame"):
        names = names_in(species)
        if draft := read_program(source, reading, len(names)):
            found, own, long = _named(names), {}, False
            recorded = np.moveaxis(np.atleast_3d(draft.y), 2, 0)
            draft = replace(draft, y=0 * np.fmax.reduce(recorded))
        else:
            pivot, occasions = _pivot(source, names, reading)
            found, long = pivot.species, occasions is None
            own = {name: pd.Series(each, found) for name, each in pivot.traits.items()}
            draft, recorded = _arranged(pivot, occasions, reading)
    joined = read_traits(traits, found, reading)
    survey = finished(draft, long, source, options, without_traits({*own, *joined}, reading))
    return community_of(found, recorded, survey, own | joined, reading)


def _named(names: tuple[str, ...]) -> list[str]:
    if not names or len(set(names)) < len(names):
        raise InputError("The file does not name its species. Name each once, in order, as in species=a,b.")
    return list(names)


def _pivot(source: Source, names: tuple[str, ...], reading: Reading) -> tuple[Pivot, Occasions | None]:
    reading.refuse("a table, only to a MARK file whose name ends in .inp", "covariates", "groups")
    table = table_of(source, reading, "Choose one with sheet=.")
    if _are_own_columns(names, table, reading):
        return _in_columns(names, table, reading)
    return _in_rows(species_column(table, names[0] if names else None), table, reading)


def community_of(
    species: list[str],
    recorded: np.ndarray,
    survey: Survey,
    traits: dict[str, Any],
    reading: Reading,
    left_out: pd.DataFrame | None = None,
) -> Community:
    """What was read, as a community with the notes of the survey that is its design."""
    notes = [*survey.notes[1:], *counts_notes(recorded, survey.continuous)]
    if unseen := [name for name, y in zip(species, recorded, strict=True) if np.isnan(y).all()]:
        raise InputError(printable(f"{listed(unseen)} missed every visit. Use 0 for no detection."))
    origins = {name: origin for name, origin in reading.origins.items() if name in traits}
    table = trait_table(traits, pd.Index(species, name="species"), notes, origins)
    return object.__new__(Community)._hold(recorded, survey, table, origins, map(printable, notes), left_out)


def read_traits(traits: Any, species: list[str], reading: Reading) -> dict[str, Any]:
    """The columns of a table of traits, each labelled by these species, however it spells them."""
    if traits is None or isinstance(traits, Mapping):
        return dict(traits or {})
    with about(traits, "traits"):
        traits = traits.to_frame() if isinstance(traits, pd.Series) else traits
        table = table_of(traits, replace(reading, sheet=None), "Name the right one 'traits'.", "traits")
        wanted = list(map(spelling, species))
        key = max(table.columns.values(), key=lambda column: _likeness(column, set(wanted)))
        if not _likeness(key, set(wanted))[0]:
            raise InputError(f"No column names the species ({listed(species, 3)}). Name them alike.")
        spelled = pd.Index(map(spelling, key.cells()))
        used = np.flatnonzero(spelled.isin(wanted))
        if (repeats := spelled[used].duplicated()).any():
            at = used[repeats.argmax()]
            raise InputError(
                f"Row {key.rows[at]} repeats {quoted(key.cells()[at])}. Give each species one row."
            )
        rows = np.append(used, -1)[spelled[used].get_indexer(wanted)]
        columns = [column.take_or_blank(rows) for column in table.besides(key, table.find("species"))]
        found = values.covariates(columns, table, reading)
    return {name: pd.Series(each, species) for name, each in found.items()}


def _likeness(column: Column, wanted: set[str]) -> tuple[int, bool, bool]:
    """How many of the species a column names, with its own name to settle a tie."""
    named = len(wanted.intersection(map(spelling, column.texts)))
    return named, bare(column.name) == "species", column.name != ROW_NAMES


def without_traits(traits: set[str], reading: Reading) -> Reading:
    """The reading for the design, to which a trait named in categorical= is no unknown covariate."""
    others = tuple(name for name in reading.categorical if bare(name) not in map(bare, ["species", *traits]))
    return replace(reading, categorical=others)


def _are_own_columns(names: tuple[str, ...], table: Table, reading: Reading) -> bool:
    """Whether species= lists the species' own columns. A single one is if it holds counts, some of them 0."""
    if len(names) != 1 or (column := table.find(names[0])) is None:
        return len(names) > 1 or any(":" in name for name in names)
    counts, known = values.counts_in(values.with_blanks(column, reading), table, reading)
    return bool(not reading.detections and (counts == 0).any() and not np.isnan(counts[known]).any())


def _places(table: Table, long: bool, reading: Reading) -> Places:
    """The columns of sites, seasons and visits."""
    site = table.site_column(reading.site)
    if site is None or (site.name == ROW_NAMES and reading.site is None):
        raise InputError(
            f"Name the column of site IDs with site=, one of {listed(map(quoted, table.columns), 20)}."
        )
    values.require_ids(site)
    season = table.column(reading.season) if reading.season else None
    visit = table.column(reading.visit) if reading.visit is not None else numbered_visits(table)
    return values.one_spelling(site, reading), season, visit if long else None


def _in_columns(names: tuple[str, ...], table: Table, reading: Reading) -> tuple[Pivot, Occasions | None]:
    """A column for each species in a row for each visit, or numbered columns in a row for each site."""
    reading.refuse("a table with columns for each species", "detections")
    long = not reading.trials and all(table.find(name) or ":" in name for name in names)
    places, occasions = _places(table, long, reading), None
    if long or reading.trials:
        used = [column for name in names for column in column_or_range(name, table)]
        species = [column.name for column in used]
        if long:
            recorded = _side_by_side(used, table, reading)
        else:
            trials = trials_column(table, reading)
            recorded = as_histories(used, trials, table, reading)
            used, occasions = [*used, trials], Occasions.counted(recorded.shape[2])
    else:
        quiet = replace(reading, notes=[])
        groups = [find_detections(table.besides(), table, replace(quiet, detections=(n,))) for n in names]
        matrices, timings, columns = zip(
            *(detections_in(group, table, quiet) for group in groups), strict=True
        )
        if len({replace(timing, headers=()) for timing in timings}) > 1:
            raise InputError("The species' columns are not numbered alike. Give each one for every visit.")
        species, recorded, occasions = list(names), np.stack(matrices), timings[0]
        used = [column for group in columns for column in group]
    names_used = [column.name for column in (*used, *places) if column]
    if len(set(names_used)) < len(names_used):
        raise InputError("species= names a column twice, or that of the sites or visits. Name each once.")
    reading.note(f"The species have columns of their own, with a row for each {'visit' if long else 'site'}.")
    design = replace(table, columns={column.name: column for column in table.besides(*used)})
    kept = (kinds_of(species, reading) == 0) | np.isin([*map(bare, species)], [*map(bare, names)])
    if kept.any() and not kept.all():
        reading.note(f"Read as no species: {listed(np.array(species)[~kept])}. Name a column to keep it.")
        species, recorded = np.array(species)[kept].tolist(), recorded[kept]
    return Pivot(species, recorded, design, places, {}), occasions


def _side_by_side(columns: list[Column], table: Table, reading: Reading) -> np.ndarray:
    """Species × rows × 1, from a column for each species."""
    cells = interleaved("", columns)
    counts = values.detections(cells, table, reading).reshape(-1, len(columns))
    if (counts == 0).any():  # or else there has been a warning already
        values.warn_of_blanks(cells, (counts >= 0).any(axis=1).repeat(len(columns)), counts, reading)
    return counts.T[..., None]


def _in_rows(species: Column, table: Table, reading: Reading) -> tuple[Pivot, Occasions | None]:
    """A column of species, in rows that are each a site or a visit."""
    named = table.find(reading.detections[0]) if len(reading.detections) == 1 else None
    timed = next(filter(None, map(table.find, _VISIT_NAMES)), None)
    numbered = any(column.name[-1:].isdecimal() for column in table.columns.values())
    by_visit = reading.visit is not None or (timed and (named or not (numbered or reading.detections)))
    if reading.trials or not by_visit:
        places = _places(table, False, reading)
        found = find_detections(table.besides(species, *places), table, reading)
        y, occasions, used = detections_in(
            found, table, reading if reading.trials else replace(reading, notes=[])
        )
        reading.note(
            f"The detections are in {listed(occasions.headers or [used[0].name], 5)}, by species and site."
        )
        return pivoted(species, y, used, places, table, reading), occasions
    if len(reading.detections) > 1:
        raise InputError("With a row for each species and visit, detections= names one column.")
    places = _places(table, True, replace(reading, visit=reading.visit or (timed.name if timed else None)))
    usual = next(filter(None, map(table.find, COUNT_NAMES)), None)
    counts = table.column(reading.detections[0]) if reading.detections else usual
    where = f"The detections are in column {quoted(counts.name)}" if counts else "Each row is a detection"
    reading.note(f"{where}, with visits ordered by {quoted(places[2].name if places[2] else '')}.")
    recorded = _counts(counts, table, reading) if counts else np.ones(len(table.rows))
    return pivoted(species, recorded[:, None], (counts,) if counts else (), places, table, reading), None


def _counts(column: Column, table: Table, reading: Reading) -> np.ndarray:
    """As for one species, but blanks without zeros are no cause to warn in a list of what was seen."""
    return values.detections(replace(column, texts=[*column.texts, "0"]), table, reading)


def _arranged(pivot: Pivot, occasions: Occasions | None, reading: Reading) -> tuple[Draft, np.ndarray]:
    """The design, and species × sites × visits.

    The cells' positions go through the reader of one species, which so arranges all of them at once.
    """
    (site, season, _), table = pivot.places, pivot.design
    flat = pivot.recorded.reshape(len(pivot.species), -1)
    cells = np.where(np.isnan(flat).all(axis=0), np.nan, np.arange(flat.shape[1]))
    if occasions is None:
        covariates = values.covariates(table.besides(site), table, reading)
        draft = arranged(cells, covariates, pivot.places, table, reading)
    else:
        draft = with_covariates(
            cells.reshape(len(site.codes), -1), occasions, table.besides(site), table, reading
        )
        if season:
            draft = by_season(draft, site, season, table, reading)
        else:
            draft = replace(draft, ids=values.distinct_ids(site, "If it has several seasons, pass season=."))
    limits.at_most(limits.VALUES, len(flat) * draft.y.size, "values")
    made = ~np.isnan(draft.y)
    recorded = np.where(made, flat[:, np.where(made, draft.y, 0).astype(int)], np.nan)
    return replace(draft, y=np.where(made, 0, np.nan), id_column=site.name), recorded
