"""Simulation studies."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from occjax.api.reports import write_report
from occjax.density.priors import Prior
from occjax.engine.messages import warn_of_batch
from occjax.errors import InputError, one_of, warn, whole_number
from occjax.families.catalogue import find_model
from occjax.formulas.terms.syntax import GroupCall, split
from occjax.inference.rule import MAXIMA
from occjax.inference.simulation import seed_or_fresh
from occjax.inference.specification import newer_options
from occjax.models.model import Model
from occjax.progress import progress_bar
from occjax.provenance import recorded
from occjax.studies.checkpoint import Checkpoint
from occjax.studies.execution import Task, as_executor, execute
from occjax.studies.jobs import DesignJob, Finished, Job, job_for
from occjax.studies.results import as_methods
from occjax.studies.scenario import Scenario, as_scenarios
from occjax.studies.study import StudyTables


class Study(StudyTables):
    """The sampling distributions of some estimators under some scenarios.

    Attributes:
        replicates: How many were simulated for each scenario. None if the study is exact.
        seed: The seed that was used. None if the study is exact.
        left_out: For an exact study, the largest probability that an enumeration left out. Otherwise 0.
    """

    write_report = write_report


@recorded
def run_study(
    scenarios: Scenario | Iterable[Scenario],
    *,
    replicates: int = 1000,
    methods: Sequence[str] | None = None,
    seed: int | None = None,
    model: str | Model | None = None,
    links: Mapping[str, str] | None = None,
    ridge: float | None = None,
    prior: Prior = None,
    maximum: str | None = None,
    quadrature: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    chunk_size: int | None = None,
    progress: bool = True,
    **formulas: str,
) -> Study:
    """Simulate surveys from each scenario, and fit every one by each method.

    One seed gives the same datasets whatever the chunk size, devices, executor or other scenarios,
    and after resuming.

    Args:
        scenarios: One scenario or many.
        replicates: How many surveys to simulate from each.
        methods: By default "partial" and "full", or "full" alone for a model without two stages.
            "posterior" samples each survey, with `prior` or else that of `sample`.
        seed: By default that of the checkpoint, or else a new one, which `Study.seed` records.
        model, links, ridge, prior, quadrature, **formulas: Fit something other than the scenario's own
            model. As in `fit`; `prior=math.inf` is none.
        maximum: As in `fit`. By default that of the checkpoint, or of the scenario's fit, or else "finite".
        executor: Runs the chunks: any `concurrent.futures.Executor`, or a Dask `Client`.
        checkpoint: A folder that keeps each finished chunk. Run the same study again to resume it,
            or with more replicates to extend it.
        chunk_size: Replicates per chunk, which is the unit of work and of saving.
        progress: Whether a long run shows a bar on standard error.
    """
    if "method" in formulas:
        raise InputError(f"A study compares several methods. Write methods=[{formulas['method']!r}].")
    scenarios, executor = as_scenarios(scenarios), as_executor(executor)
    replicates = whole_number("replicates", replicates)
    chunk_size = None if chunk_size is None else whole_number("chunk_size", chunk_size)
    models = [find_model(model)] if model else [each._truth.spec.model for each in scenarios if each._truth]
    texts = [
        *formulas.values(),
        *(
            text
            for each in scenarios
            if each._truth
            for name, text in each._truth.spec.formulas.items()
            if name not in formulas
        ),
    ]
    grouped = any(
        isinstance(call, GroupCall) or not call.straight for text in texts for call in split(text)[1]
    )
    default = ("partial", "full") if all(each.two_stages for each in models) and not grouped else ("full",)
    methods = default if methods is None else as_methods(methods)
    options: dict[str, Any] = {"prior": prior, "maximum": maximum, "quadrature": quadrature}
    for each in models[:1]:
        formulas, options = newer_options(
            each, formulas, prior=(prior, None), maximum=(maximum, None), quadrature=(quadrature, None)
        )
    store = None if checkpoint is None else Checkpoint(checkpoint)
    seed = seed_or_fresh(store.seed() if store and seed is None else seed)
    jobs = [
        job_for(each, methods, seed, model, links, formulas, ridge=ridge, **options) for each in scenarios
    ]
    if options["maximum"] is not None:
        one_of("maximum", options["maximum"], MAXIMA)
    if store:
        jobs = [
            _by_stored_rule(job, store.maximum(number), options["maximum"]) for number, job in enumerate(jobs)
        ]

    finished: list[Finished] = [[] for _ in jobs]
    resumed: list[list[range]] = [[] for _ in jobs]
    with progress_bar(replicates * len(jobs), progress, "replicates") as advance:
        for number, numbers, chunk in store.resume(jobs, replicates) if store else ():
            resumed[number].append(numbers)
            jobs[number].add(finished[number], numbers, chunk)
            advance(len(numbers))
        with closing(execute(jobs, _missing(jobs, resumed, replicates, chunk_size), executor)) as chunks:
            for number, numbers, chunk in chunks:
                if store:
                    store.save(number, numbers, chunk)
                jobs[number].add(finished[number], numbers, chunk)
                advance(len(numbers))

    results, cautioned = [], Counter[str]()
    for job, own in zip(jobs, finished, strict=True):
        results.append(job.results(own))
        cautioned.update(job.cautioned(own))
        own.clear()
    status = np.concatenate([draws.status for each in results for draws in each.draws.values()])
    weights = np.concatenate([each.weights for each in results for _ in each.draws])
    advice = 'The summary gives the shares; keep="interior" leaves these replicates out.'
    warn_of_batch(status, "fits", weights=weights, cautions=cautioned, advice=advice)
    return Study(results, replicates, seed)


def _by_stored_rule(job: Job, stored: str | None, asked: str | None) -> Job:
    """One study must not mix the estimates of two rules."""
    if not isinstance(job, DesignJob) or stored in (None, job.spec.maximum):
        return job
    if asked:
        raise InputError(
            f'The checkpoint holds another study: it was made with maximum="{stored}". Resume it with that, '
            "or "
            "give this study a folder of its own."
        )
    warn(
        f'The checkpoint was made with maximum="{stored}", so the study resumes by that rule. For '
        f'maximum="{job.spec.maximum}", start it again in another folder.'
    )
    return replace(job, spec=replace(job.spec, maximum=str(stored)))


def _missing(
    jobs: Sequence[Job], resumed: Sequence[Sequence[range]], replicates: int, size: int | None
) -> Iterator[Task]:
    """The chunks that fill the gaps between the resumed ones."""
    for number, job in enumerate(jobs):
        first, length = 0, size or job.chunk_size
        for done in (*resumed[number], range(replicates, replicates)):
            yield from (
                (number, range(at, min(at + length, done.start))) for at in range(first, done.start, length)
            )
            first = done.stop
