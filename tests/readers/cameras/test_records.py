import io
import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from occjax import InputError, OccjaxWarning, read_community, read_records, write_csv

NAN = np.nan
STATIONS = """Station,Setup_date,Retrieval_date,Problem1_from,Problem1_to,elev
A,2021-03-20,2021-03-30,,,120.5
B,2021-03-22,2021-04-02,2021-03-24,2021-03-28,340.25
"""
RECORDS = """Station,Species,DateTimeOriginal
A,red fox,2021-03-20 06:00:00
A,Red  Fox,2021-03-30 23:59:59
A,blank,2021-03-25 10:00:00
B,red fox,2021-03-23 23:59:59
B,otter,2021-03-29 00:00:00
"""


def table(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def read(records=RECORDS, stations=STATIONS, **options):
    return read_records(table(records), table(stations), **{"occasion": 4} | options)


def effort(animals):
    return animals.survey.visit_covariates["effort"]


@pytest.mark.parametrize("case", range(3))
def test_camtrapr_agrees(shared, case):
    case = json.loads((shared / "reference" / "cameras.json").read_text())[case]
    files = (shared / "surveys" / case[name] for name in ("records", "deployments"))
    survey = read_records(*files, **case["read"])[case["species"]]
    for found, expected in ((survey.y, case["y"]), (survey.visit_covariates["effort"], case["effort"])):
        padded = survey._seasons.stack(found).reshape(survey.sites, -1)
        assert_array_equal(padded, np.array(expected, dtype=float))


def test_histories_effort_and_dates():
    animals = read()
    assert animals.species == ("otter", "red fox")
    assert_array_equal(effort(animals), [[3.5, 4, 2.5, NAN], [1.5, NAN, 3, 1.5]])
    assert_array_equal(animals["red fox"].y, [[1, 0, 1, NAN], [1, NAN, 0, 0]])
    assert_array_equal(animals["otter"].y, [[0, 0, 0, NAN], [0, NAN, 1, 0]])
    assert_array_equal(animals.survey.visit_covariates["date"], [[79, 83, 87, NAN], [79, NAN, 87, 91]])
    assert animals.survey.site_covariates.to_dict() == {"elev": {"A": 120.5, "B": 340.25}}
    assert "Spellings of a species were merged: 'Red  Fox' as 'red fox'." in animals.notes
    assert_array_equal(effort(read(start="station"))[1], [1.5, 1, 3.5])
    late = read(start="2021-03-28")
    assert_array_equal(effort(late), [[2.5, NAN], [3, 1.5]])
    assert late.left_out["row"].tolist() == [1, 4]


def test_every_record_that_is_left_out_is_reported():
    strays = "Z,otter,2021-03-25 10:00\nA,otter,2021-03-31 00:00\nB,otter,2021-03-28 23:59\nA,otter,\n"
    with pytest.warns(OccjaxWarning, match=r"4 records; unknown Station: row 6 \('Z', otter"):
        animals = read(RECORDS + strays)
    assert animals == read()
    reasons = ["unknown Station", "outside its deployment", "in a problem period", "no time"]
    assert animals.left_out[["row", "reason"]].to_dict("list") == {"row": [6, 7, 8, 9], "reason": reasons}
    assert pickle.loads(pickle.dumps(animals)).left_out.equals(animals.left_out)


def test_stations_match_as_spreadsheets_and_typists_spell_them():
    stations = table(STATIONS).assign(Station=["A", "7"])
    records = table(RECORDS).assign(Station=["a", "A.", "A", "7.0", "7"])
    assert_array_equal(read_records(records, stations, occasion=4).values, read().values)


def test_a_cell_over_two_lines_does_not_hide_the_separator(tmp_path):
    header, first, second = STATIONS.splitlines()
    (tmp_path / "s.csv").write_text(f'{header},tags\n{first},"a | b\nc | d"\n{second},e | f\n')
    assert_array_equal(read_records(table(RECORDS), tmp_path / "s.csv", occasion=4).values, read().values)


def test_cameras_at_one_site_add_their_effort_and_keep_their_own_records():
    stations = (
        "site,camera,start,end,bait,x\nA,1,2021-03-20,2021-03-24,fish,1\nA,2,2021-03-22,2021-03-27,egg,2\n"
    )
    records = "site,camera,species,date,time\nA,1,fox,2021-03-21,9:00 PM\nA,1,fox,2021-03-26,10:00\n"
    with pytest.warns(OccjaxWarning, match="outside its deployment: row 2"):
        fox = read(records, stations)["fox"]
    assert_array_equal(fox.y, [[1, 0]])
    assert_array_equal(fox.visit_covariates["effort"], [[5, 4]])
    assert fox.visit_covariates["bait"].tolist() == [["fish", "egg"]]
    assert fox.site_covariates["x"].tolist() == [1.5]


def test_seasons_go_in_order_of_time_and_share_a_day():
    stations = "site,start,end,session,rain\nA,2021-03-24,2021-03-28,dry,2\nA,2021-03-20,2021-03-24,wet,9\n"
    records = "site,species,datetime\nA,fox,2021-03-24 11:00\nA,otter,2021-03-24 13:00\n"
    animals = read(records, stations, season="session")
    assert animals.survey.season_labels.tolist() == ["wet", "dry"]
    assert_array_equal(animals.values[:, 0], [[0, 1, 0, 0], [0, 0, 1, 0]])
    assert_array_equal(animals.survey.season_covariates["rain"], [[9, 2]])


def test_years_that_were_not_declared_are_warned_of():
    stations = STATIONS + "A,2023-03-20,2023-03-30,,,120.5\n"
    with pytest.warns(OccjaxWarning, match="season=year"):
        read(stations=stations)
    assert read(stations=stations, season="year").survey.season_lengths == (4, 0, 3)


def test_daylight_saving_moves_midnight_and_shortens_a_day():
    stations = "site,start,end\nA,2021-03-27 00:00+01:00,2021-03-30 00:00+02:00\n"
    records = "site,species,datetime\nA,fox,2021-03-28T22:30:00Z\n"
    local = read(records, stations, occasion=1, timezone="Europe/Brussels")
    assert_allclose(effort(local), [[1, 23 / 24, 1]])
    assert_array_equal(local.values, [[[0, 0, 1]]])
    assert_array_equal(read(records, stations, occasion=1).values, [[[0, 1, 0]]])
    in_tokyo = pl.from_pandas(table(records, parse_dates=["datetime"])).with_columns(
        pl.col("datetime").dt.convert_time_zone("Asia/Tokyo")
    )
    assert read_records(in_tokyo, table(stations), occasion=1, timezone="Europe/Brussels") == local
    with pytest.warns(OccjaxWarning, match="timezone="):
        read(records, "site,start,end\nA,2021-03-27,2021-03-30\n")


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p", "%Y:%m:%d %H:%M:%S", "%d %b %Y, %H:%M:%S"]
)
def test_dates_as_people_write_them(tmp_path, form):
    table(RECORDS, parse_dates=[2]).to_csv(tmp_path / "r.csv", sep=";", date_format=form, encoding="utf-16")
    stations = table(STATIONS, parse_dates=[1, 2, 3, 4])
    stations.to_csv(tmp_path / "s.csv", sep=";", decimal=",", date_format=form, index=False)
    assert read_records(tmp_path / "r.csv", tmp_path / "s.csv", occasion=4) == read()


