"""A column of species, whose rows would otherwise pass for further visits or sites."""

import re

import numpy as np
import pandas as pd

from occjax.data.readers.cells import Column, bare, folded, quoted
from occjax.data.readers.numbers import is_missing
from occjax.data.readers.reading import Reading
from occjax.data.readers.table import Table
from occjax.errors import InputError, listed

_NAMES = re.compile(
    r"(bird|animal|target)?(species|spp?|spec|taxon|taxa)(name|code|id|cd)?|bird|animal"
    r"|(common|scientific|latin|english|vernacular|sci)name|(alpha|aou)(code)?|especie|espece|specie"
)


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
