import numpy as np
import pandas as pd
from scipy.special import expit

import occjax

# The intercept and slope on forest (centred) of occupancy, and the records a day.
SPECIES = {
    "hare": (0.3, -3.0, 0.09),
    "fox": (-0.6, 0.0, 0.07),
    "roe deer": (1.0, 2.5, 0.10),
    "wild boar": (0.0, 3.5, 0.06),
    "badger": (-0.3, 1.0, 0.05),
    "pine marten": (-0.8, 4.0, 0.04),
    "red squirrel": (-0.5, 3.0, 0.05),
    "stone marten": (-1.0, -2.0, 0.04),
    "polecat": (-1.6, -0.5, 0.03),
    "wildcat": (-2.4, 2.5, 0.03),
}


def simulate(seed=3, sites=80):
    rng, day = np.random.default_rng(seed), np.timedelta64(1, "D")
    forest, trail = rng.beta(1.3, 1.3, sites).round(2), rng.random(sites) < 0.5
    setup = np.datetime64("2023-05-01") + rng.integers(0, 5, sites) * day
    retrieval = setup + rng.integers(38, 45, sites) * day
    broken = np.where(
        rng.random(sites) < 0.1, setup + rng.integers(10, 30, sites) * day, np.datetime64("NaT")
    )
    names = [f"C{number:02}" for number in range(1, sites + 1)]
    stations = {
        "Station": names,
        "forest": forest,
        "trail": np.where(trail, "yes", "no"),
        "Setup_date": setup,
    }
    stations |= {"Retrieval_date": retrieval, "Problem1_from": broken, "Problem1_to": broken + 6 * day}
    rows, present = [], {}
    for name, (intercept, slope, rate) in SPECIES.items():
        prey = 1.5 * present["hare"] if name == "fox" else 0
        present[name] = rng.random(sites) < expit(intercept + slope * (forest - 0.5) + prey)
        for at in np.flatnonzero(present[name]):
            days = (retrieval[at] - setup[at]) // day
            minutes = 720 + rng.integers(0, days * 1440, rng.poisson(rate * days * (1 + trail[at] / 2)))
            times = setup[at] + minutes.astype("m8[m]")
            rows += [(names[at], name, t) for t in times if not broken[at] <= t < broken[at] + 7 * day]
    records = pd.DataFrame(rows, columns=["Station", "Species", "DateTimeOriginal"])
    tables = records.sort_values(["Station", "DateTimeOriginal", "Species"]), pd.DataFrame(stations)
    return [table.to_csv(index=False, lineterminator="\n") for table in tables]


def test_the_example_is_what_its_description_simulates():
    assert [path.read_text() for path in occjax.example_records()] == simulate()
    animals = occjax.read_records(*occjax.example_records())
    assert set(animals.species) == set(SPECIES)
    assert animals.left_out.empty
