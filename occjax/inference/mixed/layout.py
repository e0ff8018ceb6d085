"""Where each effect lies, and how it moves each site.

Effects that share no site, directly or through others, are independent given the data. The largest terms
are therefore cut into blocks. What would tie the blocks together is left to a dense border.

Effects move a site's predictors along a few directions only: one for a parameter of the site, and for the
others at most one for each season or visit. The likelihood is differentiated along those.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from occjax.errors import InputError, listed
from occjax.formulas.terms.base import MISSING, RandomTerm

Ints = NDArray[np.intp]

MOST_DENSE = 2100  # effects in the border
WIDE = 100  # effects in a block or the border, beyond which the matrices take all the time
_MOST_CELLS = 50_000_000  # in one array
_NARROW = 16  # effects in a block that is never too wide


class Shape(NamedTuple):
    """For the terms in each block and then in the border: the term's number, its groups and their effects."""

    blocks: int
    inner: tuple[tuple[int, int, int], ...]
    border: tuple[tuple[int, int, int], ...]

    @property
    def widths(self) -> tuple[int, int]:
        """How many effects each block has, and the border."""
        return _width(self.inner), _width(self.border)


class Arrangement(NamedTuple):
    """The sites lie in runs of one length, each within a block, which makes a sum over blocks quick."""

    order: Any  # (length, runs): the site in each place, or −1. "Sites" below are these places.
    block_of_run: Any  # None if each block is one run
    directions: tuple[Any, ...]  # for each parameter, (directions, rows, sites); None if each row is one
    inner: Any  # (directions, effects of the site's block, sites)
    border: Any  # (directions, entries, sites)
    border_places: Any  # the effect of each of those entries; None if there is an entry for each effect
    local: Any = None  # as in local.py


class Layout(NamedTuple):
    shape: Shape
    arrangement: Arrangement
    places: list[Ints]  # for each term, (groups, effects): in a vector of each block's, and then the border's


def layout_of(
    terms: Sequence[tuple[int, RandomTerm]], rows: Sequence[int], counted: NDArray[np.bool_], whole: bool
) -> Layout:
    """Arrange the effects.

    Args:
        terms: Each with the number of its parameter.
        rows: How many each parameter has at a site.
        counted: The sites that have a visit.
        whole: Whether only curves may go to the border.
    """
    own = [term for _, term in terms]
    inside, block_of_site, blocks_of_groups = _blocks(own, whole)
    outside = sorted(set(range(len(own))) - set(inside), key=lambda k: (own[k].is_curve, k))
    copies = [int(np.bincount(each).max()) for each in blocks_of_groups]
    shape = Shape(
        int(block_of_site.max()) + 1,
        tuple((k, most, own[k].effects) for k, most in zip(inside, copies, strict=True)),
        tuple((k, own[k].groups, own[k].effects) for k in outside),
    )
    (width, border), sites = shape.widths, len(block_of_site)
    inner = shape.blocks * width
    if border > MOST_DENSE or border * inner > _MOST_CELLS:
        raise InputError(
            f"{listed(own[k].call.source for k in outside)} would need a dense matrix of {border:,} "
            f"effects, as they tie many sites together. The limit beside {inner:,} other effects "
            f"is {min(MOST_DENSE, _MOST_CELLS // max(inner, 1)):,}. Merge groups, or leave a term out."
        )
    if width * max(inner, sites) > _MOST_CELLS:
        raise InputError(
            f"{listed(own[k].call.source for k in inside)} would tie {width:,} effects together in each "
            f"group, which is too many for {sites:,} sites. Simplify the random terms."
        )

    places, first = {}, 0
    for (k, most, effects), block in zip(shape.inner, blocks_of_groups, strict=True):
        places[k] = (block * width + first + _ranks(block) * effects)[:, None] + np.arange(effects)
        first += most * effects
    for k, groups, effects in shape.border:
        places[k] = np.arange(groups * effects).reshape(groups, effects) + (inner - width + first)
        first += groups * effects
    ordered = [places[k] for k in range(len(own))]
    return Layout(shape, _arranged(terms, rows, ordered, shape, block_of_site, counted), ordered)


