"""Kinds of file that field teams keep, each with the value worked out by hand."""

import io
import json
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from occjax import InputError, OccjaxWarning, read_records

CASES = Path(__file__).parent / "cases"
NAN = np.nan


@pytest.fixture(autouse=True)
def among_the_cases(monkeypatch):
    monkeypatch.chdir(CASES)


def table(text):
    return pd.read_csv(io.StringIO(text))


def effort(animals):
    return animals.survey.visit_covariates["effort"]


def sites_of(animals):
    return {name: "".join(animals.survey.site_ids[(animals[name].y > 0).any(axis=1)]) for name in animals}


@pytest.mark.parametrize("sources", [["flat.csv"], ["flat.csv"] * 2, [pd.read_csv(CASES / "flat.csv")]])
def test_a_flat_table_counts_each_deployment_once(sources):
    animals = read_records(*sources)
    assert_array_equal(effort(animals), [[6.5, 3.5], [6.5, 3.5]])
    assert_array_equal(animals.values, [[[1, 1], [0, 0]], [[0, 1], [1, 0]]])


@pytest.mark.parametrize("seed", range(5))
def test_a_flat_table_reads_as_its_two_tables_do(seed):
    rng = np.random.default_rng(seed)
    setup = pd.Timestamp("2022-03-01") + pd.to_timedelta(rng.integers(0, 9, 12), "D")
    cameras = pd.DataFrame({"site": list("ABCDEF") * 2, "camera": [1] * 6 + [2] * 6, "start": setup})
    cameras = cameras.assign(end=setup + pd.Timedelta(days=20), elev=np.tile(rng.integers(0, 900, 6), 2))
    photos = cameras.iloc[[*range(11), *rng.integers(0, 11, 200)]].reset_index(drop=True)
    photos["datetime"] = photos["start"] + pd.to_timedelta(rng.integers(0, 20 * 24, 211), "h")
    photos = photos.assign(species=rng.choice(["fox", "hare"], 211), temp=rng.normal(size=211))
    flat = pd.concat([photos, cameras.iloc[[11]]], ignore_index=True)
    assert read_records(flat) == read_records(photos[["site", "camera", "species", "datetime"]], cameras)


def test_more_effort_than_the_days_allow_is_warned_of():
    stations = pd.read_csv("stations.csv")
    with pytest.warns(OccjaxWarning, match="overlap at A, so an occasion of 7 days has up to 13"):
        read_records("records.csv", pd.concat([stations, stations[:1]]).assign(side=[1, 1, 2]))
    with pytest.warns(OccjaxWarning, match="60 rows repeat 2 deployments"):
        assert effort(read_records("records.csv", pd.concat([stations] * 30))).sum() == 20
    with pytest.raises(InputError, match="no dates of deployment"):
        read_records("records.csv")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"camera": ["c1", "C1"] * 3}, "overlap at A"),
        ({"camera": ["c1", None] * 3}, "overlap at A"),
        ({"deployment": range(6)}, "overlap at A"),
        ({"deployment": [1, 2] * 3, "camera": "c1"}, "overlap at A"),
        ({"start": "2022-03-02 10:00", "end": "2022-03-02 10:01"}, "under an hour"),
        ({"trap_nights": 3}, "3 in trap_nights, but its dates span 10 days"),
        ({"count": [1, 0] * 3}, "Row 2, column 'count' has '0', yet names a species"),
    ],
)
def test_a_flat_table_that_contradicts_itself_is_warned_of(columns, message):
    flat = table("site,species,datetime,start,end\n" + "A,fox,2022-03-02 10:00,2022-03-01,2022-03-11\n" * 6)
    assert effort(read_records(flat.assign(camera=range(6), trap_nights=11, count=1))).sum() == 60
    with pytest.warns(OccjaxWarning, match=message):
        read_records(flat.assign(**columns))


def test_a_respelled_covariate_stays_in_a_flat_table():
    flat = pd.read_csv("flat.csv").assign(habitat=["Wood", *["wood"] * 4])
    assert read_records(flat).survey.site_covariates["habitat"].tolist() == ["wood"] * 2


def test_every_date_may_have_its_time_beside_it():
    header = "site,species,date,time,start_date,start_time,end_date,end_time\n"
    animals = read_records(
        table(header + "A,fox,2022-03-02,10:00,2022-03-01,06:00,2022-03-02,18:00"), occasion=1
    )
    assert_array_equal(effort(animals), [[0.75, 0.75]])
    assert_array_equal(animals.values, [[[0, 1]]])


