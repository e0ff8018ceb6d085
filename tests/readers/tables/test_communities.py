import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from occjax import InputError, OccjaxWarning, read_community, read_survey

NAN = np.nan
WREN, TIT = [[1, 0, 0], [0, 0, NAN], [0, 2, 0]], [[0, 1, 0], [1, 0, NAN], [0, 1, 0]]


def long(values=(WREN, TIT)):
    rows = [
        (name, site, visit + 1, y[at][visit], 100 * at, at + visit / 2)
        for name, y in zip(("wren", "tit"), values, strict=True)
        for at, site in enumerate("abc")
        for visit in range(3)
        if (at, visit) != (1, 2)
    ]
    return pd.DataFrame(rows, columns=["species", "site", "visit", "count", "elev", "wind"])


def wide():
    table = long().pivot(index=["species", "site", "elev"], columns="visit", values=["count", "wind"])
    return (
        table.set_axis([f"{stem}.{visit}" for stem, visit in table], axis=1)
        .loc[["wren", "tit"]]
        .reset_index()
    )


def by_column():
    return (
        long().pivot(index=["site", "visit", "elev", "wind"], columns="species", values="count").reset_index()
    )


def by_stem():
    table = by_column().pivot(index=["site", "elev"], columns="visit", values=["wren", "tit", "wind"])
    return table.set_axis([f"{stem}.{visit}" for stem, visit in table], axis=1).reset_index()


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (long, {}),
        (long, {"species": "species", "site": "site", "visit": "visit", "detections": "count"}),
        (wide, {"detections": "count"}),
        (by_column, {"species": ["wren", "tit"]}),
        (by_stem, {"species": "wren,tit"}),
    ],
)
def test_every_layout_gives_the_same_community(table, options):
    birds = read_community(table(), **options)
    assert birds.species == ("wren", "tit")
    assert_array_equal(birds.values, [WREN, TIT])
    assert birds.survey.site_covariates["elev"].to_dict() == {"a": 0, "b": 100, "c": 200}
    assert_array_equal(birds.survey.visit_covariates["wind"], [[0, 0.5, 1], [1, 1.5, NAN], [2, 2.5, 3]])


def test_one_column_of_counts_is_a_species_and_not_their_names():
    assert_array_equal(read_community(by_column(), species=["wren"]).values, [WREN])


def test_a_list_of_what_was_seen_is_filled_with_zeros():
    table = long()
    nothing = table.groupby(["site", "visit"]).filter(lambda rows: not rows["count"].any())
    seen = pd.concat([table[table["count"] > 0], nothing.assign(species=None, count=None)])
    birds = read_community(seen.sort_values("site", kind="stable"))
    assert birds == read_community(table)
    assert any("no row for a visit that was made was not detected" in note for note in birds.notes)
    singly = seen.loc[seen.index.repeat(seen["count"].fillna(1).astype(int))].drop(columns="count")
    assert read_community(singly.sort_values("site", kind="stable")) == birds


def test_a_gap_among_zeros_is_a_missed_visit_and_warns():
    with pytest.warns(OccjaxWarning, match="lacks 1 row"):
        birds = read_community(long().drop(index=1))
    assert_array_equal(birds.values[:, 0], [[1, NAN, 0], [0, 1, 0]])


def test_each_species_is_what_its_own_rows_give_over_seasons():
    table = pd.concat([long().assign(year=2019), long((TIT, WREN)).assign(year=2021)])
    birds = read_community(table, season="year")
    for name, rows in table.groupby("species"):
        assert birds[name] == read_survey(rows.drop(columns="species"), detections="count", season="year")
    with pytest.raises(InputError, match="season=year"):
        read_community(table[table["count"] > 0])


def test_spellings_merge_and_traits_join(tmp_path):
    table = long().assign(family=lambda rows: rows["species"].map({"wren": "T", "tit": "P"}))
    table.loc[0, "species"] = "WREN "
    (tmp_path / "traits.csv").write_text("name;mass\nowl;400\nTit;18,5\nwren;9\n")
    birds = read_community(table, traits=tmp_path / "traits.csv")
    assert birds.traits.to_dict("list") == {"family": ["T", "P"], "mass": [9, 18.5]}
    assert "Spellings of a species were merged: 'WREN' as 'wren'." in birds.notes


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (pd.concat([long(), long()]), {}, "repeat 'wren' at one visit"),
        (long().rename(columns={"count": "heard"}), {}, "detections=heard"),
        (long().rename(columns={"species": "who"}), {}, "species="),
        (long().rename(columns={"site": "where"}), {}, "site="),
        (long().replace("wren", ""), {}, "Row 1 has a detection but no species"),
        (long(), {"traits": pd.DataFrame({"species": ["owl"], "mass": [1]})}, "Name them alike"),
        (long(), {"sight": "site"}, "Did you mean 'site'"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(InputError, match=message):
        read_community(table, **options)


@pytest.mark.parametrize("name", ["carnivores", "hubbard_brook", "swiss_birds"])
def test_real_communities_equal_their_rows(shared, name):
    path = shared / "surveys" / f"{name}.csv"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        birds = read_community(path, species="species", site="site", detections="y")
    table = pd.read_csv(path)
    assert birds.species == tuple(table["species"].unique())
    assert_array_equal(birds.stacked().values, table[["y.1", "y.2", "y.3"]])
    assert_array_equal(birds.stacked().site_covariates[table.columns[5]], table.iloc[:, 5])
