"""Posteriors: python benchmarks/posteriors.py [PART ...]

The parts are w13, w14, datasets and species, in CPU time. run.py times the first two by the clock. All but
datasets need the real surveys, in the folder that OCCJAX_REFERENCE_DIR names.
"""

import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import peers
import workloads
from measure import Timing, print_table

import occjax
from occjax.inference.sampling.draws import mixing

PSI, P = "scale(elev) + I(scale(elev)^2)", "scale(day)"
SPECIES = {"species": "species", "site": "site", "detections": "y"}


def w13(clock: Callable[[], float] = time.perf_counter) -> Iterator[Timing]:
    path = workloads.real_survey("ovenbird.csv")
    sample = partial(occjax.sample, occjax.read_survey(path), psi=f"~ {PSI}", p=f"~ {P}")
    return _beside(sample, 9, "PGOcc", path, 0.5, clock)


def w14(clock: Callable[[], float] = time.perf_counter) -> Iterator[Timing]:
    path = workloads.real_survey("hubbard_brook.csv")
    formulas = {name: f"~ {terms} + (1 + {terms} || species)" for name, terms in {"psi": PSI, "p": P}.items()}
    sample = partial(occjax.sample, occjax.read_community(path, **SPECIES), **formulas)
    return _beside(sample, 1, "msPGOcc", path, 1.5, clock)


def _beside(
    sample: Callable[..., occjax.Posterior], runs: int, peer: str, path: Path, within: float, clock: Callable
) -> Iterator[Timing]:
    """Seconds for each effective draw of the worst coefficient or SD, warm-up included.

    The means must agree `within` some posterior SDs. They cannot be equal, for the priors differ: the peer's
    are on uncentred squares, and on variances.
    """
    started = clock()
    with warnings.catch_warnings(action="ignore", category=occjax.OccjaxWarning):
        sample(draws=20 if runs == 1 else 1000, seed=0, progress=False)  # compiles
    first, each = clock() - started, []
    for seed in range(1, runs + 1):
        started, posterior = clock(), sample(seed=seed, progress=False)
        seconds, ours = clock() - started, posterior.draws
        assert posterior.status == "converged"
        each.append(seconds / min([*posterior.coefficients["ess"], *posterior.random_sd["ess"]]))
    if peers.version("spOccupancy"):
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(path)]
        times, *lines = subprocess.check_output(command, text=True).splitlines()
        theirs = np.loadtxt(lines)
        gaps = np.abs(theirs.mean(axis=0) - ours.mean()) / ours.std()
        assert gaps.max() < within, f"{peer} disagrees:\n{gaps}"
        seconds = float(times.split()[clock is time.process_time])
        yield Timing(f"spOccupancy ({peer})", seconds / mixing(theirs[None]).ess.min(), is_peer=True)
    yield Timing("occjax", float(np.median(each)), first)


def datasets() -> list[dict]:
    ys, survey, formulas, _ = workloads.simulate(1000, 200, 4, *workloads.W2_TRUTH)
    return _many("1,000 of W2's datasets", ys, survey, formulas)


def species() -> list[dict]:
    birds = occjax.read_community(workloads.real_survey("swiss_birds.csv"), **SPECIES)
    return _many("158 Swiss birds", birds, None, {"psi": f"~ {PSI}"})


def _many(title: str, ys: object, survey: occjax.Survey | None, formulas: dict) -> list[dict]:
    started = time.process_time()
    many = occjax.sample_many(ys, survey, seed=1, progress=False, **formulas)
    return [
        {
            "Posteriors": title,
            "CPU seconds, with compiling": f"{time.process_time() - started:.0f}",
            "Converged": (many.status == "converged").sum(),
            "By NUTS": (many.method == "nuts").sum(),
            "Median of the worst ESS": f"{many.ess.min(axis=1).median():,.0f}",
        }
    ]


def in_cpu_time(workload: Callable[..., Iterator[Timing]]) -> list[dict]:
    return [
        {
            "Tool": tool,
            "Effective draws a CPU second": f"{1 / seconds:,.1f}",
            "First call": f"{first or 0:.0f} s",
        }
        for tool, seconds, first, *_ in workload(time.process_time)
    ]


PARTS = {
    "w13": partial(in_cpu_time, w13),
    "w14": partial(in_cpu_time, w14),
    "datasets": datasets,
    "species": species,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        print_table(PARTS[part]())
