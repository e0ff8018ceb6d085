import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from occjax import InputError, Survey
from occjax.data.survey import as_values

NAN = np.nan
STORED = Path(__file__).parents[1] / "stored"
VALUES = [[0, 300, 1], [2, NAN, 0]]


def simulated(**changes):
    """Invented data. tests/stored/survey-2.pickle holds this survey."""
    arguments = {
        "y": VALUES,
        "site_covariates": {"elev": [120, 340], "band": pd.cut([120, 340], [0, 200, 400])},
        "visit_covariates": {"who": [["Ann", "Bo", "Cy"], ["Bo", None, "Ann"]]},
        "site_ids": ["b", "a"],
        "seasons": {2019: 2, 2020: 0, 2021: 1},
        "season_covariates": {"rain": [[1, 2, 3], [4, 5, 6]], "fire": ["no", "yes"]},
    }
    return Survey(**arguments | changes)


def test_values_are_kept_beside_detections():
    survey = simulated()
    assert_array_equal(survey.values, VALUES)
    assert_array_equal(survey.y, [[0, 1, 1], [1, NAN, 0]])
    assert survey != simulated(y=survey.y)
    assert survey._with_y(as_values(VALUES, 2)) == survey


@pytest.mark.parametrize(("largest", "dtype"), [(1, np.int8), (127, np.int8), (128, np.int32)])
def test_values_are_coded_as_small_integers(largest, dtype):
    coded = as_values([[[0, largest, NAN]]], 3)
    assert (coded.tolist(), coded.dtype) == ([[[0, largest, -1]]], dtype)
    assert as_values(np.array([[0, largest]], np.uint8), 2).tolist() == [[0, largest]]


def test_a_count_that_would_overflow_is_refused():
    with pytest.raises(InputError, match="too large"):
        as_values([[2**31]], 2)


@pytest.mark.parametrize(
    ("seasons", "lengths", "labels"),
    [(None, (3,), [1]), (3, (1, 1, 1), [1, 2, 3]), ([2, 1], (2, 1), [1, 2]), ({"wet": 3}, (3,), ["wet"])],
)
def test_ways_to_give_seasons(seasons, lengths, labels):
    survey = Survey(VALUES, seasons=seasons)
    assert (survey.seasons, survey.season_lengths) == (len(lengths), lengths)
    assert survey.season_labels.identical(pd.Index(labels, name="season"))
    assert (survey == Survey(VALUES)) == (seasons is None)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seasons": 2}, "do not divide"),
        ({"seasons": 0}, "seasons"),
        ({"seasons": [2, 2]}, "add up to 4"),
        ({"seasons": [4, -1]}, "length of a season"),
        ({"season_covariates": {"rain": np.ones((3, 2))}}, r"shape \(3, 2\).*needs \(2, 3\)"),
        ({"season_covariates": {"elev": [1, 2, 3]}}, "both a site and a season"),
        ({"season_covariates": {"who": [1, 2, 3]}}, "both a season and a visit"),
    ],
)
def test_bad_seasons_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        simulated(**changes)


def test_season_covariates_are_filled_out_and_matched_by_label():
    rain = pd.DataFrame([[4, 5], [1, 2]], ["a", "b"])
    assert_array_equal(
        simulated(season_covariates={"rain": rain}).season_covariates["rain"], [[1, 2, NAN], [4, 5, NAN]]
    )
    assert simulated().season_covariates["fire"].tolist() == [["no", "yes", None]] * 2


def test_stacking_goes_site_by_site():
    stacked = simulated().stacked()
    assert (stacked.seasons, list(stacked.site_ids[:2])) == (1, ["b:2019", "b:2020"])
    assert_array_equal(stacked.values, [[0, 300], [NAN, NAN], [1, NAN], [2, NAN], [NAN, NAN], [0, NAN]])
    assert stacked.visit_covariates["who"][2].tolist() == ["Cy", None]
    assert stacked.site_covariates[["elev", "rain", "site", "season"]].to_dict("list") == {
        "elev": [120] * 3 + [340] * 3,
        "rain": [1, 2, 3, 4, 5, 6],
        "site": list("bbbaaa"),
        "season": [1, 2, 3] * 2,
    }


def test_stacking_keeps_the_surveys_own_names():
    stacked = simulated(site_covariates={"site": [7, 8]}, visit_covariates={"season": VALUES}).stacked()
    assert stacked.site_covariates["site"].tolist() == [7] * 3 + [8] * 3
    assert "season" not in stacked.site_covariates


def test_taking_rows_carries_everything():
    survey = simulated()
    assert survey._take([1, 0])._take([1, 0]) == survey != survey._take([1, 0])
    twice = survey._take([1, 1])
    assert (list(twice.site_ids), twice.season_covariates["rain"][:, 0].tolist()) == ([1, 2], [4, 4])


def test_stored_surveys_open():
    assert pickle.loads((STORED / "survey-2.pickle").read_bytes()) == simulated()
    assert pickle.loads(pickle.dumps(simulated())) == simulated()
    first = pickle.loads((STORED / "survey-1.pickle").read_bytes())
    assert first == Survey([[0, 1], [1, NAN]], {"soil": ["wet", "dry"]}, {"wind": [[1, 2], [3, 4]]})


def test_the_summary_shows_seasons():
    lines = [" ".join(line.split()) for line in repr(simulated()).splitlines()]
    assert lines[0] == "Survey of 2 sites and 3 seasons of 2, 0, 1 visits"
    assert "rain season 1 to 6 0" in lines
    assert any(line.startswith("2021 1 2 1 0.5") for line in lines)
