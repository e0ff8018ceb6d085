"""Time occjax beside its peers, once their answers agree. Run nothing else meanwhile.

python benchmarks/run.py [NAME ...] [--plot docs/speed.png]    speed, of all workloads or of those named
python benchmarks/run.py [NAME ...] --growth                   time and memory at ten times the size

To add a workload, write a function that yields its `Timing`s, as in comparisons.py, and one that makes it at
any scale, as in workloads.py. Then give it a line in `BENCHMARKS`.
"""

import argparse
import os
import platform
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from importlib import metadata
from typing import NamedTuple

import comparisons
import fields
import larger
import peers
import posteriors
import processes
import workloads
from measure import Timing, Unavailable, in_fresh_process, peak_megabytes, print_table, seconds

from occjax.engine.batch import cores


class Benchmark(NamedTuple):
    title: str
    timings: Callable[[], Iterable[Timing]] | None = None
    needs: float | None = None  # the ratio of the peer's time to that of the tool "occjax"
    aim: float | None = None
    at_scale: Callable[[int], workloads.Workload] | None = None  # for --growth
    megabytes: int | None = None  # the most that it may take at ten times the size
    on_request: bool = False  # a run without names leaves it out


BENCHMARKS = {
    "W1": Benchmark(
        "A million replicates without covariates", comparisons.w1, 5000, 30_000, workloads.w1, 2000
    ),
    "W2": Benchmark("4,096 datasets with covariates", comparisons.w2, 400, 800, workloads.w2),
    "W3": Benchmark("One survey of 100,000 sites", comparisons.w3, 150, 400, workloads.w3, 4000),
    "W4": Benchmark("Selection among 10 + 10 covariates", comparisons.w4, 400, 800, workloads.w4),
    "W5": Benchmark("One small fit, whole process", processes.w5, 1, 2),
    "W6": Benchmark("4,096 sparse datasets", comparisons.w6, 200, 500, workloads.w6),
    "W7": Benchmark("4,096 datasets, a model of your own", comparisons.w7, 400, 600, workloads.w7),
    "W8": Benchmark("Ten small fits, whole process", processes.w8, 1, 2),
    "W9": Benchmark("512 datasets of 8 seasons", comparisons.w9, 250, 500, workloads.w9),
    "W10": Benchmark("256 datasets of counts", comparisons.w10, 200, 500, workloads.w10),
    "W11": Benchmark("A community of 158 species", comparisons.w11, 100, 500),
    "W12": Benchmark("256 datasets with groups", comparisons.w12, 100, 400, workloads.w12),
    "W13": Benchmark("The posterior of one species", posteriors.w13, 50, 500, larger.w13),
    "W14": Benchmark("The posterior of 12 species", posteriors.w14, 10, 100, larger.w14),
    "W15": Benchmark("The posterior of one species with a field", fields.w15, 30, 200, larger.w15),
    "W16": Benchmark("A field on 6,338 sites", fields.w16, 20, 200, larger.w16),
    "W17": Benchmark("An open population", comparisons.w17, 50, 500, larger.w17),
    "distances": Benchmark(
        "4,096 datasets of distances", comparisons.distances, 100, None, workloads.distances
    ),
    "removals": Benchmark("4,096 datasets of removals", comparisons.removals, 100, None, workloads.removals),
    "NB": Benchmark("256 datasets of negative binomial counts", comparisons.nb, 100, None, workloads.nb),
    "ZIP": Benchmark("256 datasets of zero-inflated counts", comparisons.zip_, 100, None, workloads.zip_),
    "first": Benchmark("A first analysis of three families", processes.first_analysis, 2),
    "NB-small": Benchmark("100 small surveys of counts", comparisons.few_counts, 100, on_request=True),
    "W1-others": Benchmark("W1 done in other ways", comparisons.w1_others, on_request=True),
    "W2-others": Benchmark("W2 done in other ways", comparisons.w2_others, on_request=True),
    "W2-study": Benchmark("A study on W2's design", None, None, None, workloads.w2_study, 2000, True),
    "W9-seasons": Benchmark("W9 with more seasons", at_scale=workloads.w9_seasons, on_request=True),
    "levels": Benchmark("A factor of 300 levels", at_scale=workloads.many_levels, on_request=True),
}
FIRST_RUN = 0.5  # the ratio that a whole process needs with an empty cache


def speed(name: str) -> list[Timing]:
    try:
        return list(timings()) if (timings := BENCHMARKS[name].timings) else []
    except Unavailable as reason:
        print(f"{name} is left out: {reason}", file=sys.stderr)
        return []


