"""Small invented files with log-likelihoods from unmarked, read in Python and from command-line options."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from scipy.optimize import minimize
from scipy.special import expit
from typer.testing import CliRunner

from occjax import InputError, Survey, read_survey
from occjax.cli import options
from occjax.data.variation import why_it_varies

CASES = Path(__file__).with_name("cases")


@pytest.fixture(autouse=True)
def among_the_cases(monkeypatch):
    monkeypatch.chdir(CASES)


def loglik(survey, psi=None, p=None):
    """The maximum for at most one covariate of each parameter, without any of occjax's fitting."""
    x = survey.site_covariates[psi].to_numpy() if psi else np.zeros(survey.sites)
    w = survey.visit_covariates[p] if p else np.zeros(survey.y.shape)

    def negative(b):
        occupancy, detection = expit(b[0] + b[1] * x / max(x.max(), 1)), expit(b[2] + b[3] * w)
        history = np.where(survey.y == 1, detection, 1 - detection).prod(axis=1)
        return -np.log(occupancy * history + (1 - occupancy) * ~survey.y.any(axis=1)).sum()

    return -minimize(negative, np.zeros(4), tol=1e-8).fun


def from_flags(line):
    app, surveys = typer.Typer(), []

    @app.command()
    @options.with_reading_options
    def command(file: Path, **reading):
        surveys.append(options.read(file, reading))

    CliRunner().invoke(app, line.split(), catch_exceptions=False)
    return surveys[0]


@pytest.mark.parametrize(
    ("line", "arguments", "model", "expected"),
    [
        ("numbered_header.csv", {}, {}, -16.3311),
        ("numbered_header.csv --site 1", {"site": 1}, {}, -16.3311),
        ("month_columns.csv", {}, {}, -17.8294),
        ("month_columns.csv --detections May1:Jun1", {"detections": "May1:Jun1"}, {}, -17.8294),
        (
            "history.csv --visit-covariates effort=effort.csv",
            {"visit_covariates": {"effort": "effort.csv"}},
            {"p": "effort"},
            -14.2466,
        ),
        (
            "history.csv --site-covariates effort.csv",
            {"site_covariates": "effort.csv"},
            {"p": "effort"},
            -14.2466,
        ),
        (
            "history.csv --site-covariates stations.csv",
            {"site_covariates": "stations.csv"},
            {"psi": "canopy"},
            -14.6611,
        ),
        (
            "history.csv --site-covariates stations.csv --join-on Station --join-by-position",
            {"site_covariates": "stations.csv", "join_on": "Station", "join_by_position": True},
            {"psi": "canopy"},
            -14.6611,
        ),
        (
            "history.csv --site-covariates some_stations.csv",
            {"site_covariates": "some_stations.csv"},
            {},
            -14.9852,
        ),
        ("components.csv", {}, {"psi": "PC1"}, -14.7411),
        ("components.csv --site-columns PC", {"site_columns": "PC"}, {"psi": "PC1"}, -14.7411),
        ("rain_first.csv --detections y", {"detections": "y"}, {}, -9.9896),
    ],
)
def test_log_likelihoods(line, arguments, model, expected):
    survey = read_survey(line.split()[0], **arguments)
    assert loglik(survey, **model) == pytest.approx(expected, abs=1e-4)
    assert from_flags(line) == survey


def test_flags_for_seasons():
    assert from_flags("month_columns.csv --seasons 3,1").season_lengths == (3, 1)
    assert from_flags("month_columns.csv --seasons 2 --stacked").y.shape == (16, 2)


def test_advice_is_given_as_flags():
    message = 'Pass join_by_position=True. Or seasons=3,3, model="dynamic" or survey.stacked().'
    assert options.in_option_words(message) == (
        'Pass --join-by-position. Or --seasons 3,3, --model "dynamic" or --stacked.'
    )


def test_every_file_that_is_read_is_known():
    reading = {"site_covariates": Path("s.csv"), "visit_covariates": ["a=x,y.csv,b=b.csv", "c=c.csv"]}
    reading["traits"] = Path("t.csv")
    assert list(map(str, options.files_read(Path("h.csv"), reading))) == [
        "h.csv",
        "s.csv",
        "t.csv",
        "x,y.csv",
        "b.csv",
        "c.csv",
    ]
    with pytest.raises(InputError, match="NAME=FILE"):
        from_flags("history.csv --visit-covariates effort.csv")


def test_the_likely_detections_are_advised(follow):
    with pytest.raises(InputError) as error:
        read_survey("rain_first.csv")
    assert follow(error.value, "detections") == {"detections": "y"}


@pytest.mark.parametrize("visit", [None, "date"])
def test_a_species_column_is_named(visit):
    arguments = {"site": "site", "visit": visit, "detections": "count"}
    with pytest.raises(InputError, match=r"'species' holds several species \(wren, tit\)"):
        read_survey("two_species.csv", **arguments)
    wren = pd.read_csv("two_species.csv").query("species == 'wren'")
    assert loglik(read_survey(wren, **arguments)) == pytest.approx(-9.9896, abs=1e-4)


def test_ids_in_a_frame_are_named():
    frame = pd.read_csv("id_column.csv")
    with pytest.raises(InputError, match="read_survey the frame and site='site'"):
        Survey(frame)
    assert loglik(read_survey(frame, site="site")) == pytest.approx(-9.9896, abs=1e-4)


def test_a_slip_is_told_from_a_visit_covariate(birds):
    survey = read_survey("site_typo.csv", site="site", visit="visit", detections="seen")
    assert why_it_varies(survey, "elev").startswith("'elev' varies only at site P3, where it has 300, 301.")
    assert (
        why_it_varies(survey, "visit") == why_it_varies(birds, "wind") == why_it_varies(birds, "elev") == ""
    )


def test_twin_columns_are_read_once():
    assert read_survey("twin_columns.txt").site_covariates.to_dict("list") == {"slope": [3, 5, 2, 8, 1, 4]}
