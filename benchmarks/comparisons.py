"""Each workload's timings beside its peers', once their answers agree."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import baselines
import numpy as np
import pandas as pd
import peers
import random_effects
import workloads
from measure import seconds
from workloads import Answer, Simulated, Workload

import occjax

RUNS = 7
ENGINES = {"occupancy": ("C", "TMB"), "cloglog": ("C", "TMB"), "counts": ("C", "TMB"), "dynamic": ("TMB",)}


class Timing(NamedTuple):
    tool: str
    per_fit: float


def answer(fit: occjax.Fit) -> Answer:
    return Answer(fit.coef.to_numpy(), fit.se.to_numpy(), fit.loglik)


def answers(fits: occjax.Fits) -> list[Answer]:
    return list(map(Answer, fits.coef.to_numpy(), fits.se.to_numpy(), fits.loglik))


def unmarked(data: Simulated, jobs: pd.DataFrame, ours: list[Answer]) -> Iterator[Timing]:
    """The faster of its engines."""
    if peers.version("unmarked"):
        yield min(
            (in_r(f"unmarked ({each})", each, data, jobs, ours) for each in ENGINES[data.family]),
            key=lambda t: t.per_fit,
        )


def in_r(tool: str, engine: str, data: Simulated, jobs: pd.DataFrame, ours: list[Answer]) -> Timing:
    theirs = peers.fit_in_r(engine, data, jobs)
    peers.require_agreement(tool, ours, theirs)
    return Timing(tool, float(np.median([each.seconds for each in theirs])))


def first_datasets(data: Simulated, count: int) -> pd.DataFrame:
    return pd.DataFrame({"dataset": range(count), **data.formulas})


def timed(tool: str, call: Callable[[], Any], fits: int, runs: int = RUNS) -> Timing:
    call()
    return Timing(tool, seconds(call, runs) / fits)


def w1() -> Iterator[Timing]:
    call, fits, data = workloads.w1()
    ours, jobs = answers(occjax.fit_many(data.ys)), first_datasets(data, len(data.ys))
    summary = call().set_index(["method", "parameter"])
    for other in (
        pd.DataFrame(baselines.numpy_study(fits)).T,
        pd.DataFrame(baselines.every_replicate(fits)).set_index(["method", "parameter"]),
    ):
        figures = ["median", "median_se", "mad", "rmse"]
        np.testing.assert_allclose(other[figures], summary[figures], atol=0.0025)  # Monte Carlo error
    yield from unmarked(data, jobs, ours)
    if peers.version("VGAM"):
        yield in_r("VGAM, p alone", "VGAM", data, jobs, [Answer(c[1:], se[1:], np.nan) for c, se, *_ in ours])
    yield timed("occjax", call, fits)
    yield timed("occjax, every replicate fitted", partial(baselines.every_replicate, fits), fits, 3)
    yield timed("NumPy, by hand", partial(baselines.numpy_study, fits), fits, 3)


def w2() -> Iterator[Timing]:
    call, fits, data = workloads.w2()
    ours = answers(call())
    others = {"SciPy loop": (baselines.scipy_loop, 100), "vmap over L-BFGS": (baselines.vmap_lbfgs, 512)}
    for tool, (baseline, count) in others.items():
        peers.require_agreement(tool, ours[:count], baseline(data, count))
    yield from unmarked(data, first_datasets(data, 100), ours[:100])
    yield timed("occjax", call, fits)
    for tool, (baseline, count) in others.items():
        yield timed(tool, partial(baseline, data, count), count, 3)
    for method in ("conditional", "partial"):
        yield timed(f"occjax, {method}", partial(call, method=method), fits, 3)
    yield timed("occjax, probit links", partial(call, links={"psi": "probit", "p": "probit"}), fits, 1)


def w3() -> Iterator[Timing]:
    call, fits, data = workloads.w3()
    yield from unmarked(data, first_datasets(data, 1), [answer(occjax.fit(data.survey, **data.formulas))])
    yield timed("occjax", call, fits)


def w4() -> Iterator[Timing]:
    call, fits, data = workloads.w4()
    sample = call().table.sample(20, random_state=1)
    alone = [answer(occjax.fit(data.survey, psi=row.psi, p=row.p)) for row in sample.itertuples()]
    masked = [each._replace(loglik=loglik) for each, loglik in zip(alone, sample["loglik"], strict=True)]
    yield from unmarked(data, sample[["psi", "p"]].assign(dataset=0), masked)
    yield timed("occjax", call, fits)


def w6() -> Iterator[Timing]:
    yield from batch(workloads.w6(), 100)


def w7() -> Iterator[Timing]:
    yield from batch(workloads.w7(), 100)


def w9() -> Iterator[Timing]:
    yield from batch(workloads.w9(), 12)


def w10() -> Iterator[Timing]:
    yield from batch(workloads.w10(), 20)


def w11() -> Iterator[Timing]:
    if not os.environ.get("OCCJAX_REFERENCE_DIR"):
        print("W11 is left out: it needs the real surveys in the folder OCCJAX_REFERENCE_DIR.\n")
        return
    with mock.patch.dict(os.environ, OCCJAX_CACHE="off"):
        first, later, theirs = random_effects.community()
    if theirs:
        yield Timing("unmarked (TMB)", theirs)
    yield Timing("occjax", later)
    yield Timing("occjax, first call", first)


def batch(workload: Workload, count: int) -> Iterator[Timing]:
    """The peer fits some of the first datasets. On a likelihood that is nearly flat, it stops early."""
    call, fits, data = workload
    ours = answers(call())
    sharp = [number for number, each in enumerate(ours) if np.all(each.se < 1)][:count]
    yield from unmarked(data, pd.DataFrame({"dataset": sharp, **data.formulas}), [ours[at] for at in sharp])
    yield timed("occjax", call, fits, 5)


def w5() -> Iterator[Timing]:
    def command(path: Path, psi: str, p: str) -> list:
        return ["-m", "occjax", "fit", path, "--psi", psi, "--p", p]

    yield from whole_process("W5", command, [("~ elev + forest", "~ date + ivel")])


def w8() -> Iterator[Timing]:
    states = ["~ 1", "~ elev", "~ elev + forest", "~ elev + I(elev^2) + forest", "~ forest + length"]
    detections = ["~ 1", "~ date", "~ date + ivel", "~ date + I(date^2) + ivel"]
    models = [(states[number % 5], detections[number % 4]) for number in range(10)]
    yield from whole_process("W8", lambda *words: [Path(__file__).with_name("whole_fit.py"), *words], models)


def whole_process(name: str, command: Callable[..., list], models: list[tuple[str, str]]) -> Iterator[Timing]:
    path = Path(os.environ.get("OCCJAX_REFERENCE_DIR", ""), "surveys", "widewt.csv")
    if not path.exists():
        print(f"{name} is left out: it needs surveys/widewt.csv in the folder OCCJAX_REFERENCE_DIR.\n")
        return
    formulas = [formula for model in models for formula in model]

    def run(words: list, cache: str = "") -> str:
        environment = os.environ | {"OCCJAX_CACHE": cache}
        return subprocess.check_output(words, stderr=subprocess.DEVNULL, env=environment, text=True)

    if peers.version("unmarked"):
        expected = [answer(occjax.fit(occjax.read_survey(path), psi=psi, p=p)) for psi, p in models]
        timings = []
        for engine in ENGINES["occupancy"]:
            theirs = ["Rscript", Path(__file__).with_name("whole_fit.R"), path, engine, *formulas]
            peers.require_agreement("unmarked", expected, peers.parse(run(theirs)))
            timings.append(Timing(f"unmarked ({engine})", seconds(partial(run, theirs), 3)))
        yield min(timings, key=lambda timing: timing.per_fit)
    with tempfile.TemporaryDirectory() as cache:
        ours = [sys.executable, *command(path, *formulas)]
        first = np.median([seconds(partial(run, ours, f"{cache}/{number}")) for number in range(3)])
        yield Timing("occjax", seconds(partial(run, ours, f"{cache}/0"), 3))
        yield Timing("occjax, first run", float(first))
