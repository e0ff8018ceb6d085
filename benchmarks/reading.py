"""Time and peak memory of reading a long CSV, at two sizes. Both should grow as the rows do.

Run as `python benchmarks/reading.py`. Writing and reading each take a fresh process, so that the
peak memory is that of the reading alone.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from occjax.data.readers import read_survey

ROWS = (500_000, 5_000_000)
VISITS = 5


def write(path: Path, rows: int) -> None:
    """A long table with text IDs, dates, and numeric and categorical covariates."""
    rng = np.random.default_rng(1)
    site, visit = np.divmod(np.arange(rows), VISITS)
    dates = pd.date_range("2021-04-01", periods=20 * VISITS).strftime("%Y-%m-%d")
    table = {
        "site": pd.Series(site).map("S{:07}".format),
        "date": pd.Categorical.from_codes(20 * visit + rng.integers(0, 20, rows), dates),
        "seen": rng.integers(0, 2, rows),
        "elev": rng.uniform(0, 3000, rows // VISITS).round(1)[site],
        "wind": rng.gamma(2.5, 1.0, rows).round(2),
        "observer": pd.Categorical.from_codes(rng.integers(0, 3, rows), ["Ann", "Bo", "Cy"]),
    }
    pd.DataFrame(table).to_csv(path, index=False)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(path: Path, rows: int) -> str:
    before, start = peak_megabytes(), time.perf_counter()
    survey = read_survey(path, site="site", visit="date", detections="seen")
    seconds, megabytes = time.perf_counter() - start, peak_megabytes() - before
    assert survey.visits_made == rows
    size = path.stat().st_size / 1e6
    return f"{rows:>9,} rows, {size:3.0f} MB: {seconds:5.1f} s, peak memory {megabytes:,.0f} MB"


def main() -> None:
    context = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        path = Path(folder, "long.csv")
        for rows in ROWS:
            pool.submit(write, path, rows).result()
            print(pool.submit(measure, path, rows).result())


if __name__ == "__main__":
    main()
