"""A progress bar that appears only on long runs, and draws alike in a terminal and a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 3.0  # seconds before the bar appears
_WIDTH = 30


@contextmanager
def progress_bar(total: int, show: bool, unit: str) -> Iterator[Callable[[int], None]]:
    """Gives a function that advances the bar, which is written to standard error."""
    started, done, shown = time.monotonic(), 0, None

    def advance(count: int) -> None:
        nonlocal done, shown, total
        done += count
        total = total if done <= total else max(2 * total, done)  # a sampler may go on for longer
        percent, seconds = 100 * done // total, time.monotonic() - started
        if show and seconds > _PATIENCE and percent != shown and (percent < 100 or shown is not None):
            shown, bar = percent, "#" * (_WIDTH * done // total)
            print(
                f"\r[{bar:<{_WIDTH}}] {done:,} of {total:,} {unit}, {seconds:.0f} s",
                end="",
                file=sys.stderr,
                flush=True,
            )

    try:
        yield advance
    finally:
        if shown is not None:
            print(file=sys.stderr)
