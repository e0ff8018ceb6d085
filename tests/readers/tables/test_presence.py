import pytest

from occjax import InputError
from occjax.data.survey import Survey

PAO = (
    "2\t4\n0\t1\t-\t0\t\n1\t1\t0\t0\t\n"
    "1\nelev\n120\n-1\n"
    "1\nwind\n1\t2\t-\t3\n4\t5\t6\t7\n"
    "4;1\nA title\nsite A\nsite B\n1-1\n1-2\n1-3\n1-4\n0\n"
)
EXPECTED = Survey(
    [[0, 1, None, 0], [1, 1, 0, 0]],
    {"elev": [120, -1]},
    {"wind": [[1, 2, None, 3], [4, 5, 6, 7]]},
    site_ids=["site A", "site B"],
)


@pytest.mark.parametrize(
    ("old", "new"),
    [("", ""), ("\n", "\r\n"), ("\t", " "), ("A title", ""), ("1\t-\t0", "1\t-1\t0"), ("\t-\t", "\t\t")],
)
def test_covariates_and_site_names(read, old, new):
    assert read(PAO.replace(old, new), "a.pao") == EXPECTED


def test_frequencies(read):
    assert read("2\t2\n0\t1\t2\n1\t1\t1\n0\n0\n", "a.pao").y.tolist() == [[0, 1], [0, 1], [1, 1]]


@pytest.mark.parametrize(
    ("seasons", "lengths"), [("2,2", (2, 2)), ("2", (2, 2)), ("1,3;1", (1, 3)), ("1,0,3,0", (1, 0, 3))]
)
def test_several_seasons_are_pooled_only_on_request(read, seasons, lengths):
    text = PAO.replace("4;1", seasons)
    assert read(text, "a.pao").season_lengths == lengths
    assert read(text, "a.pao", visits=4) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PAO[:13], "shorter than its header declares.*1 of the 2 lines of the detections"),
        (PAO[: PAO.index("4\t5")], "shorter than its header declares.*'wind'"),
        ("3" + PAO[1:], "Line 4 has 1 values.*shorter than its header"),
        ("1" + PAO[1:], "Line 3.*number of site covariates"),
        (PAO.replace("2\t4", "2\t3", 1), "Line 10 has 4 values"),
        (PAO.replace("1\t1\t0", "1\t0.5\t0"), "Line 3, column 'visit 2' has '0.5'"),
        (PAO.replace("wind", "elev"), "same name"),
        (PAO.replace("4;1\n", ""), "visits in a season"),
        ("site,y1\n", "numbers of sites and visits"),
    ],
)
def test_doubts_stop_the_reading(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, "a.pao")


@pytest.mark.parametrize("comma", [",", ", "])
def test_commas_between_values(read, comma):
    assert read(PAO.replace("\t", comma), "a.pao") == EXPECTED


@pytest.mark.parametrize("gap", ["\t", " ", ","])
def test_a_frequency_on_only_some_rows(read, gap):
    survey = read("3 2\n0 1\n1 1 2\n0 0\n1\nelev\n5\n6\n7\n0\n".replace(" ", gap), "a.pao")
    assert survey.site_covariates["elev"].tolist() == [5, 6, 6, 7]
    assert "Only lines 3 end in a frequency. Every other line is one site." in survey.notes


def test_decimal_commas_stay_decimal(read):
    assert read("1 2\n0 1\n0\n1\nw\n1,5 2,5\n", "a.pao").visit_covariates["w"].tolist() == [[1.5, 2.5]]


def test_the_factor_that_rpresence_adds_is_explained(read):
    assert any("C(SURVEY)" in note for note in read(PAO.replace("wind", "SURVEY"), "a.pao").notes)


def test_seasons_that_do_not_add_up(read):
    with pytest.raises(InputError, match="does not make 4 in all"):
        read(PAO.replace("4;1", "3"), "a.pao")
    assert read(PAO.replace("4;1", "3"), "a.pao", seasons=[3, 1]).seasons == 2
