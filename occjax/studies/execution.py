"""Run chunks here or on any executor, and hand each back as soon as it is finished."""

import itertools
import os
import uuid
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

from occjax.engine.batch import cores
from occjax.errors import InputError
from occjax.studies.jobs import Chunk, CountJob, DesignJob, Job

_IN_FLIGHT = 512  # enough chunks to keep a cluster busy, and few enough to cancel at once
_IMPORTED_BY = os.getpid()
_received: dict[str, Job] = {}

Task = tuple[int, range]


def as_executor(executor: Any) -> Executor | None:
    """A Dask client stands for its executor."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}."
        )
    return executor


def execute(
    jobs: Sequence[Job], tasks: Iterable[Task], executor: Executor | None
) -> Generator[tuple[int, range, Chunk]]:
    """Closing the generator cancels what has not started."""
    if executor is not None:
        yield from _submitted(jobs, tasks, executor, _IN_FLIGHT)
    elif all(isinstance(job, CountJob) for job in jobs):
        with ThreadPoolExecutor(cores()) as pool:  # NumPy draws without the interpreter lock
            yield from _submitted(jobs, tasks, pool, 2 * cores())
    else:  # the batch runner already uses every core
        yield from ((number, replicates, jobs[number].run(replicates)) for number, replicates in tasks)


def _submitted(
    jobs: Sequence[Job], tasks: Iterable[Task], executor: Executor, most: int
) -> Generator[tuple[int, range, Chunk]]:
    tasks, tokens = iter(tasks), [uuid.uuid4().hex for _ in jobs]
    pending: dict[Future[Chunk], Task] = {}
    try:
        while True:
            for number, replicates in itertools.islice(tasks, most - len(pending)):
                pending[executor.submit(_run, tokens[number], jobs[number], replicates)] = number, replicates
            if not pending:
                return
            for future in wait(pending, timeout=0.5, return_when=FIRST_COMPLETED).done:
                yield (*pending.pop(future), future.result())
    finally:
        for future in pending:
            future.cancel()


def _run(token: str, job: Job, replicates: range) -> Chunk:
    if isinstance(job, DesignJob):
        if os.getpid() != _IMPORTED_BY:
            raise InputError(
                "JAX hangs in a forked process. Start the workers afresh, as in "
                'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
            )
        # Each task brings new copies of a user's functions, and JAX would compile each copy again.
        if token not in _received and len(_received) >= 16:
            _received.clear()
        job = _received.setdefault(token, job)
    return job.run(replicates)
