import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from occjax import InputError, Survey, read_survey

NAN = np.nan
LONG = {"site": "site", "season": "year", "detections": "y"}


def seasons(survey):
    return dict(zip(survey.season_labels, survey.season_lengths, strict=True))


@pytest.mark.parametrize(
    ("header", "options", "expected"),
    [
        ("y.2019.1,y.2019.2,y.2020.1,y.2020.2", {}, {2019: 2, 2020: 2}),
        ("2019-1,2019-2,2019-3,2021-1", {}, {2019: 3, 2020: 0, 2021: 1}),
        ("2019-1,2019-2,2019-3,2021-1", {"seasons": 2}, {2019: 3, 2021: 1}),
        ("X2019.1,X2019.2,X2020.1,X2020.2", {"seasons": 2}, {2019: 2, 2020: 2}),
        ("det991,det992,det001,det002", {}, {1999: 2, 2000: 2}),
        ("det991,det992,det001,det002", {"visits": 4}, {1: 4}),
        ("det991,det992,det001,det002", {"detections": "det991:det002"}, {1999: 2, 2000: 2}),
        ("y99_1,y99_2,y00_1,y00_2", {"detections": "y"}, {1999: 2, 2000: 2}),
        ("y98,y99,y00,y01", {"seasons": 4}, {1998: 1, 1999: 1, 2000: 1, 2001: 1}),
        ("Year1_Visit1,Year1_Visit2,Year2_Visit1,Year2_Visit2", {}, {1: 2, 2: 2}),
        ("y1.1,y1.2,y2.1,y2.2", {"detections": "y"}, {1: 2, 2: 2}),
        ("y101,y102,y201,y202", {"seasons": 2}, {1: 2, 2: 2}),
        ("y11,y12,y21,y22", {"detections": "y"}, {1: 4}),
        ("y1,y2,y3,y4", {"seasons": "1,3"}, {1: 1, 2: 3}),
        ("y1,y2,y3,y4", {"seasons": {"wet": 2, "dry": 2}}, {"wet": 2, "dry": 2}),
        ("y1,y2,y3,y4", {"seasons": 2, "visits": 4}, {1: 2, 2: 2}),
        ("2019,,2020,\nsite,1,2,1,2", {}, {2019: 2, 2020: 2}),
        ("2019,2019,2019,2020\nsite,V1,V2,V3,V1", {}, {2019: 3, 2020: 1}),
        ("2019/20,,2020/21,\nsite,1,2,3,4", {}, {2019: 2, 2020: 2}),
        ("Season 1,,Season 2,\nsite,y1,y2,y1,y2", {}, {1: 2, 2: 2}),
        ("2019,,2020,\nsite,3 May,9 June,5 May,1 June", {}, {2019: 2, 2020: 2}),
    ],
)
def test_wide_tables(read, header, options, expected):
    corner = "" if "\n" in header else "site"
    survey = read(f"{corner},{header}\nA,0,1,2,3\nB,1,0,0,0\n", **options)
    assert (survey.values.tolist(), seasons(survey)) == ([[0, 1, 2, 3], [1, 0, 0, 0]], expected)


def test_columns_are_put_in_order(read):
    assert read("y.2020.2,y.2020.1,y.2019.2,y.2019.1\n3,2,1,0\n").values.tolist() == [[0, 1, 2, 3]]


def test_covariates_under_a_row_of_years(read):
    text = "site,2019,,,,,2020,,,,,\n,y1,y2,w1,w2,rain,y1,y2,w1,w2,rain,elev\nA,0,1,.1,.2,5,1,1,.3,.4,6,120\n"
    expected = Survey(
        [[0, 1, 1, 1]],
        {"elev": [120]},
        {"w": [[0.1, 0.2, 0.3, 0.4]]},
        site_ids=["A"],
        seasons={2019: 2, 2020: 2},
        season_covariates={"rain": [5, 6]},
    )
    assert read(text) == expected == read_survey(pd.read_csv(io.StringIO(text), header=[0, 1]))


def test_years_that_do_not_mark_their_first_visit_are_refused(read):
    with pytest.raises(InputError):
        read(",,2019,,,2020,\nsite,1,2,3,1,2,3\nA,0,1,0,1,1,1\n")


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("r1,r2,r3", [5, 6, 7]),
        ("r1,r2,x", [5, 6, NAN]),
        ("r2019,r2020,r2021", [5, 6, 7]),
        ("r99,r00,r01", [5, 6, 7]),
    ],
)
def test_season_covariates_of_a_wide_table(read, names, expected):
    survey = read(f"ch,{names}\n010111,5,6,7\n", seasons=3)
    assert_array_equal(survey.season_covariates["r"], [expected])


def test_season_covariates_repeat_with_their_history(read):
    survey = read("0101 2 5 6;\n1100 1 7 8;\n", "a.inp", covariates="r1,r2", seasons=2)
    assert survey.season_covariates["r"].tolist() == [[5, 6], [5, 6], [7, 8]]


