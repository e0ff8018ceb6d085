"""A term of random effects: some columns, whose coefficients differ between groups."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.errors import InputError
from occjax.formulas.formula import Encoder
from occjax.formulas.new_data import conformed
from occjax.formulas.terms.syntax import GroupCall

MOST_EFFECTS = 16  # in each group of one term
UNSEEN, MISSING = -1, -2  # in place of a group's number


@dataclass(frozen=True)
class Grouped:
    """A group's effects are `transform @ L @ v`, with v standard normal. The fit estimates L."""

    call: GroupCall
    encoder: Encoder
    transform: NDArray[np.float64]
    categories: tuple[pd.Index, ...]  # of each grouping covariate
    levels: pd.Index  # the groups, as positions in those
    # The rest are laid out as a `Part` is, for all rows of the survey.
    columns: Any = None  # whitened
    codes: Any = None  # each row's group
    rows: Any = None  # which are used

    @property
    def factor(self) -> str:
        return ":".join(self.call.factor)

    @property
    def effects(self) -> int:
        return len(self.transform)

    @property
    def entries(self) -> tuple[NDArray[np.intp], ...]:
        """The rows and columns of L that are estimated."""
        return np.tril_indices(self.effects) if self.call.correlated else np.diag_indices(self.effects)

    @property
    def width(self) -> int:
        """How many of the fit's parameters are this term's."""
        return len(self.entries[0])

    @property
    def labels(self) -> pd.Index:
        """The groups as the user knows them."""
        names = [each[self.levels.get_level_values(k)] for k, each in enumerate(self.categories)]
        names = [[int(n) if isinstance(n, float) and n % 1 == 0 else n for n in each] for each in names]
        if len(names) == 1:
            return pd.Index(names[0], name=self.factor)
        return pd.Index([":".join(map(str, each)) for each in zip(*names, strict=True)], name=self.factor)

    def root(self, entries: NDArray[np.floating]) -> NDArray[np.float64]:
        """L, from its entries."""
        root = np.zeros((*entries.shape[:-1], self.effects, self.effects))
        root[..., self.entries[0], self.entries[1]] = entries
        return root

    def encode(self, table: pd.DataFrame, strict: bool) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
        """Each row's whitened columns, and its group."""
        return self.encoder.encode(table, strict=strict).matrix @ self.transform, self.groups(table)

    def groups(self, table: pd.DataFrame) -> NDArray[np.intp]:
        """Each row's group. All are `UNSEEN` if the table does not name them."""
        if not all(name in table for name in self.call.factor):
            return np.full(len(table), UNSEEN)
        places = [self._places(name, table[name]) for name in self.call.factor]
        codes = self.levels.get_indexer(pd.MultiIndex.from_arrays(places))
        return np.where(table[list(self.call.factor)].isna().any(axis=1), MISSING, codes)

    def _places(self, name: str, column: pd.Series) -> NDArray:
        known = self.categories[self.call.factor.index(name)]
        if known.dtype != float:
            return conformed(name, column, pd.CategoricalDtype(known), None, None, strict=False).codes  # type: ignore[union-attr]
        origin = self.encoder.parsed.origins.get(name)
        return known.get_indexer(conformed(name, column, float, None, origin, strict=False))


def learn_groups(call: GroupCall, encoder: Encoder, matrix: NDArray, table: pd.DataFrame) -> Grouped:
    """The term, from its columns and its grouping covariates in the rows used."""
    if not 0 < matrix.shape[1] <= MOST_EFFECTS or encoder.is_offset.any():
        raise InputError(f"{call.source} must give each group 1 to {MOST_EFFECTS} effects, and no offset.")
    lengths = np.sqrt(np.mean(matrix**2, axis=0))
    triangle = np.linalg.qr(matrix, mode="r") / np.sqrt(len(matrix))
    if len(triangle) < len(lengths) or np.any(np.abs(np.diagonal(triangle)) <= 1e-10 * lengths):
        raise InputError(f"The columns of {call.source} are collinear in the rows used. Leave one out.")
    # Mixing the columns would change what it means for their effects to be independent.
    transform = np.linalg.inv(triangle) if call.correlated else np.diag(1 / lengths)

    factors = [pd.Categorical(table[name]) for name in call.factor]
    levels = pd.MultiIndex.from_arrays([each.codes for each in factors]).unique().sort_values()
    if len(levels) < 2:
        raise InputError(f"{call.source} has one group only in the rows used. Leave it out.")
    term = Grouped(call, encoder, transform, tuple(each.categories for each in factors), levels)
    return replace(term, transform=transform * np.sign(np.diagonal(transform)))


def lower_root(factor: NDArray) -> NDArray[np.float64]:
    """The triangular L with LL' = factor @ factor', which exists even if that is singular."""
    return np.transpose(np.linalg.qr(factor.T, mode="r"))


def slots(codes: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Number the groups within each site. Gives each row's slot, and each slot's group; negative if none."""
    codes = codes.reshape(-1, codes.shape[-1])
    order = np.argsort(codes, axis=0)
    ranked = np.take_along_axis(codes, order, axis=0)
    numbers = np.cumsum((np.diff(ranked, axis=0, prepend=UNSEEN) != 0) & (ranked >= 0), axis=0) - 1
    slot, groups = np.empty_like(numbers), np.full((numbers.max() + 2, codes.shape[1]), UNSEEN)
    np.put_along_axis(slot, order, numbers, axis=0)
    np.put_along_axis(groups, numbers, ranked, axis=0)
    return slot, groups[:-1]
