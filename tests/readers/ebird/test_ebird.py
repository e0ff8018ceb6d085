"""From eBird downloads to communities."""

import gzip
import pickle
import sys
import zipfile
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from invented_ebird import SMALL, TAXON, TIT, USUAL, WREN, checklist, lines, random_checklists, wren
from numpy.testing import assert_array_equal

import occjax
from occjax import InputError, OccjaxWarning, read_ebird
from occjax.cli import app
from occjax.readers.ebird import columns

NAN = np.nan


@pytest.fixture
def save(tmp_path):
    def write(checklists):
        seen, made = tmp_path / "ebd_GB_relMay-2024.txt", tmp_path / "ebd_GB_relMay-2024_sampling.txt"
        rows = [[*bird, *cells.values()] for cells, birds in checklists for bird in birds]
        seen.write_text(lines([[*TAXON, *USUAL], *rows]))
        made.write_text(lines([USUAL, *(cells.values() for cells, _ in checklists)]))
        return seen, made

    return write


def test_a_small_download(save):
    birds = read_ebird(*save(SMALL))
    survey = birds.survey
    assert birds.species == (TIT, WREN)
    assert birds.values.tolist() == [[[1, 1, 0, 0, 0]], [[0, 1, 1, 1, 0]]]
    assert (list(survey.site_ids), list(survey.season_labels)) == (["L1_obsr1"], [2020, 2021, 2022])
    assert survey.season_lengths == (3, 0, 2)
    assert {name: values[0].tolist() for name, values in survey.visit_covariates.items()} == {
        "date": [122, 124, 153, 121, 121],
        "time": [6.5, 6.5, 6.5, 5, 18.25],
        "duration": [400, 30, 30, 30, 30],
        "distance": [1.5, 1.5, 0, 1.5, 1.5],
        "observers": [1, 2, 1, 1, 1],
        "protocol": ["Traveling", "Traveling", "Stationary", "Traveling", "Traveling"],
    }
    assert survey.site_covariates.iloc[0].tolist() == [51.2, 0.5, "L1", "obsr1"]
    notes = " ".join(birds.notes)
    assert "5 of 8 checklists became visits. Left out: 1 incomplete; 1 copies" in notes
    assert all(name in notes for name in ("Paridae sp.", "Parus major x minor", "Corvus frugilegus"))
    assert birds.left_out["row"].tolist() == [4, 5, 9]
    assert pickle.loads(pickle.dumps(birds)) == birds


def test_counts(save):
    birds = read_ebird(*save(SMALL), counts=True)
    assert_array_equal(birds.values[:, 0], [[NAN, 4, 0, 0, 0], [0, 2, 5, 1, 0]])
    assert read_ebird(*save(SMALL + SMALL), counts=True) == birds
    mixed = [
        checklist(1, "2020-05-01", wren(2), wren("X", "T. t. indigenus")),
        checklist(2, "2020-05-02", wren(0)),
    ]
    assert_array_equal(read_ebird(*save(mixed), counts=True, species=WREN).values, [[[NAN, 0]]])


def test_species_by_either_name(save):
    files = save(SMALL)
    birds = read_ebird(*files, species=["eurasian wren", "Corvus frugilegus"])
    assert birds.species == (WREN, "Corvus frugilegus")
    assert birds.values.sum(axis=(1, 2)).tolist() == [3, 0]
    with pytest.raises(InputError, match=r"Did you mean 'Great Tit'.*no zeros"):
        read_ebird(*files, species="Grate Tit")


def by_hand(checklists, keep, year):
    """For each site and year, its visits in order: whether each had a tit and a wren."""
    events, sites = defaultdict(list), defaultdict(list)
    for cells, birds in sorted(checklists, key=lambda each: int(each[0]["SAMPLING EVENT IDENTIFIER"][1:])):
        if cells["ALL SPECIES REPORTED"] == "1" and keep(cells):
            events[cells["GROUP IDENTIFIER"] or cells["SAMPLING EVENT IDENTIFIER"]].append((cells, birds))
    for copies in events.values():
        cells, names = copies[0][0], {bird[2] for _, birds in copies for bird in birds}
        site = f"{cells['LOCALITY ID']}_{cells['OBSERVER ID']}", year(cells["OBSERVATION DATE"])
        sites[site].append(
            (cells["OBSERVATION DATE"], cells["TIME OBSERVATIONS STARTED"], TIT in names, WREN in names)
        )
    return {site: [list(v[2:]) for v in sorted(visits)] for site, visits in sites.items() if len(visits) > 2}


