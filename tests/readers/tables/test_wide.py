import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from occjax import InputError, OccjaxWarning
from occjax.data.survey import COUNTS_NOTE
from occjax.readers.tables import read_survey

NAN = np.nan


@pytest.mark.parametrize("name", ["y.{}", "y{}", "Survey.{}", "visit_{}", "Night {:02}", "det[{}]"])
def test_ten_comes_after_nine(read, name):
    order = sorted(range(1, 12), key=str)
    header = [name.format(number) for number in order] + [f"day{number}" for number in order]
    row = [int(number == 10) for number in order] + [100 + number for number in order]
    survey = read("\n".join(",".join(map(str, cells)) for cells in (header, row)))
    assert_array_equal(survey.y, [np.arange(1, 12) == 10])
    assert_array_equal(survey.visit_covariates["day"], [np.arange(101, 112)])


@pytest.mark.parametrize(
    ("text", "options", "ids"),
    [
        ("0,1,-\n1,1,0\n", {}, [1, 2]),
        ("0,1\n1,1,0\n", {}, [1, 2]),
        ("Frogs\n0 1 .\n1 1 0\n", {}, [1, 2]),
        ("A,0,1,\nB,1,1,0\n", {}, ["A", "B"]),
        ("8,0,1,\n9,1,1,0\n", {"site": 1}, ["8", "9"]),
        ("0,1,,120\n1,1,0,130\n", {"detections": [1, 2, 3]}, [1, 2]),
        ("1,2,3\n0,1,\n1,1,0\n", {}, [1, 2]),
        ("Site ID,1,2,3\nA,0,1,\nB,1,1,0\n", {}, ["A", "B"]),
        (",V1,V2,V3\nA,0,1,NA\nB,1,1,0\n", {}, ["A", "B"]),
        (
            "plot,May,June,July\nA,n,y,\nB,y,y,n\n",
            {"site": "plot", "detections": "May,June,July"},
            ["A", "B"],
        ),
        ("01.\n110\n", {}, [1, 2]),
        ("y\n01.\n110\n", {}, [1, 2]),
        ("Frogs,By Ann,North,May\nsite,y1,y2,y3\nA,0,1,\nB,1,1,0\n", {}, ["A", "B"]),
        ("Frogs\nch\n01-\n110\n", {}, [1, 2]),
        ("id,history\nA,'01.\nB,'110\n", {}, ["A", "B"]),
        ("id,toad,frog\nA,001,01.\nB,000,110\n", {"detections": "frog"}, ["A", "B"]),
    ],
)
def test_layouts(read, text, options, ids):
    survey = read(text, **options)
    assert_array_equal(survey.y, [[0, 1, NAN], [1, 1, 0]])
    assert list(survey.site_ids) == ids


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("y1,y2,z1,z2\n0,1,1,0\n", {}, "could be the detections: 'y', 'z'.*detections=y"),
        ("y1,y2,rain1,rain2\n0,4,1,0\n", {}, "could be the detections"),
        ("y1,y2,rain1,rain2\nx,x,1,0\n", {}, "could be the detections"),
        ("y1.1,y1.2,y2.1,y2.2\n0,1,1,0\n", {}, "multi-season"),
        ("site,2019,2020\nA,0,1\n", {}, "multi-season"),
        ("y1,yy2,y3\n0,1,1\n", {}, "no column for visit 2"),
        ("y1,y.1,y2\n0,1,1\n", {}, "both visit 1"),
        ("y1,y2\n0,1\n", {"detections": "yy"}, "Did you mean 'y'"),
        ("y1,y2\n0,1\n", {"visits": 3}, "Found 2 visits"),
        ("y1,y2\n0,1\n", {"groups": 2}, "groups= does not apply"),
        ("y1,y2\n0,1\n", {"categorical": "soil"}, "Unknown covariate"),
        ("site,y1,y2\nA,0,1\nA,1,1\n", {}, r"'A' is in more than one row \(2, 3\)"),
        ("site,date,seen\nA,1,0\nA,2,1\n", {}, "site=, visit= and detections="),
        ("1,0,1\n2,1,1\n3,0,0\n", {}, "site=1"),
        ("0,1,120\n1,1,130\n", {}, "Row 1, column '3'.*detections="),
        ("ch\n1100\n101\n0\n", {}, "Row 3, column 'ch' has '101'.*leading zeros.*visits=4"),
        ("ch\n1100\n1.1\n", {"visits": 4}, "same length"),
        ("ch\n1100\n010\n", {"visits": 4}, "same length"),
        ("ch\n1100\n1.01E+11\n", {}, "a history is made of"),
        ("ch,freq\n01,0.5\n", {}, "whole number of sites"),
    ],
)
def test_doubts_stop_the_reading(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y1,y2\n1,\n,1\n", "blanks but no 0"),
        ("y1,y2\n1,99\n0,1\n", "missing=99"),
        ("y1,y2,elev\n1,0,-9999\n0,1,20\n", "missing=-9999"),
        ("y1,y2,freq\n1,0,7\n0,1,20\n", "read as one site"),
        ("ch\n101\n111\n100\n110\n", "No history begins with 0"),
    ],
)
def test_likely_mistakes_warn(read, text, message):
    with pytest.warns(OccjaxWarning, match=message):
        read(text)


def test_whole_number_covariates_are_not_taken_for_detections(read):
    survey = read("y1,y2,wind1,wind2,day1,day2,pc1,pc2,pc3\n0,1,0,3,120,130,0.1,0.2,0.3\n")
    assert list(survey.visit_covariates) == ["wind", "day"]
    assert list(survey.site_covariates) == ["pc1", "pc2", "pc3"]


def test_listed_columns_keep_their_covariates(read):
    survey = read("y1,y2,y3,w2,w3\n0,1,0,2.5,3.5\n", detections=["y3", "y2"])
    assert_array_equal(survey.y, [[1, 0]])
    assert_array_equal(survey.visit_covariates["w"], [[2.5, 3.5]])


def test_lost_zeros_are_restored_on_request(read):
    assert read("ch\n110\n1\n0\n", visits=4) == read("ch\n0110\n0001\n0000\n")


def test_histories_with_frequencies(read):
    assert read("ch,freq,elev\n01,2,5\n11,0,6\n10,1,7\n") == read("ch,elev\n01,5\n01,5\n10,7\n")


def test_data_frames_keep_their_levels_and_rows():
    soil = pd.Categorical(["wet", "dry"], ["wet", "dry"])
    survey = read_survey(pd.DataFrame({"y1": [True, False], "y2": [0, 1], "soil": soil}, index=["a", "b"]))
    assert list(survey.site_covariates["soil"].cat.categories) == ["wet", "dry"]
    assert list(survey.site_ids) == ["a", "b"]
    assert read_survey(pd.DataFrame([[0, 1], [NAN, NAN]])).sites == 2


def test_the_notes_say_how_it_was_read(read):
    assert read("Birds\nsite,y1,y2,elev,w1,w2\nA,0,3,5,1.5,2\nB,1,,6,2.5,\n").notes == (
        "Read 2 sites and 2 visits, with 1 missed visit.",
        "Rows above the table were skipped: 1.",
        "The detections are in columns y1, y2, one row per site.",
        "The site IDs are in column 'site'.",
        COUNTS_NOTE,
        "Site covariates: elev.",
        "Visit covariates: w.",
    )
