"""A wide and a long table, saved and typed in the ways that people do."""

import io
import re
import unicodedata

import pandas as pd
import pytest

from occjax import InputError
from occjax.data.survey import Survey
from occjax.readers.tables import read_survey

WIDE = """\
site,y.1,y.2,elev,habitat,wind.1,wind.2
007,0,1,1250.5,forêt,1.5,-2.25
Étang,1,NA,980,meadow,2,NA
7,0,0,2310,forêt,0.5,4
D,1,1,15,forêt,3.5,4
"""
LONG = """\
site,round,seen,elev,habitat,wind
007,1,0,1250.5,forêt,1.5
007,2,1,1250.5,forêt,-2.25
Étang,1,1,980,meadow,2
Étang,2,NA,980,meadow,NA
7,1,0,2310,forêt,0.5
7,2,0,2310,forêt,4
D,1,1,15,forêt,3.5
D,2,1,15,forêt,4
"""


@pytest.fixture(params=["wide", "long"])
def sample(request):
    wide = request.param == "wide"
    expected = Survey(
        [[0, 1], [1, None], [0, 0], [1, 1]],
        {"elev": [1250.5, 980, 2310, 15], "habitat": ["forêt", "meadow", "forêt", "forêt"]},
        {"wind": [[1.5, -2.25], [2, None], [0.5, 4], [3.5, 4]]} | ({} if wide else {"round": [[1, 2]] * 4}),
        site_ids=["007", "Étang", "7", "D"],
    )
    options = {} if wide else {"site": "site", "visit": "round", "detections": "seen"}
    return WIDE if wide else LONG, options, expected


def rows(text):
    return [line.split(",") for line in text.splitlines()]


def each_row(change):
    return lambda text: "".join(",".join(change(row)) + "\n" for row in rows(text))


def detections_as(no, yes):
    def change(text):
        header, *body = rows(text)
        at = [i for i, name in enumerate(header) if name in ("y.1", "y.2", "seen")]
        body = [[{"0": no, "1": yes}.get(c, c) if i in at else c for i, c in enumerate(row)] for row in body]
        return "\n".join(map(",".join, [header, *body]))

    return change


