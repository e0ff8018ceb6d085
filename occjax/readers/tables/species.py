"""A column of species: its names, and its rows, which must not pass for further visits or sites."""

import re

import numpy as np
import pandas as pd

from occjax.errors import InputError, listed, warn
from occjax.readers.tables.cells import Column, bare, folded, quoted
from occjax.readers.tables.numbers import is_missing
from occjax.readers.tables.reading import Reading, Values
from occjax.readers.tables.table import Table
from occjax.summaries import printable

_NAMES = re.compile(
    r"(bird|animal|target)?(species|spp?|spec|taxon|taxa)(name|code|id|cd)?|bird|animal"
    r"|(common|scientific|latin|english|vernacular|sci)name|(alpha|aou)(code)?|especie|espece|specie|art"
    r"|species(common|scientific|latin|english)(name)?"
)
_WAYS_TO_REPEAT = re.compile(r".*(obs|surveyor|recorder|method|rep|period|time|session|visit|survey|pass).*")


def species_column(table: Table, name: str | None) -> Column:
    """The column that is named, or else the one with a usual name."""
    if name is not None:
        return table.column(name)
    usual = [column for column in table.columns.values() if _NAMES.fullmatch(bare(column.name))]
    if found := table.find("species") or (len(usual) == 1 and usual[0]):
        return found
    choices = listed((quoted(column.name) for column in usual or table.columns.values()), 20)
    raise InputError(f"Name the column of species with species=, one of {choices}.")


def require_one_species(table: Table, site: Column, reading: Reading, *used: Column | None) -> None:
    """Stop if a site has rows for several species. One to a site, such as its tree, is a covariate."""
    for column in table.besides(site, *used):
        if not _NAMES.fullmatch(bare(column.name)) or bare(column.name) in map(bare, reading.categorical):
            continue
        species = pd.factorize(np.array([*map(folded, column.texts)], dtype=object))[0]
        known = ~is_missing(column, reading)
        named = known[column.codes]
        pairs = pd.DataFrame({"site": site.codes[named], "species": species[column.codes[named]]})
        if pairs.drop_duplicates()["site"].duplicated().any():
            names = [text for text, use in zip(column.texts, known, strict=True) if use]
            raise InputError(
                f"Column {quoted(column.name)} holds several species ({listed(names, 4)}), and a survey is "
                f"of one. Read them all as a community, with species={column.name}, or keep only the rows of "
                f"one species. If the column is a covariate, pass categorical={column.name}."
            )


def warn_of_species(covariates: dict[str, Values], site: Column, reading: Reading) -> None:
    """Warn if only a column of text tells a site's rows of one date apart, whatever that is called."""
    date = next((name for name in covariates if name in reading.dated), None)
    if date is None:
        return
    visits = pd.DataFrame({"site": site.codes, "date": covariates[date]}).dropna()
    if visits.duplicated(keep=False).mean() < 0.5:
        return
    telling = [
        name
        for name, covariate in covariates.items()
        if not visits.assign(other=covariate[visits.index]).duplicated().any()
    ]
    explained = any(
        _WAYS_TO_REPEAT.fullmatch(bare(name)) or bare(name) in map(bare, reading.categorical)
        for name in telling
    )
    text = [name for name in telling if isinstance(covariates[name], pd.Categorical)]
    if text and not explained:
        warn(
            printable(
                f"Rows of one site and date differ in {quoted(text[0])}, and were read as separate visits. "
                f"If it holds species, keep only the rows of one. If not, pass categorical={text[0]}."
            )
        )
