"""The log joint h(v) = log p(y | v) − ½ v'v, as a function of the effects in blocks and a border."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Scalar

from occjax.density.density import Density
from occjax.density.products import stored
from occjax.density.sites import Sites, site_logliks, site_weights
from occjax.inference.mixed.arrow import Arrow, Effects
from occjax.inference.mixed.layout import WIDE, Arrangement, Shape
from occjax.inference.mixed.local import tensors_of, with_derivatives
from occjax.models.jets import along

_FEW = 3  # directions, or effects in a block, up to which each gets code of its own


@dataclass(frozen=True)
class Joint:
    density: Density
    shape: Shape
    arrangement: Arrangement
    sites: Sites  # in the arrangement's order, and weighted within one copy of their block
    copies: Float[Array, " blocks"]
    tensors: Sequence[Array] = ()  # each site's derivatives at one point, as in local.py

    def expanded_at(self, coef: Array, effects: Effects) -> "Joint":
        """The joint whose score and information, and their derivatives, are quick but hold only here."""
        shifts, (further, loadings) = self._shifts(self.coloured(coef, effects)), self.arrangement.local

        def logliks(moves: Array) -> Array:
            own, *others = jnp.split(moves, np.cumsum([len(shifts), *map(len, further)])[:-1])
            offsets = tuple(
                offset + _sum(each[:, None] * directions).reshape(offset.shape) if len(each) else offset
                for offset, directions, each in zip(self.sites.offsets, further, others, strict=True)
            )
            return replace(self, sites=self.sites._replace(offsets=offsets))._logliks(coef, shifts + own)

        return replace(self, tensors=tensors_of(logliks, (len(loadings), shifts.shape[1])))

    def total(self, by_block: Array, effects: Effects) -> Scalar:
        """The log joint, from each block's part."""
        return jnp.sum(self.copies * by_block) - jnp.sum(effects.border**2) / 2

    def by_block(self, coef: Array, effects: Effects) -> Float[Array, " blocks"]:
        return self._with_prior(self._logliks(coef, self._shifts(self.coloured(coef, effects))), effects)

    def score(self, coef: Array, effects: Effects) -> Effects:
        """The gradient in the effects."""
        shifts = self._shifts(self.coloured(coef, effects))
        if self.tensors:
            return self._score(coef, effects, self._from_tensors(coef, shifts)[1])
        return self._score(coef, effects, _slopes(lambda at: self._logliks(coef, at))(shifts)[1])

    def expansion(self, coef: Array, effects: Effects) -> tuple[Array, Effects, Arrow]:
        """Each block's part, the score, and minus the Hessian."""
        logliks, slopes, information = self.information(coef, effects)
        blocks, edge, corner = information
        roots, (_, inner, border) = self._roots(coef), self.shape
        matrix = Arrow(
            _times(_times(blocks, roots, inner).mT, roots, inner) + np.eye(blocks.shape[-1]),
            _times(_times(edge, roots, border).mT, roots, inner).mT,
            _times(_times(corner, roots, border).mT, roots, border) + np.eye(len(corner)),
        )
        return self._with_prior(logliks, effects), self._score(coef, effects, slopes), matrix

    def information(self, coef: Array, effects: Effects) -> tuple[Array, Array, Arrow]:
        """Each site's log-likelihood and its slopes, and what the data say of Λv."""
        shifts = self._shifts(self.coloured(coef, effects))
        logliks, slopes, second = (
            self._from_tensors(coef, shifts)
            if self.tensors
            else _curvatures(partial(self._logliks, coef), shifts)
        )
        inner, border, places = self.arrangement[3:6]
        weighted = [_sum(-row[:, None] * inner) for row in second]  # for each direction, (effects, sites)
        blocks = self._gram(jnp.stack(weighted), inner)
        second, size = jnp.stack(second) * self._on_sites(self.copies), self.shape.widths[1]
        if places is None:
            corner = jnp.einsum(
                "aks,als->kl", jnp.stack([_sum(-row[:, None] * border) for row in second]), border
            )
            return logliks, slopes, Arrow(blocks, self._gram(jnp.stack(weighted), border), corner)
        products = -border[:, :, None, None] * second[:, None, :, None] * border
        corner = jnp.zeros((size, size)).at[places[:, :, None, None], places].add(products)
        block = self._on_sites(jnp.arange(self.shape.blocks))
        products = jnp.stack(weighted).mT[:, None] * border[..., None]
        edge = jnp.zeros((self.shape.blocks, size, inner.shape[1])).at[block, places].add(products)
        return logliks, slopes, Arrow(blocks, edge.mT, corner)

    def coloured(self, coef: Array, effects: Effects) -> Effects:
        """Λv: the effects on the scale of the predictors."""
        roots = [root.T for root in self._roots(coef)]
        return Effects(
            _times(effects.inner, roots, self.shape.inner), _times(effects.border, roots, self.shape.border)
        )

    def _roots(self, coef: Array) -> list[Array]:
        each = zip(self.density.forms, self.density.hypers(coef), self.density.terms.constants, strict=True)
        return [
            form.root_of(hyper, **constants)
            if max(self.shape.widths) <= WIDE
            else _root(form.root_of, hyper, constants)
            for form, hyper, constants in each
        ]

    def _from_tensors(self, coef: Array, shifts: Array) -> list[Array]:
        """What `_curvatures` gives."""
        loadings, own = self.arrangement.local.loadings, slice(len(shifts))
        place = coef @ loadings + jnp.pad(shifts, [(0, len(loadings) - len(shifts)), (0, 0)])
        return [
            with_derivatives(
                [each[..., *[own] * order, :] for each in self.tensors[order : order + 3]], place
            )
            for order in range(3)
        ]

    def _shifts(self, effects: Effects) -> Float[Array, "directions sites"]:
        """How far Λv moves each site."""
        inner = _sum(self.arrangement.inner * self._on_sites(effects.inner.T), 1)
        # With the border's product inside the barrier too, XLA compiles a wrong gradient.
        return stored(inner) + self._border_shifts(effects.border)

    def _border_shifts(self, effects: Array) -> Array:
        border, places = self.arrangement.border, self.arrangement.border_places
        return effects @ border if places is None else jnp.sum(border * effects[places], axis=1)

    def _logliks(self, coef: Array, shifts: Any) -> Float[Array, " sites"]:
        offsets, first = [], 0
        for offset, directions in zip(self.sites.offsets, self.arrangement.directions, strict=True):
            count = offset.size // offset.shape[-1] if directions is None else len(directions)
            own = shifts[first : (first := first + count)]
            if count:
                moved = (
                    jnp.asarray(own) if directions is None else _sum(jnp.asarray(own)[:, None] * directions)
                )
                offset += moved.reshape(offset.shape)
            offsets.append(offset)
        weights = self.sites.weights
        logliks = site_logliks(self.density.model, coef, self.sites._replace(offsets=tuple(offsets)))
        return jnp.where(weights > 0, logliks, 0) * weights  # type: ignore[operator]

    def _with_prior(self, logliks: Array, effects: Effects) -> Array:
        return self._summed(logliks) - jnp.sum(effects.inner**2, axis=1) / 2

    def _score(self, coef: Array, effects: Effects, slopes: Array) -> Effects:
        roots = self._roots(coef)
        inner = self._summed(_sum(self.arrangement.inner * slopes[:, None])).T
        (border,) = jax.linear_transpose(self._border_shifts, effects.border)(
            slopes * self._on_sites(self.copies)
        )
        gradient = Effects(_times(inner, roots, self.shape.inner), _times(border, roots, self.shape.border))
        return jax.tree.map(operator.sub, gradient, effects)

    def _gram(self, left: Array, right: Array) -> Float[Array, "blocks left right"]:
        """Of arrays shaped (directions, columns, sites), within each block."""
        if left.shape[1] <= _FEW:
            return jnp.moveaxis(self._summed(_sum(left[:, :, None] * right[:, None])), -1, 0)
        left, right = (each.reshape(*each.shape[:2], *self.arrangement.order.shape) for each in (left, right))
        return jnp.moveaxis(self._joined(jnp.einsum("aknr,alnr->klr", left, right)), -1, 0)

    def _summed(self, values: Array) -> Array:
        """From sites to blocks, along the last axis."""
        runs = stored(stored(values).reshape(*values.shape[:-1], *self.arrangement.order.shape))
        return self._joined(along(runs.ndim - 2, runs)[..., 0, :])

    def _joined(self, runs: Array) -> Array:
        if (block := self.arrangement.block_of_run) is None:
            return runs
        return (
            jnp.zeros((*runs.shape[:-1], self.shape.blocks)).at[..., block].add(runs, indices_are_sorted=True)
        )

    def _on_sites(self, values: Array) -> Array:
        return _on_sites(self.arrangement, values)