def rows_of(name: str, timings: list[Timing]) -> Iterator[dict[str, str]]:
    targets = {
        "occjax": {"needs": BENCHMARKS[name].needs, "aim": BENCHMARKS[name].aim},
        "occjax, first run": {"needs": FIRST_RUN},
    }
    for timing in timings:
        ratio = ratio_of(timing, timings)
        verdicts = [
            f"{kind} {level:,}: {'met' if ratio >= level else 'missed'}"
            for kind, level in targets.get(timing.tool, {}).items()
            if ratio and level
        ]
        yield {
            "": name,
            "Tool": timing.tool,
            "Time": duration(timing.seconds),
            "× the peer": rounded(ratio) if ratio else "no peer",
            "First call": duration(timing.first_call) if timing.first_call else "",
            "Target": "; ".join(verdicts),
        }


def ratio_of(timing: Timing, timings: list[Timing]) -> float | None:
    peer = timing.beside or next((each.seconds for each in timings if each.is_peer), None)
    return peer and peer / timing.seconds


def growth(name: str, scale: int) -> list[dict[str, str]]:
    benchmark = BENCHMARKS[name]
    try:
        call = benchmark.at_scale(scale).call
    except Unavailable as reason:
        print(f"{name} is left out: {reason}", file=sys.stderr)
        return []
    first = seconds(call)
    later = duration(seconds(call)) if first < 20 else ""  # beside more than that, compiling is little
    peak, limit = peak_megabytes(), benchmark.megabytes if scale > 1 else None
    verdict = f" ({'within' if peak < limit else 'OVER'} {limit:,})" if limit else ""
    times = {"First call": duration(first), "Later call": later}
    return [{"": name, "Size": f"{scale}×", **times, "Peak MB": f"{peak:,.0f}{verdict}"}]


def duration(value: float) -> str:
    unit, factor = ("s", 1) if value >= 1 else ("ms", 1e3) if value >= 1e-3 else ("µs", 1e6)
    return f"{rounded(value * factor, 3)} {unit}"


def rounded(value: float, digits: int = 2) -> str:
    return f"{float(f'{value:.{digits}g}'):,g}"


def plot(results: dict[str, list[Timing]], path: str) -> None:
    import matplotlib.pyplot as plt

    ratios = sorted(
        (ratio, BENCHMARKS[name].title)
        for name, timings in results.items()
        for each in timings
        if each.tool == "occjax" and name != "first" and (ratio := ratio_of(each, timings))
    )
    if not ratios:
        raise SystemExit("No peer was timed, so there is nothing to plot.")
    figure, ax = plt.subplots(figsize=(7.5, 0.8 + 0.3 * len(ratios)), layout="constrained")
    for row, (ratio, title) in enumerate(ratios):  # a label is always on the right, where it covers nothing
        ax.barh(title, ratio - 1, left=1, color="C0")
        ax.annotate(
            f"{rounded(ratio)}×", (max(ratio, 1), row), xytext=(4, 0), textcoords="offset points", va="center"
        )
    limits = (min(ratios[0][0], 1) / 2, 6 * ratios[-1][0])
    ax.set(xscale="log", xlim=limits, xlabel=f"Speed relative to the peer in R, on {cores()} cores")
    ax.axvline(1, color="grey", lw=1)
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}")
    parser.add_argument("--plot", help="where to save a picture of the ratios")
    parser.add_argument("--growth", action="store_true", help="time and memory by size, without peers")
    parser.add_argument("--sizes", type=int, nargs="+", default=[1, 10], help="for --growth")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"{unknown.pop()} is not one of {', '.join(BENCHMARKS)}")
    names = options.names or [name for name, each in BENCHMARKS.items() if not each.on_request]

    # Each workload has a process of its own, with no cache, so its first call includes all of its compiling.
    os.environ["OCCJAX_CACHE"] = "off"
    versions = f"Python {platform.python_version()}, JAX {metadata.version('jax')}"
    print(f"{cores()} cores, {platform.machine()}, {versions}")
    if not options.growth:
        for peer in ("unmarked", "spOccupancy"):
            print(peer, peers.version(peer) or "is not installed, so it is left out")
    rows, results, failed = [], {}, []
    for name in names:
        started, before = time.perf_counter(), len(rows)
        try:
            if not options.growth:
                results[name] = in_fresh_process(speed, name)
                rows += rows_of(name, results[name])
            elif BENCHMARKS[name].at_scale:
                rows += [row for size in options.sizes for row in in_fresh_process(growth, name, size)]
        except (Exception, SystemExit) as error:  # the others' minutes are not lost with it
            failed.append(name)
            print(f"{name} failed: {error!r}", file=sys.stderr)
        for row in rows[before:]:
            print(*row.values(), sep="  ", file=sys.stderr)
        print(f"{name} took {time.perf_counter() - started:.0f} s", file=sys.stderr)
    if rows:
        print()
        print_table(rows)
    if options.plot:
        plot(results, options.plot)
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
