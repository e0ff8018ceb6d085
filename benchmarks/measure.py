"""Time and memory."""

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple


class Timing(NamedTuple):
    tool: str  # the one called "occjax" is held to the target
    seconds: float  # for each fit, or each effective draw
    first_call: float | None = None  # the whole of it, with compiling
    is_peer: bool = False
    beside: float | None = None  # a peer's seconds for this row alone


class Unavailable(Exception):
    """A workload needs something that is not on this machine."""


def timed(tool: str, call: Callable[[], Any], fits: float, runs: int = 5) -> tuple[Any, Timing]:
    """The first call's result, and the median time of later ones."""
    started = time.perf_counter()
    result, first = call(), time.perf_counter() - started
    return result, Timing(tool, seconds(call, runs) / fits, first)


def seconds(call: Callable[[], Any], runs: int = 1) -> float:
    """The median of some runs."""
    times = []
    for _ in range(runs):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def peak_megabytes() -> float:
    """Of this process. Linux's `ru_maxrss` would count the peak of the process that started it."""
    if sys.platform == "linux":
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) / 1e3 for line in status if line.startswith("VmHWM"))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def print_table(rows: list[dict[str, Any]]) -> None:
    """As Markdown."""
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
    print(*(f"| {' | '.join(map(str, line))} |" for line in lines), "", sep="\n", flush=True)
