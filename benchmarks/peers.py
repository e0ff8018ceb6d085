"""Fit the same data with R's unmarked and VGAM, where they are installed."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from workloads import Answer, Simulated


@functools.cache
def version(package: str) -> str | None:
    """The R package's version, or None if it is not installed."""
    if not shutil.which("Rscript"):
        return None
    asked = subprocess.run(
        ["Rscript", "--default-packages=utils", "-e", f'cat(format(packageVersion("{package}")))'],
        capture_output=True,
    )
    return asked.stdout.decode() if asked.returncode == 0 else None


def fit_in_r(peer: str, data: Simulated, jobs: pd.DataFrame) -> tuple[str, list[Answer]]:
    """The peer's faster engine, and its fit of each job: a dataset's number from 0, and the formulas."""
    ys, survey = data.ys[: jobs["dataset"].max() + 1], data.survey
    tables = {
        "jobs": jobs.assign(dataset=jobs["dataset"] + 1),
        "y": pd.DataFrame(
            np.column_stack([np.repeat(np.arange(len(ys)), survey.sites), np.vstack(ys)])
        ).rename(columns={0: "dataset"}),
        "sites": survey.site_covariates,
        "seasons": pd.DataFrame({name: values.ravel() for name, values in survey.season_covariates.items()}),
        "visits": pd.DataFrame({name: values.ravel() for name, values in survey.visit_covariates.items()}),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            if not table.empty:
                table.to_csv(Path(folder, f"{name}.csv"), index=False)
        command = ["Rscript", str(Path(__file__).with_name("peers.R")), folder, data.family, peer]
        engine, _, fits = subprocess.check_output(command, text=True).partition("\n")
    return engine, parse(fits)


def parse(output: str) -> list[Answer]:
    """A line holds the seconds, the log-likelihood, the coefficients and the SEs."""
    rows = [np.array(line.split(), float) for line in output.replace("NA", "nan").splitlines()]
    return [Answer(*np.split(row[2:], 2), row[1], row[0]) for row in rows]


def require_agreement(name: str, ours: list[Answer], theirs: list[Answer]) -> None:
    """The tolerances allow for a peer's default stopping rule, which is looser than ours.

    Where the likelihood is nearly flat, stopping early changes the SEs too.
    """
    for mine, other in zip(ours, theirs, strict=True):
        agree = (
            np.all(np.abs(mine.coef - other.coef) < 0.1 * mine.se)
            and np.allclose(other.se, mine.se, rtol=0.01 if np.all(mine.se < 1) else 0.1)
            and not (other.loglik > mine.loglik + 1e-6 or other.loglik < mine.loglik - 0.01)
        )
        if not agree:
            raise SystemExit(f"{name} disagrees with occjax, so no time is reported:\n{other}\n{mine}")