def joint_of(density: Density, shape: Shape, arrangement: Arrangement) -> Joint:
    """A site's weight is the number of copies of its block, if there are blocks."""
    order, copies = arrangement.order, jnp.ones(shape.blocks)
    sites = jax.tree.map(lambda leaf: stored(leaf[..., order.ravel()]), density.sites)
    weights = site_weights(sites) * (order.ravel() >= 0)
    if sites.weights is not None and shape.inner:
        block = np.arange(shape.blocks) if arrangement.block_of_run is None else arrangement.block_of_run
        copies = jnp.zeros(shape.blocks).at[block].max(weights.reshape(order.shape).max(axis=0))
        weights /= _on_sites(arrangement, jnp.maximum(copies, 1))
    return Joint(density, shape, arrangement, sites._replace(weights=weights), copies)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(root_of: Any, hyper: Array, constants: dict[str, Array]) -> Array:
    return root_of(hyper, **constants)


@_root.defjvp
def _root_tangent(root_of: Any, primals: Any, tangents: Any) -> tuple[Array, Any]:
    """A large Λ has few hyperparameters and many uses, which then share one forward derivative."""
    hyper, constants = primals
    root, along_hyper = jax.linearize(partial(root_of, **constants), hyper)
    return root, sum(along_hyper(unit) * tangents[0][k] for k, unit in enumerate(jnp.eye(len(hyper))))


