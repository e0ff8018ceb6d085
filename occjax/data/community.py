"""A community: many species, surveyed on the same visits to the same sites."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, overload

import numpy as np
import pandas as pd

from occjax.data.covariates import Origins, opened_column, saved_column, site_table
from occjax.data.description import counted
from occjax.data.frames import as_pandas
from occjax.data.recorded import as_floats
from occjax.data.seasons import Seasons
from occjax.data.sites import aligned, require_only_visits, site_index, site_names
from occjax.data.species_index import by_visit_of, every_pair
from occjax.data.survey import Survey, counts_notes
from occjax.errors import InputError, listed, unknown
from occjax.provenance import Provenance, provenance_of, recorded
from occjax.summaries import Block, Summarised

_FORMAT = 1
_MOST_SHOWN = 30
LEFT_OUT = ("row", "site", "species", "time", "reason")


class Community(Summarised):
    """Many species on one design, each with its own missed visits. A community never changes.

    Args:
        detections: For each species' name, its sites × visits, as `Survey` takes them.
        survey: The design: its site IDs, seasons and covariates are used, and its detections are not.
        traits: A data frame labelled by species, or with a column `species`; or a mapping of names to
            one value per species.
        continuous: Whether the values are measurements, as for `Survey`. They are if the survey's are.

    `birds["wren"]` is that species' `Survey`, and `birds[["wren", "tit"]]` a smaller community.

    Examples:
        >>> wren, tit = [[0, 1], [0, 0]], [[1, 1], [0, None]]
        >>> design = Survey(wren, {"elev": [120, 340]})
        >>> birds = Community({"wren": wren, "tit": tit}, design, {"mass": [9, 18]})
        >>> birds.species, birds["tit"].visits_made
        (('wren', 'tit'), 3)
    """

    _values: np.ndarray
    _survey: Survey
    _traits: pd.DataFrame
    _origins: Origins
    """Which traits were dates or yes and no."""

    def __init__(
        self, detections: Mapping[str, Any], survey: Survey, traits: Any = None, *, continuous: bool = False
    ) -> None:
        if not isinstance(detections, Mapping) or not detections:
            raise InputError("A community needs detections by species, as in {'wren': y1, 'tit': y2}.")
        if not isinstance(survey, Survey):
            raise InputError(
                f"A community takes its design from a Survey, not from this {type(survey).__name__}. "
                "Give it occjax.Survey(y, site_covariates, visit_covariates), with any species' y."
            )
        names = _distinct([str(name) for name in detections])
        if continuous:
            survey = survey._with_y(survey.values, continuous=True)
        values = np.stack([_values_of(name, y, survey) for name, y in detections.items()])
        notes = counts_notes(values, survey.continuous)
        origins: Origins = {}
        self._hold(values, survey, trait_table(traits, names, notes, origins), origins, notes)

    def _hold(
        self,
        values: np.ndarray,
        design: Survey,
        traits: pd.DataFrame,
        origins: Origins,
        notes: Iterable[str],
        left_out: pd.DataFrame | None = None,
    ) -> "Community":
        self._values, self._traits, self._origins = values, traits, origins
        self._left_out = pd.DataFrame(columns=LEFT_OUT) if left_out is None else left_out
        self._values.flags.writeable = False
        highest = np.fmax.reduce(values)
        self._survey = design._with_y(highest if design.continuous else np.minimum(highest, 1), notes)
        return self

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the species."""
        return tuple(self._traits.index)

    @property
    def traits(self) -> pd.DataFrame:
        """A copy of the traits: one row per species, each column float64 or categorical."""
        return self._traits.copy()

    @property
    def survey(self) -> Survey:
        """The shared design. Its detections are those of any species."""
        return self._survey

    @property
    def values(self) -> np.ndarray:
        """Species × sites × visits as recorded, with NaN for a species' missed visit."""
        return self._values

    @property
    def continuous(self) -> bool:
        """Whether the values are measurements, such as times or scores, and need not be whole."""
        return self._survey.continuous

    @property
    def notes(self) -> tuple[str, ...]:
        """How the data were read."""
        return self._survey.notes

    @property
    def left_out(self) -> pd.DataFrame:
        """Each record that a reader could not count: its row, site, species, time and the reason."""
        return self._left_out.copy()

    def to_frame(self) -> pd.DataFrame:
        """A row for each species and site, laid out as by `Survey.to_frame`, with the traits as columns."""
        shared = {name: np.tile(each, (len(self), 1)) for name, each in self._survey.visit_covariates.items()}
        table = self.stacked()._with_visit_covariates(shared).to_frame().iloc[:, 1:]
        table = table.assign(site=np.tile(self._survey.site_ids, len(self)))
        return table[["species", "site", *table.columns.drop(["species", "site"])]]

    @recorded
    def seasons_as_sites(self) -> "Community":
        """One season, with a row for each site and season, as `Survey.stacked` makes them."""
        design = self._survey.stacked()
        values = np.stack([self._survey._seasons.stack(y) for y in self._values])
        return object.__new__(Community)._hold(
            values, design, self._traits, self._origins, design.notes, self._left_out
        )

    @recorded
    def stacked(self) -> Survey:
        """One survey with a row for each species and site, species by species. Seasons stay seasons.

        `species`, `site` (the ID, unless the survey has a covariate of that name) and the traits become
        site covariates.
        """
        design = self._survey
        own = {*design._site_covariates, *design.season_covariates, *design.visit_covariates}
        if clashing := [name for name in ("species", *self._traits) if name in own]:
            raise InputError(
                f"The survey has a covariate {listed(map(repr, clashing))}, and a model of the community "
                "needs that name for the species or a trait. Rename one."
            )
        index = every_pair(self._traits.index, design.site_ids)
        species, site = index.codes
        added = {"species": pd.Categorical.from_codes(species, self._traits.index.rename(None))}
        if "site" not in own:
            added["site"] = pd.Categorical.from_codes(site, design.site_ids.rename(None))
        added |= {name: column.array.take(species) for name, column in self._traits.items()}
        ids = design.site_ids.tolist()
        rows = site_index([f"{name}:{each}" for name in self.species for each in ids], len(site))
        table = design._site_covariates.iloc[site].set_axis(rows)
        return object.__new__(Survey)._hold(
            self._values.reshape(len(rows), -1),
            pd.concat([table, pd.DataFrame(added, index=rows)], axis=1),
            by_visit_of(self.species, design.visit_covariates),
            design._seasons,
            {name: array[site] for name, array in design.season_covariates.items()},
            self.notes,
            design._origins | self._origins,
            design._recording,
            index=index,
        )

    def _side_by_side(self) -> Survey:
        """In each season species after species, with the visit covariate `species` counting from 0."""
        design, count = self._survey, len(self)
        if "species" in {*design._site_covariates, *design.season_covariates, *design.visit_covariates}:
            raise InputError(
                "The survey has a covariate 'species', and the model needs that name. Rename it."
            )
        seasons = design._seasons
        numbers = [np.full(design.y.shape, float(number)) for number in range(count)]
        by_visit = {name: seasons.abreast([array] * count) for name, array in design.visit_covariates.items()}
        by_visit["species"] = np.nan_to_num(seasons.abreast(numbers))
        return object.__new__(Survey)._hold(
            seasons.abreast(list(self.values)),
            design._site_covariates,
            by_visit,
            Seasons((count * max(seasons.lengths),) * design.seasons, seasons.labels),
            dict(design.season_covariates),
            self.notes,
            design._origins,
            design._recording,
            self.species,
        )

    def _tally(self) -> pd.DataFrame:
        """How often each species was detected, the most widespread first."""
        detected = self._values > 0
        sites, visited = detected.any(axis=2).sum(axis=1), (self._values >= 0).any(axis=2).sum(axis=1)
        table = {"detections": detected.sum(axis=(1, 2)), "sites": sites, "naive occupancy": sites / visited}
        tally = pd.DataFrame(table, index=self._traits.index)
        return tally.sort_values(["sites", "detections"], ascending=False, kind="stable")

    @overload
    def __getitem__(self, species: str) -> Survey: ...  # type: ignore[overload-overlap]
    @overload
    def __getitem__(self, species: Iterable[str]) -> "Community": ...
    def __getitem__(self, species: str | Iterable[str]) -> "Survey | Community":
        species = list(species) if pd.api.types.is_list_like(species) else species
        chosen = self._chosen(species)
        if origin := provenance_of(self):
            names = [*map(str, species)] if isinstance(species, list) else str(species)
            vars(chosen)["_provenance"] = Provenance(f"{origin.code}[{names!r}]", origin.warnings)
        return chosen

    def _chosen(self, species: Any) -> "Survey | Community":
        if not pd.api.types.is_list_like(species):
            survey = self._survey._with_y(self._values[self._position(species)], self.notes)
            return survey._with_visit_covariates(by_visit_of([str(species)], survey.visit_covariates))
        chosen = [self._position(name) for name in species]
        if not chosen:
            raise InputError(f"Choose at least one species, from {listed(map(repr, self.species))}.")
        _distinct(self._traits.index[chosen])
        traits = site_table(self._traits.iloc[chosen], self._traits.index[chosen], [], {})  # no unused level
        return object.__new__(Community)._hold(
            self._values[chosen], self._survey, traits, self._origins, self.notes, self._left_out
        )

    def _position(self, name: object) -> int:
        if str(name) not in self._traits.index:
            raise unknown("species", name, self.species)
        return self._traits.index.get_loc(str(name))

    def __len__(self) -> int:
        return len(self._values)

    def __iter__(self) -> Iterator[str]:
        return iter(self.species)

    def __eq__(self, other: object) -> bool:
        """Whether the species, values, design and traits are the same, however they were read."""
        if not isinstance(other, Community):
            return NotImplemented
        return (
            np.array_equal(self._values, other._values, equal_nan=True)
            and self._survey == other._survey
            and self._traits.sort_index(axis=1).equals(other._traits.sort_index(axis=1))
        )

    def __hash__(self) -> int:
        return hash(self._values.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        state = {
            "species": list(self.species),
            "values": self._values,
            "survey": self._survey,
            "traits": {name: saved_column(column) for name, column in self._traits.items()},
            "origins": self._origins,
            "left_out": {name: column.tolist() for name, column in self._left_out.items()},
        }
        return _restore, (_FORMAT, state)

    def _blocks(self) -> Sequence[Block]:
        design, tally = self._survey, self._tally()
        richness = (self._values > 0).any(axis=2).sum(axis=0)[(design.y >= 0).any(axis=1)]
        blocks: list[Block] = [
            f"Community of {len(self):,} species at {counted(design.sites, 'site')}, with "
            f"{design._seasons if design.seasons > 1 else counted(design.visits, 'visit')}",
            f"Species detected at a site: {richness.min()} to {richness.max()}, mean {richness.mean():.1f}",
            tally.head(_MOST_SHOWN).rename_axis(None),
        ]
        if len(self) > _MOST_SHOWN:
            blocks.append(f"And {len(self) - _MOST_SHOWN:,} rarer species.")
        names: dict[str, Iterable[str]] = {
            "Traits": self._traits,
            "Site covariates": design._site_covariates,
            "Season covariates": design.season_covariates,
            "Visit covariates": design.visit_covariates,
        }
        blocks += [
            f"{kind}: {listed(each, _MOST_SHOWN)}."
            for kind, each in names.items()
            if list(each) and not any(note.startswith(f"{kind}:") for note in self.notes)
        ]
        return [*blocks, *self.notes]


def trait_table(traits: Any, names: pd.Index, notes: list[str], origins: Origins) -> pd.DataFrame:
    """A row of traits for each species, matched by name wherever the traits give names."""
    traits = as_pandas(traits)
    if isinstance(traits, pd.Series) and traits.name is not None:
        traits = traits.to_frame()
    if not isinstance(traits, Mapping | pd.DataFrame | None):
        raise InputError("traits need names: give a data frame, or {'mass': values} with one per species.")
    columns = {} if traits is None else dict(traits.items())
    key = next((name for name in columns if str(name).casefold() == "species"), None)
    labels = None if key is None else list(columns.pop(key))
    if reserved := [name for name in ("species", "site") if name in columns]:
        raise InputError(f"A trait cannot be called {reserved[0]!r}, which formulas need. Rename it.")
    columns = {name: _by_species(name, values, labels, names) for name, values in columns.items()}
    table = site_table(columns, names, notes, origins)
    if lacking := names[table.isna().any(axis=1)].tolist():
        notes.append(f"Traits are missing for {listed(lacking)}.")
    return table


def _by_species(trait: object, values: Any, labels: list[Any] | None, names: pd.Index) -> pd.Series:
    if not pd.api.types.is_list_like(values, allow_sets=False) or getattr(values, "ndim", 1) != 1:
        raise InputError(f"Trait {trait!r} needs one value per species.")
    series = pd.Series(values)
    index = labels or (series.index if isinstance(values, Mapping) else site_names(series.index))
    if index is None and set(map(str, series.index)) == set(names):  # species known by number
        index = series.index
    index = names if index is None else _distinct([str(label) for label in index])
    if len(series) != len(index):
        raise InputError(f"Trait {trait!r} has {len(series)} values for {len(index)} species. Give each one.")
    if not index.isin(names).any():
        raise InputError(
            f"The traits are of {listed(index, 3)}, and the species are {listed(names, 3)}. Name them alike."
        )
    return series.set_axis(index).reindex(names)


def _distinct(names: Sequence[str]) -> pd.Index:
    index = pd.Index(names, name="species")
    if index.has_duplicates:
        raise InputError(f"Name each species once: {listed(index[index.duplicated()].unique())} repeats.")
    return index


def _values_of(name: object, y: Any, survey: Survey) -> np.ndarray:
    if isinstance(y, Survey):
        y = pd.DataFrame(y.values, index=y.site_ids)
    else:
        require_only_visits(y := as_pandas(y))
    try:
        values = as_floats(aligned(y, survey.site_ids), 2, survey.continuous)
    except InputError as error:
        raise InputError(f"Species {name!r}: {error}") from None
    if values.shape != survey.y.shape:
        raise InputError(
            f"Species {name!r} has shape {values.shape}, but the survey has {survey.y.shape}: "
            "sites × visits. Use NaN where it was not looked for."
        )
    if np.isnan(values).all():
        raise InputError(f"Species {name!r} missed every visit. Use 0 for no detection, or leave it out.")
    return values


def _restore(version: int, state: dict[str, Any]) -> Community:
    """Open a pickled community. Pickles name this function, so it must keep its name and module."""
    if version > _FORMAT:
        raise InputError(
            f"This community was saved by a newer occjax (format {version}; this one opens up to {_FORMAT}). "
            "Upgrade occjax to open it."
        )
    columns = {name: opened_column(saved) for name, saved in state["traits"].items()}
    traits = pd.DataFrame(columns, index=_distinct(state["species"]))
    survey = state["survey"]
    left_out = pd.DataFrame(state.get("left_out"), columns=LEFT_OUT)
    return object.__new__(Community)._hold(
        state["values"], survey, traits, state["origins"], survey.notes, left_out
    )
