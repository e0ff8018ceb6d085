"""Time occjax beside its peers, once their answers agree. Run nothing else meanwhile.

python benchmarks/run.py [W1 … W11 growth] [--plot docs/speed.png]
"""

import argparse
import os
import platform
from collections.abc import Iterator
from importlib import metadata

import comparisons
import numpy as np
import peers
import workloads
from comparisons import Timing
from measure import in_fresh_process, peak_megabytes, print_table, seconds

from occjax.engine.batch import cores

WORKLOADS = {  # what each is, and the ratios to unmarked that it needs and aims for
    "W1": ("A million replicates without covariates", 5_000, 30_000),
    "W2": ("4,096 datasets with covariates", 200, 600),
    "W3": ("One survey of 100,000 sites", 50, 200),
    "W4": ("Selection among 10 + 10 covariates", 150, 500),
    "W5": ("One small fit, whole process", 0.5, 2),
    "W6": ("4,096 sparse datasets", 150, 400),
    "W7": ("4,096 datasets, a model of your own", 150, 500),
    "W8": ("Ten small fits, whole process", 0.5, 1),
    "W9": ("512 datasets of 8 seasons", 100, 300),
    "W10": ("256 datasets of counts", 50, 300),
    "W11": ("A community of 158 species", 50, 250),
}
FIRST_RUN = 0.25  # the ratio that a whole process needs with an empty cache
SCALES = {
    "w1": (1, 100),
    "w2": (1, 10),
    "w2_study": (10, 100),
    "w3": (1, 10),
    "w4": (1, 10),
    "w6": (1,),
    "w7": (1,),
    "w9": (1, 10),
    "w9_seasons": (10,),
    "w10": (1,),
    "many_levels": (1,),
}
MEGABYTES = {("w1", 100): 2000, ("w2_study", 100): 2000, ("w3", 10): 4000}


def alone(name: str, scale: int) -> tuple[float, float, float]:
    """In a fresh process: the first call's seconds, a later call's, and the peak memory."""
    os.environ["OCCJAX_CACHE"] = "off"
    call = getattr(workloads, name)(scale).call
    first = seconds(call)
    return first, seconds(call, 3 if first < 5 else 1), peak_megabytes()


def growth() -> None:
    rows = []
    for name, scale in ((name, scale) for name, scales in SCALES.items() for scale in scales):
        (first, later, peak), limit = in_fresh_process(alone, name, scale), MEGABYTES.get((name, scale))
        verdict = f" ({'within' if peak < limit else 'OVER'} {limit:,})" if limit else ""
        times = {"First call": duration(first), "Later calls": duration(later)}
        rows.append(
            {
                "Workload": name.replace("_", " ").capitalize(),
                "Size": f"{scale:,}×",
                **times,
                "Peak MB": f"{peak:,.0f}{verdict}",
            }
        )
    print_table(rows)


def duration(value: float) -> str:
    unit, factor = ("s", 1) if value >= 1 else ("ms", 1e3) if value >= 1e-3 else ("µs", 1e6)
    return f"{value * factor:.3g} {unit}"


def rows_of(name: str, timings: list[Timing]) -> Iterator[dict[str, str]]:
    peer = next((timing.per_fit for timing in timings if timing.tool.startswith("unmarked")), None)
    for tool, per_fit in timings:
        ratio, verdict = peer and peer / per_fit, ""
        if ratio and tool in ("occjax", "occjax, first run"):
            pairs = zip(
                ("needs", "aim"), WORKLOADS[name][1:] if tool == "occjax" else [FIRST_RUN], strict=False
            )
            verdict = "; ".join(
                f"{kind} {level:,}: {'met' if ratio >= level else 'missed'}" for kind, level in pairs
            )
        speed = f"{float(f'{ratio:.2g}'):,g}" if ratio else "no peer"
        yield {"": name, "Tool": tool, "Per fit": duration(per_fit), "× unmarked": speed, "Target": verdict}


def plot(results: dict[str, list[Timing]], path: str) -> None:
    import matplotlib.pyplot as plt

    ratios = {
        WORKLOADS[name][0]: timings[0].per_fit / dict(timings)["occjax"] for name, timings in results.items()
    }
    titles = sorted(ratios, key=ratios.__getitem__)
    values = np.array([ratios[title] for title in titles])
    figure, ax = plt.subplots(figsize=(7.5, 0.8 + 0.3 * len(titles)), layout="constrained")
    ax.barh(titles, values - 1, left=1)
    for row, ratio in enumerate(values):  # always on the right, where a label covers nothing
        label = f"{float(f'{ratio:.2g}'):,g}×"
        ax.annotate(label, (max(ratio, 1), row), xytext=(4, 0), textcoords="offset points", va="center")
    limits = (min(values[0], 1) / 2, 6 * values[-1])
    ax.set(xscale="log", xlim=limits, xlabel=f"Speed relative to unmarked, on {cores()} cores")
    ax.axvline(1, color="grey", lw=1)
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=130)


def main() -> None:
    known = {name: getattr(comparisons, name.lower()) for name in WORKLOADS}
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