def calendar(date):
    return int(date[:4])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "keep", "year"),
    [
        ({}, lambda cells: True, calendar),
        ({"region": "gb-wls, BCR0"}, lambda cells: cells["LOCALITY ID"] in ("L0", "L1", "L3"), calendar),
        ({"region": (-1, 50.5, 1, 53)}, lambda cells: cells["LOCALITY ID"] in ("L1", "L2", "L3"), calendar),
        (
            {"start": "2018-06-01", "end": pd.Timestamp("2020-02-29")},
            lambda cells: "2018-06-01" <= cells["OBSERVATION DATE"] <= "2020-02-29",
            calendar,
        ),
        ({"closure": "03-01:09-30"}, lambda cells: "03" <= cells["OBSERVATION DATE"][5:7] <= "09", calendar),
        (
            {"closure": ("10-01", "03-31")},
            lambda cells: not "04" <= cells["OBSERVATION DATE"][5:7] <= "09",
            lambda date: int(date[:4]) - (date[5:7] < "10"),
        ),
        (
            {"protocols": ["stationary", "Traveling"], "max_duration": 60},
            lambda cells: cells["PROTOCOL NAME"] != "Area" and cells["DURATION MINUTES"] in ("10", "60"),
            calendar,
        ),
    ],
)
def test_against_a_calculation_by_hand(save, monkeypatch, options, keep, year):
    monkeypatch.setattr(columns, "BLOCK_BYTES", 30_000)
    checklists = random_checklists(len(str(options)))
    files, expected = save(checklists), by_hand(checklists, keep, year)
    birds = read_ebird(*files, 3, 99, **options)
    years = birds.survey.season_labels.repeat(birds.survey.season_lengths)
    found = defaultdict(list)
    for site, visit in np.argwhere(birds.values[0] >= 0):
        found[birds.survey.site_ids[site], years[visit]].append(birds.values[:, site, visit].tolist())
    assert found == expected
    stacked = read_ebird(*files, 3, 99, stacked=True, **options)
    assert {
        site: y[y[:, 0] >= 0].tolist()
        for site, y in zip(stacked.survey.site_ids, stacked.values.transpose(1, 2, 0), strict=True)
    } == {f"{site}_{year}": visits for (site, year), visits in expected.items()}
    assert f"{birds.survey.visits_made} of {len(checklists)} checklists" in " ".join(birds.notes)


def test_surplus_visits_are_dropped_at_random_whatever_the_order_of_the_rows(save):
    checklists = [
        checklist(9 * site + day, f"2020-01-0{day}", wren(), locality=f"L{site}")
        for site in range(300)
        for day in range(1, 5)
    ]
    birds = read_ebird(*save(checklists), max_visits=2)
    days = birds.survey.visit_covariates["date"]
    assert (days[:, 0] < days[:, 1]).all()
    assert np.bincount(days.astype(int).ravel())[1:] / 300 == pytest.approx([0.5] * 4, abs=0.1)
    assert read_ebird(*save(checklists[::-1]), max_visits=2) == birds


