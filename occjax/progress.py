"""Signs of life, which appear only on long runs, and draw alike in a terminal and a notebook."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 2.0  # seconds before anything appears
_WIDTH = 30
_CLOCK = threading.Lock()  # held by the one call whose clock may show
_BAR = threading.Event()  # set while a bar has the line


@contextmanager
def sign_of_life(task: str) -> Iterator[None]:
    """A clock on standard error, if a person is watching. It is wiped when the task ends."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
    if not (is_watched and _CLOCK.acquire(blocking=False)):
        yield
        return
    started, finished = time.monotonic(), threading.Event()

    def tick() -> None:
        text, pause = "", _PATIENCE
        while not finished.wait(pause):
            if not _BAR.is_set():  # the cursor goes back, so that a warning is written over the clock
                text = f"{task} is working: {time.monotonic() - started:.0f} s"
                print(f"\r{text}", end="\r", file=sys.stderr, flush=True)
            pause = _PATIENCE / 2
        if text:
            print(" " * len(text), end="\r", file=sys.stderr, flush=True)

    clock = threading.Thread(target=tick, daemon=True)
    try:
        clock.start()
        yield
    finally:
        finished.set()
        _CLOCK.release()
        clock.join()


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
            _BAR.set()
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
            _BAR.clear()
