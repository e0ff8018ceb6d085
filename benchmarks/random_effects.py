"""Random effects and smooths: python benchmarks/random_effects.py [PART ...] [--replicates N]

The parts are laplace, coverage, smooths, scale and crossbill. The last needs the real surveys,
in the folder that OCCJAX_REFERENCE_DIR names, and R's unmarked for the comparison.
"""

import argparse
import os
import subprocess
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import peers
from measure import in_fresh_process, peak_megabytes, print_table, seconds
from scipy.special import logit
from workloads import Answer

import occjax

Rows = list[dict[str, Any]]


def blank(groups: int, each: int, visits: int, seasons: int = 1) -> occjax.Survey:
    """Groups of sites, with a site covariate x and a visit covariate w."""
    random, shape = np.random.default_rng(0), (groups * each, visits * seasons)
    sites = {"group": np.arange(groups).repeat(each), "x": random.normal(size=shape[0])}
    return occjax.Survey(np.zeros(shape), sites, {"w": random.normal(size=shape)}, seasons=seasons)


def studied(scenario: occjax.Scenario, replicates: int, **options: Any) -> Any:
    study = occjax.run_study(scenario, replicates=replicates, seed=1, progress=False, **options)
    return study.summary().set_index("parameter")


def laplace(replicates: int) -> Rows:
    """Laplace against quadrature on the same simulated surveys: 150 sites, stacked over a few seasons."""
    rows, name = [], "psi:sd(Intercept|group)"
    for seasons, sd in ((3, 1), (3, 2), (6, 2), (12, 2)):
        survey, formula = blank(150, seasons, 3), "~ x + (1 | group)"
        scenario = occjax.Scenario.from_design(survey, [-0.5, 1, 0, sd], psi=formula)
        for way, options in (("Laplace", {"quadrature": 1}), ("Quadrature", {})):
            table = studied(scenario, replicates, **options)
            cover = table["coverage"].map("{:.1%}".format)
            rows.append(
                {"Seasons": seasons, "True SD": sd, "Method": way}
                | {"Bias of the SD": f"{table.loc[name, 'bias'] / sd:+.0%}", "Coverage: SD": cover[name]}
                | {
                    "Intercept": cover["psi:Intercept"],
                    "Slope": cover["psi:x"],
                    "Fitted": f"{table['kept'].min():.1%}",
                }
            )
    return rows


def coverage(replicates: int) -> Rows:
    """Of the fixed effects' 95% intervals, in three kinds of model."""
    cases = {
        "Correlated slopes; 60 groups of 10 sites": occjax.Scenario.from_design(
            blank(60, 10, 3), [0, 0.8, 0.5, 0.5, 1.2, 0.8, 0.5], psi="~ x + (1 + x | group)", p="~ w"
        ),
        "Dynamic, on colonisation; 50 groups of 5 sites, 5 seasons": occjax.Scenario.from_design(
            blank(50, 5, 2, 5), [0, -1, 0.5, -1, 0.5, 0.8], model="dynamic", gamma="~ x + (1 | group)"
        ),
        "N-mixture, on abundance; 50 groups of 4 sites": occjax.Scenario.from_design(
            blank(50, 4, 3), [0.3, 0.4, 0.3, 0.5, 0.5], model="n_mixture", lam="~ x + (1 | group)", p="~ w"
        ),
    }
    rows = []
    for title, scenario in cases.items():
        table = studied(scenario, replicates)
        is_spread = table.index.str.contains("|", regex=False)
        fixed, spreads = table[table.index.str.contains(":") & ~is_spread], table[is_spread]
        rows.append(
            {
                "Model": title,
                "Coverage": f"{fixed['coverage'].min():.1%} to {fixed['coverage'].max():.1%}",
                "True SDs and correlation": ", ".join(f"{each:.2f}" for each in spreads["truth"]),
                "Median estimates": ", ".join(f"{each:.2f}" for each in spreads["median"]),
                "Fitted": f"{table['kept'].min():.1%}",
            }
        )
    return rows