def test_typed_cells_of_frames_and_workbooks(tmp_path):
    records, stations = table(RECORDS, parse_dates=[2]), table(STATIONS, parse_dates=[1, 2, 3, 4])
    assert read_records(records, stations, occasion=4) == read()
    assert read_records(pl.from_pandas(records), pl.from_pandas(stations), occasion=4) == read()
    times = records.pop("DateTimeOriginal").dt
    with pd.ExcelWriter(tmp_path / "study.xlsx") as book:
        records.assign(Date=times.date, Time=times.time).to_excel(book, sheet_name="Records", index=False)
        stations.to_excel(book, sheet_name="Deployments", index=False)
    assert read_records(tmp_path / "study.xlsx", tmp_path / "study.xlsx", occasion=4) == read()


@pytest.mark.parametrize("options", [{}, {"occasion": 1}, {"season": "year"}, {"season": "round"}])
def test_the_table_of_histories_reads_back(tmp_path, options):
    stations = table(STATIONS).assign(round=1, rain=[3, 4])
    if "season" in options:
        stations = pd.concat([stations, stations.replace("2021", "2023", regex=True).assign(round=2, rain=7)])
    traits = {"mass": {"otter": 9, "red fox": 6}}
    animals = read_records(table(RECORDS), stations, traits=traits, **options)
    write_csv(animals.to_frame(), tmp_path / "histories.csv")
    assert read_community(tmp_path / "histories.csv") == animals


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("2021-03-30,", "2021-03-10,", {}, "Row 1 ends before it begins"),
        (",2021-03-28", ",", {}, "Row 2 lacks a date"),
        ("Problem1_to", "until", {}, "'Problem1_from' has no partner"),
        ("Setup_date", "placed", {}, "setup="),
        ("DateTimeOriginal", "when", {}, "time="),
        ("06:00:00", "6 o'clock", {}, "Row 1, column 'DateTimeOriginal'"),
        ("06:00:00", "06:00:00Z", {}, "Row 2, column 'DateTimeOriginal' has no offset"),
        (",2021-03-2", ",2011-03-2", {"start": "2022-01-01"}, "start="),
        ("", "", {"start": "first"}, "survey, station"),
        ("", "", {"occasion": 0}, "occasion must be"),
        ("", "", {"timezone": "Mars"}, "Unknown time zone"),
    ],
)
@pytest.mark.filterwarnings("ignore:Site .* was watched")
def test_refusals(old, new, options, message):
    with pytest.raises(InputError, match=message):
        read(RECORDS.replace(old, new), STATIONS.replace(old, new), **options)


def test_an_unclear_order_of_day_and_month_is_asked_for():
    stations, records = "site,start,end\nA,01/02/2021,03/04/2021\n", "site,species,date\nA,fox,2021-03-01\n"
    with pytest.raises(InputError, match="dates=dmy"):
        read(records, stations)
    assert np.nansum(effort(read(records, stations, dates="dmy"))) == 61


def test_an_unclosed_quote_in_an_unused_column_hides_no_record(tmp_path):
    lines = [f"{line},{'note' if at == 0 else ''}" for at, line in enumerate(RECORDS.splitlines())]
    (tmp_path / "r.csv").write_text("\n".join([*lines, *lines[1:] * 30, lines[1] + '"oops', *lines[1:]]))
    with pytest.raises(InputError, match="a quote opens"):
        read_records(tmp_path / "r.csv", table(STATIONS))