@pytest.mark.parametrize(
    ("text", "options", "option", "lengths"),
    [
        ("y1.1,y1.2,y2.1,y2.2\n0,1,1,0\n", {}, "seasons", (2, 2)),
        ("y11,y12,y21\n0,1,1\n", {}, "seasons", (2, 1)),
        ("site,2019,2021\nA,0,1\n", {}, "seasons", (1, 0, 1)),
        ("site,2019-05-01,2019-06-01,2021-05-03\nA,0,1,1\n", {}, "seasons", (2, 0, 1)),
        ("site,Year,y1,y2\nA,2019,0,1\nA,2020,1,1\n", {}, "season", (2, 2)),
        ("site,year,y\nA,2019,0\nA,2019,1\nA,2020,1\n", {"detections": "y"}, "season", (2, 1)),
        ("site,year,visit,y\nA,2019,1,0\nA,2020,1,1\n", {"detections": "y"}, "season", (1, 1)),
        ("site,on,y\nA,2019-05-01,0\nA,2020-05-09,1\n", {"detections": "y", "visit": "on"}, "season", (1, 1)),
    ],
)
def test_following_the_advice_gives_the_seasons(read, follow, text, options, option, lengths):
    with pytest.raises(InputError) as error:
        read(text, **options)
    assert read(text, **options, **follow(error.value, option)).season_lengths == lengths
    if "visits=" in str(error.value):
        assert read(text, **options, **follow(error.value, "visits")).seasons == 1


def test_a_long_table(read):
    survey = read(
        "site,year,visit,y,date,elev,rain,mast\n"
        "A,2021,2,3,2021-02-02,5,1,7\nA,2018,1,0,2018-01-31,5,2,8\nA,2021,1,0,2021-01-05,5,,7\n"
        "B,2019,2,1,2019-03-01,6,3,9\nB,2021,1,1,2021-01-09,6,4,7\n",
        **LONG,
    )
    assert seasons(survey) == {2018: 1, 2019: 2, 2020: 0, 2021: 2}
    assert_array_equal(survey.values, [[0, NAN, NAN, 0, 3], [NAN, NAN, 1, 1, NAN]])
    assert_array_equal(survey.visit_covariates["date"], [[31, NAN, NAN, 5, 33], [NAN, NAN, 60, 9, NAN]])
    assert_array_equal(survey.season_covariates["rain"], [[2, NAN, NAN, 1], [NAN, 3, NAN, 4]])
    assert_array_equal(survey.season_covariates["mast"], [[8, 9, NAN, 7]] * 2)
    assert survey.site_covariates["elev"].tolist() == [5, 6]
    assert "Nobody surveyed in 2020: each is a season without visits." in survey.notes
    assert any("1 January of each season's year" in note for note in survey.notes)


def test_dates_count_on_through_a_winter(read):
    text = "site,year,y,date\nA,2019/20,0,2019-12-31\nA,2019/20,1,2020-01-02\nA,2020/21,1,2021-01-01\n"
    assert read(text, **LONG).visit_covariates["date"].tolist() == [[365, 367, 367]]


@pytest.mark.parametrize(
    ("years", "options", "expected"),
    [
        ("00,99,01", {}, {1999: 1, 2000: 0, 2001: 2}),
        ("Y10,Y9,Y11", {}, {9: 1, 10: 0, 11: 2}),
        ("2005,2000,2010", {"categorical": "year"}, {2000: 1, 2005: 0, 2010: 2}),
        ("201910,201905,202005", {}, {201905: 1, 201910: 0, 202005: 2}),
        ("wet 2019,dry 2019,wet 2020", {}, {"wet 2019": 0, "dry 2019": 1, "wet 2020": 2}),
    ],
)
def test_the_order_of_seasons(read, years, options, expected):
    rows = "".join(f"A,{year},{count}\n" for count, year in enumerate(years.split(",")))
    survey = read(f"site,year,y\n{rows}", **LONG, **options)
    assert list(zip(survey.season_labels, survey.values[0], strict=True)) == list(expected.items())


def test_visit_numbers_that_run_on_start_again(read):
    text = "site,year,visit,y\nA,1,1,0\nA,1,2,1\nA,2,4,1\nB,2,3,0\n"
    assert_array_equal(read(text, **LONG).y, [[0, 1, NAN, 1], [NAN, NAN, 0, NAN]])


def test_a_column_named_season_leaves_that_name_to_formulas(read):
    survey = read("site,season,y1,y2\nA,2019,0,1\nA,2020,1,1\nB,2020,0,0\n", season="season")
    assert_array_equal(survey.y, [[0, 1, 1, 1], [NAN, NAN, 0, 0]])
    assert survey.stacked().site_covariates["season"].tolist() == [1, 2, 1, 2]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("y1,y2,y3\n0,1,1\n", {"seasons": 2}, "do not divide"),
        ("y1,y2,y3\n0,1,1\n", {"seasons": "two"}, "whole number"),
        ("y.2019.1,y.2019.2,y.2020.1\n0,1,1\n", {"seasons": 3}, "not what seasons= says"),
        ("y.2019.1,y.2019.2,y.2020.1\n0,1,1\n", {"seasons": [1, 2]}, "not what seasons= says"),
        ("site,y\nA,0\nA,1\nB,1\n", {"detections": "y", "seasons": 2}, "with season="),
        ("site,year,y\nA,2019,0\nA,,1\n", LONG, "Row 3, column 'year' is empty"),
        ("site,year,y\nA,wet,0\nA,dry,1\nB,dry,0\nB,wet,0\n", LONG, "order of the seasons"),
        ("site,year,y1,y2\nA,2019,0,1\nA,2019,1,1\n", {"season": "year"}, "Row 3 repeats site 'A'"),
        ("wood,year,y1,y2\nA,2019,0,1\n", {"season": "year"}, "with site="),
        ("site,year,y,on\nA,1,0,2019-05-01\nA,1,1,2020-05-01\nA,2,1,2021-05-01\n", LONG, "span a year"),
    ],
)
def test_doubts_stop_the_reading(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "name"),
    [("y1,y2\n0,312\n101,110\n", "a.csv"), ("2 2\n0 312\n101 110\n0\n0\n", "a.pao")],
)
def test_counts_in_the_hundreds(read, text, name):
    assert read(text, name).values.tolist() == [[0, 312], [101, 110]]
