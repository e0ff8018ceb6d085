"""The species and the site of each row, in a survey that stacks a community."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from occjax.data.seasons import plain_labels

_NAMES = ("species", "site")
_OWN = re.compile(r"(verified)\[.+\]")


def own_name(covariate: str, species: str) -> str:
    """What a community's design calls a visit covariate that belongs to one species."""
    return f"{covariate}[{species}]"


def by_visit_of(species: Sequence[str], design: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The visit covariates of these species, one below another, each with its own `verified`."""
    found = {}
    for name, array in design.items():
        if match := _OWN.fullmatch(name):
            own = [design.get(own_name(match[1], each), np.full(array.shape, np.nan)) for each in species]
            found[match[1]] = np.concatenate(own)
        else:
            found[name] = np.concatenate([array] * len(species)) if len(species) > 1 else array
    return found


def every_pair(species: pd.Index, sites: pd.Index) -> pd.MultiIndex:
    """Each site, species by species. Unlike `from_product`, this leaves the levels in their order."""
    codes = np.divmod(np.arange(len(species) * len(sites)), len(sites))
    return pd.MultiIndex([species, sites], codes, names=_NAMES)


def by_season(index: pd.MultiIndex, seasons: tuple[object, ...]) -> pd.MultiIndex:
    """The index once each site in each season counts as a site."""
    species, site = (np.repeat(codes, len(seasons)).astype(int) for codes in index.codes)
    sites = [f"{name}:{season}" for name in index.levels[1] for season in seasons]
    codes = [species, site * len(seasons) + np.arange(len(site)) % len(seasons)]
    return pd.MultiIndex([index.levels[0], sites], codes, names=_NAMES)


def saved_index(index: pd.MultiIndex | None) -> dict[str, Any] | None:
    """The index as lists and arrays."""
    if index is None:
        return None
    return {"levels": [*map(plain_labels, index.levels)], "codes": [*map(np.asarray, index.codes)]}


def opened_index(saved: dict[str, Any] | None) -> pd.MultiIndex | None:
    """What `saved_index` saved."""
    return None if saved is None else pd.MultiIndex(**saved, names=_NAMES)


def from_site_ids(table: pd.DataFrame) -> pd.MultiIndex | None:
    """The index of a survey stored before format 3, where only IDs such as 'wren:A' showed it."""
    if "species" not in table:
        return None
    species = pd.Index(table["species"].unique().tolist())
    first = table.iloc[: len(table) // len(species)]
    sites = pd.Index([str(each).removeprefix(f"{species[0]}:") for each in first.index])
    if table.index.tolist() != [f"{name}:{site}" for name in species for site in sites]:
        return None
    own = pd.Index(first["site"].tolist()) if "site" in table else sites  # numbered sites stay numbers
    return every_pair(species, own if own.astype(str).equals(sites) else sites)


def community_of(survey: Any) -> tuple[pd.Index, pd.Index] | None:
    """The species and the sites, if the survey is the stacked form of a community."""
    if (index := survey.species_index) is None:
        return None
    species, sites = index.unique("species"), index.unique("site")
    return (species, sites) if index.equals(every_pair(species, sites)) else None
