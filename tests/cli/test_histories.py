import io
import json

import pandas as pd
import pytest

import occjax


def test_the_table_reads_back_and_strays_are_listed(run, tmp_path):
    records, stations = occjax.example_records()
    (tmp_path / "r.csv").write_text(records.read_text() + "Z9,fox,2023-05-20 10:00:00\n")
    written = ["--output", tmp_path / "h.csv", "--left-out", tmp_path / "lost.csv"]
    out, err = run("histories", tmp_path / "r.csv", stations, "--occasion", 10, *written)
    assert "10 species at 80 sites" in out and "Warning: Left out 1 record" in err
    assert occjax.read_community(tmp_path / "h.csv") == occjax.read_records(records, stations, occasion=10)
    assert pd.read_csv(tmp_path / "lost.csv")["site"].tolist() == ["Z9"]


def test_one_species_goes_to_the_screen_as_a_survey(run):
    table = pd.read_csv(io.StringIO(run("histories", *occjax.example_records(), "--only", "fox")[0]))
    fox = occjax.read_records(*occjax.example_records())["fox"]
    assert occjax.read_survey(table.drop(columns="species")) == fox


def test_an_export_is_not_overwritten(run, tmp_path):
    (tmp_path / "images.csv").write_text("precious")
    assert (
        "would change the export"
        in run("histories", tmp_path, "--output", tmp_path / "images.csv", status=2)[1]
    )


@pytest.mark.parametrize("name", ["obs.csv", "parts/more.csv", "../linked.csv"])
def test_no_file_that_a_package_names_is_overwritten(run, tmp_path, name):
    (package := tmp_path / "package" / "parts").mkdir(parents=True)
    resources = [{"name": "observations", "path": ["obs.csv", "parts/more.csv"]}]
    (package.parent / "datapackage.json").write_text(json.dumps({"resources": resources}))
    for each in resources[0]["path"]:
        (package.parent / each).write_text("precious")
    (tmp_path / "linked.csv").hardlink_to(package / "more.csv")
    for flag in ("--output", "--left-out"):
        assert (
            "change the export" in run("histories", package.parent, flag, package.parent / name, status=2)[1]
        )


@pytest.mark.slow
def test_a_flat_table_goes_to_a_fit_and_a_report(run, tmp_path):
    records, stations = occjax.example_records()
    pd.read_csv(stations).merge(pd.read_csv(records), how="left").to_csv("flat.csv", index=False)
    seasons = [("2023-05-08", "2023-05-21"), ("2023-06-01", "2023-06-14")]
    run("histories", "flat.csv", "--output", "h.csv", "--seasons", ",".join(map(":".join, seasons)))
    assert occjax.read_community("h.csv") == occjax.read_records(records, stations, seasons=seasons)
    run("histories", "flat.csv", "--output", "h.csv")
    assert occjax.read_community("h.csv") == occjax.read_records(records, stations)
    run("fit", "h.csv", "--only", "fox", "--psi", "~ forest", "--report", "fox.html")
    assert "forest" in (tmp_path / "fox.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_each_species_alone_and_one_by_itself(run):
    run("histories", *occjax.example_records(), "--output", "h.csv")
    table, _ = run("fit", "h.csv", "--each", "--psi", "~ forest", "--json", "--output", "each.csv")
    fox, _ = run("fit", "h.csv", "--only", "fox", "--psi", "~ forest", "--json")
    assert pd.read_csv("each.csv", index_col="species").loc["fox", "loglik"] == pytest.approx(fox["loglik"])
    assert [row["status"] for row in table["species"]] == ["converged"] * 10
    assert "--species species" in run("fit", "h.csv", status=2)[1]
    assert "--only wren,tit" in run("fit", "h.csv", "--model", "co_occurrence", status=2)[1]


@pytest.mark.slow
def test_co_occurrence_takes_a_flag_for_a_group_or_a_member(run):
    run("histories", *occjax.example_records(), "--output", "h.csv")
    model = ["--model", "co_occurrence", "--only", "hare,roe deer", "--alone", "~ forest"]
    fit, _ = run("fit", "h.csv", *model, "--p[roe deer]", "~ trail", "--json", "--output", "sites.csv")
    assert list(fit["formulas"].values()) == ["~ forest", "~ forest", "~ 1", "~ 1", "~ trail"]
    assert pd.read_csv("sites.csv").columns[:3].tolist() == ["site", "occupied[hare]", "occupied[roe deer]"]


@pytest.mark.slow
def test_the_community_model_writes_richness(run):
    run("histories", *occjax.example_records(), "--output", "h.csv")
    run("fit", "h.csv", "--species", "species", "--psi", "~ (1 | species)", "--richness", "r.csv")
    expected = occjax.fit(occjax.read_community("h.csv"), psi="~ (1 | species)").richness()
    pd.testing.assert_frame_equal(pd.read_csv("r.csv", index_col="site"), expected, check_dtype=False)
    assert "--species" in run("fit", "h.csv", "--richness", "r.csv", status=2)[1]


def test_birdnets_results_are_known_and_never_overwritten(run, tmp_path):
    (folder := tmp_path / "results" / "A").mkdir(parents=True)
    own = folder / "20230501_050000.BirdNET.results.csv"
    own.write_text(
        "Start (s),End (s),Scientific name,Common name,Confidence\n0,3,Strix aluco,Tawny Owl,0.6\n"
    )
    (tmp_path / "days.csv").write_text("site,date,minutes\nA,2023-05-01,10\nA,2023-05-02,20\n")
    for text, confidence in {"Tawny Owl=0.5": 0.5, "none": None}.items():
        run("histories", "results", "days.csv", "--confidence", text, "--output", "h.csv")
        birds = occjax.read_recordings("results", "days.csv", confidence=confidence)
        assert occjax.read_community("h.csv", continuous=confidence is None) == birds
    assert "lower --confidence" in run("histories", "results", "days.csv", status=2)[1]
    assert "would overwrite" in run("histories", "results", "days.csv", "--output", own, status=2)[1]