def _on_sites(arrangement: Arrangement, values: Array) -> Array:
    """From blocks to sites, along the last axis."""
    runs = values if arrangement.block_of_run is None else values[..., arrangement.block_of_run]
    spread = stored(jnp.broadcast_to(runs[..., None, :], (*runs.shape[:-1], *arrangement.order.shape)))
    return stored(spread.reshape(*runs.shape[:-1], arrangement.order.size))


def _slopes(logliks: Any) -> Any:
    """Sites do not interact, so the gradient of their sum has the slopes of each."""

    def slopes(shifts: Array) -> tuple[Array, Array]:
        if len(shifts) == 1:
            values, slope = jax.jvp(logliks, (shifts,), (jnp.ones_like(shifts),))
            return values, slope[None]
        values, backward = jax.vjp(logliks, shifts)
        return values, backward(jnp.ones_like(values))[0]

    return slopes


def _curvatures(logliks: Any, shifts: Array) -> tuple[Array, Array, Any]:
    """Each site's log-likelihood, and its first and second derivatives along the directions."""
    if len(shifts) <= 2:  # forward derivatives are elementwise, and so vectorise
        values, slopes, curvatures = tensors_of(lambda moves: logliks(shifts + moves), shifts.shape, 2)
        return values, slopes, curvatures

    def towards(unit: Array) -> tuple[Array, Array, Array]:
        tangent = jnp.broadcast_to(unit[:, None], shifts.shape)
        (values, slopes), (_, second) = jax.jvp(_slopes(logliks), (shifts,), (tangent,))
        return values, slopes, second

    return jax.vmap(towards, out_axes=(None, None, 0))(jnp.eye(len(shifts)))


def _times(array: Array, matrices: Sequence[Array], terms: Sequence[tuple[int, int, int]]) -> Array:
    """Multiply each group's stretch of the last axis by the matrix of its term."""
    pieces, first = [array[..., :0]], 0
    for number, groups, effects in terms:
        own = array[..., first : (first := first + groups * effects)]
        each, matrix = own.reshape(*own.shape[:-1], groups, effects), matrices[number]
        pieces.append((each * matrix[0] if effects == 1 else each @ matrix).reshape(own.shape))
    return jnp.concatenate(pieces, axis=-1)


def _sum(values: Array, axis: int = 0) -> Array:
    """In a way that XLA fuses if it is short."""
    is_short = 0 < values.shape[axis] <= 2 * _FEW
    return along(axis, values).squeeze(axis) if is_short else jnp.sum(values, axis)
