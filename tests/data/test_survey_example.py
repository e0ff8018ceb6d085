from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import occjax
from occjax import data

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


def as_csv(columns, made, **by_visit):
    table = pd.DataFrame({"site": [f"S{i:03}" for i in range(1, 151)]})
    for name, values in by_visit.items():
        table[[f"{name}.{visit}" for visit in made]] = np.where(
            np.transpose([*made.values()]), values, np.nan
        )
    table = table.assign(**columns)
    return table.to_csv(index=False, na_rep="NA", float_format="%g", lineterminator="\n")


def simulate_seasons(seed):
    rng = np.random.default_rng(seed)
    years = range(2018, 2024)
    elev = rng.uniform(200, 1350, 150).round()
    rain = rng.normal(size=(150, 6)).round(2)
    date = 120 + 20 * np.tile(np.arange(3), 6) + rng.integers(0, 18, (150, 18))
    occupied = [rng.random(150) < expit(2.5 - 0.002 * elev)]
    for wet in rain.T[:-1]:
        occupied.append(rng.random(150) < np.where(occupied[-1], 1 - expit(-1.2 - 0.8 * wet), expit(-2.0)))
    y = np.repeat(np.transpose(occupied), 3, axis=1) & (rng.random((150, 18)) < expit(3.0 - 0.02 * date))
    made = {f"{year}.{visit}": rng.random(150) > 0.03 for year in years for visit in (1, 2, 3)}
    by_season = {f"rain.{year}": wet for year, wet in zip(years, rain.T, strict=True)}
    return as_csv({"elev": elev} | by_season, made, y=y, date=date)


def simulate_counts(seed):
    rng = np.random.default_rng(seed)
    elev = rng.uniform(200, 1350, 150).round()
    forest = rng.beta(1.5, 1.5, 150).round(2)
    wind = rng.gamma(2.5, 1.0, (150, 3)).round(1)
    date = 120 + 20 * np.arange(3) + rng.integers(0, 18, (150, 3))
    y = rng.binomial(rng.poisson(np.exp(2.0 - 0.0012 * elev))[:, None], expit(3.0 - 0.02 * date))
    made = {visit: rng.random(150) > 0.03 for visit in (1, 2, 3)}
    return as_csv({"elev": elev, "forest": forest}, made, y=y, wind=wind, date=date)


SIMULATIONS = {"birds": simulate, "seasons": simulate_seasons, "counts": simulate_counts}


@pytest.mark.parametrize("kind", SIMULATIONS)
def test_the_shipped_files_come_from_their_seed(kind):
    assert Path(data.__file__).with_name(f"simulated_{kind}.csv").read_text() == SIMULATIONS[kind](SEED)


def test_the_other_examples_are_as_described():
    seasons, counts = occjax.example_survey("seasons"), occjax.example_survey("counts")
    assert (seasons.season_lengths, seasons.season_labels[0]) == ((3,) * 6, 2018)
    assert [*seasons.site_covariates, *seasons.season_covariates, *seasons.visit_covariates] == [
        "elev",
        "rain",
        "date",
    ]
    assert (counts.values.shape, np.nanmax(counts.values) > 5) == ((150, 3), True)


def test_the_example_is_as_described():
    survey = occjax.example_survey()
    assert (survey.sites, survey.visits) == (150, 4)
    assert 0 < 600 - survey.visits_made < 30
    assert list(survey.site_covariates) == ["elev", "forest", "habitat"]
    assert list(survey.visit_covariates) == ["wind", "date"]
    assert "simulated" in repr(survey)
