"""The one batch runner: a pure function over many members, in chunks, on all cores and devices."""

import functools
import itertools
import os
import threading
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from occjax.engine import cache
from occjax.engine.naming import name_of
from occjax.engine.settings import own_settings
from occjax.engine.tracing import as_version

CACHE_CELLS = 2**15  # a chunk's working arrays fit in a core's cache at about this many numbers each
_WELL_USED = 400  # members, after which a program is likely to run for long enough to repay optimising

# "growing" is "none" until a program is well used. So the last digits of its results may not repeat.
Effort: TypeAlias = cache.Level | Literal["growing"]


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
    effort: Effort = "full",
    turns: int = 1,
) -> Any:
    """`function(*settings, **member, **shared)` for every member, in float64, stacked as NumPy arrays.

    One program is compiled for each function, settings and shape of chunk. Members do not interact,
    so a result depends on neither its neighbours nor the chunk size.

    Args:
        function: A pure function of one member.
        settings: Arguments that are fixed at compile time.
        members: Pytrees of NumPy arrays whose leading axis runs over the members.
        shared: Pytrees that are the same for all members.
        chunk: How many members each device takes side by side. They wait for the slowest of them.
        version: The fingerprint of any user's functions that `function` calls.
        effort: How much to optimise. Less suits a program that compiles for longer than it runs.
        turns: How many chunks a program can take one after the other, which spares returning to Python.
    """
    own, common = jax.tree.leaves(dict(members)), [*map(np.asarray, jax.tree.leaves(dict(shared)))]
    count, structure = len(own[0]), jax.tree.structure((dict(members), dict(shared)))
    devices = tuple(jax.local_devices()[: None if count > chunk else 1])
    room = turns * chunk * len(devices)
    # Each core gets several calls, so that none is left idle for long at the end.
    size = min(room, -(-count // (4 * cores() * chunk)) * chunk) if len(devices) == 1 else room

    def part(begin: int) -> list[np.ndarray]:
        return [_filled(leaf[begin : begin + size], room) for leaf in own]

    def run(begins: range) -> list[Any]:
        """Python's threads take turns, so each does as little as it can between one call and the next."""
        with own_settings():  # they are per thread
            return [
                jax.tree.map(np.asarray, compiled(part(begin), common, np.int32(min(size, count - begin))))
                for begin in begins
            ]

    with own_settings():
        shapes = tuple(tuple((leaf.shape, leaf.dtype) for leaf in each) for each in (part(0), common))
        program = _program(function, settings, version, devices, structure, shapes, chunk)
        compiled = program.compiled(effort, count)
        if count <= size:
            return jax.tree.map(lambda leaf: leaf[:count].copy(), run(range(1))[0])
        common = jax.device_put(common, _placement(devices, PartitionSpec()))
    begins, results = range(0, count, size), None  # those are made when the first call shows their shapes
    step = min(8, -(-len(begins) // (8 * cores())))
    tasks: Any = _threads(os.getpid()).map(run, (begins[k : k + step] for k in range(0, len(begins), step)))
    with closing(tasks):  # cancels what is left if one raises, or on Ctrl-C
        for begin, found in zip(begins, itertools.chain.from_iterable(tasks), strict=True):
            leaves, layout = jax.tree.flatten(found)
            results = results or [np.empty((count, *leaf.shape[1:]), leaf.dtype) for leaf in leaves]
            for target, leaf in zip(results, leaves, strict=True):
                target[begin : begin + size] = leaf[: min(size, count - begin)]
    return jax.tree.unflatten(layout, results or [])


def ahead(rehearsal: Callable[[], Any]) -> None:
    """Run a single chunk on another core, so that its program is compiled by the time that it is needed.

    The result is dropped. So is any error, which the real run will raise.
    """
    if cores() > 1:
        _threads(os.getpid()).submit(rehearsal)


@functools.cache
def _threads(process: int) -> ThreadPoolExecutor:
    """Kept for each process, as a fit may run hundreds of short batches. Some are waiting for Python."""
    return ThreadPoolExecutor(2 * cores())


@dataclass
class _Program:
    """One chunk's, which is traced once whatever the effort of compiling it."""

    trace: Callable[[], jax.stages.Traced]
    devices: tuple[Any, ...]
    name: str | None
    version: str | None
    made: dict[cache.Level, Callable[..., Any]] = field(default_factory=dict)
    members_run: int = 0
    compiling: Any = field(default_factory=threading.Lock)  # a second thread waits for the first one's result

    def compiled(self, effort: Effort, members: int) -> Callable[..., Any]:
        self.members_run += members
        if effort == "growing":
            effort = "none" if self.members_run < _WELL_USED and "full" not in self.made else "full"
        with self.compiling, as_version(self.version):
            if effort not in self.made:
                self.made[effort] = cache.compiled(self.trace, self.devices, self.name, effort)
        return self.made[effort]


@functools.lru_cache(maxsize=256)
def _program(
    function: Callable[..., Any],
    settings: tuple[Hashable, ...],
    version: str | None,
    devices: tuple[Any, ...],
    structure: Any,
    shapes: tuple[tuple[tuple[Any, Any], ...], ...],
    chunk: int,
) -> _Program:
    """It takes the leaves of the members, those of what they share, and how many members are real."""

    def one(own: list[Any], common: list[Any]) -> Any:
        member, shared = jax.tree.unflatten(structure, own + common)
        return function(*settings, **member, **shared)

    def alone(own: list[Any], common: list[Any]) -> Any:
        """Without `vmap`, which takes time to trace and makes every loop select its results."""
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], one([leaf[0] for leaf in own], common))

    of_chunk = alone if chunk == 1 else jax.vmap(one, in_axes=(0, None))

    def whole(own: list[Any], common: list[Any], count: Any) -> Any:
        return (
            of_chunk(own, common) if len(own[0]) == chunk else _in_turn(of_chunk, chunk, own, common, count)
        )

    split = PartitionSpec("members"), PartitionSpec(), PartitionSpec()
    if len(devices) > 1:
        mesh = Mesh(np.array(devices), "members")
        whole = jax.shard_map(whole, mesh=mesh, in_specs=split, out_specs=split[0], check_vma=False)
    arguments = [[jax.ShapeDtypeStruct(*leaf) for leaf in each] for each in shapes]
    jitted = jax.jit(whole, in_shardings=tuple(_placement(devices, each) for each in split))
    name = name_of(function, settings, version, str(structure), f"{shapes} {chunk}")
    return _Program(lambda: jitted.trace(*arguments, np.int32(0)), devices, name, version)


def _in_turn(of_chunk: Callable[..., Any], chunk: int, own: list[Any], common: list[Any], count: Any) -> Any:
    """Chunk after chunk, as far as there are real members."""

    def part(turn: Any) -> list[Any]:
        return [lax.dynamic_slice_in_dim(leaf, turn * chunk, chunk) for leaf in own]

    def advance(turn: Any, results: Any) -> Any:
        return jax.tree.map(
            lambda whole, found: lax.dynamic_update_slice_in_dim(whole, found, turn * chunk, 0),
            results,
            traced_once(part(turn), common),
        )

    traced_once, room = jax.jit(of_chunk), len(own[0])
    shapes = traced_once.eval_shape(part(0), common)
    empty = jax.tree.map(lambda leaf: jnp.zeros((room, *leaf.shape[1:]), leaf.dtype), shapes)
    return lax.fori_loop(0, -(-jnp.minimum(count, room) // chunk), advance, empty)


def _placement(devices: tuple[Any, ...], split: PartitionSpec) -> jax.sharding.Sharding:
    if len(devices) == 1:
        newer = getattr(jax.sharding, "make_single_device_sharding", None)
        return (newer or jax.sharding.SingleDeviceSharding)(devices[0])
    return NamedSharding(Mesh(np.array(devices), "members"), split)


def _filled(part: np.ndarray, size: int) -> np.ndarray:
    """A short last chunk, filled up with copies of its last member."""
    return part if len(part) == size else part[np.minimum(np.arange(size), len(part) - 1)]
