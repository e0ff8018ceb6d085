"""A large survey's blocks, a few at a time.

Without a border the blocks are independent, so the marginal likelihood is a sum over pieces. A piece's
working arrays stay in a core's cache, and its search for the mode waits for no other's.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from occjax.density.products import stored
from occjax.inference.mixed.joint import Joint

_SITES = 1024  # in a piece
_FEWEST = 8  # blocks in a piece: they lie side by side, and fill a vector register


def over_pieces(function: Callable[..., Any], joint: Joint, *arrays: Any) -> tuple[Any, Any]:
    """`function(piece, *its arrays)` gives a sum's terms, and further arrays. All have an axis of pieces."""
    count, size = _division(joint)
    if count == 1:
        terms, others = function(joint, *jax.tree.map(lambda leaf: leaf[0], arrays))
        return terms, jax.tree.map(lambda leaf: leaf[None], others)
    length, blocks = joint.arrangement.order.shape

    def cut(leaf: Array) -> Array:
        """From (…, sites) to (pieces, …, sites). Copies of the last block fill the last piece."""
        leaf = leaf.reshape(*leaf.shape[:-1], length, blocks)
        leaf = jnp.pad(leaf, [(0, 0)] * (leaf.ndim - 1) + [(0, count * size - blocks)], mode="edge")
        leaf = jnp.moveaxis(leaf.reshape(*leaf.shape[:-1], count, size), -2, 0)
        return leaf.reshape(*leaf.shape[:-2], length * size)

    def one(parts: Any) -> Any:
        (arrangement, sites), copies, own = stored(parts)
        arrangement = arrangement._replace(order=arrangement.order.reshape(length, size))
        shape = joint.shape._replace(blocks=size)
        return function(
            replace(joint, shape=shape, arrangement=arrangement, sites=sites, copies=copies), *own
        )

    whole = joint.arrangement._replace(order=joint.arrangement.order.ravel()), joint.sites
    copies = jnp.pad(joint.copies, (0, count * size - blocks)).reshape(count, size)
    terms, others = lax.map(one, (stored(jax.tree.map(cut, whole)), copies, arrays))
    return jax.tree.map(lambda leaf: leaf.sum(axis=0), terms), others


def zeros_by_piece(joint: Joint, *leading: int) -> tuple[Array, Array]:
    """Effects of zero, with an axis of pieces and then any others."""
    (count, size), (width, border) = _division(joint), joint.shape.widths
    return jnp.zeros((count, *leading, size, width)), jnp.zeros((count, *leading, border))


def _division(joint: Joint) -> tuple[int, int]:
    """The number of pieces, and of blocks in each."""
    blocks, length = joint.shape.blocks, len(joint.arrangement.order)
    size = max(_FEWEST, 1 << (_SITES // length).bit_length() >> 1)
    if joint.shape.border or joint.arrangement.block_of_run is not None or blocks < 3 * size:
        return 1, blocks
    return -(-blocks // size), size
