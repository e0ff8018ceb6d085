import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from occjax import InputError
from occjax.readers.tables import read_survey

NAN = np.nan
LONG = {"site": "site", "visit": "when", "detections": "y"}


@pytest.mark.parametrize(
    ("early", "late"),
    [
        ("90", "100"),
        ("V1", "v2"),
        ("a", "b"),
        ("2021-12-30", "2022-01-02"),
        ("30/4/2021", "1/5/2021"),
        ("9/30/21", "10/1/21"),
        ("30-Apr-21", "1-May-21"),
        ('"September 3, 2021"', '"October 1, 2021"'),
        ("2021-05-03 9:00", "2021-05-03T10:00:00"),
        ("11:30 am", "1:00 pm"),
    ],
)
def test_visits_are_put_in_order(read, early, late):
    survey = read(f"site,when,y\nA,{late},1\nA,{early},0\n", **LONG)
    assert_array_equal(survey.y, [[0, 1]])
    assert list(survey.visit_covariates) == ["when"]


def test_a_skipped_visit_number_leaves_a_gap(read):
    survey = read("site,when,y\nA,1,0\nA,3,1\nB,2,1\n", **LONG)
    assert_array_equal(survey.y, [[0, NAN, 1], [NAN, 1, NAN]])


def test_days_of_their_own_are_counted_within_each_site(read):
    survey = read("site,when,y\nA,130,1\nA,120,0\nB,125,1\n", **LONG)
    assert_array_equal(survey.y, [[0, 1], [1, NAN]])
    assert_array_equal(survey.visit_covariates["when"], [[120, 130], [125, NAN]])


def test_without_a_visit_column_rows_keep_their_order(read):
    survey = read("plot,n\nA,0\nB,2\nA,10.0\n", site="plot", detections="n")
    assert_array_equal(survey.y, [[0, 1], [1, NAN]])


def test_constant_covariates_belong_to_the_site(read):
    survey = read("site,when,y,elev,who\nA,1,0,5,Ann\nA,2,1,,Bo\nB,1,1,7,Bo\n", **LONG)
    assert survey.site_covariates.to_dict("list") == {"elev": [5, 7]}
    assert survey.visit_covariates["who"].tolist() == [["Ann", "Bo"], ["Bo", None]]
    assert any("Some rows lack elev" in note for note in survey.notes)


def test_ids_are_text_but_for_their_case(read):
    text = "site,when,y\n007,1,0\n7,1,1\nPond,1,0\npond,2,1\n"
    assert list(read(text, **LONG).site_ids) == ["007", "7", "Pond"]
    assert read(text, categorical="site", **LONG).sites == 4


def test_dates_in_a_data_frame():
    when = pd.to_datetime(["2021-02-01 12:00", "2021-01-02 00:00"]).tz_localize("Pacific/Auckland")
    survey = read_survey(pd.DataFrame({"site": 1, "when": when, "y": [1, 0]}), **LONG)
    assert_array_equal(survey.visit_covariates["when"], [[2, 32.5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,when,y\nA,1,0\nB,1,0\nA,1.0,1\n", "Rows 2 and 4 repeat a visit: both are site 'A'"),
        ("site,when,y\nA,1,0\nA,,1\n", "Row 3, column 'when' has no value"),
        ("site,when,y\nA,May,0\nA,June,1\n", "order of the visits"),
        ("site,when,y\nA,1,0101\nA,2,0\n", "whole history"),
        ("plot,when,y\nA,1,0\n", "Unknown column 'site'"),
        ("site,when,y,year\nA,1,0,2020\nA,1,1,2021\n", "multi-season"),
        ("site,when,y,year\nA,1,0,2020\nA,2,1,2021\n", "multi-season.*visits=2"),
        ("site,when,y\nA,2020-05-01,0\nA,2021-05-03,1\n", "multi-season.*visits=2"),
    ],
)
def test_doubts_stop_the_reading(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, **LONG)


def test_a_season_may_cross_new_year(read):
    assert read("site,when,y,year\nA,1,0,2020\nA,2,1,2021\n", visits=2, **LONG).visits_made == 2
