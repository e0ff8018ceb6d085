import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from occjax import InputError
from occjax.data.survey import COUNTS_NOTE, Survey, as_detections

NAN = np.nan
Y = [[0, 1, NAN], [1, 0, 0]]


@pytest.fixture
def survey():
    by_site = {
        "elev": [120, 340],
        "soil": pd.Categorical(["wet", "dry"], ["wet", "dry"]),
        "burnt": [True, False],
    }
    return Survey(Y, by_site, {"who": [["Ann", "Bo", None], ["Bo"] * 3], "wind": Y}, site_ids=["007", "7"])


@pytest.mark.parametrize(
    "values",
    [
        Y,
        [[False, True, None], [1, 0, 0]],
        np.ma.masked_equal([[0, 1, -9], [1, 0, 0]], -9),
        pd.DataFrame(Y).astype("Int64"),
        np.array(Y, dtype=np.float32, order="F"),
    ],
)
def test_ways_to_write_detections(values):
    detections, above_one = as_detections(values, 2)
    assert (detections.tolist(), detections.dtype, above_one) == ([[0, 1, -1], [1, 0, 0]], np.int8, False)


def test_a_count_is_a_detection():
    survey = Survey(np.array([[0, 256]], dtype=np.uint16))
    assert (survey.y.tolist(), survey.notes) == ([[0, 1]], (COUNTS_NOTE,))


@pytest.mark.parametrize("value", [-1, 0.5, np.inf, "1"])
def test_other_values_are_refused_with_their_place(value):
    with pytest.raises(InputError, match="dataset 1, site 2, visit 1"):
        as_detections([[[0, 1], [value, NAN]]], 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [0, 1]}, r"sites × visits.*shape \(2,\)"),
        ({"y": [[0, 1], [1]]}, "unequal numbers of visits"),
        ({"y": np.zeros((0, 3))}, "at least one"),
        ({"y": [[NAN]]}, "Every visit is missed"),
        ({"site_covariates": {"elev": [1, 2, 3]}}, r"shape \(3,\).*needs \(2,\)"),
        ({"visit_covariates": {"wind": np.ones((3, 2))}}, r"shape \(3, 2\).*needs \(2, 3\)"),
        ({"site_covariates": np.ones((2, 1))}, "need names"),
        ({"site_covariates": {"elev": [1, "2x"]}}, "'2x' at site 2"),
        ({"visit_covariates": {"wind": [[1, 1, 1], [1, np.inf, 1]]}}, "infinite at site 2, visit 2"),
        ({"site_covariates": {"x": [1, 2]}, "visit_covariates": {"x": Y}}, "both a site and a visit"),
        ({"site_covariates": pd.DataFrame(np.ones((2, 2)), columns=["x", "x"])}, "Two site covariates"),
        ({"site_ids": ["a"]}, r"shape \(1,\).*needs \(2,\)"),
        ({"site_ids": ["a", "a"]}, "repeat: a"),
        ({"site_ids": ["a", None]}, "Site 2 has no ID"),
        ({"site_ids": ["a", "b"], "site_covariates": pd.DataFrame({"x": [1, 2]}, ["a", "c"])}, "row labels"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Survey(**{"y": Y} | arguments)


def test_covariates_are_numbers_or_levels(survey):
    table = survey.site_covariates
    assert table.dtypes.astype(str).tolist() == ["float64", "category", "float64"]
    assert list(table["soil"].cat.categories) == ["wet", "dry"]
    assert survey.visit_covariates["who"][0].tolist() == ["Ann", "Bo", None]
    assert (table.index.name, list(table.index)) == ("site", ["007", "7"])
    assert Survey(Y).site_ids.identical(pd.RangeIndex(1, 3, name="site"))


def test_dates_become_day_numbers():
    survey = Survey(Y, {"opened": pd.to_datetime(["2021-02-01", None])})
    assert_array_equal(survey.site_covariates["opened"], [32, NAN])
    assert "1 January 2021 is day 1" in survey.notes[0]


@pytest.mark.parametrize("labels", [["a", "b"], [5, 9]])
def test_labelled_rows_are_matched_by_label(labels):
    y, sites = pd.DataFrame(Y, labels), pd.DataFrame({"elev": [120, 340]}, labels)
    assert Survey(y, sites[::-1]).site_covariates["elev"].tolist() == [120, 340]
    assert Survey(y[::-1], sites).site_covariates["elev"].tolist() == [340, 120]


def test_a_sorted_table_beside_a_fresh_one_is_refused():
    with pytest.raises(InputError, match="row labels"):
        Survey(pd.DataFrame(Y), pd.DataFrame({"elev": [120, 340]})[::-1])


def test_a_survey_never_changes():
    y, elev = np.array(Y), np.array([1.0, 2.0])
    survey = Survey(y, {"elev": elev}, {"wind": y})
    table = survey.site_covariates
    y[0, 0] = elev[0] = table.iloc[0, 0] = 5
    assert survey == Survey(Y, {"elev": [1, 2]}, {"wind": Y})
    assert not survey.y.flags.writeable and not survey.visit_covariates["wind"].flags.writeable
    with pytest.raises(AttributeError):
        survey.y = y


def test_other_detections_keep_the_covariates(survey):
    other = survey._with_y(np.array([[1, 1, -1], [0, 0, 0]], dtype=np.int8))
    assert other != survey
    assert_array_equal(other.y, [[1, 1, NAN], [0, 0, 0]])
    assert other._with_y(survey.y) == survey


def test_pickles_hold_no_pandas_and_a_version(survey):
    saved = pickle.dumps(survey)
    assert b"pandas" not in saved
    assert pickle.loads(saved) == survey
    assert not pickle.loads(saved).y.flags.writeable
    restore, (version, state) = survey.__reduce__()
    with pytest.raises(InputError, match="newer occjax"):
        restore(version + 1, state)


def test_summary(survey):
    lines = [" ".join(line.split()) for line in repr(survey).splitlines()]
    assert lines[:3] == [
        "Survey of 2 sites and 3 visits",
        "5 visits made, 1 missed; 2 detections",
        "Detected at 2 of 2 sites (naive occupancy 1.000)",
    ]
    assert {"elev site 120 to 340 0", "who visit Ann, Bo 0"} <= set(lines)
