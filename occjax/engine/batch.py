"""The one batch runner: a pure function over many members, in chunks, on all cores and devices."""

import functools
import os
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from occjax.engine import cache
from occjax.engine.naming import name_of
from occjax.engine.settings import own_settings
from occjax.engine.tracing import as_version

CACHE_CELLS = 2**15  # a chunk's working arrays fit in a core's cache at about this many numbers each


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def chunk_size(cells: int, most: int = 32) -> int:
    """How many members of `cells` numbers each to run together: a power of two, to keep shapes few."""
    return min(most, 1 << max(0, (CACHE_CELLS // max(cells, 1)).bit_length() - 1))


def run_batch(
    function: Callable[..., Any],
    settings: tuple[Hashable, ...],
    members: Mapping[str, Any],
    shared: Mapping[str, Any],
    chunk: int,
    version: str | None = None,
    brief: bool = False,
) -> Any:
    """`function(*settings, **member, **shared)` for every member, in float64, stacked as NumPy arrays.

    One program is compiled for each function, settings and shape of chunk. Members do not interact,
    so a result depends on neither its neighbours nor the chunk size.

    Args:
        function: A pure function of one member.
        settings: Arguments that are fixed at compile time.
        members: Pytrees of NumPy arrays whose leading axis runs over the members.
        shared: Pytrees that are the same for all members.
        chunk: How many members each device takes at a time.
        version: The fingerprint of any user's functions that `function` calls.
        brief: Whether it matters more to compile quickly than to run quickly.
    """
    count = len(jax.tree.leaves(members)[0])
    devices = tuple(jax.local_devices()[: None if count > chunk else 1])
    size = chunk * len(devices)

    def part(begin: int) -> dict[str, Any]:
        return jax.tree.map(lambda leaf: _filled(leaf[begin : begin + size], size), dict(members))

    def run(begin: int) -> Any:
        with own_settings():  # they are per thread
            return jax.tree.map(lambda leaf: np.asarray(leaf)[: count - begin], program(part(begin), shared))

    with own_settings():
        shared = jax.device_put(dict(shared), _placement(devices, PartitionSpec()))
        leaves, structure = jax.tree.flatten((part(0), shared))
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        program = _program(function, settings, version, brief, devices, structure, shapes)
    if count <= size:
        return jax.tree.map(np.array, run(0))
    results: list[Any] = []  # made when the first chunk shows their shapes
    starts = range(0, count, size)
    chunks: Any = _threads(os.getpid()).map(run, starts)
    with closing(chunks):  # cancels what is left if one raises, or on Ctrl-C
        for begin, found in zip(starts, chunks, strict=True):
            leaves, layout = jax.tree.flatten(found)
            results = results or [np.empty((count, *leaf.shape[1:]), leaf.dtype) for leaf in leaves]
            for target, leaf in zip(results, leaves, strict=True):
                target[begin : begin + size] = leaf
    return jax.tree.unflatten(layout, results)


@functools.cache
def _threads(process: int) -> ThreadPoolExecutor:
    """Kept for each process, as a fit may run hundreds of short batches. Some are waiting for Python."""
    return ThreadPoolExecutor(2 * cores())


@functools.lru_cache(maxsize=256)
def _program(
    function: Callable[..., Any],
    settings: tuple[Hashable, ...],
    version: str | None,
    brief: bool,
    devices: tuple[Any, ...],
    structure: Any,
    shapes: tuple[tuple[Any, Any], ...],
) -> Callable[..., Any]:
    """The compiled program for one chunk."""

    def one(member: dict[str, Any], shared: dict[str, Any]) -> Any:
        return function(*settings, **member, **shared)

    def alone(members: dict[str, Any], shared: dict[str, Any]) -> Any:
        """Without `vmap`, which takes time to trace and makes every loop select its results."""
        return jax.tree.map(
            lambda leaf: jnp.asarray(leaf)[None], one(jax.tree.map(lambda leaf: leaf[0], members), shared)
        )

    chunk = alone if shapes[0][0][0] == len(devices) else jax.vmap(one, in_axes=(0, None))
    split = PartitionSpec("members"), PartitionSpec()
    if len(devices) > 1:
        mesh = Mesh(np.array(devices), "members")
        chunk = jax.shard_map(chunk, mesh=mesh, in_specs=split, out_specs=split[0], check_vma=False)
    arguments = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*each) for each in shapes])
    name = name_of(function, settings, version, str(structure), str(shapes))
    with as_version(version):
        jitted = jax.jit(chunk, in_shardings=tuple(_placement(devices, each) for each in split))
        return cache.compiled(lambda: jitted.trace(*arguments), devices, name, brief)


def _placement(devices: tuple[Any, ...], split: PartitionSpec) -> jax.sharding.Sharding:
    if len(devices) == 1:
        newer = getattr(jax.sharding, "make_single_device_sharding", None)
        return (newer or jax.sharding.SingleDeviceSharding)(devices[0])
    return NamedSharding(Mesh(np.array(devices), "members"), split)


def _filled(part: np.ndarray, size: int) -> np.ndarray:
    """A short last chunk, filled up with copies of its last member."""
    return part if len(part) == size else part[np.minimum(np.arange(size), len(part) - 1)]
