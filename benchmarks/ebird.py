"""Time and peak memory of reading simulated eBird downloads of 0.5 and 5 GB.

Time should grow as the file does, and memory only as the survey does. Run as `python benchmarks/ebird.py`,
or give other sizes in GB. It needs that much room for temporary files.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import in_fresh_process, peak_megabytes

from occjax import read_ebird

CHECKLISTS, PER_CHECKLIST, SPECIES, WANTED = 5_000, 16, 400, 10


def template() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Observations and checklists over five years, with an @ in every ID to tell their copies apart."""
    rng = np.random.default_rng(1)
    place = pd.Series(rng.geometric(1 / 300, CHECKLISTS))
    days = np.datetime64("2018-01-01") + rng.integers(0, 5 * 365, CHECKLISTS)
    checklists = pd.DataFrame(
        {
            "LAST EDITED DATE": "2023-01-29 01:40:05.114117",
            "COUNTRY CODE": "US",
            "STATE CODE": "US-NY",
            "COUNTY CODE": "US-NY-109",
            "LOCALITY": "A simulated wood beside a simulated lake",
            "LOCALITY ID": place.map("L@{:04}".format),
            "LATITUDE": (42 + place / 1000).round(7),
            "LONGITUDE": (-76 - place / 1000).round(7),
            "OBSERVATION DATE": days,
            "TIME OBSERVATIONS STARTED": [f"{hour:02}:30:00" for hour in rng.integers(5, 20, CHECKLISTS)],
            "OBSERVER ID": (place // 4).map("obsr@{:03}".format),
            "SAMPLING EVENT IDENTIFIER": [f"S@{number:04}" for number in range(CHECKLISTS)],
            "PROTOCOL NAME": rng.choice(["Traveling", "Stationary"], CHECKLISTS),
            "DURATION MINUTES": rng.integers(5, 200, CHECKLISTS),
            "EFFORT DISTANCE KM": rng.gamma(2, 1, CHECKLISTS).round(3),
            "NUMBER OBSERVERS": rng.geometric(0.7, CHECKLISTS),
            "ALL SPECIES REPORTED": rng.binomial(1, 0.85, CHECKLISTS),
            "GROUP IDENTIFIER": [f"G@{n // 2:04}" if n < CHECKLISTS / 10 else "" for n in range(CHECKLISTS)],
            **{f"UNUSED {number}": "text" * (number % 2) for number in range(26)},
            "": "",
        }
    )
    rows = np.arange(CHECKLISTS).repeat(PER_CHECKLIST)
    species = pd.Series(rng.random((CHECKLISTS, SPECIES)).argsort()[:, :PER_CHECKLIST].ravel())
    birds = {
        "GLOBAL UNIQUE IDENTIFIER": "URN:CornellLabOfOrnithology:EBIRD:OBS@000000",
        "CATEGORY": "species",
        "TAXON CONCEPT ID": "avibase-00000000",
        "COMMON NAME": species.map("Simulated Bird {}".format),
        "SCIENTIFIC NAME": species.map("Avis simulata{}".format),
        "SUBSPECIES SCIENTIFIC NAME": "",
        "OBSERVATION COUNT": rng.choice(["1", "2", "12", "X"], len(rows)),
    }
    return pd.concat([pd.DataFrame(birds), checklists.iloc[rows].reset_index(drop=True)], axis=1), checklists


def write(folder: Path, gigabytes: float) -> None:
    copies = 0
    for name, table in zip(("ebd.txt", "ebd_sampling.txt"), template(), strict=True):
        header, rows = table.to_csv(sep="\t", index=False).encode().split(b"\n", 1)
        copies = copies or int(np.ceil(gigabytes * 1e9 / len(rows.replace(b"@", b"0000"))))
        with (folder / name).open("wb") as file:
            file.write(header + b"\n")
            file.writelines(rows.replace(b"@", b"%04d" % copy) for copy in range(copies))


def measure(folder: Path) -> str:
    start = time.process_time()
    birds = read_ebird(folder, species=[f"Simulated Bird {number}" for number in range(WANTED)])
    seconds, megabytes, survey = time.process_time() - start, peak_megabytes(), birds.survey
    # Each species is on a known share of the checklists, and on more of those that have two copies.
    assert 1 <= np.nansum(birds.values) / survey.visits_made / WANTED * SPECIES / PER_CHECKLIST < 1.15
    return (
        f"{(folder / 'ebd.txt').stat().st_size / 1e9:.2f} GB, {survey.visits_made:,} visits to "
        f"{survey.sites:,} sites: {seconds:.1f} CPU s, peak memory of the process {megabytes:,.0f} MB"
    )


if __name__ == "__main__":
    for size in map(float, sys.argv[1:] or (0.5, 5)):
        with tempfile.TemporaryDirectory() as scratch:
            write(Path(scratch), size)
            print(in_fresh_process(measure, Path(scratch)), flush=True)
