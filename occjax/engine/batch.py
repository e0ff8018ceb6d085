"""The one batch runner: a pure function over many members, in chunks, on all cores and devices."""

import functools
import os
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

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
    """
    count = len(jax.tree.leaves(members)[0])
    devices = tuple(jax.local_devices()[: None if count > chunk else 1])
    program, everywhere = _compiled(function, settings, devices)
    size = chunk * len(devices)
    with jax.enable_x64(True):
        shared = jax.device_put(dict(shared), everywhere)

    def run(begin: int) -> Any:
        part = jax.tree.map(lambda leaf: _filled(leaf[begin : begin + size], size), dict(members))
        with jax.enable_x64(True):  # the setting is per thread
            return jax.tree.map(lambda leaf: np.asarray(leaf)[: count - begin], program(part, shared))

    first = run(0)  # alone, so that it compiles once
    results = jax.tree.map(lambda leaf: np.empty((count, *leaf.shape[1:]), leaf.dtype), first)
    targets = jax.tree.leaves(results)

    def store(begin: int, part: Any) -> None:
        for target, leaf in zip(targets, jax.tree.leaves(part), strict=True):
            target[begin : begin + size] = leaf

    store(0, first)
    with ThreadPoolExecutor(cores()) as pool:  # map cancels what is left if one raises, or on Ctrl-C
        for _ in pool.map(lambda begin: store(begin, run(begin)), range(size, count, size)):
            pass
    return results


@functools.lru_cache(maxsize=256)
def _compiled(
    function: Callable[..., Any], settings: tuple[Hashable, ...], devices: tuple[Any, ...]
) -> tuple[Callable[..., Any], NamedSharding | None]:
    """The program for one chunk, and where shared arguments go."""

    def one(member: dict[str, Any], shared: dict[str, Any]) -> Any:
        return function(*settings, **member, **shared)

    chunk = jax.vmap(one, in_axes=(0, None))
    if len(devices) == 1:
        return jax.jit(chunk, compiler_options=_wide_vectors()), None
    mesh, split, whole = Mesh(np.array(devices), "members"), PartitionSpec("members"), PartitionSpec()
    sharded = jax.shard_map(chunk, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False)
    return jax.jit(sharded, compiler_options=_wide_vectors()), NamedSharding(mesh, whole)


@functools.cache
def _wide_vectors() -> dict[str, Any]:
    """Let XLA use 512-bit vectors where a CPU has them. Its options change, so this one is tried first."""
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def _filled(part: np.ndarray, size: int) -> np.ndarray:
    """A short last chunk, filled up with copies of its last member."""
    return part if len(part) == size else part[np.minimum(np.arange(size), len(part) - 1)]