def used_codes(term: RandomTerm) -> Ints:
    """Each row's group, shaped (rows, sites), and negative where the fit does not use the row."""
    return np.where(term.rows, term.codes, MISSING).reshape(-1, term.codes.shape[-1])


def slots(codes: Ints) -> tuple[Ints, Ints]:
    """Number the groups within each site. Gives each row's slot, and each slot's group; negative if none."""
    order = np.argsort(codes, axis=0)
    ranked = np.take_along_axis(codes, order, axis=0)
    numbers = np.cumsum((np.diff(ranked, axis=0, prepend=MISSING) != 0) & (ranked >= 0), axis=0) - 1
    slot, groups = np.empty_like(numbers), np.full((numbers.max() + 2, codes.shape[1]), MISSING)
    np.put_along_axis(slot, order, numbers, axis=0)
    np.put_along_axis(groups, numbers, ranked, axis=0)
    return slot, groups[:-1]


def clusters(terms: Sequence[RandomTerm]) -> tuple[Ints, list[Ints]]:
    """Join sites that share a group. Gives each site's cluster, or −1, and that of each term's groups."""
    codes = [used_codes(term) for term in terms]
    labels = first = np.max(codes[0], axis=0)
    if any(np.any((each >= 0) & (each != first)) for each in codes):
        from scipy import sparse  # slow to import
        from scipy.sparse.csgraph import connected_components

        firsts = np.cumsum([len(first), *(term.groups for term in terms)])
        site = np.concatenate([np.nonzero(each >= 0)[1] for each in codes])
        group = np.concatenate([at + each[each >= 0] for at, each in zip(firsts, codes, strict=False)])
        graph = sparse.csr_array((np.ones(len(site), bool), (site, group)), (firsts[-1],) * 2)
        labels = np.full(len(first), MISSING)
        labels[site] = np.unique(connected_components(graph, directed=False)[1][site], return_inverse=True)[1]
    of_groups = [np.zeros(term.groups, int) for term in terms]
    for own, each in zip(of_groups, codes, strict=True):
        own[each[each >= 0]] = labels[np.nonzero(each >= 0)[1]]
    return labels, of_groups


def _blocks(terms: Sequence[RandomTerm], whole: bool) -> tuple[list[int], Ints, list[Ints]]:
    """The terms that go into blocks, each site's block, and that of each of their groups."""
    sizes, sites = [term.groups * term.effects for term in terms], terms[0].codes.shape[-1]
    inside, of_site, of_groups, least = list[int](), np.zeros(sites, int), list[Ints](), np.inf
    for k in sorted((k for k, term in enumerate(terms) if not term.is_curve), key=lambda k: -sizes[k]):
        tried = [*inside, k]
        joined, groups = clusters([terms[each] for each in tried])
        count = int(joined.max()) + 1
        width = sum(
            int(np.bincount(own).max()) * terms[each].effects for own, each in zip(groups, tried, strict=True)
        )
        border = sum(sizes) - sum(sizes[each] for each in tried)
        cost = count * width * (width + border) ** 2 + border**3 + sites * width**2
        if count > 1 and (whole or cost < least or width <= _NARROW or count == of_site.max() + 1):
            inside, of_site, of_groups, least = tried, joined, groups, cost
    return inside, of_site, of_groups


