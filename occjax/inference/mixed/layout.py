"""Where each effect lies in one long vector, and how it moves each site.

Effects that share no site, directly or through others, are independent given the data. The largest terms
are therefore cut into small blocks. What would tie the blocks together is left to a dense border.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from occjax.errors import InputError, listed
from occjax.formulas.terms.groups import UNSEEN, Grouped, slots
from occjax.formulas.terms.learning import Random
from occjax.inference.estimate import Floats
from occjax.inference.mixed.arrow import Arrow, Diagonal, joined

Ints = NDArray[np.intp]

MOST_DENSE = 1000  # effects in the border
MOST_EDGE = 50_000_000  # effects in the border × those in the blocks
_WIDEST = 64  # effects in a block
_WASTE = 8  # all blocks are as wide as the widest, which may multiply the number of effects by this much


class Placed(NamedTuple):
    """A term on the sites that are fitted."""

    term: Random
    parameter: int
    span: slice  # among the fit's parameters
    columns: Floats  # (effects, rows, sites)
    codes: Ints  # (rows, sites): each row's group, negative if the row is not used. A smooth has one group.

    @property
    def groups(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def size(self) -> int:
        return self.groups * self.term.effects


class Layout:
    """With u the effects on the scale of the predictors, the sites' shifts are S @ u."""

    def __init__(self, terms: Sequence[Placed], rows: Sequence[int]) -> None:
        from scipy import sparse  # slow to import, and a fit without random terms does not need it

        self.terms, self.sites = terms, terms[0].codes.shape[1]
        self.places, self.block_of_site, self.count, self.width, self.border = _arranged(terms)
        self.inner = self.count * self.width
        self.size = self.inner + self.border
        self.curved = sum(each.size for each in terms if not isinstance(each.term, Grouped))  # they come last

        self.directions, entries, self.local = [], [], 0
        for parameter, count in enumerate(rows):
            own = [pair for pair in zip(terms, self.places, strict=True) if pair[0].parameter == parameter]
            directions, found = _directions(own, count, self.sites)
            self.directions.append(directions)
            entries += [(self.local * self.sites + row, effect, value) for row, effect, value in found]
            self.local += count if directions is None else len(directions)
        row, effect, value = map(np.concatenate, zip(*entries, strict=True))
        whole = sparse.csr_array((value, (row, effect)), (self.local * self.sites, self.size))
        self.grouped: Any = whole[:, : self.size - self.curved]
        self.gather: Any = self.grouped.T.tocsr()
        self.smooth: Floats = whole[:, self.size - self.curved :].toarray()
        self.pairs = self._pairs()
        # The border counts as one more block, with any site that is in none.
        self.block_of_effect = np.minimum(np.arange(self.size) // self.width, self.count)
        blocks = np.append(self.block_of_site, self.block_of_effect)
        # Sums a value for each site, and then one for each effect.
        self.by_block: Any = sparse.csr_array(
            (np.ones(len(blocks)), (blocks, np.arange(len(blocks)))), (self.count + 1, len(blocks))
        )
        self.lower, self.upper, self.parameters = self._entries_of_root()
        self._stored = self._position(self.lower, self.upper, edge=0)

    def shifts(self, effects: Floats) -> Floats:
        """S @ effects, shaped (directions, sites). For several sets of effects, with a leading axis."""
        grouped, curved = effects[..., : self.size - self.curved], effects[..., self.size - self.curved :]
        shifts = (self.grouped @ grouped.T).T + (curved @ self.smooth.T if self.curved else 0)
        return shifts.reshape(*effects.shape[:-1], self.local, -1)

    def totals(self, slopes: Floats) -> Floats:
        """S' @ slopes."""
        return joined(self.gather @ slopes.ravel(), slopes.ravel() @ self.smooth)

    def information(self, curvatures: Floats) -> Arrow:
        """S'CS, where C has each site's curvatures."""
        blocks, edge, corner = self._unpacked(self.pairs @ curvatures.ravel())
        if self.curved:
            smooth = self.smooth.reshape(self.local, self.sites, -1)
            bent = np.einsum("ijs,jsk->isk", curvatures, smooth).reshape(-1, self.curved)
            last = np.vstack([self.gather @ bent, self.smooth.T @ bent])
            edge[..., -self.curved :] = last[: self.inner].reshape(self.count, self.width, self.curved)
            corner[:, -self.curved :], corner[-self.curved :] = last[self.inner :], last[self.inner :].T
        return Arrow(blocks, edge, corner)

    def weights(self, matrix: Arrow) -> Floats:
        """Each site's part of S @ matrix @ S', which is the transpose of `information`."""
        weights = self.pairs.T @ joined(matrix.blocks, 2 * matrix.edge, matrix.corner)
        weights = weights.reshape(self.local, self.local, -1)
        if self.curved:
            last = np.vstack([matrix.edge.reshape(self.inner, self.border), matrix.corner])[:, -self.curved :]
            mixed = 2 * self.grouped @ last[: -self.curved] + self.smooth @ last[-self.curved :]
            shape = (self.local, self.sites, -1)
            weights = weights + np.einsum("isk,jsk->ijs", mixed.reshape(shape), self.smooth.reshape(shape))
        return (weights + weights.swapaxes(0, 1)) / 2

    def root(self, params: Floats) -> Diagonal:
        """Λ, which takes standard normal effects to the scale of the predictors."""
        stored = np.zeros(self.inner * self.width + self.border**2)
        stored[self._stored] = params[self.parameters]
        blocks, corner = np.split(stored, [self.inner * self.width])
        return Diagonal(
            blocks.reshape(self.count, self.width, self.width), corner.reshape(self.border, self.border)
        )

    def entries(self, matrix: Diagonal) -> Floats:
        """Those in the places of Λ's."""
        return joined(*matrix)[self._stored]

    def _unpacked(self, stored: Floats) -> Arrow:
        blocks, edge, corner = np.split(stored, np.cumsum([self.width, self.border]) * self.inner)
        shape = (self.count, self.width)
        return Arrow(
            blocks.reshape(*shape, self.width),
            edge.reshape(*shape, self.border),
            corner.reshape(self.border, self.border),
        )

    def _position(self, row: Ints, column: Ints, edge: int) -> Ints:
        """Where an entry is stored, if the blocks are followed by an edge so wide, and then the corner."""
        across = column - self.inner
        in_corner = self.inner * (self.width + edge) + (row - self.inner) * self.border + across
        outside = np.where(row < self.inner, self.inner * self.width + row * edge + across, in_corner)
        return np.where(across < 0, row * self.width + column % self.width, outside)

    def _pairs(self) -> Any:
        """The linear map from the sites' curvatures to the grouped terms' information."""
        from scipy import sparse

        found = self.grouped.tocoo()
        order = np.argsort(found.row % self.sites, kind="stable")
        (direction, site), effect = np.divmod(found.row[order].astype(int), self.sites), found.col[order]
        counts = np.bincount(site, minlength=self.sites)
        partners, ends = counts[site], np.cumsum(counts)[site]
        left = np.arange(len(site)).repeat(partners)
        right = np.arange(len(left)) - (np.cumsum(partners) - ends).repeat(partners)
        stored = (effect[left] < self.inner) | (effect[right] >= self.inner)  # the edge is kept once
        left, right, values = left[stored], right[stored], found.data[order]
        target = self._position(effect[left].astype(int), effect[right].astype(int), self.border)
        source = (direction[left] * self.local + direction[right]) * self.sites + site[left]
        shape = (self.inner * (self.width + self.border) + self.border**2, self.local**2 * self.sites)
        return sparse.csc_array((values[left] * values[right], (target, source)), shape)

    def _entries_of_root(self) -> tuple[Ints, ...]:
        """For each entry of Λ: its row, its column and the parameter that it is."""
        found = []
        for each, places in zip(self.terms, self.places, strict=True):
            numbers = np.arange(each.span.start, each.span.stop)
            if isinstance(each.term, Grouped):
                rows, columns = (places[:, index] for index in each.term.entries)
            else:
                rows, columns, numbers = places, places, numbers[-1:]
            found.append((rows.ravel(), columns.ravel(), np.broadcast_to(numbers, rows.shape).ravel()))
        return tuple(map(np.concatenate, zip(*found, strict=True)))


def clusters(codes: Sequence[Ints]) -> tuple[Ints, list[Ints], int]:
    """Join sites that share a group. Gives each site's cluster, each term's groups', and their number."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    sites = codes[0].shape[1]
    firsts = np.cumsum([sites, *(each.max() + 1 for each in codes)])
    site = np.concatenate([np.nonzero(each >= 0)[1] for each in codes])
    group = np.concatenate([first + each[each >= 0] for first, each in zip(firsts, codes, strict=False)])
    graph = sparse.csr_array((np.ones(len(site), bool), (site, group)), (firsts[-1],) * 2)
    labels = connected_components(graph, directed=False)[1]
    # A site that is in no group is in no cluster, and is numbered after them all.
    kept = np.unique(labels[sites:])
    numbers = np.full(labels.max() + 1, len(kept))
    numbers[kept] = np.arange(len(kept))
    of_site, *of_groups = np.split(numbers[labels], firsts[:-1])
    return of_site, of_groups, len(kept)


def _arranged(terms: Sequence[Placed]) -> tuple[list[Ints], Ints, int, int, int]:
    """Each term's places (groups, effects); each site's block; and the blocks' count, width and border."""
    grouped = [k for k, each in enumerate(terms) if isinstance(each.term, Grouped)]
    inside, block_of_site, blocks, count, width = (
        list[int](),
        np.zeros(terms[0].codes.shape[1], int),
        list[Ints](),
        0,
        1,
    )
    for k in sorted(grouped, key=lambda k: -terms[k].size):
        tried = [terms[each] for each in (*inside, k)]
        of_site, of_groups, number = clusters([each.codes for each in tried])
        of_effects = [own.repeat(each.term.effects) for own, each in zip(of_groups, tried, strict=True)]
        widest = int(np.bincount(np.concatenate(of_effects)).max())
        if widest <= _WIDEST and number * widest <= _WASTE * sum(each.size for each in tried):
            inside, block_of_site, blocks, count, width = [*inside, k], of_site, of_effects, number, widest

    places, filled = {}, np.zeros(count, int)
    for k, block in zip(inside, blocks, strict=True):
        order, sizes = np.argsort(block, kind="stable"), np.bincount(block, minlength=count)
        places[k] = np.empty(len(block), int)
        places[k][order] = np.arange(len(block)) - (np.cumsum(sizes) - sizes)[block[order]]
        places[k] += block * width + filled[block]
        filled += sizes
    dense, border = sorted(set(range(len(terms))) - set(inside), key=lambda k: (k not in grouped, k)), 0
    for k in dense:
        places[k] = count * width + np.arange(border, border := border + terms[k].size)
    if border > MOST_DENSE or border * count * width > MOST_EDGE:
        raise InputError(
            f"{listed(terms[k].term.call.source for k in dense)} would need a dense matrix of {border:,} "
            f"effects, as they tie many sites together. The limit beside {count * width:,} other effects "
            f"is {min(MOST_DENSE, MOST_EDGE // max(count * width, 1)):,}. Merge groups, or leave a term out."
        )
    ordered = [places[k].reshape(each.groups, -1) for k, each in enumerate(terms)]
    return ordered, block_of_site, count, width, border


def _directions(terms: Sequence[tuple[Placed, Ints]], rows: int, sites: int) -> tuple[Floats | None, list]:
    """One parameter's directions, and S's entries: one direction for each effect at a site, or each row."""
    slotted = [slots(each.codes) for each, _ in terms]
    needed = sum(
        len(groups) * each.term.effects for (each, _), (_, groups) in zip(terms, slotted, strict=True)
    )
    entries, directions = [], list[Floats]()
    for (each, places), (slot, groups) in zip(terms, slotted, strict=True):
        for effect, column in enumerate(each.columns):
            if needed >= rows:
                at = np.flatnonzero(each.codes > UNSEEN)
                entries.append((at, places[each.codes.ravel()[at], effect], column.ravel()[at]))
                continue
            for number, group in enumerate(groups):
                at = np.flatnonzero(group > UNSEEN)
                entries.append((len(directions) * sites + at, places[group[at], effect], np.ones(len(at))))
                directions.append(column * (slot == number))
    return None if needed >= rows else np.reshape(directions, (len(directions), rows, sites)), entries
