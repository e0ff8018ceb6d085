import pytest

from occjax import InputError
from occjax.data.survey import Survey


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_comments_frequencies_and_covariates(read, encoding):
    text = "/* Étang; two\r\nlines */\r\n01 2 120 1.5\r\n 2.5;  1. 1 /* ; */ 80 3 .;\r\n11 0 5 5 5;"
    assert read(text.encode(encoding), "a.INP", covariates=["elev", "wind.1", "wind.2"]) == Survey(
        [[0, 1], [0, 1], [1, None]], {"elev": [120, 120, 80]}, {"wind": [[1.5, 2.5], [1.5, 2.5], [3, None]]}
    )


@pytest.mark.parametrize(
    ("labels", "groups", "names"),
    [
        ("", 2, ["1", "2"]),
        ("", ["wet", "dry"], ["wet", "dry"]),
        ("glabel(1)=wet; glabel(2)=dry;", None, ["wet", "dry"]),
    ],
)
def test_groups(read, labels, groups, names):
    survey = read(labels + "01 2 1;\n11 0 1;", "a.inp", groups=groups)
    assert survey.y.tolist() == [[0, 1]] * 3 + [[1, 1]]
    assert survey.site_covariates["group"].cat.codes.tolist() == [0, 0, 1, 1]
    assert list(survey.site_covariates["group"].cat.categories) == names


def test_comments_name_the_sites(read):
    assert list(read("/* A */ 01 1;\n11 1; /* B */", "a.inp").site_ids) == ["A", "B"]


def test_unnamed_covariates_stay_site_covariates(read):
    assert list(read("01 1 5 6;", "a.inp", groups=1).site_covariates) == ["x1", "x2"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("01 1 0;", {}, "groups=2.*covariates="),
        ("01 1 0 5;", {"covariates": "elev"}, "followed by 3 columns"),
        ("01 1;", {"groups": 2}, "followed by 1 column"),
        ("01 1;", {"groups": 0}, "groups=0"),
        ("01 1 1;", {"groups": ["a", "a"]}, "must all differ"),
        ("01 1;\n11 1\n10 1;\n00 1;", {}, "line 2.*semicolon"),
        ("01 1;\n11 1", {}, "line 2 has no closing semicolon"),
        ("01 1;\n/* open\n11 1;", {}, "line 2 is never closed"),
        ("/* A 01 1;\n/* B */ 11 1;", {}, "line 1 runs into the next"),
        ("01 1;\n11 1;\n011 1;", {}, "Line 3.*most histories have 2 visits"),
        ("01 1;\n1x 1;", {}, "Line 2.*'1x'"),
        ("01 -1;", {}, "'-1', but a frequency"),
        ("01 0.5;", {}, "'0.5', but a frequency"),
        ("01 0;", {}, "no sites"),
        ("/* nothing */", {}, "no histories"),
        ("01 1;", {"site": "id"}, "site= does not apply"),
    ],
)
def test_doubts_stop_the_reading(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, "a.inp", **options)


def test_a_group_needs_no_label(read):
    survey = read("glabel(2)=South; 0101 1 0; 1100 0 2; 0000 3 1;", "a.inp")
    assert survey.site_covariates.to_dict("list") == {
        "group": ["1", "South", "South", "1", "1", "1", "South"]
    }
    assert read("glabel(1)=N; glabel(3)=S; 01 1 1 1 2.5;", "a.inp").site_covariates.shape == (3, 2)
    with pytest.raises(InputError, match="Pass groups=2"):
        read("glabel(1)=North; 0101 1 0; 1100 0 2;", "a.inp")
