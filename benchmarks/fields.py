"""Fields: python benchmarks/fields.py [PART ...] [--replicates N]

The parts are coverage, scale and held_out. The last needs the real surveys, in the folder that
OCCJAX_REFERENCE_DIR names, and R's spOccupancy for the comparison. So do W15 and W16, which run.py times.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import peers
from measure import Timing, in_fresh_process, peak_megabytes, print_table, timed
from random_effects import Rows
from scipy.special import expit, logit
from workloads import real_survey

import occjax

FIELD = "gp(east, north)"
BUNTING = {"psi": f"~ elev + I(elev^2) + {FIELD}", "p": "~ day + I(day^2)"}


class Chain(NamedTuple):
    """What fields.R writes."""

    seconds: float
    ess: float
    means: np.ndarray
    sds: np.ndarray
    held_out: np.ndarray


def wavy(random: np.random.Generator, reach: float) -> Callable[[np.ndarray], np.ndarray]:
    """A Matérn field with an SD of 1, as a sum of waves. Their frequencies have a t distribution."""
    frequencies = random.normal(size=(2, 500)) * 12**0.5 / reach / np.sqrt(random.chisquare(3, 500))
    phases = random.uniform(0, 2 * np.pi, 500)
    return lambda points: (
        sum(np.cos(points @ each + at) for each, at in zip(frequencies.T, phases, strict=True)) / 250**0.5
    )


def simulated(
    random: np.random.Generator, sites: int, unsurveyed: int = 0
) -> tuple[occjax.Survey, pd.DataFrame]:
    """In a square of side 10: a field with an SD of 1.2 and a range of 3, and a covariate as smooth."""
    points = np.random.default_rng(0).uniform(0, 10, (sites + unsurveyed, 2))
    table = pd.DataFrame(points, columns=["east", "north"]).assign(x=wavy(random, 3)(points))
    psi = expit(0.8 * table["x"] + 1.2 * wavy(random, 3)(points)).to_numpy()
    y = (random.random(sites) < psi[:sites])[:, None] & (random.random((sites, 4)) < 0.5)
    return occjax.Survey(y, table[:sites]), table.assign(psi=psi)[sites:]


def coverage(replicates: int) -> Rows:
    """Of 95% intervals, in simulated surveys of 200 sites with 4 visits."""
    random, found = np.random.default_rng(1), dict[str, list]()
    for _ in range(replicates):
        survey, new = simulated(random, 200, 100)
        for formula in (f"~ x + {FIELD}", "~ x"):
            fit, covered = occjax.fit(survey, psi=formula), [np.nan] * 2
            if fit.status in ("converged", "boundary"):
                psi, slope = fit.predict("psi", new), fit.coefficients.loc["psi:x"]
                covered = [
                    new["psi"].between(psi["lower"], psi["upper"]).mean(),
                    slope["lower"] < 0.8 < slope["upper"],
                ]
            found.setdefault(formula, []).append(covered)
    return [
        {"psi": formula, "Fitted": f"{np.isfinite(each)[:, 0].sum()} of {replicates}"}
        | dict(
            zip(
                ("Unsurveyed places", "The smooth covariate"),
                map("{:.1%}".format, np.nanmean(each, axis=0)),
                strict=True,
            )
        )
        for formula, each in found.items()
    ]


def scale(_: int) -> Rows:
    """A fit after compiling, and then a map of a million cells. Each has a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        stored = Path(folder, "fit.pickle")
        return [
            *(in_fresh_process(at_scale, sites, stored) for sites in (100_000, 10_000)),
            in_fresh_process(large_map, stored),
        ]


def at_scale(sites: int, stored: Path) -> dict[str, Any]:
    survey, _ = simulated(np.random.default_rng(1), sites)
    for _ in range(2):
        started = time.process_time()
        fit, seconds = occjax.fit(survey, psi=f"~ x + {FIELD}"), time.process_time() - started
    pd.to_pickle(fit, stored)
    return {
        "Task": f"Fit {sites:,} sites",
        "CPU seconds": f"{seconds:.0f}",
        "Peak MB": f"{peak_megabytes():.0f}",
    }


def large_map(stored: Path) -> dict[str, Any]:
    import rasterio

    fit, layer = pd.read_pickle(stored), stored.with_name("x.tif")
    grid = {"width": 1000, "height": 1000, "transform": rasterio.Affine(0.01, 0, 0, 0, -0.01, 10)}
    with rasterio.open(layer, "w", count=1, dtype="float32", **grid) as file:
        file.write(np.random.default_rng(1).uniform(-1, 1, (1000, 1000)), 1)
    started = time.process_time()
    fit.predict_raster("psi", {"x": layer}, stored.with_name("psi.tif"), progress=False)
    seconds = time.process_time() - started
    return {
        "Task": "Map a million cells",
        "CPU seconds": f"{seconds:.0f}",
        "Peak MB": f"{peak_megabytes():.0f}",
    }


