"""The workloads that are whole processes, from starting Python to the printed result."""

import compileall
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import peers
from comparisons import answer
from first_analysis import ANALYSES
from measure import Timing, seconds
from workloads import real_survey

import occjax

RELEASE = "0cbe081"
HERE = Path(__file__).absolute().parent


def w5() -> Iterator[Timing]:
    def command(path: Path, psi: str, p: str) -> list:
        return ["-m", "occjax", "fit", path, "--psi", psi, "--p", p]

    yield from beside_r(command, [("~ elev + forest", "~ date + ivel")])


def w8() -> Iterator[Timing]:
    states = ["~ 1", "~ elev", "~ elev + forest", "~ elev + I(elev^2) + forest", "~ forest + length"]
    detections = ["~ 1", "~ date", "~ date + ivel", "~ date + I(date^2) + ivel"]
    models = [(states[number % 5], detections[number % 4]) for number in range(10)]
    yield from beside_r(lambda *words: [HERE / "whole_fit.py", *words], models)


def beside_r(command: Callable[..., list], models: list[tuple[str, str]]) -> Iterator[Timing]:
    path, formulas = real_survey("widewt.csv"), [formula for model in models for formula in model]
    if peers.version("unmarked"):
        expected = [answer(occjax.fit(occjax.read_survey(path), psi=psi, p=p)) for psi, p in models]
        theirs = {
            engine: partial(run, ["Rscript", HERE / "whole_fit.R", path, engine, *formulas])
            for engine in ("C", "TMB")
        }
        engine = min(theirs, key=lambda each: seconds(theirs[each]))
        peers.require_agreement("unmarked", expected, peers.parse(theirs[engine]()))
        yield Timing(f"unmarked ({engine})", seconds(theirs[engine], 3), is_peer=True)
    ours = installed(HERE.parent)
    with tempfile.TemporaryDirectory() as caches:
        runs = [partial(ours, command(path, *formulas), f"{caches}/{number}") for number in range(3)]
        first = float(np.median([seconds(each) for each in runs]))
        yield Timing("occjax", seconds(runs[0], 3))
        yield Timing("occjax, first run", first)


def first_analysis() -> Iterator[Timing]:
    """Three families, each in a process of its own with an empty cache, beside the release."""
    with tempfile.TemporaryDirectory() as folder:
        trees, times = {"occjax": installed(HERE.parent)}, {}
        archive = subprocess.run(["git", "archive", RELEASE, "occjax"], cwd=HERE.parent, capture_output=True)
        if archive.returncode:
            print(f"The release is left out: git does not find {RELEASE} here.", file=sys.stderr)
        else:
            subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
            trees["release"] = installed(Path(folder))
        for family in ANALYSES:
            words, printed = [HERE / "first_analysis.py", family, f"{folder}/report.html"], []
            for name, tree in trees.items():
                call = partial(tree, words, f"{folder}/{name}-{family}")
                times[name, family] = seconds(lambda call=call, printed=printed: printed.append(call()))
            ours, *theirs = (np.array(each.splitlines()[-1].split(), float) for each in printed)
            if not all(np.allclose(ours, each, rtol=1e-6, atol=0) for each in theirs):
                raise SystemExit(
                    f"The release disagrees on {family}, so no time is reported:\n{theirs}\n{ours}"
                )
    for name in reversed(trees):
        yield Timing(name, sum(times[name, family] for family in ANALYSES), is_peer=name == "release")
    for family in ANALYSES:
        yield Timing(f"occjax, {family}", times["occjax", family], beside=times.get(("release", family)))


def installed(tree: Path) -> Callable[[list, str], str]:
    """What runs Python, with a cache, on the occjax in a folder. All has its byte code, as after pip."""

    def python(words: list, cache: str) -> str:
        settings = {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": "", "OCCJAX_CACHE": cache}
        return run([sys.executable, "-P", *words], settings)

    compileall.compile_dir(tree / "occjax", quiet=1)
    python(["-c", "import occjax.cli, matplotlib.pyplot; occjax.fit"], "off")
    return python


def run(words: list, settings: dict[str, str] | None = None) -> str:
    environment = os.environ | (settings or {})
    return subprocess.check_output(words, stderr=subprocess.DEVNULL, env=environment, text=True)
