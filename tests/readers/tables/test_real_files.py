import json

import numpy as np
import pandas as pd

from occjax import read_community, read_survey


def test_every_reference_survey_loads(shared):
    for case in json.loads((shared / "reference/fits.json").read_text()):
        survey = read_survey(shared / "surveys" / case["file"], **case["read"])
        assert (survey.sites, survey.visits_made) == (case["sites"], case["visits_made"]), case["file"]


def test_mark_and_presence_agree_on_the_weta(shared):
    names = ["Browsed", *(f"Obs{observer}.{visit}" for observer in (1, 2) for visit in range(1, 6))]
    mark = read_survey(shared / "surveys/weta.inp", covariates=names)
    presence = read_survey(shared / "surveys/weta.pao")
    np.testing.assert_array_equal(mark.y, presence.y)
    assert mark.site_covariates["Browsed"].tolist() == presence.site_covariates["Browsed"].tolist()
    made = ~np.isnan(mark.y)
    np.testing.assert_array_equal(
        mark.visit_covariates["Obs2"][made], presence.visit_covariates["Obs2"][made]
    )


def test_mark_and_excel_agree_on_the_salamanders(shared):
    excel = read_survey(shared / "surveys/salamander.xls", sheet="SomeMissingValues")
    assert excel == read_survey(shared / "surveys/salamander-missing.inp")


def test_the_trout_give_the_papers_counts(shared):
    y = read_survey(shared / "surveys/brook_trout.inp", groups=1).y
    detected = y[y.any(axis=1)]
    assert json.loads((shared / "reference/paper.json").read_text())["examples"]["trout"]["counts"] == {
        "sites": y.shape[0],
        "visits": y.shape[1],
        "detected_sites": len(detected),
        "detections": y.sum(),
        "visits_after_first": (y.shape[1] - 1 - detected.argmax(axis=1)).sum(),
    }


def test_every_reference_survey_of_the_other_families_loads(shared):
    for case in json.loads((shared / "reference/families.json").read_text()):
        if "species" not in case["read"]:
            survey = read_survey(shared / "surveys" / case["file"], **case["read"])
            assert survey.seasons == len(case.get("occupancy_by_season", [0] * survey.seasons)), case["file"]


def test_every_form_of_the_owls_and_crossbills_agrees(shared):
    def same(first, *others):
        for other in others:
            np.testing.assert_array_equal(first.values, other.values)
            assert first.season_lengths == other.season_lengths
        return first

    def read(name, **options):
        return read_survey(shared / "surveys" / name, **options)

    assert same(read("nso.csv"), read("nso.pao"), read("nso.inp", seasons=5)).season_labels[0] == 1997
    assert np.nanmax(same(read("spotted_owl.pao"), read("spotted_owl.inp")).values) == 2
    long = read("crossbill.csv", site="id", season="year", visit="visit", detections="det")
    wide = same(read("crossbill_wide.csv"), long)
    assert wide.season_labels.equals(long.season_labels)
    np.testing.assert_array_equal(wide.visit_covariates["date"], long.visit_covariates["date"])
    assert read("water_voles.csv", site="Patch", season="Year").visits_made == 322 * 3


def test_every_reference_of_observations_fields_and_posteriors_is_read_as_pandas_reads_it(shared):
    for name in ("observations", "fields", "posteriors"):
        for case in json.loads((shared / f"reference/{name}.json").read_text()):
            if (path := shared / "surveys" / case["file"]).suffix == ".csv":
                values = (read_community if "species" in case["read"] else read_survey)(
                    path, **case["read"]
                ).values
                stem = case["read"].get("detections", "(y|Survey)")
                cells = pd.read_csv(path).filter(regex=rf"^{stem}\.?\d*$").to_numpy(float)
                np.testing.assert_array_equal(*(np.sort(each[~np.isnan(each)]) for each in (values, cells)))