def test_a_name_in_two_columns():
    assert sites_of(read_records("genus.csv", "stations.csv")) == {
        "Dendrocopos major": "B",
        "Erinaceus europaeus": "A",
        "Lepus europaeus": "B",
        "Parus major": "A",
    }


def test_crews_and_unknowns_are_no_species():
    animals = read_records("crew.csv", "stations.csv")
    assert animals.species == ("fox",)
    assert "'CREW/SETUP', 'Unknown Rodent'" in " ".join(animals.notes)


@pytest.mark.parametrize(
    "days",
    [
        "whole_days.csv",
        "working_days.csv",
        table("site,start,end\nA,2022-03-01,2022-03-02 23:59\nB,2022-03-02,2022-03-03 23:59"),
        pd.read_csv(CASES / "whole_days.csv").replace(" .*", "", regex=True),
        table(
            "site,day,active\nA,2022-03-01,1\nA,2022-03-02,1\nA,2022-03-03,0\n"
            "B,2022-03-01,\nB,2022-03-02,1\nB,2022-03-03,1"
        ),
    ],
)
def test_whole_days_count_whole(days):
    animals = read_records("records.csv", days, occasion=1)
    assert_array_equal(effort(animals), [[1, 1, NAN], [NAN, 1, 1]])
    assert_array_equal(animals.values, [[[0, 1, NAN], [NAN, 0, 0]], [[0, 0, NAN], [NAN, 0, 1]]])


def test_a_problem_that_lasts_to_the_end_of_a_day_leaves_none_of_it():
    stations = pd.read_csv("stations.csv").assign(
        Problem1_from="2022-03-05", Problem1_to="2022-03-05 23:59:59"
    )
    assert np.isnan(effort(read_records("records.csv", stations, occasion=1))[:, 4]).all()


def test_both_kinds_of_project(tmp_path):
    assert sites_of(read_records("two_projects")) == {"Vulpes vulpes": "AB"}
    folder = shutil.copytree("two_projects", tmp_path / "export")
    header = (folder / "images_1.csv").read_text().splitlines()[0]
    (folder / "images_0.csv").write_text(header + "\n")
    (folder / "images_1.csv").write_text(f"sequence_id,{header}\ns1,1,d1,i1,0,Canis,lupus,Wolf,2021-05-02")
    assert sites_of(read_records(folder)) == {"Vulpes vulpes": "AB"}
    (folder / "images_2.csv").unlink()
    with pytest.warns(OccjaxWarning, match="Project 2 has deployments but no records"):
        read_records(folder)


def test_an_event_overrules_its_media():
    assert sites_of(read_records("machine_labels")) == {"Vulpes vulpes": "A"}
    records, deployments = (pd.read_csv(f"machine_labels/{n}.csv") for n in ("observations", "deployments"))
    assert sites_of(read_records(records.assign(eventID=None), deployments)) == {"Vulpes vulpes": "A"}
    with pytest.warns(OccjaxWarning, match="2 labels less likely right than wrong"):
        read_records(records[records["observationLevel"] == "media"], deployments)


def test_ids_that_differ_only_in_case():
    assert sites_of(read_records("twin_ids")) == {"Vulpes vulpes": "A"}
    records, stations = (pd.read_csv(name).replace("B", "a") for name in ("records.csv", "stations.csv"))
    with pytest.warns(OccjaxWarning, match="every spelling is its own site"):
        assert sites_of(read_records(records, stations)) == {"fox": "A", "hare": "a"}
    stations.loc[0, "Retrieval_date"] = stations.loc[1, "Setup_date"] = "2022-03-05"
    assert sites_of(read_records(records, stations)) == {"fox": "A", "hare": "A"}


@pytest.mark.parametrize("end", ["NA", "stolen"])
def test_a_lost_camera_is_left_out(end):
    with pytest.warns(OccjaxWarning, match="Row 3 lacks a date"):
        animals = read_records("records.csv", table(Path("lost_camera.csv").read_text().replace("NA", end)))
    assert effort(animals).sum() == 20


