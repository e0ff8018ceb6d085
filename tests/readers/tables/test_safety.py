"""Workbooks, size limits, and text that must stay text."""

import io
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest

from occjax import InputError
from occjax.readers.tables import limits, read_survey

ROWS = [["y1", "y2"], [0, 1]]


def refused_early(read, content, name, **options):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="the limit is"):
            read(content, name, **options)
        return tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.inp", "01 1000000000000;"),
        ("a.inp", "01 1e308;\n11 1e308;"),
        ("a.inp", "0" * 5000 + " 1000000;"),
        ("a.pao", "1000000000000\t5\n"),
        ("a.pao", "5\t1000000000000\n"),
        ("a.pao", "9000000\t9000\n"),
        ("a.pao", "1\t2\n0\t1\t1e12\n"),
        ("a.csv", "ch,freq\n01,1e12\n"),
        ("a.csv", "0," * 30_000),
    ],
    ids=lambda value: value[:20],
)
def test_absurd_sizes_are_refused_before_allocating(read, name, text):
    assert refused_early(read, text, name)


def test_one_site_with_very_many_visits(read):
    text = "site,y\n" + "A,1\n" * 9_000 + "".join(f"{site},0\n" for site in range(30_000))
    assert refused_early(read, text, "a.csv", site="site", detections="y")


def test_a_workbook_that_unpacks_to_gigabytes(read, workbook):
    content = bytearray(workbook(Birds=ROWS))
    struct.pack_into("<I", content, content.index(b"PK\x01\x02") + 24, 4_000_000_000)
    assert refused_early(read, bytes(content), "a.xlsx")


def test_a_workbook_with_a_far_away_cell(read, workbook):
    moved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(Birds=ROWS))) as old, zipfile.ZipFile(moved, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'r="B2"', b'r="XFD1048576"'))
    assert refused_early(read, moved.getvalue(), "a.xlsx")


def test_a_file_beyond_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 5)
    assert refused_early(read, "y1,y2\n0,1\n", "a.csv")


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
def test_several_sheets(read, workbook, suffix):
    content = workbook(suffix, Frogs=ROWS, Empty=[], Toads=[[1, 1, 0]])
    with pytest.raises(InputError, match=r"several sheets: 'Frogs', 'Toads'\. Choose one with sheet="):
        read(content, f"a.{suffix}")
    with pytest.raises(InputError, match="Did you mean 'Toads'"):
        read(content, f"a.{suffix}", sheet="Toad")
    assert read(content, f"a.{suffix}", sheet="toads").y.tolist() == [[1, 1, 0]]


def test_a_spreadsheet_error_is_not_a_missed_visit(read, workbook):
    with pytest.raises(InputError, match="Row 3, column 'y2' has '#DIV/0!'"):
        read(workbook(Birds=[*ROWS, [1, "#DIV/0!"]]), "a.xlsx")


def test_sources_that_are_no_survey(tmp_path):
    for source, message in [
        (tmp_path / "absent.csv", "No such file"),
        (tmp_path, "Cannot open"),
        (np.zeros((2, 2)), r"use occjax\.Survey"),
    ]:
        with pytest.raises(InputError, match=message):
            read_survey(source)


def test_text_from_a_file_stays_text(read):
    survey = read("y1,y2,<b>\x1b[2J,who\n0,1,5,=1+1\n")
    assert survey.site_covariates["who"].tolist() == ["=1+1"]
    assert "\x1b" not in repr(survey) + "".join(survey.notes)
    assert "<b>" not in survey._repr_html_()
    with pytest.raises(InputError) as error:
        read("y1,y2,\x1b[2J\n0,1,5\n0,1,5x\n")
    assert "\x1b" not in str(error.value)
