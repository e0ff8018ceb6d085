"""Headers that are numbers or dates, rows that are not sites, and columns that are not what they seem."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from occjax import InputError, OccjaxWarning, read_survey

COUNTS = [[2, 0, 1], [0, 0, 0], [0, 3, 1]]
ROWS = "A1,2,0,1\nA2,0,0,0\nA3,0,3,1\n"
LONG = {"site": "site", "detections": "n"}


@pytest.mark.parametrize("corner", ["site", "Camera", "Wood", ""])
@pytest.mark.parametrize(
    "header",
    [
        "1,2,3",
        "0,1,2",
        "1.0,2.0,3.0",
        "119.00,126.00,133.00",
        "X1,X2,X3",
        "119,126,133",
        "X119,X126,X133",
        "44315,44322,44329",
        "20210429,20210506,20210513",
        "X20210429,X20210506,X20210513",
        "2021-04-29,2021-05-06,2021-05-13",
        "2021-04-29 00:00:00,2021-05-06 00:00:00,2021-05-13 00:00:00",
        "2021.04.29,2021.05.06,2021.05.13",
        "X2021.04.29,X2021.05.06,X2021.05.13",
        "X2021.04.29,X2021.04.30,X2021.05.01",
        "X2021.04.01,X2021.04.08,X2021.04.15",
        "x2021_04_29,x2021_05_06,x2021_05_13",
        "29.04.2021,06.05.2021,13.05.2021",
        "X29.04.2021,X06.05.2021,X13.05.2021",
        "4/29/21,5/6/21,5/13/21",
        "X4.29.21,X5.6.21,X5.13.21",
        "30/12/2020,31/12/2020,01/01/2021",
        "4/29,5/6,5/13",
        "29.04.,06.05.,13.05.",
        "X4.29,X5.6,X5.13",
        "29-Apr,6-May,13-May",
        "X29.Apr,X06.May,X13.May",
        "Apr 29th,May 6th,May 13th",
        "Thu 29 Apr,Fri 7 May,Wed 12 May",
        '"April 29, 2021","May 6, 2021","May 13, 2021"',
        "Dec30,Dec31,Jan1",
        "May,June,July",
        "Nov-20,Dec-20,Jan-21",
        "det_2021-04-29,det_2021-05-06,det_2021-05-13",
    ],
)
def test_headers_of_numbers_and_dates(read, corner, header):
    survey = read(f"{corner},{header}\n{ROWS}")
    assert_array_equal(survey.values, COUNTS)
    assert survey.seasons == 1


def test_visit_numbers_written_as_floats(read):
    assert_array_equal(read(f"Camera;1,0;2,0;3,0\n{ROWS.replace(',', ';')}").values, COUNTS)
    assert_array_equal(
        read(f"site,1.0,2.0,3.0\n{ROWS}", detections="1.0,3.0").values, np.array(COUNTS)[:, ::2]
    )
    assert_array_equal(read_survey(pd.DataFrame(COUNTS, columns=[1.0, 2.0, 3.0])).values, COUNTS)
    survey = read(",2019.0,,2020.0,\nsite,1.0,2.0,1.0,2.0\nA,0,1,0,1\nB,1,1,0,0\n")
    assert (survey.sites, survey.seasons) == (2, 2)


def test_dates_as_headers_in_a_sheet_and_a_frame(read, workbook):
    days = [datetime.date(2021, 4, 29) + datetime.timedelta(7 * week) for week in range(3)]
    rows = [[name, *counts] for name, counts in zip("ABC", COUNTS, strict=True)]
    assert_array_equal(read(workbook(Birds=[["site", *days], *rows]), "a.xlsx").values, COUNTS)
    assert_array_equal(read_survey(pd.DataFrame(COUNTS, columns=pd.to_datetime(days))).values, COUNTS)


def test_covariates_follow_dated_headers(read):
    survey = read("Apr29,May6,wind_6May,wind_29Apr,cloud1,cloud2\n0,1,2.5,1.5,0.1,0.2\n")
    assert {name: row.tolist() for name, (row,) in survey.visit_covariates.items()} == {
        "wind": [1.5, 2.5],
        "cloud": [0.1, 0.2],
    }


def test_covariates_named_by_month_are_not_detections(read):
    assert list(read("o1,o2,snow_may,snow_jun\n0,1,1,0\n").site_covariates) == ["snow_may", "snow_jun"]


@pytest.mark.parametrize(
    "first",
    ["A0,2,1,3", "A0,5,7,9", "A0,0,1,2", "Pond,1,0,2", "Pond,0,1,NA", "A0,1.0,0.0,2.0", "Site 0,0,1,4"],
)
def test_a_first_row_of_counts_is_a_site(read, first):
    assert read(f"{first}\n{ROWS}").sites == 4


def test_a_first_row_that_could_be_either_warns(read):
    with pytest.warns(OccjaxWarning, match="Row 1 was read as a site"):
        assert read(f"A0,1,2,3\n{ROWS}").sites == 4


@pytest.mark.parametrize(
    "header", ["y1,y2,y2b", "y,y.1,y.2", "day1,day2,night1", "y1,y2,yy3", "s1,s2,extra visit"]
)
def test_a_visit_that_was_left_out_warns(read, follow, header):
    text = f"site,{header},burnt\nA,0,1,1,0\nB,1,0,0,1\n"
    with pytest.warns(OccjaxWarning, match="looks like detections") as warned:
        read(text)
    as_visit, as_covariate = str(warned[0].message).split("If not")
    assert read(text, **follow(as_visit, "detections")).y.tolist() == [[0, 1, 1], [1, 0, 0]]
    assert read(text, **follow(as_covariate, "detections")).visits == 2


@pytest.mark.parametrize("name", ["burnt", "burnt2020", "surveyed"])
def test_a_yes_or_no_covariate_does_not_warn(read, name):
    assert list(read(f"y1,y2,{name}\n0,1,1\n1,0,0\n").site_covariates) == [name]


@pytest.mark.parametrize(
    "header",
    [
        "1,2,3,5,6,7,wet1,wet2",
        "wet1,wet2,det1,det2,det3,det4,det5,det6",
        "wet1,wet2,v1,v2,v3,v4,visit1,visit2",
    ],
)
def test_advised_detections_can_be_given(read, follow, header):
    text = f"site,{header}\nA,0,1,0,1,0,1,0,1\n"
    with pytest.raises(InputError) as error:
        read(text)
    assert "wet" in read(text, **follow(error.value, "detections")).notes[-1]


@pytest.mark.parametrize("name", ["Species", "common_name", "SPP", "taxon", "Scientific Name"])
def test_a_species_column_stops_the_reading(read, follow, name):
    text = f"site,{name},n\nA,wren,1\nA,tit,0\nB,wren,0\n"
    with pytest.raises(InputError, match=f"'{name}' holds several species"):
        read(text, **LONG)
    with pytest.raises(InputError, match=f"'{name}' holds several species"):
        read(f"site,{name},y1,y2\nA,wren,1,0\nA,tit,0,0\n")
    assert read(text, categorical=name, **LONG).visits == 2


def test_one_species_to_a_site_is_a_covariate(read):
    assert "species" in read("site,species,n\nA,oak,1\nA,Oak,0\nA,,0\nB,elm,0\n", **LONG).site_covariates


@pytest.mark.parametrize(
    "units",
    [
        ",,,m,",
        "ID,,,(m a.s.l.),type",
        "-,0/1,0/1,%,-",
        "units,n,n,km2,",
        "name,,,°C,",
        ",seen,seen too,above sea,",
        ",-,,-,-",
    ],
)
def test_a_row_of_units_is_skipped(read, save, units):
    header, rows = "site,y1,y2,elev,soil\n", "A,0,1,120,wet\nB,1,1,340,dry\n"
    survey = read(f"{header}{units}\n{rows}")
    assert "Row 2 gives units or other words about the columns, and was skipped." in survey.notes
    assert survey == read(header + rows) == read_survey(pd.read_csv(save(f"{header}{units}\n{rows}")))


def test_a_row_of_units_in_a_long_table(read):
    assert read("site,n,time\n,,hh:mm\nA,0,06:30\nA,1,07:00\n", **LONG).y.tolist() == [[0, 1]]


@pytest.mark.parametrize("first", ["M,,,", "C,NA,NA,"])
def test_a_site_that_was_never_visited_is_no_row_of_units(read, first):
    assert read(f"site,y1,y2,elev\n{first}\n2,0,1,120\n3,1,1,340\n").sites == 3


@pytest.mark.parametrize("text", ["y,y\n0,0\n1,1\n", "y1,y2,y2\n0,1,1\n", "y1,y2,a,a\n0,1,2,3\n"])
def test_twin_columns_that_may_differ_are_refused(read, text):
    with pytest.raises(InputError, match="More than one column"):
        read(text)


def test_numbered_site_covariates(read):
    text = "y1,y2,soil1,soil2,w1,w2\n0,1,1.5,2.5,3.5,4.5\n"
    survey = read(text, site_columns="soil")
    assert (list(survey.site_covariates), list(survey.visit_covariates)) == (["soil1", "soil2"], ["w"])
    with pytest.raises(InputError, match="site_columns"):
        read(text, site_columns="sand")
    assert np.array_equal(read("y1,y2,b1,b2\n0,1,1,1\n", site_columns="b").y, [[0, 1]])


def test_species_under_any_name_warn(read, follow):
    text = "site,date,kind,n\n" + "".join(
        f"A,2021-05-0{day},{kind},0\n" for day in (1, 2) for kind in ("wren", "tit")
    )
    with pytest.warns(OccjaxWarning, match="differ in 'kind'") as warned:
        read(text, **LONG)
    assert read(text, **LONG, **follow(warned[0].message, "categorical")).visits == 4
    assert read(text.replace("kind", "observer"), **LONG).visits == 4


def test_years_that_pandas_numbered_are_refused(read):
    with pytest.raises(InputError, match="'2021' has no visit number"):
        read("site,2021,2021.1,2022,2022.1\nA,1,0,0,1\n")
