from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from occjax.data import example

SEED = 10


def simulate(seed):
    rng = np.random.default_rng(seed)
    sites, visits = 150, 4
    elev = rng.uniform(200, 1350, sites).round()
    forest = rng.beta(1.5, 1.5, sites).round(2)
    habitat = rng.choice(["heath", "meadow", "scrub"], sites)
    wind = rng.gamma(2.5, 1.0, (sites, visits)).round(1)
    date = 120 + 14 * np.arange(visits) + rng.integers(0, 12, (sites, visits))
    occupied = rng.random(sites) < expit(1.1 - 0.003 * elev + 3.0 * forest)
    y = occupied[:, None] & (rng.random((sites, visits)) < expit(1.0 - 0.5 * wind))
    made = rng.random((sites, visits)) > 0.03

    def by_visit(name, values):
        return {f"{name}.{j + 1}": np.where(made, values, np.nan)[:, j] for j in range(visits)}

    table = pd.DataFrame(
        {"site": [f"S{i:03}" for i in range(1, sites + 1)]}
        | by_visit("y", y)
        | {"elev": elev, "forest": forest, "habitat": habitat}
        | by_visit("wind", wind)
        | by_visit("date", date)
    )
    return table.to_csv(index=False, na_rep="NA", float_format="%g", lineterminator="\n")


def test_the_shipped_file_comes_from_its_seed():
    assert Path(example.__file__).with_name("simulated_birds.csv").read_text() == simulate(SEED)


def test_the_example_is_as_described():
    survey = example.example_survey()
    assert (survey.sites, survey.visits) == (150, 4)
    assert 0 < 600 - survey.visits_made < 30
    assert list(survey.site_covariates) == ["elev", "forest", "habitat"]
    assert list(survey.visit_covariates) == ["wind", "date"]
    assert "simulated" in repr(survey)