def test_cameras_that_run_on_are_cut_to_windows():
    animals = read_records("records.csv", "two_years.csv", start="2022-03-01", end="2022-03-14")
    assert_array_equal(effort(animals), [[7, 7], [7, 7]])
    seasons = [("2022-03-01", "2022-03-10"), ("2023-03-01", "2023-03-07")]
    records = table("site,species,date\nA,fox,2022-03-10\nB,fox,2022-03-11\nB,fox,2023-03-01")
    fox = read_records(records, "two_years.csv", seasons=seasons)
    assert fox.survey.season_lengths == (2, 1)
    assert_array_equal(effort(fox), [[7, 3, 7], [7, 3, 7]])
    assert_array_equal(fox.values, [[[0, 1, 0], [0, 0, 1]]])
    assert_array_equal(fox.survey.visit_covariates["date"][0], [60, 67, 60])
    assert fox.left_out["row"].tolist() == [2]
    with pytest.warns(OccjaxWarning, match=r"with seasons=\.$"):
        read_records("records.csv", "two_years.csv", season="year")


def test_windows_with_each_stations_own_start_and_a_season_covariate():
    stations = table(
        "site,start,end,bait\nA,2022-03-02,2022-04-01,1\nA,2023-03-04,2023-04-01,2\nB,2022-01-01,2023-04-01,3"
    )
    seasons = {2022: ("2022-03-01", "2022-03-08"), 2023: ("2023-03-01", "2023-03-08")}
    animals = read_records("records.csv", stations, seasons=seasons, start="station")
    assert_array_equal(effort(animals), [[6.5, NAN, 4.5, NAN], [7, 1, 7, 1]])
    assert_array_equal(animals.survey.season_covariates["bait"], [[1, 2], [3, 3]])


@pytest.mark.parametrize(
    "options",
    [
        {"seasons": 2},
        {"seasons": ("2022-03-01", "2022-03-10")},
        {"seasons": [("2022-03-01", "2022-03-10"), ("2022-03-10", "2022-03-20")]},
        {"seasons": [("2022-03-01", "2022-03-10")], "season": "year"},
        {"end": "soon"},
        {"start": "2022-03-05", "end": "2022-03-01"},
        {"end": "2020-01-01"},
    ],
)
def test_impossible_windows_are_refused(options):
    with pytest.raises(InputError, match=f"{next(iter(options))}="):
        read_records("records.csv", "two_years.csv", **options)


def test_coordinates_may_be_rounded_in_one_table():
    animals = read_records("records.csv", "located_stations.csv", site_covariates="located_sites.csv")
    assert animals.survey.site_covariates["cover"].tolist() == [0.2, 0.7]
    moved = pd.read_csv("located_sites.csv").assign(latitude=[10.1237, 10.5432])
    with pytest.raises(InputError, match="different values"):
        read_records("records.csv", "located_stations.csv", site_covariates=moved)


def test_midnight_with_an_offset_is_a_time():
    animals = read_records("utc_records.csv", "utc_stations.csv")
    assert_array_equal(effort(animals), [[7, 3], [7, 3]])
    assert_array_equal(animals["fox"].y, [[0, 1], [0, 0]])


def test_midnight_is_a_time_in_camtrap_dp_before_its_first_release(export, package):
    files = {
        "deployments.csv": "deploymentID,locationID,start,end\nd,A,2022-03-01T00:00:00Z,2022-03-11T00:00:00Z",
        "observations.csv": "observationID,deploymentID,timestamp,observationType,scientificName\n"
        "1,d,2022-03-07T23:30:00-01:00,animal,Vulpes vulpes",
    }
    animals = read_records(export(package | files))
    assert_array_equal(effort(animals), [[7, 3]])
    assert_array_equal(animals.values, [[[0, 1]]])


def test_parquet_is_named(export, package):
    content = table(package["observations.csv"]).to_parquet()
    files = {name: text.replace("observations.csv", "o.parquet") for name, text in package.items()}
    with pytest.raises(InputError, match=r"o\.parquet: This is a Parquet file"):
        read_records(export(files | {"o.parquet": content}))


@pytest.mark.parametrize("form", ["folder", "zip"])
@pytest.mark.parametrize("kind", ["more than once", "blank", "datapackage.json"])
def test_a_small_archive_cannot_ask_for_much(export, package, kind, form):
    resources = [{"name": "observations", "path": ["observations.csv"] * 100_000}]
    changed = {
        "more than once": lambda: {"datapackage.json": json.dumps({"resources": resources})},
        "blank": lambda: {"observations.csv": package["observations.csv"] + "\n" * 30_000_000},
        "datapackage.json": lambda: {"datapackage.json": f'{{"resources": [{"[]," * 10_000_000}[]]}}'},
    }
    path = export(package | changed[kind](), form)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=kind):
            read_records(path)
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()
