"""Time and peak memory of reading a long CSV, at two sizes, in one season and in several.

Both should grow as the rows do. Run as `python benchmarks/reading.py`.
The reading takes a fresh process, so that the peak memory is its own.
"""

import itertools
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import in_fresh_process, peak_megabytes

from occjax.data.readers import read_survey

ROWS = (500_000, 5_000_000)
VISITS = 5
SEASONS = (1, 10)


def write(path: Path, rows: int, seasons: int) -> None:
    """A long table with text IDs, dates, and numeric and categorical covariates."""
    rng = np.random.default_rng(1)
    site, season, visit = np.unravel_index(np.arange(rows), (rows // VISITS // seasons, seasons, VISITS))
    days = pd.date_range("2021-04-01", periods=20 * VISITS).strftime("%m-%d")
    dates = [f"{2011 + year}-{day}" for year in range(seasons) for day in days]
    table = {
        "site": pd.Series(site).map("S{:07}".format),
        "date": pd.Categorical.from_codes(20 * (VISITS * season + visit) + rng.integers(0, 20, rows), dates),
        "seen": rng.integers(0, 2, rows),
        "elev": rng.uniform(0, 3000, rows // VISITS).round(1)[site],
        "wind": rng.gamma(2.5, 1.0, rows).round(2),
        "observer": pd.Categorical.from_codes(rng.integers(0, 3, rows), ["Ann", "Bo", "Cy"]),
    }
    pd.DataFrame(table).to_csv(path, index=False)


def measure(path: Path, rows: int, seasons: int) -> str:
    before, start = peak_megabytes(), time.perf_counter()
    survey = read_survey(
        path, site="site", visit="date", detections="seen", season="date" if seasons > 1 else None
    )
    seconds, megabytes = time.perf_counter() - start, peak_megabytes() - before
    assert survey.visits_made == rows
    size = path.stat().st_size / 1e6
    cost = f"{seconds:5.1f} s, peak memory {megabytes:,.0f} MB"
    return f"{rows:>9,} rows, {seasons:2} seasons, {size:3.0f} MB: {cost}"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.csv")
        for seasons, rows in itertools.product(SEASONS, ROWS):
            write(path, rows, seasons)
            print(in_fresh_process(measure, path, rows, seasons))


if __name__ == "__main__":
    main()
