"""A family's small functions on every site and visit, with the derivatives of their logarithms.

Arrays here have the axes (states, seasons, visits, sites), of length 1 along any that they do not vary on.
"""

import functools
import operator
from collections.abc import Callable, Collection, Mapping
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from occjax.engine.tracing import arguments_read

UNROLLED = 16  # XLA fuses a short sum or product only if it is written out


class Jet(NamedTuple):
    """A probability or its logarithm, and the logarithm's derivatives in the linear predictors.

    A derivative that is zero by the form of the function is absent, and so costs nothing.
    """

    value: Array
    first: dict[str, Array]
    second: dict[tuple[str, str], Array]  # each pair once, in alphabetical order


def jets(
    function: Callable[..., list[Array]], arrays: Mapping[str, Array], varied: Collection[str], logs: bool
) -> list[Jet]:
    """Each entry of a function of scalars, on arrays that broadcast, differentiated in those `varied`."""

    def one(**point: Array) -> list[Jet]:
        entries = [Jet(value, {}, {}) for value in function(**point)]
        reads = arguments_read(function, point) if varied else []
        for a, b in combinations_with_replacement(sorted(varied), 2):
            if any(both := [{a, b} <= read for read in reads]):
                firsts, seconds = _slope(_slope(function, a, keep=False), b)(**point)
                for entry, read, first, second in zip(entries, both, firsts, seconds, strict=True):
                    if read:
                        entry.first[a], entry.second[a, b] = entry.first.get(a, first), second
        return entries if logs else [_of_logarithm(entry) for entry in entries]

    return elementwise(one, arrays)


def _slope(function: Callable[..., Any], name: str, keep: bool = True) -> Callable[..., Any]:
    """The derivative in one argument, after the function's value if that is kept."""

    def slope(**point: Array) -> Any:
        at = point[name]
        pair = jax.jvp(lambda x: function(**point | {name: x}), (at,), (jnp.ones((), at.dtype),))
        return pair if keep else pair[1]

    return slope


def _of_logarithm(entry: Jet) -> Jet:
    """A probability of zero has no weight in any sum, so its derivatives only have to be finite."""
    usable = entry.value > jnp.sqrt(jnp.finfo(entry.value.dtype).tiny)
    inverse = 1 / jnp.where(usable, entry.value, jnp.inf)
    first = {name: slope * inverse for name, slope in entry.first.items()}
    second = {(a, b): bend * inverse - first[a] * first[b] for (a, b), bend in entry.second.items()}
    return Jet(entry.value, first, second)


def elementwise(function: Callable[..., Any], arrays: Mapping[str, Array]) -> Any:
    """Map a function of scalars over arrays that broadcast. What is constant is computed once."""
    shape = jnp.broadcast_shapes((1, 1, 1, 1), *(array.shape for array in arrays.values()))
    mapped = lambda point: function(**point)  # noqa: E731
    for axis in reversed(range(4)):
        if shape[axis] > 1:
            axes = {name: 0 if array.shape[axis] > 1 else None for name, array in arrays.items()}
            mapped = jax.vmap(mapped, (axes,))
    found = mapped({name: jnp.squeeze(array) for name, array in arrays.items()})
    return jax.tree.map(lambda leaf: leaf.reshape(shape), found)


def along(axis: int, values: Array, combine: Callable[[Array, Array], Array] = operator.add) -> Array:
    """The sum, or the product, along an axis, which is kept."""
    if values.shape[axis] > UNROLLED:
        return (jnp.sum if combine is operator.add else jnp.prod)(values, axis, keepdims=True)
    entries = jax.lax.split(values, [1] * values.shape[axis], axis)  # slices would be transposed to slow pads
    return functools.reduce(combine, entries)


def summed_to(shape: tuple[int, ...], values: Array) -> Array:
    """The sum over the seasons and visits that `shape` does not tell apart."""
    for axis in (2, 1):
        values = along(axis, values) if shape[axis] == 1 else values
    return values
