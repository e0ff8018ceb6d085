import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from occjax import Community, InputError, Survey, plots
from occjax.data import community

NAN = np.nan
WREN = [[0, 1, 0, 0], [0, 0, NAN, NAN], [0, 0, 0, 0]]
TIT = [[2, 0, 0, NAN], [0, 0, NAN, NAN], [0, 1, 1, 0]]


def design(**covariates):
    return Survey(
        np.zeros((3, 4)),
        {"elev": [10, 20, 30], **covariates},
        {"wind": np.arange(12).reshape(3, 4)},
        site_ids=["a", "b", "c"],
        seasons={2020: 2, 2021: 2},
        season_covariates={"rain": [1, 2]},
    )


def pair():
    return Community({"wren": WREN, "tit": TIT}, design(), {"mass": [9, 18], "nest": ["dome", "hole"]})


def test_a_species_is_a_survey_on_the_shared_design():
    birds = pair()
    assert birds.species == tuple(birds) == ("wren", "tit")
    assert birds["tit"] == design()._with_y(np.array(TIT))
    assert_array_equal(birds.values, [WREN, TIT])
    assert_array_equal(birds.survey.y, [[1, 1, 0, 0], [0, 0, NAN, NAN], [0, 1, 1, 0]])
    assert birds[["tit"]] == Community({"tit": TIT}, design(), {"mass": [18], "nest": ["hole"]})
    assert birds[["tit", "wren"]] != birds


def test_stacking_stacks_each_species():
    birds = pair()
    assert [birds.seasons_as_sites()[name] for name in birds] == [birds[name].stacked() for name in birds]


def test_as_one_survey_it_has_a_row_for_each_species_and_site():
    survey = pair().stacked()
    assert_array_equal(survey.values, WREN + TIT)
    assert survey.site_covariates.iloc[4].to_dict() == {
        "elev": 20,
        "species": "tit",
        "site": "b",
        "mass": 18,
        "nest": "hole",
    }
    assert survey.site_covariates["mass"].dtype == float
    assert survey.visit_covariates["wind"][4].tolist() == [4, 5, 6, 7]
    assert survey.season_lengths == (2, 2)
    assert pair().seasons_as_sites().stacked().site_covariates["site"].tolist() == [*"aabbcc"] * 2
    with pytest.raises(InputError, match="covariate 'species'"):
        Community({"wren": WREN}, design(species=[1, 2, 3])).stacked()


@pytest.mark.parametrize(
    "traits",
    [
        pd.DataFrame({"Species": ["owl", "tit", "wren"], "mass": [400, 18, 9]}),
        pd.DataFrame({"mass": [18, 9]}, index=["tit", "wren"]),
        {"mass": {"tit": 18, "wren": 9}},
    ],
)
def test_traits_are_matched_by_name(traits):
    assert Community({"wren": WREN, "tit": TIT}, design(), traits).traits["mass"].tolist() == [9, 18]


def test_labelled_detections_are_matched_by_site():
    shuffled = pd.DataFrame(TIT, index=["a", "b", "c"]).iloc[::-1]
    assert_array_equal(Community({"tit": shuffled}, design()).values, [TIT])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Community({}, design()), "by species"),
        (lambda: Community({"wren": WREN}, WREN), "from a Survey"),
        (lambda: Community({"wren": WREN[:2]}, design()), "'wren' has shape"),
        (lambda: Community({"wren": np.full((3, 4), -1)}, design()), "'wren': The detections have -1"),
        (lambda: Community({"wren": WREN}, design(), {"mass": [1, 2]}), "2 values for 1 species"),
        (lambda: Community({"wren": WREN}, design(), {"mass": {"owl": 1}}), "Name them alike"),
        (lambda: pair()["wern"], "Did you mean 'wren'"),
        (lambda: pair()[["tit", "tit"]], "tit repeats"),
        (lambda: community._restore(2, {}), "newer occjax"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_stored_communities_open():
    stored = Path(__file__).parents[1] / "stored" / "community-1.pickle"
    assert pickle.loads(stored.read_bytes()) == pair() == pickle.loads(pickle.dumps(pair()))


def test_summary_and_plot_put_the_widespread_species_first():
    lines = repr(pair()).splitlines()
    assert lines[0] == "Community of 2 species at 3 sites, with 2 seasons of 2 visits"
    assert lines[4].split() == ["tit", "3", "2", "0.6667"]
    ax = plots.community(pair())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["tit", "wren"]
    assert_array_equal(ax.images[0].get_array(), [[1 / 3, 0.5, 0], [0.25, 0, 0]])