def smooths(replicates: int) -> Rows:
    """s(x) on 500 sites with 3 visits: coverage across the sites, and the effective degrees of freedom."""
    random, rows = np.random.default_rng(1), []
    x = random.uniform(-2, 2, 500)
    for truth, curve, methods in (
        ("Wave", 1.2 * np.sin(2.5 * x), ("full", "conditional", "partial")),
        ("Line", 0.6 * x, ("full",)),
    ):
        ys = (random.logistic(size=(replicates, 500, 1)) < curve[:, None]) & (
            random.random((replicates, 500, 3)) < 0.5
        )
        for method in methods:
            fits = [occjax.fit(occjax.Survey(y, {"x": x}), psi="~ s(x)", method=method) for y in ys]
            ends = np.array([logit(fit.predict("psi")[["lower", "upper"]].T) for fit in fits])
            edf = np.array([fit.smooths["edf"].item() for fit in fits])
            rows.append(
                {"Truth": truth, "Method": method}
                | {"Coverage": f"{np.mean((ends[:, 0] < curve) & (curve < ends[:, 1])):.1%}"}
                | {"Median edf": f"{np.median(edf):.1f}", "Exactly a line": f"{np.mean(edf == 1):.0%}"}
            )
    return rows


def scale(_: int) -> Rows:
    """Time after compiling, and the process's peak memory, for groups of 4 sites."""
    return [in_fresh_process(at_scale, groups) for groups in (2_500, 10_000, 40_000)]


def at_scale(groups: int) -> dict[str, Any]:
    design, formula = blank(groups, 4, 3), "~ x + (1 | group)"
    (y,) = occjax.Scenario.from_design(design, [-0.5, 1, 0, 1], psi=formula).simulate(seed=1)
    survey = occjax.Survey(y, design.site_covariates)
    occjax.fit(survey, psi=formula)
    started = time.process_time()
    fit = occjax.fit(survey, psi=formula)
    return {
        "Groups": f"{groups:,}",
        "CPU seconds": f"{time.process_time() - started:.1f}",
        "Peak MB": f"{peak_megabytes():.0f}",
        "SD, truly 1": f"{fit.random_sd['estimate'].item():.2f}",
    }


def crossbill(_: int) -> Rows:
    """The stacked crossbill survey, with three crossed terms."""
    survey = occjax.read_survey(
        _surveys() / "crossbill.csv", site="id", season="year", visit="visit", detections="det"
    )
    formulas = {"psi": "~ I(forest/100) + (1 | site) + (1 | season)", "p": "~ (1 | season)"}
    return [as_row("crossbill", lambda: occjax.fit(survey.stacked(), **formulas))]


def community() -> tuple[float, float, float | None]:
    """W11 of run.py: 158 Swiss birds, with random intercepts and a slope, by Laplace."""
    reading = {
        "species": "species",
        "site": "site",
        "detections": "y",
        "traits": _surveys() / "swiss_bird_traits.csv",
    }
    birds, elev = occjax.read_community(_surveys() / "swiss_birds.csv", **reading), "I((elev - 1200)/600)"
    formulas = {"psi": f"~ {elev} + I(mass/1000) + (1 + {elev} || species)", "p": "~ (1 | species)"}
    return beside_unmarked("community", lambda: occjax.fit(birds, quadrature=1, **formulas))


def as_row(model: str, fit: Callable[[], occjax.Fit]) -> dict[str, Any]:
    first, later, theirs = beside_unmarked(model, fit)
    row = {"Model": model, "First call": f"{first:.1f} s", "occjax": f"{later:.2f} s"}
    return row | ({"unmarked": f"{theirs:.1f} s", "Ratio": f"{theirs / later:.0f}×"} if theirs else {})


def beside_unmarked(model: str, fit: Callable[[], occjax.Fit]) -> tuple[float, float, float | None]:
    """Seconds for our first call, a later one and unmarked's, with SEs, if the answers agree."""
    started = time.perf_counter()
    result = fit()
    first, later = time.perf_counter() - started, seconds(lambda: fit().se, 3)
    if not peers.version("unmarked"):
        return first, later, None
    command = ["Rscript", str(Path(__file__).with_suffix(".R")), model, str(_surveys())]
    (theirs,) = peers.parse(subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL))
    ours = Answer(result.coef.to_numpy(), result.se.to_numpy(), result.loglik, later)
    peers.require_agreement("unmarked", [ours], [theirs])
    return first, later, theirs.seconds


def _surveys() -> Path:
    if not (folder := os.environ.get("OCCJAX_REFERENCE_DIR")):
        raise SystemExit("This needs the real surveys: set OCCJAX_REFERENCE_DIR.")
    return Path(folder, "surveys")


PARTS = {part.__name__: part for part in (laplace, coverage, smooths, scale, crossbill)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--replicates", type=int, default=400)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", occjax.OccjaxWarning)
    for part in arguments.parts:
        print(PARTS[part].__doc__, end="\n\n")
        print_table(PARTS[part](arguments.replicates))
