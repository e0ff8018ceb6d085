"""A column of species, whose rows would otherwise pass for further visits or sites."""

import re

import numpy as np
import pandas as pd

from occjax.data.readers.cells import Column, bare, folded, quoted
from occjax.data.readers.numbers import is_missing
from occjax.data.readers.reading import Reading, Values
from occjax.data.readers.table import Table
from occjax.errors import InputError, listed, warn
from occjax.summaries import printable

_NAMES = re.compile(
    r"(bird|animal|target)?(species|spp?|spec|taxon|taxa)(name|code|id|cd)?|bird|animal"
    r"|(common|scientific|latin|english|vernacular|sci)name|(alpha|aou)(code)?|especie|espece|specie|art"
    r"|species(common|scientific|latin|english)(name)?"
)
_WAYS_TO_REPEAT = re.compile(r".*(obs|surveyor|recorder|method|rep|period|time|session|visit|survey|pass).*")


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
                "of one. Keep only the rows of one species. If the column is a covariate, pass "
                f"categorical={column.name}."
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
