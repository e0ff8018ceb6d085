"""Time occjax beside its peers, once their answers agree. Run nothing else meanwhile.

python benchmarks/run.py [W1 W2 W3 W4 W5 growth] [--plot docs/speed.png]
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import baselines
import numpy as np
import pandas as pd
import peers
import workloads
from measure import in_fresh_process, peak_megabytes, print_table, seconds
from workloads import Answer, Simulated

import occjax
from occjax.engine.batch import cores

TARGETS = {"W1": (5_000, 20_000), "W2": (200, 500), "W3": (30, 100), "W4": (100, 400), "W5": (0.4, 1)}
SCALES = {"w1": (1, 10, 100), "w2": (1, 10), "w2_study": (10, 1000), "w3": (1, 10), "w4": (1, 10)}
MEGABYTES = {("w1", 100): 2000, ("w2_study", 1000): 2000, ("w3", 10): 4000}
RUNS = 7


class Timing(NamedTuple):
    tool: str
    per_fit: float


def answer(fit: occjax.Fit) -> Answer:
    return Answer(fit.coef.to_numpy(), fit.se.to_numpy(), fit.loglik)


def answers(fits: occjax.Fits) -> list[Answer]:
    return list(map(Answer, fits.coef.to_numpy(), fits.se.to_numpy(), fits.loglik))


def unmarked(data: Simulated, jobs: pd.DataFrame, ours: list[Answer]) -> Iterator[Timing]:
    """The faster of its two engines."""
    if peers.version("unmarked"):
        yield min(
            (in_r(f"unmarked ({each})", each, data, jobs, ours) for each in ("C", "TMB")),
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
    yield timed("occjax, p near 0.2", workloads.w2(beta=[-1.4, 0.5, -0.4]).call, fits, 1)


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


def w5() -> Iterator[Timing]:
    path = Path(os.environ.get("OCCJAX_REFERENCE_DIR", ""), "surveys", "widewt.csv")
    if not path.exists():
        print("W5 is left out: it needs surveys/widewt.csv in the folder OCCJAX_REFERENCE_DIR.\n")
        return
    formulas = {"psi": "~ elev + forest", "p": "~ date + ivel"}
    ours = [sys.executable, "-m", "occjax", "fit", path, "--psi", formulas["psi"], "--p", formulas["p"]]
    with tempfile.TemporaryDirectory() as cache:
        run = partial(
            subprocess.check_output, stderr=subprocess.DEVNULL, env=os.environ | {"XDG_CACHE_HOME": cache}
        )
        if peers.version("unmarked"):
            theirs = {
                each: ["Rscript", Path(__file__).with_name("whole_fit.R"), path, each]
                for each in ("C", "TMB")
            }
            expected = answer(occjax.fit(occjax.read_survey(path), **formulas))
            for command in theirs.values():
                peers.require_agreement("unmarked", [expected], peers.parse(run(command).decode()))
            timings = (
                timed(f"unmarked ({each})", partial(run, command), 1) for each, command in theirs.items()
            )
            yield min(timings, key=lambda timing: timing.per_fit)
        first = seconds(partial(run, ours))
        yield timed("occjax", partial(run, ours), 1)
        yield Timing("occjax, first run", first)


def alone(name: str, scale: int) -> tuple[float, float, float]:
    """In a fresh process: the first call's seconds, a later call's, and the peak memory."""
    call = getattr(workloads, name)(scale).call
    first = seconds(call)
    return first, seconds(call, 3) if first < 20 else np.nan, peak_megabytes()


def growth() -> None:
    rows = []
    for name, scale in ((name, scale) for name, scales in SCALES.items() for scale in scales):
        (first, later, peak), limit = in_fresh_process(alone, name, scale), MEGABYTES.get((name, scale))
        verdict = f" ({'within' if peak < limit else 'OVER'} {limit:,})" if limit else ""
        times = {"First call": duration(first), "Later calls": duration(later)}
        rows.append(
            {
                "Workload": name.replace("w", "W").replace("_", " "),
                "Size": f"{scale:,}×",
                **times,
                "Peak MB": f"{peak:,.0f}{verdict}",
            }
        )
    print_table(rows)


def duration(value: float) -> str:
    unit, factor = ("s", 1) if value >= 1 else ("ms", 1e3) if value >= 1e-3 else ("µs", 1e6)
    return "not run" if np.isnan(value) else f"{value * factor:.3g} {unit}"


def rows_of(name: str, timings: list[Timing]) -> Iterator[dict[str, str]]:
    peer = next((timing.per_fit for timing in timings if timing.tool.startswith("unmarked")), None)
    for tool, per_fit in timings:
        ratio, verdict = peer and peer / per_fit, ""
        if ratio and tool == "occjax":
            pairs = zip(("needs", "aim"), TARGETS[name], strict=True)
            verdict = "; ".join(
                f"{kind} {level:,}: {'met' if ratio >= level else 'missed'}" for kind, level in pairs
            )
        speed = f"{float(f'{ratio:.2g}'):,g}" if ratio else "no peer"
        yield {"": name, "Tool": tool, "Per fit": duration(per_fit), "× unmarked": speed, "Target": verdict}


def plot(results: dict[str, list[Timing]], path: str) -> None:
    import matplotlib.pyplot as plt

    titles = {
        "W1": "A million replicates,\nno covariates",
        "W2": "4,096 datasets\nwith covariates",
        "W3": "One survey of\n100,000 sites",
        "W4": "Selection among\n10 + 10 covariates",
        "W5": "One small fit,\nwhole process",
    }
    ratios = [timings[0].per_fit / dict(timings)["occjax"] for timings in results.values()]
    figure, ax = plt.subplots(figsize=(7, 3), layout="constrained")
    bars = ax.barh([titles[name] for name in results], np.subtract(ratios, 1), left=1)
    ax.bar_label(bars, [f"{float(f'{ratio:.2g}'):,g}×" for ratio in ratios], padding=4)
    ax.set(
        xscale="log", xlim=(0.4, 6 * max(ratios)), xlabel=f"Speed relative to unmarked, on {cores()} cores"
    )
    ax.axvline(1, color="grey", lw=1)
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=130)


def main() -> None:
    known = {"W1": w1, "W2": w2, "W3": w3, "W4": w4, "W5": w5}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*known, "growth"], help="by default, all")
    parser.add_argument("--plot", help="where to save a picture of the ratios")
    options = parser.parse_args()
    if unknown := set(options.parts) - {*known, "growth"}:
        parser.error(f"unknown part {unknown.pop()}")

    print(
        f"{cores()} cores, {platform.machine()}, Python {platform.python_version()}, JAX "
        f"{metadata.version('jax')}"
    )
    for peer in ("unmarked", "VGAM"):
        print(peer, peers.version(peer) or "is not installed, so it is left out")
    print()
    results = {name: timings for name in known if name in options.parts and (timings := list(known[name]()))}
    if results:
        print_table([row for name, timings in results.items() for row in rows_of(name, timings)])
    if options.plot and results and peers.version("unmarked"):
        plot(results, options.plot)
    if "growth" in options.parts:
        growth()


if __name__ == "__main__":
    main()