def _arranged(
    terms: Sequence[tuple[int, RandomTerm]],
    rows: Sequence[int],
    places: list[Ints],
    shape: Shape,
    blocks: Ints,
    counted: NDArray[np.bool_],
) -> Arrangement:
    order, block_of_run = _in_runs(blocks, counted)
    sites, (width, border), inner = order.ravel(), shape.widths, shape.blocks * shape.widths[0]

    directions, entries = [], list[list[tuple[Ints, NDArray]]]()
    for parameter, count in enumerate(rows):
        own = [(term, at) for (each, term), at in zip(terms, places, strict=True) if each == parameter]
        patterns, found = _directions(own, count, len(blocks))
        directions.append(None if patterns is None else patterns[..., sites])
        entries += [[(effect[sites], value[sites]) for effect, value in each] for each in found]

    outer = [[pair for pair in each if pair[0].max() >= inner] for each in entries]
    most, place = max(map(len, outer)), np.arange(len(sites))
    is_dense = border <= 16 * most and border * len(entries) * len(sites) <= _MOST_CELLS
    if not is_dense and (most * len(entries)) ** 2 * len(sites) > 2 * _MOST_CELLS:
        raise InputError(
            f"{listed(term.call.source for _, term in terms)} would tie each site to {most * len(entries)} "
            f"effects, which is too many for {len(blocks):,} sites. Leave a term out, or move it to a "
            "parameter of the site."
        )
    in_block = np.zeros((len(entries), width, len(sites)))
    in_border = np.zeros((len(entries), border if is_dense else most, len(sites)))
    border_places = np.zeros(in_border.shape, np.int32)
    for direction, each in enumerate(entries):
        for effect, value in (pair for pair in each if 0 <= pair[0].max() < inner):
            in_block[direction, effect % width, place] += value * (effect >= 0)
        for number, (effect, value) in enumerate(outer[direction]):
            border_places[direction, number] = np.maximum(effect - inner, 0)
            row = border_places[direction, number] if is_dense else number
            in_border[direction, row, place] += value * (effect >= 0)
    return Arrangement(
        order.astype(np.int32),
        block_of_run,
        tuple(directions),
        in_block,
        in_border,
        None if is_dense else border_places,
    )


def _in_runs(blocks: Ints, counted: NDArray[np.bool_]) -> tuple[Ints, Any]:
    sites = np.flatnonzero(counted)
    blocks = np.maximum(blocks[sites], 0)  # a site that is in no group can lie in any block
    sizes = np.bincount(blocks)
    length = (
        int(sizes.max()) if len(sizes) * sizes.max() < 1.5 * len(blocks) else max(1, int(sizes.mean() / 2))
    )
    runs, ranks = -(-sizes // length), _ranks(blocks)
    order = np.full((length, runs.sum()), -1)
    order[ranks % length, (np.cumsum(runs) - runs)[blocks] + ranks // length] = sites
    return order, None if runs.max() == 1 else np.arange(len(sizes), dtype=np.int32).repeat(runs)


def _directions(terms: Sequence[tuple[RandomTerm, Ints]], rows: int, sites: int) -> tuple[Any, list]:
    """One parameter's directions. Along each, pairs of the effect that moves each site, and by how much."""
    pairs = []
    for term, places in terms:
        codes = used_codes(term)
        for entry, column in enumerate(term.columns.reshape(-1, *codes.shape)):
            within = entry if term.places is None else term.places[entry].reshape(codes.shape)
            pairs.append((np.where(codes >= 0, places[np.maximum(codes, 0), within], MISSING), column))
    slotted = [slots(effects) for effects, _ in pairs[:rows]]
    if sum(len(groups) for _, groups in slotted) >= rows:
        return None, [[(effects[row], column[row]) for effects, column in pairs] for row in range(rows)]
    patterns = [
        column * (slot == number)
        for (_, column), (slot, groups) in zip(pairs, slotted, strict=True)
        for number in range(len(groups))
    ]
    found = [[(effect, np.ones(sites))] for _, groups in slotted for effect in groups]
    return np.reshape(patterns, (len(patterns), rows, sites)), found


def _ranks(labels: Ints) -> Ints:
    """How many entries before each one have its label."""
    order, sizes, ranks = np.argsort(labels, kind="stable"), np.bincount(labels), np.empty(len(labels), int)
    ranks[order] = np.arange(len(labels)) - (np.cumsum(sizes) - sizes)[labels[order]]
    return ranks


def _width(terms: Sequence[tuple[int, int, int]]) -> int:
    return sum(groups * effects for _, groups, effects in terms)
