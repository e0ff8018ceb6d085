"""The derivatives of each site's log-likelihood, along the few directions in which effects can move it.

A site's predictors are `base + Σ shift[i] × direction[i]`. These programs know nothing of formulas or
groups, so all random terms with as many directions share them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from occjax.density.sites import each_site, observed
from occjax.engine.batch import run_batch
from occjax.inference.estimate import Floats
from occjax.models.forward import posterior
from occjax.models.links import LINKS
from occjax.models.model import Model

_BLOCK_CELLS = 2**18
_UNROLLED = 3  # directions, up to which each pair of them gets code of its own, which is far faster


class Block(NamedTuple):
    """Some sites, along the last axis."""

    y: Any
    known: dict[str, Any]
    # For each parameter, (directions, rows, sites). None if each row is a direction of its own.
    directions: tuple[Any, ...]


@dataclass(frozen=True)
class Local:
    """Runs the programs on all sites, a block at a time. Predictors are (rows, sites) for each parameter."""

    model: Model
    version: str | None
    blocks: Block
    size: int

    def curvatures(self, base: list[Floats], shift: Floats) -> tuple[Floats, Floats, Floats]:
        """Each site's log-likelihood, its slope along each direction, and minus its second derivatives."""
        logliks, slopes, bends = self._run(_curvatures, base=base, shift=shift)
        return logliks, np.asarray(slopes), np.asarray(bends)

    def responses(self, base: list[Floats], shift: Floats, weights: Floats) -> tuple[list[Floats], ...]:
        """Gradients in the predictors: of the log-likelihood, of each slope, and of Σ weights × curvature."""
        return self._run(_responses, base=base, shift=shift, weights=weights)

    def at_nodes(self, base: list[Floats], shifts: Floats) -> tuple[Floats, list[Floats]]:
        """For several shifts: the log-likelihoods, and their gradients in the predictors."""
        return self._run(_at_nodes, base=base, shifts=shifts)

    def _run(self, program: Callable[..., Any], **arrays: Any) -> Any:
        members = {"block": self.blocks, **in_blocks(arrays, self.size)}
        found = run_batch(program, (self.model,), members, {}, 1, self.version)
        return jax.tree.map(lambda leaf: np.moveaxis(leaf, 0, -2).reshape(*leaf.shape[1:-1], -1), found)


def block_size(sites: int, cells: int) -> int:
    """How many sites to take at a time, if each has so many numbers in a working array."""
    while sites * cells > _BLOCK_CELLS and sites % 2 == 0 and sites > 16:
        sites //= 2
    return sites


def in_blocks(arrays: Any, size: int) -> Any:
    def cut(leaf: Floats) -> Floats:
        return np.moveaxis(leaf.reshape(*leaf.shape[:-1], leaf.shape[-1] // size, size), -2, 0)

    return jax.tree.map(cut, arrays)


def _shifted(block: Block, base: list[Array], shift: Any) -> list[Array]:
    """The predictors, given an array or a list with a row for each direction."""
    predictors, first = [], 0
    for rows, directions in zip(base, block.directions, strict=True):
        own = shift[first : (first := first + len(rows if directions is None else directions))]
        if directions is None:
            predictors.append(rows + jnp.asarray(own))
        else:
            predictors.append(sum((own[k] * each for k, each in enumerate(directions)), rows))
    return predictors


def _logliks(model: Model, block: Block, predictors: list[Array]) -> tuple[Array, Array]:
    values = block.known | {
        name: LINKS[link].traced_inverse(rows[0] if name in model.site else rows)
        for (name, link), rows in zip(model.links.items(), predictors, strict=True)
    }
    if model._states:  # the same numbers, but with the sites along the axis that vectorises
        each = posterior(model._states.factors(block.y, values)).loglik
    else:
        each = each_site(model.site_loglik, *observed(block.y), **values)
    each = jnp.where(jnp.any(block.y >= 0, axis=0), each, 0)
    return jnp.sum(each), each


def _is_unrolled(model: Model, shift: Array) -> bool:
    """The passes over seasons take too long to compile more than once."""
    return len(shift) <= (1 if model._states and model._states.transition else _UNROLLED)


def _unrolled(function: Callable[[list[Array]], Any], shift: Array) -> tuple[Any, list, list[list]]:
    """The value, and the first and second derivatives along the directions, of a function of each site."""

    def slope(function: Callable[[list[Array]], Any], k: int) -> Callable[[list[Array]], Any]:
        def moved(rows: list[Array], row: Array) -> Any:
            return function([*rows[:k], row, *rows[k + 1 :]])

        return lambda rows: jax.jvp(partial(moved, rows), (rows[k],), (jnp.ones_like(rows[k]),))

    firsts, seconds = [], [[None] * len(shift) for _ in shift]
    for i, j in combinations_with_replacement(range(len(shift)), 2):
        (value, first), (_, second) = slope(slope(function, i), j)(list(shift))
        seconds[i][j] = seconds[j][i] = second
        firsts += [first] * (i == j)
    return value, firsts, seconds


def _units(shift: Array) -> Array:
    """For each direction, the shift of every site along it."""
    return jnp.broadcast_to(jnp.eye(len(shift))[:, :, None], (len(shift), *shift.shape))


def _curvatures(model: Model, block: Block, base: list[Array], shift: Array) -> Any:
    def logliks(shift: Any) -> tuple[Array, Array]:
        return _logliks(model, block, _shifted(block, base, shift))

    def along(unit: Array) -> Any:
        return jax.jvp(jax.grad(logliks, has_aux=True), (shift,), (unit,), has_aux=True)

    if _is_unrolled(model, shift):
        value, slopes, bends = _unrolled(lambda rows: logliks(rows)[1], shift)
    else:
        slopes, bends, value = jax.vmap(along, out_axes=(None, 0, None))(_units(shift))
    return value, slopes, jax.tree.map(jnp.negative, bends)


def _responses(model: Model, block: Block, base: list[Array], shift: Array, weights: Array) -> Any:
    def gradient(shift: Any) -> list[Array]:
        return jax.grad(lambda rows: _logliks(model, block, rows)[0])(_shifted(block, base, shift))

    def along(unit: Array, weight: Array) -> Any:
        (first, second), (_, third) = jax.jvp(
            lambda at: jax.jvp(gradient, (at,), (unit,)), (shift,), (weight,)
        )
        return first, second, third

    if not _is_unrolled(model, shift):
        first, second, third = jax.vmap(along, out_axes=(None, 0, 0))(_units(shift), weights)
        return first, second, [-jnp.sum(each, axis=0) for each in third]
    first, seconds, thirds = _unrolled(gradient, shift)
    pairs = list(np.ndindex(weights.shape[:2]))
    third = [-sum(weights[i, j] * thirds[i][j][k] for i, j in pairs) for k in range(len(base))]
    return first, [jnp.stack(each) for each in zip(*seconds, strict=True)], third


def _at_nodes(model: Model, block: Block, base: list[Array], shifts: Array) -> Any:
    def one(shift: Array) -> Any:
        gradient, value = jax.grad(partial(_logliks, model, block), has_aux=True)(
            _shifted(block, base, shift)
        )
        return value, gradient

    return jax.vmap(one)(shifts)