def w15() -> Iterator[Timing]:
    """The time of an effective draw, for the worst coefficient or SD.

    The models are alike but not the same, as spPGOcc's field is exponential and its priors are its own.
    """
    survey = occjax.read_survey(real_survey("ovenbird.csv"))
    formulas = {"psi": f"~ scale(elev) + I(scale(elev)^2) + {FIELD}", "p": "~ scale(day)"}
    posterior, ours = timed("occjax", lambda: occjax.sample(survey, seed=1, progress=False, **formulas), 1, 1)
    table = pd.concat([posterior.coefficients, posterior.random_sd])
    if chain := in_r("ovenbird", 20_000):
        if np.any(np.abs(table["estimate"] - chain.means) > 2 * np.maximum(table["se"], chain.sds)):
            raise SystemExit(f"spPGOcc disagrees with occjax, so no time is reported:\n{chain}\n{table}")
        yield Timing("spOccupancy", chain.seconds / chain.ess, is_peer=True)
    yield ours._replace(seconds=ours.seconds / table["ess"].min())


def w16() -> Iterator[Timing]:
    """With the intervals. The 10,000 iterations of spPGOcc are not run, but scaled from 100 and 400."""
    survey = bunting()
    if (short := in_r("rock_bunting", 100)) and (long := in_r("rock_bunting", 400)):
        theirs = long.seconds + (long.seconds - short.seconds) * 9600 / 300
        yield Timing("spOccupancy, scaled from 400 iterations", theirs, is_peer=True)
    yield timed("occjax", lambda: occjax.fit(survey, **BUNTING).coefficients, 1, 1)[1]


def held_out(_: int) -> Rows:
    """The log predictive density of a quarter of the rock bunting's sites. spPGOcc runs 3,000 iterations."""
    held = np.arange(1, bunting().sites + 1) * (5**0.5 - 1) / 2 % 1 < 0.25  # as in fields.R
    tested, found = bunting(held), {}
    points, weights = np.polynomial.hermite_e.hermegauss(31)
    for name, formulas in {
        "occjax": BUNTING,
        "occjax, no field": BUNTING | {"psi": "~ elev + I(elev^2)"},
    }.items():
        fit = occjax.fit(bunting(~held), **formulas)
        centre, upper = logit(fit.predict("psi", tested)[["estimate", "upper"]].to_numpy().T)
        psi = expit(centre + np.outer(points, upper - centre) / 1.96).T @ weights / weights.sum()
        p = fit.predict("p", tested)["estimate"].to_numpy().reshape(tested.y.shape)
        if_present = np.nanprod(tested.y * p + (1 - tested.y) * (1 - p), axis=1)
        found[name] = np.log(psi * if_present + (1 - psi) * (np.nansum(tested.y, axis=1) == 0))
    if chain := in_r("rock_bunting", 3000, "held-out"):
        found["spPGOcc"] = chain.held_out
    return [
        {"Model": name, "Log-likelihood": f"{each.sum():.1f}"}
        | {"SE of its gap to the first": f"{np.std(each - found['occjax']) * len(each) ** 0.5:.1f}"}
        for name, each in found.items()
    ]


def bunting(rows: Any = slice(None)) -> occjax.Survey:
    table = pd.read_csv(real_survey("rock_bunting.csv"))[rows].reset_index(drop=True)
    day = (table.filter(like="date.").to_numpy() - 170) / 40
    return occjax.Survey(table.filter(like="y.").to_numpy(), table[["elev", "east", "north"]], {"day": day})


def in_r(survey: str, iterations: int, *options: str) -> Chain | None:
    if not peers.version("spOccupancy"):
        print("spOccupancy is not installed, so there is no comparison.")
        return None
    command = [
        "Rscript",
        str(Path(__file__).with_suffix(".R")),
        survey,
        str(real_survey(f"{survey}.csv").parent),
        str(iterations),
        *options,
    ]
    output = subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL)
    (_, seconds, ess), *rest = (np.array(line.split(), float) for line in [*output.splitlines(), ""])
    return Chain(seconds, ess, *rest[:3])


PARTS = {part.__name__: part for part in (coverage, scale, held_out)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--replicates", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", occjax.OccjaxWarning)
    for part in arguments.parts:
        print(PARTS[part].__doc__, end="\n\n")
        print_table(PARTS[part](arguments.replicates))
