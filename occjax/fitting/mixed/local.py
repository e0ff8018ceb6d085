"""The derivatives of each site's log-likelihood, along the few directions in which effects can move it.

A site's predictors are `base + Σ shift[i] × direction[i]`. These programs know nothing of formulas or
groups, so all random terms with as many directions share them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from occjax.engine.batch import run_batch
from occjax.fitting.estimate import Floats
from occjax.models.links import LINKS
from occjax.models.model import Model
from occjax.models.posterior import posterior
from occjax.models.sites import each_site, observed

NODES_AT_ONCE = 16
_BLOCK_CELLS = 2**16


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
        return self._run(_curvatures, base=base, shift=shift)

    def responses(self, base: list[Floats], shift: Floats, weights: Floats) -> tuple[list[Floats], ...]:
        """Gradients in the predictors: of the log-likelihood, of each slope, and of Σ weights × curvature."""
        return self._run(_responses, base=base, shift=shift, weights=weights)

    def at_nodes(self, base: list[Floats], shifts: Floats) -> tuple[Floats, Floats, list[Floats]]:
        """For `NODES_AT_ONCE` shifts: the log-likelihoods, the slopes and the gradients in the predictors."""
        return self._run(_at_nodes, base=base, shifts=shifts)

    def _run(self, program: Callable[..., Any], **arrays: Any) -> Any:
        members = {"block": self.blocks, **in_blocks(arrays, self.size)}
        found = run_batch(program, (self.model,), members, {}, 1, self.version)
        return jax.tree.map(lambda leaf: np.moveaxis(leaf, 0, -2).reshape(*leaf.shape[1:-1], -1), found)


def block_size(sites: int, cells: int) -> int:
    """How many sites to take at a time, if each has so many numbers in a working array."""
    return min(sites, 1 << max(4, (_BLOCK_CELLS // cells).bit_length() - 1))


def in_blocks(arrays: Any, size: int) -> Any:
    def cut(leaf: Floats) -> Floats:
        return np.moveaxis(leaf.reshape(*leaf.shape[:-1], leaf.shape[-1] // size, size), -2, 0)

    return jax.tree.map(cut, arrays)


def _moves(block: Block, base: list[Array], shift: Array) -> list[Array]:
    """What a shift adds to each parameter's predictor."""
    moves, first = [], 0
    for rows, directions in zip(base, block.directions, strict=True):
        own = shift[first : (first := first + len(rows if directions is None else directions))]
        if directions is None:
            moves.append(own)
        else:
            moves.append(sum((own[k] * each for k, each in enumerate(directions)), jnp.zeros_like(rows)))
    return moves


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


def _shifted(block: Block, base: list[Array], shift: Array) -> list[Array]:
    return jax.tree.map(jnp.add, base, _moves(block, base, shift))


def _units(shift: Array) -> Array:
    """For each direction, the shift of every site along it."""
    return jnp.broadcast_to(jnp.eye(len(shift))[:, :, None], (len(shift), *shift.shape))


def _curvatures(model: Model, block: Block, base: list[Array], shift: Array) -> tuple[Array, Array, Array]:
    slopes = jax.grad(lambda shift: _logliks(model, block, _shifted(block, base, shift)), has_aux=True)

    def along(unit: Array) -> Any:
        return jax.jvp(slopes, (shift,), (unit,), has_aux=True)

    slope, bends, value = jax.vmap(along, out_axes=(None, 0, None))(_units(shift))
    return value, slope, -bends


def _responses(model: Model, block: Block, base: list[Array], shift: Array, weights: Array) -> Any:
    def gradient(shift: Array) -> list[Array]:
        return jax.grad(lambda rows: _logliks(model, block, rows)[0])(_shifted(block, base, shift))

    def along(unit: Array, weight: Array) -> Any:
        (first, second), (_, third) = jax.jvp(
            lambda at: jax.jvp(gradient, (at,), (unit,)), (shift,), (weight,)
        )
        return first, second, third

    first, second, third = jax.vmap(along, out_axes=(None, 0, 0))(_units(shift), weights)
    return first, second, [-jnp.sum(each, axis=0) for each in third]


def _at_nodes(model: Model, block: Block, base: list[Array], shifts: Array) -> Any:
    def one(shift: Array) -> Any:
        (slope, gradient), value = jax.grad(
            lambda shift, base: _logliks(model, block, _shifted(block, base, shift)), (0, 1), has_aux=True
        )(shift, base)
        return value, slope, gradient

    return jax.lax.map(one, shifts)
