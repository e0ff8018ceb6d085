"""Continuous values, the floor, the order of visits and of levels, and the index of species."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import occjax
from occjax import Community, InputError, Survey

STORED = Path(__file__).parents[1] / "stored"
NAN = np.nan
VALUES = [[0.25, -1, 7.5, NAN], [0, 0.1 + 0.2, NAN, 3], [1e-9, 0, 0, 0]]
WIND = ["calm", "breeze", "gale"]


def winds(rows):
    return pd.DataFrame(rows).astype(pd.CategoricalDtype(WIND, ordered=True))


def measured():
    """Invented data. tests/stored/survey-3.pickle holds this community, stacked."""
    wind = winds([["gale", "calm", "breeze", None]] * 3)
    design = Survey(VALUES, None, {"wind": wind}, site_ids=[30, 10, 20], seasons=2, continuous=True)
    design = design._with_y(design.values, floor=0.1, ordered=False)
    return Community({"wren": VALUES, "tit": VALUES[::-1]}, design)


def test_continuous_values_are_kept_exactly():
    survey = Survey(VALUES, continuous=True)
    assert_array_equal(survey.values, VALUES)
    assert_array_equal(survey.y, [[1, 0, 1, NAN], [0, 1, NAN, 1], [1, 0, 0, 0]])
    assert (survey.continuous, survey.floor, survey.ordered, survey.notes) == (True, 0, True, ())
    assert "values from -1 to 7.5" in repr(survey)
    assert Survey([[0, 1]], continuous=True) != Survey([[0, 1]])
    assert Community({"a": VALUES}, Survey(np.zeros((3, 4))), continuous=True)["a"] == survey
    with pytest.raises(InputError, match="continuous=True"):
        Survey(VALUES)
    with pytest.raises(InputError, match=r"inf at site 1, visit 2.*finite"):
        Survey([[0, np.inf]], continuous=True)


def test_every_survey_made_from_another_is_of_the_same_sort():
    birds = measured()
    wren = birds["wren"]
    for survey in (
        wren._take([0, 0]),
        wren._with_y(wren.values),
        wren.stacked(),
        birds.stacked(),
        birds._side_by_side(),
        birds.seasons_as_sites()[["wren"]]["wren"],
        pickle.loads(pickle.dumps(birds))["wren"],
    ):
        assert (survey.continuous, survey.floor, survey.ordered) == (True, 0.1, False)
        assert survey.values[0, 1] == -1


def test_the_sort_of_values_survives_a_csv_file(tmp_path):
    birds, path = measured(), tmp_path / "scores.csv"
    for data, read in ((birds["wren"], occjax.read_survey), (birds, occjax.read_community)):
        occjax.write_csv(data, path)
        again = read(path, continuous=True)
        assert_array_equal(again.values, data.values)
        survey = getattr(again, "survey", again)
        assert (survey.floor, survey.ordered, list(survey.site_covariates)) == (0.1, False, [])
        with pytest.raises(InputError, match=r"'0\.25'.*continuous=True"):
            read(path)


def test_continuous_values_are_read_from_a_long_table_with_decimal_commas(tmp_path):
    (path := tmp_path / "waits.csv").write_text("site;visit;wait\nA;1;2,5\nA;2;10\nB;2;0,125\n")
    survey = occjax.read_survey(path, visit="visit", detections="wait", continuous=True)
    assert_array_equal(survey.values, [[2.5, 10], [NAN, 0.125]])


def test_a_stacked_community_knows_the_species_and_site_of_each_row():
    stacked = measured().stacked()
    pairs = [(name, site) for name in ("wren", "tit") for site in (30, 10, 20)]
    assert stacked.species_index.tolist() == pairs
    assert stacked.species_index.codes[0].tolist() == [0, 0, 0, 1, 1, 1]
    assert stacked._take([4, 4, 0]).species_index.tolist() == [pairs[4], pairs[4], pairs[0]]
    assert stacked.stacked().species_index.tolist() == [(a, f"{b}:{c}") for a, b in pairs for c in (1, 2)]
    assert measured()["tit"].species_index is None


def test_stored_surveys_have_their_index_of_species():
    stored = pickle.loads((STORED / "survey-3.pickle").read_bytes())
    assert stored == measured().stacked()
    assert stored.species_index.equals(measured().stacked().species_index)
    assert stored._origins["wind"] == tuple(WIND)
    older = pickle.loads((STORED / "survey-2-stacked.pickle").read_bytes())
    assert older.species_index.tolist() == [("wren", 2), ("wren", 1), ("a:b", 2), ("a:b", 1)]
    assert (older.continuous, older.floor, older.ordered) == (False, 0, True)
    assert pickle.loads((STORED / "survey-2.pickle").read_bytes()).species_index is None


@pytest.mark.parametrize("source", ["arrays", "wide", "long"])
def test_an_ordered_visit_covariate_keeps_its_order(source):
    random = np.random.default_rng(1)
    y, force = random.integers(2, size=(60, 3)), random.integers(3, size=(60, 3))
    y[:20] = 0
    wind = winds(np.array(WIND)[force])
    survey = Survey(y, None, {"wind": wind})
    if source == "wide":
        table = pd.concat([pd.DataFrame(y).add_prefix("y"), wind.add_prefix("wind")], axis=1)
        survey = occjax.read_survey(table, detections="y")
    if source == "long":
        table = pd.DataFrame({"site": np.arange(60).repeat(3), "y": y.ravel(), "wind": wind.stack().array})
        survey = occjax.read_survey(table, detections="y")
    by_level = occjax.fit(survey, p="~ I(wind > 'calm')")
    by_number = occjax.fit(Survey(y, None, {"windy": force > 0}), p="~ windy")
    np.testing.assert_allclose(by_level.coef, by_number.coef, atol=1e-6)


def test_columns_that_are_ordered_differently_are_refused():
    wind = pd.DataFrame({n: pd.Categorical(["calm"], WIND[::n], ordered=True) for n in (1, -1)})
    with pytest.raises(InputError, match="ordered differently"):
        Survey([[0, 1]], None, {"wind": wind})
