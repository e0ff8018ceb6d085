"""Time and peak memory of reading a long CSV, in one season and in several, camera records and
BirdNET's results.

All should grow as the rows do. Run as `python benchmarks/reading.py`.
The reading takes a fresh process, so that the peak memory is its own.
"""

import itertools
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import in_fresh_process, peak_megabytes

from occjax import read_recordings, read_records, read_survey

ROWS = (500_000, 5_000_000)
CLIPS = (1_000_000, 10_000_000)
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
    before, start = peak_megabytes(), time.process_time()
    survey = read_survey(
        path, site="site", visit="date", detections="seen", season="date" if seasons > 1 else None
    )
    seconds, megabytes = time.process_time() - start, peak_megabytes() - before
    assert survey.visits_made == rows
    size = path.stat().st_size / 1e6
    cost = f"{seconds:5.1f} CPU s, peak memory {megabytes:,.0f} MB"
    return f"{rows:>9,} rows, {seasons:2} seasons, {size:3.0f} MB: {cost}"


def write_records(folder: Path, rows: int) -> None:
    """A Camtrap DP package of 50 species at 1,000 sites over 90 days, with times to the second."""
    rng, sites = np.random.default_rng(1), pd.Series(range(1_000)).map("D{:04}".format)
    times = np.datetime64("2021-04-01") + rng.integers(0, 90 * 86_400, rows).astype("m8[s]")
    records = {
        "observationID": np.arange(rows),
        "deploymentID": pd.Categorical.from_codes(rng.integers(0, len(sites), rows), sites),
        "eventStart": np.datetime_as_string(times, timezone="UTC"),
        "observationType": "animal",
        "scientificName": pd.Categorical.from_codes(rng.integers(0, 50, rows), [f"S{n}" for n in range(50)]),
    }
    pd.DataFrame(records).to_csv(folder / "observations.csv", index=False)
    period = {"deploymentStart": "2021-04-01T02:00:00+02:00", "deploymentEnd": "2021-06-30T02:00:00+02:00"}
    pd.DataFrame({"deploymentID": sites, **period}).to_csv(folder / "deployments.csv", index=False)


def measure_records(folder: Path, rows: int) -> str:
    before, start = peak_megabytes(), time.process_time()
    animals = read_records(folder)
    seconds, megabytes = time.process_time() - start, peak_megabytes() - before
    assert len(animals) == 50 and animals.left_out.empty
    size = (folder / "observations.csv").stat().st_size / 1e6
    return (
        f"{rows:>9,} camera records,   {size:3.0f} MB: {seconds:5.1f} CPU s, peak memory {megabytes:,.0f} MB"
    )


def write_birdnet(folder: Path, rows: int) -> None:
    """One combined Raven table: 100 species at 100 sites over 90 days, with 50 rows to a recording."""
    rng, days = np.random.default_rng(1), pd.date_range("2023-04-01", periods=90)
    tables = [
        "".join(
            f"10000{n:02}\tSpectrogram 1\t1\t10000{n:02}.0\t10000{n + 3:02}.0\t0\t15000\t"
            f"Simulated bird {bird}\tbird{bird}\t{rng.uniform(0.1, 1):.4f}\tPATH\t{n}.0\n"
            for n, bird in enumerate(rng.integers(0, 100, 50))
        )
        for _ in range(997)
    ]
    with (folder / "BirdNET_SelectionTable.txt").open("w") as file:
        file.write(
            "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)\t"
            "Common Name\tSpecies Code\tConfidence\tBegin Path\tFile Offset (s)\n"
        )
        for at in range(rows // 50):
            minute, day, site = np.unravel_index(at, (60, len(days), 100))
            path = f"E:\\Audio\\S{site}\\{days[day]:%Y%m%d}_05{minute:02}00.WAV"
            file.write(tables[at % len(tables)].replace("PATH", path))
    effort = pd.MultiIndex.from_product([[f"S{n}" for n in range(100)], days], names=["site", "date"])
    pd.DataFrame({"minutes": 60}, effort).to_csv(folder / "days.csv")


def measure_birdnet(folder: Path, rows: int) -> str:
    path, before, start = folder / "BirdNET_SelectionTable.txt", peak_megabytes(), time.process_time()
    birds = read_recordings(path, folder / "days.csv", confidence=None)
    seconds, megabytes = time.process_time() - start, peak_megabytes()
    assert len(birds) == 100 and f"{rows:,} of {rows:,}" in " ".join(birds.notes)
    cost = f"{seconds:5.1f} CPU s, peak memory {megabytes - before:,.0f} MB, or {megabytes:,.0f} MB in all"
    return f"{rows:>10,} rows of BirdNET's, {path.stat().st_size / 1e6:,.0f} MB: {cost}"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.csv")
        for seasons, rows in itertools.product(SEASONS, ROWS):
            write(path, rows, seasons)
            print(in_fresh_process(measure, path, rows, seasons))
        for rows in ROWS:
            write_records(Path(folder), rows)
            print(in_fresh_process(measure_records, Path(folder), rows))
        for rows in CLIPS:
            write_birdnet(Path(folder), rows)
            print(in_fresh_process(measure_birdnet, Path(folder), rows))


if __name__ == "__main__":
    main()