def continental(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


SAME = {
    "clean": lambda text: text,
    **{
        encoding: lambda text, encoding=encoding: text.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"ends {end!r}": lambda text, end=end: text.replace("\n", end) for end in ("\r\n", "\r")},
    **{
        f"split by {mark!r}": lambda text, mark=mark: text.replace(",", mark)
        for mark in ("\t", ";", "|", "  ")
    },
    **{
        f"missed as {code!r}": lambda text, code=code: text.replace("NA", code)
        for code in ("", "-", ".", "n/a")
    },
    "decimal commas": continental,
    "decimal commas and titles": lambda text: "Birds, 2021\nBy Ann, José\n\n" + continental(text),
    "thousands commas": lambda text: text.replace("1250.5", '"1,250.5"').replace("2310", '"2,310"'),
    "thousands points": lambda text: continental(text).replace("1250", "1.250").replace("2310", "2.310"),
    "minus sign": lambda text: text.replace("-", "−"),
    "title": lambda text: "Bird survey,,,\n\n" + text,
    "details above": lambda text: "Year,2021\nSites,4\n" + text,
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "empty rows": lambda text: "\n" + text.replace("\n7,", "\n,,,\n \n7,") + ",,,,\n\n",
    "empty columns": each_row(lambda row: ["", *row[:2], "", *row[2:], ""]),
    "stray spaces": each_row(lambda row: [f" {cell}\xa0 " for cell in row]),
    "quoted": each_row(lambda row: [f'"{cell}"' for cell in row]),
    "columns reversed": each_row(reversed),
    "header case": lambda text: text.replace("site", "Site").replace("y.2", "Y.2").replace("seen", "SEEN"),
    "value case": lambda text: text.replace("forêt", "FORÊT", 1),
    "accent left off": lambda text: text.replace("forêt", "foret", 1),
    "accents apart": lambda text: unicodedata.normalize("NFD", text),
    "TRUE and FALSE": detections_as("FALSE", "TRUE"),
    "yes and no": detections_as("no", "Yes"),
    "0.0 and 1.0": detections_as("0.0", "1.0"),
    "row names of write.csv": lambda text: "".join(
        f'"{number or ""}",{line}\n' for number, line in enumerate(text.splitlines())
    ),
    "row names of write.table": lambda text: "".join(
        f"{number}," * (number > 0) + f"{line}\n" for number, line in enumerate(text.splitlines())
    ),
}

REFUSED = {
    "typo in a number": (
        lambda text: text.replace("980", "98O"),
        r"column 'elev' has '98O'.*categorical=elev",
    ),
    "infinity": (lambda text: text.replace("980", "inf"), "column 'elev' has 'inf'"),
    "two decimal marks": (lambda text: text.replace("3.5", '"3,5"'), "has '3,5', whose decimal mark"),
    "-9 as a detection": (detections_as("0", "-9"), r"Row \d, column '(y.2|seen)' has '-9'.*missing=-9"),
    "0.5 as a detection": (detections_as("0.5", "1"), r"Row 2, column '(y.1|seen)' has '0.5'"),
    "a cell too many": (lambda text: text.replace("1250.5", "1250,5"), "Row 2 has . cells, but the header"),
    "a cell too few": (lambda text: text.replace(",1250.5", ""), "Row 2 has . cells, but the header"),
    "open quote": (lambda text: text.replace("-2.25", '"-2.25'), "a quote opens there"),
    "no site ID": (lambda text: text.replace("Étang", ""), "has no site ID"),
    "totals": (lambda text: text + "Total" + ",3" * text.split()[0].count(","), "begins with 'Total'"),
    "repeated name": (lambda text: text.replace("habitat", "elev"), "More than one column is named 'elev'"),
    "stray byte": (lambda text: text.encode().replace(b"meadow", b"m\xe9adow", 1), "stray byte on line"),
    "header only": (lambda text: text.split()[0], "no rows of data"),
    "empty": (lambda text: "", "is empty"),
    "binary": (lambda text: b"\x89PNG\0\0\0" + text.encode(), "neither text nor Excel"),
}


@pytest.mark.parametrize("way", SAME)
def test_the_result_is_that_of_the_clean_file(read, sample, way):
    text, options, expected = sample
    assert read(SAME[way](text), **options) == expected


@pytest.mark.parametrize("fault", REFUSED)
def test_the_cause_is_named(read, sample, fault):
    text, options, _ = sample
    change, message = REFUSED[fault]
    with pytest.raises(InputError, match=f"^survey.csv: .*{message}"):
        read(change(text), **options)


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
def test_workbooks(read, workbook, sample, suffix):
    text, options, expected = sample
    number = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")
    typed = [[None, *(float(cell) if number.fullmatch(cell) else cell for cell in row)] for row in rows(text)]
    assert read(workbook(suffix, Birds=[["Title"], [], *typed]), f"survey.{suffix}", **options) == expected


def test_data_frames(sample):
    text, options, expected = sample
    frame = pd.read_csv(io.StringIO(text + ",,,,,\n"), dtype={"site": str})
    for table in (frame, frame.convert_dtypes(), frame.astype(object), frame.set_index("site")):
        assert read_survey(table, **options) == expected


def test_a_code_for_missing(read, sample):
    text, options, expected = sample
    assert read(text.replace("NA", "-9.0"), missing=-9, **options) == expected


def test_other_code_pages(read):
    text = "site,y1,y2\nСосновый бор,0,1\nБерёзовая роща,1,1\nДальнее болото,0,0\n"
    guessed = read(text.encode("cp1251"))
    assert guessed == read(text) == read(text.encode("koi8-r"), encoding="koi8-r")
    assert any("cp1251" in note and "encoding=" in note for note in guessed.notes)
    with pytest.raises(InputError, match="Unknown encoding 'klingon'"):
        read(text, encoding="klingon")
