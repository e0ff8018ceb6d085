from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from occjax import read_community, read_records

STATIONS = pd.DataFrame({"site": ["A"], "start": "2022-03-01", "end": "2022-03-11"})


def from_table(columns, **options):
    return read_community(pd.DataFrame(columns).assign(site="A", visit=1, count=1), **options)


def from_cameras(columns, **options):
    return read_records(pd.DataFrame(columns).assign(site="A", date="2022-03-02"), STATIONS, **options)


@pytest.mark.parametrize("read", [from_table, from_cameras])
@pytest.mark.parametrize(
    ("species", "others"),
    [
        (["fox"], ["CREW/SETUP", "Unknown Rodent", "Human", "Camera Trapper", "bird_unid", "Vehicle", "??"]),
        (["Martes foina", "Ardea cinerea", "Mus"], ["Martes", "Ardea sp.", "Homo sapiens"]),
        (["Martes_foina", "Sus_scrofa"], ["Martes", "Aves"]),
        (["Roe deer", "Peromyscus sp."], ["Deer spp."]),
        (["Deer", "Deer mouse", "Fox", "Fox Squirrel", "Hunter's Cisticola", "Ghost bat", "Skunk"], []),
        (["Canis lupus", "Canis lupus familiaris"], []),
        (["Baetidae", "Chironomidae", "Gammarus pulex"], []),
        (["0", "1", "2"], []),
        (["CAR", "LEO"], ["ATV", "UNK"]),
    ],
)
def test_every_source_has_the_same_species(read, species, others):
    found = read({"species": species + others})
    assert sorted(found.species) == sorted(species)
    assert all(repr(label) in " ".join(found.notes) for label in others)
    assert len(read({"species": species + others}, categorical="species")) == len(species + others)


@pytest.mark.parametrize("read", [from_table, from_cameras])
def test_a_genus_joins_only_the_second_half_of_a_name(read):
    genus = ["Dendrocopos", "Parus"]
    for species, expected in (
        (["major", "major"], ("Dendrocopos major", "Parus major")),
        (["Dendrocopos major", "Parus major"],) * 2,
        (["GSWO", "GTIT"],) * 2,
        (["pecker", "tit"],) * 2,
    ):
        assert read({"Genus": genus, "Species": species}).species == tuple(expected)


def test_a_zero_marks_a_visit_that_found_nothing():
    pond = read_community(Path(__file__).parent / "tables" / "cases" / "placeholder.csv")
    assert pond.species == ("newt", "toad")
    assert_array_equal(pond.values, [[[2, 0], [0, 0]], [[0, 0], [0, 1]]])


def test_a_range_of_columns_goes_by_the_rule_and_a_named_column_stays():
    table = pd.DataFrame({"site": ["A", "B"], "visit": 1, "fox": [1, 0], "human": [0, 1], "hare": [0, 1]})
    assert read_community(table, species="fox:hare").species == ("fox", "hare")
    assert read_community(table, species=["fox", "human"]).species == ("fox", "human")
