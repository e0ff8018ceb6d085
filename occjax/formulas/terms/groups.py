"""A term of random effects: some columns, whose coefficients differ between groups."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.errors import InputError
from occjax.formulas.formula import Encoder
from occjax.formulas.new_data import conformed
from occjax.formulas.terms.base import MISSING, NEARLY_ZERO, Floats, RandomTerm, Rows, Spread, half_t
from occjax.formulas.terms.syntax import GroupCall

MOST_EFFECTS = 16  # in each group of one term


@dataclass(frozen=True, kw_only=True)
class Grouped(RandomTerm):
    """A group's effects on the user's columns are `transform @ Λ @ v`. The fit estimates Λ's entries."""

    transform: Floats
    categories: tuple[pd.Index, ...]  # of each grouping covariate
    levels: pd.Index  # the groups, as positions in those

    @property
    def effects(self) -> int:
        return len(self.transform)

    @property
    def groups(self) -> int:
        return len(self.levels)

    @property
    def entries(self) -> tuple[NDArray[np.intp], ...]:
        """The rows and columns of Λ that are estimated."""
        return np.tril_indices(self.effects) if self.call.correlated else np.diag_indices(self.effects)

    @property
    def initial(self) -> Floats:
        return np.equal(*self.entries).astype(float)

    @property
    def constants(self) -> dict[str, NDArray]:
        rows, columns = np.eye(self.effects)[np.array(self.entries)]
        return {"basis": rows[:, :, None] * columns[:, None], "transform": self.transform}

    @staticmethod
    def root_of(hyper: Any, /, **constants: Any) -> Any:
        return (hyper[:, None, None] * constants["basis"]).sum(axis=0)

    @staticmethod
    def prior_of(free: Any, scale: Any, /, **constants: Any) -> tuple[Any, Any]:
        """Log SDs, and below them Fisher's z of partial correlations, which LKJ(2) makes independent."""
        xp, table = free.__array_namespace__(), Grouped.root_of(free, **constants)
        size, log_sd, z = len(table), xp.diagonal(table), xp.tril(table, k=-1)
        log_rest = 2 * (np.log(2) - xp.logaddexp(z, -z))  # log(1 − partial correlation²)
        left = xp.exp((xp.cumsum(log_rest, axis=1) - log_rest) / 2)
        root = xp.exp(log_sd)[:, None] * (xp.tanh(z) + np.eye(size)) * left
        lkj = xp.sum(log_rest * (1 + (size - np.arange(size)) / 2))
        return xp.sum(root * constants["basis"], axis=(1, 2)), half_t(log_sd, scale) + lkj

    @property
    def spreads(self) -> list[Spread]:
        names = self.encoder.names
        pairs = combinations(names, 2) if self.call.correlated else ()
        return [
            *(Spread(f"{self.parameter}:sd({name}|{self.factor})", "sd") for name in names),
            *(Spread(f"{self.parameter}:cor({a},{b}|{self.factor})", "correlation") for a, b in pairs),
        ]

    @staticmethod
    def spreads_of(hyper: Any, /, **constants: Any) -> Any:
        xp, root = hyper.__array_namespace__(), constants["transform"] @ Grouped.root_of(hyper, **constants)
        cov = root @ root.T
        sds, (a, b) = xp.sqrt(xp.diagonal(cov)), np.triu_indices(len(cov), 1)
        return xp.concat([sds, cov[a, b] / (sds[a] * sds[b])])[: len(hyper)]

    def having(self, spreads: Mapping[str, float]) -> Floats:
        sds, pairs = np.split([spreads[each.name] for each in self.spreads], [self.effects])
        matrix = np.eye(self.effects)
        matrix.T[np.triu_indices(self.effects, 1)] = pairs if self.call.correlated else 0
        if not np.isfinite(matrix + sds).all() or sds.min() < 0 or np.linalg.eigvalsh(matrix)[0] < -1e-9:
            raise InputError(
                f"No effects of {self.call.source} can have these SDs and correlations. An SD is zero or "
                "more, and correlations lie from -1 to 1 and must agree with each other."
            )
        if not self.call.correlated:
            return sds / np.diag(self.transform)
        sizes, axes = np.linalg.eigh(matrix + np.tril(matrix, -1).T)
        root = np.linalg.solve(self.transform, sds[:, None] * axes * np.sqrt(np.maximum(sizes, 0)))
        return _lower_root(root)[self.entries]

    def tidied(self, hyper: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Wherever Λ's diagonal is zero, so is the whole column."""
        root = self.root(hyper)
        for k in range(self.effects):
            if abs(root[k, k]) < NEARLY_ZERO:
                if root[k + 1 :, k].any():
                    root[k + 1 :, k + 1 :] = _lower_root(root[k + 1 :, k:])
                root[:, k] = 0
        return (root * np.sign(np.diagonal(root)))[self.entries], np.diagonal(root)[self.entries[1]] == 0

    def scaled(self, hyper: Floats, factor: float) -> Floats:
        return hyper * factor

    def along_sd(self, hyper: Floats, name: str) -> tuple[dict[str, NDArray], Floats, Floats]:
        """Correlated effects are turned so that this one comes first, where its SD is one entry of Λ."""
        k = [each.name for each in self.spreads].index(name)
        if not self.call.correlated:
            return self.constants, np.abs(hyper), self.transform[k]
        turn = np.linalg.qr(self.transform[k, :, None], mode="complete")[0]
        root = _lower_root(turn.T @ self.root(hyper))
        return (
            self.constants | {"basis": turn @ self.constants["basis"]},
            (root * np.where(np.diagonal(root) < 0, -1, 1))[self.entries],
            np.linalg.norm(self.transform[k]) * np.eye(len(hyper))[0],
        )

    def holds(self, other: RandomTerm) -> bool:
        if not isinstance(other, Grouped) or set(self.call.factor) != set(other.call.factor):
            return False
        if not self.call.correlated:
            is_diagonal = not other.call.correlated or other.effects == 1
            return is_diagonal and set(other.encoder.names) <= set(self.encoder.names)
        wide, narrow = self.columns[:, self.rows], other.columns[:, self.rows]
        return np.allclose(narrow @ wide.T @ wide / wide.shape[1], narrow, atol=1e-6)

    def one_by_one(self) -> list[RandomTerm]:
        if self.call.correlated:
            return [self]
        return [
            replace(self, encoder=replace(self.encoder, names=(name,)), columns=self.columns[[k]])
            for k, name in enumerate(self.encoder.names)
        ]

    @property
    def labels(self) -> pd.Index:
        """The groups as the user knows them."""
        names = [each[self.levels.get_level_values(k)] for k, each in enumerate(self.categories)]
        names = [[int(n) if isinstance(n, float) and n % 1 == 0 else n for n in each] for each in names]
        if len(names) == 1:
            return pd.Index(names[0], name=self.factor)
        return pd.Index([":".join(map(str, each)) for each in zip(*names, strict=True)], name=self.factor)

    def at(self, table: pd.DataFrame, strict: bool) -> Rows:
        return Rows(
            (self.encoder.encode(table, strict=strict).matrix @ self.transform).T, self.codes_of(table)
        )

    def codes_of(self, table: pd.DataFrame) -> NDArray[np.intp]:
        """Each row's group. If the table does not name them, all rows are in one new group."""
        if not all(name in table for name in self.call.factor):
            return np.full(len(table), self.groups)
        named, places = (
            table[list(self.call.factor)],
            [self._places(name, table[name]) for name in self.call.factor],
        )
        codes = self.levels.get_indexer(pd.MultiIndex.from_arrays(places))
        if (unseen := codes < 0).any():
            codes[unseen] = self.groups + pd.MultiIndex.from_frame(named[unseen]).factorize()[0]
        return np.where(named.isna().any(axis=1), MISSING, codes)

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
    return Grouped(
        call=call,
        encoder=encoder,
        transform=transform * np.sign(np.diagonal(transform)),
        categories=tuple(each.categories for each in factors),
        levels=levels,
    )


def _lower_root(factor: NDArray) -> NDArray[np.float64]:
    """The triangular L with LL' = factor @ factor', which exists even if that is singular."""
    return np.transpose(np.linalg.qr(factor.T, mode="r"))