def test_every_way_to_keep_the_files(save, tmp_path):
    files = save(SMALL)
    birds = read_ebird(*files)
    with zipfile.ZipFile(tmp_path / "download.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(files[0], files[0].name)
        archive.writestr(f"{files[1].name}.gz", gzip.compress(files[1].read_bytes()))
        archive.writestr("ebd_GB_relMay-2024_unvetted.txt", "")
    assert read_ebird(tmp_path / "download.zip") == read_ebird(tmp_path) == birds
    frames = [pd.read_csv(file, sep="\t", quoting=3).iloc[:, :-1] for file in files]
    assert read_ebird(*frames) == birds
    for frame, file in zip(frames, files, strict=True):  # as R writes them
        frame["ALL SPECIES REPORTED"] = frame["ALL SPECIES REPORTED"].map(["FALSE", "TRUE"].__getitem__)
        frame.rename(columns=lambda name: name.lower().replace(" ", "_")).to_csv(file, na_rep="NA")
    assert read_ebird(*files) == birds


@pytest.mark.parametrize(
    "change",
    [
        lambda text: "\ufeff" + text.replace("\n", "\r\n") + "\r\n",
        lambda text: text.replace("\t\n", "\n"),
        lambda text: text.replace("\t\n", "\n", 1),
        lambda text: text.replace(" of rain", "\tof rain", 1),
        lambda text: text + "\n" + text,
        lambda text: (
            text.replace("PROTOCOL NAME", "PROTOCOL TYPE")
            .replace("Traveling", "eBird - Traveling Count")
            .replace("Stationary", "eBird - Stationary Count")
        ),
    ],
)
def test_other_spellings_of_the_files(save, change):
    files = save(SMALL)
    birds = read_ebird(*files)
    for file in files:
        file.write_bytes(change(file.read_text()).encode())
    assert read_ebird(*files) == birds


@pytest.mark.parametrize("which", [0, 1])
def test_a_truncated_file(save, which):
    files = list(save(SMALL))
    text = files[which].read_bytes()
    files[which].write_bytes(text[:-30])
    with pytest.raises(InputError, match=rf"{files[which].name}: Line {len(text.splitlines())} .* cut short"):
        read_ebird(*files)
    files[which].write_bytes(text[:-5])
    with pytest.warns(OccjaxWarning, match="ends within a line"):
        read_ebird(*files)
    files[which] = files[which].with_suffix(".gz")
    files[which].write_bytes(gzip.compress(text)[:-30])
    with pytest.raises(InputError, match="cut short"):
        read_ebird(*files)


def test_observations_whose_checklists_are_missing(save):
    seen, made = save(SMALL)
    whole, rows = read_ebird(seen, made), made.read_text().splitlines(keepends=True)
    made.write_text("".join(rows[:3] + rows[4:]))  # the incomplete one would not have counted
    assert read_ebird(seen, made) == whole
    made.write_text("".join(rows[:1] + rows[2:]))
    with pytest.warns(OccjaxWarning, match="lacks those of 3 observations, such as S4"):
        assert read_ebird(seen, made).left_out["species"].dropna().tolist() == [WREN, WREN, "Paridae sp."]
    few = pd.read_csv(seen, sep="\t", quoting=3)[
        [columns.HEADERS[c] for c in ("checklist", "species", "count")]
    ]
    with pytest.warns(OccjaxWarning, match="lacks those of 3 observations"):
        assert read_ebird(few, made).left_out["time"].count() == 3
    made.write_text("".join(rows).replace("obsr1\tS", "obsr1\tS7").replace("S10", "S11"))
    with pytest.raises(InputError, match="shares none"):
        read_ebird(seen, made)


@pytest.mark.parametrize(
    ("year", "cells", "message", "remedy"),
    [
        (2020, {"state": "GB-WLS", "county": "GB-WLS-POW"}, "from GB-WLS", {"region": "GB-ENG"}),
        (2020, {"county": "GB-ENG-ESS"}, "from GB-ENG-ESS", {"region": "GB-ENG-KEN"}),
        (2019, {}, "before 2020-05-10", {"start": "2020-01-01"}),
    ],
)
def test_checklists_beyond_the_observations_warn_of_false_zeros(save, year, cells, message, remedy):
    covered = [checklist(day, f"2020-05-{day}", *[wren()] * (day % 2 == 0)) for day in range(10, 31)]
    beyond = [checklist(99 + day, f"{year}-05-{day}", locality="L2", **cells) for day in range(10, 31)]
    files = save(covered + beyond)
    with pytest.warns(OccjaxWarning, match=f"{message}.* 21 visits became zeros"):
        read_ebird(*files, max_visits=30)
    assert read_ebird(*files, **remedy).survey.sites == 1


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ({"duration": "1,5"}, {}, "Line 2, column DURATION MINUTES has '1,5'"),
        ({"observer": ""}, {}, "OBSERVER ID is empty"),
        ({"complete": "Y"}, {}, "not 1 or 0"),
        ({"time": "6.30"}, {}, "not a time"),
        ({}, {"min_visits": 5}, "0 of 9 checklists.*under 5 visits"),
        ({}, {"min_visits": 3, "max_visits": 2}, "at least 3"),
        ({}, {"protocols": "Stationary,Travelling"}, "Did you mean 'Traveling'"),
        ({}, {"region": ["GB", "Wales"]}, "Unknown region"),
        ({}, {"region": [1, 2, 3]}, "four numbers"),
        ({}, {"start": "05-15"}, "closure="),
        ({}, {"closure": "May"}, "month and day"),
    ],
)
def test_bad_input(save, cells, options, message):
    with pytest.raises(InputError, match=message):
        read_ebird(*save([checklist(99, "2020-05-09", **cells), *SMALL]), **options)


def test_the_wrong_files(save, monkeypatch):
    seen, made = save(SMALL)
    for files, message in {
        (seen,): "Give the checklists too",
        (made, seen): "holds observations",
        (made, made): "no column SCIENTIFIC NAME",
        (seen, "absent.txt"): "absent.txt: Cannot read",
    }.items():
        with pytest.raises(InputError, match=message):
            read_ebird(*files)
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(InputError, match="needs Polars"):
        read_ebird(seen, made)


def test_covariates_are_joined_by_locality(save, tmp_path):
    habitat = pd.DataFrame({"locality_id": [f"L{n}" for n in range(6, -1, -1)], "cover": range(60, -1, -10)})
    birds = read_ebird(
        *save(random_checklists(1)), site_covariates=habitat, traits={"mass": {WREN: 9, TIT: 18}}
    )
    assert birds.survey.site_covariates["cover"].tolist() == [
        10 * int(site[1]) for site in birds.survey.site_ids
    ]
    assert birds.traits["mass"].tolist() == [18, 9]
    occjax.write_csv(birds, tmp_path / "birds.csv")
    assert_array_equal(occjax.read_community(tmp_path / "birds.csv").values, birds.values)


def test_the_command_line(save, tmp_path):
    def histories(*words):
        app(["histories", *map(str, words)], standalone_mode=False)

    files, output = save(SMALL), tmp_path / "wren.csv"
    expected = read_ebird(*files, species=WREN, stacked=True, max_duration=60, closure="05-01:06-30")
    for given in (files, [tmp_path]):
        options = "--stacked --max-duration 60 --closure 05-01:06-30 --output".split()
        histories(*given, "--only", "Eurasian Wren", *options, output)
        assert_array_equal(occjax.read_community(output).values, expected.values)
    with pytest.raises(InputError, match="--occasion does not apply to eBird"):
        histories(*files, "--occasion", 3)
    with pytest.raises(InputError, match="would change the export"):
        histories(tmp_path, "--output", files[1])
