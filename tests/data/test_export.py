import csv
import os

import numpy as np
import pandas as pd
import pytest

from occjax import InputError
from occjax.data.export import write_atomically, write_csv


def test_text_cannot_become_a_formula(tmp_path):
    cells = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t1", "plain\r=1", -1.5]
    write_csv(pd.DataFrame({"=name": cells, "level": pd.Categorical(["=x"] * 8)}), tmp_path / "a.csv")
    with open(tmp_path / "a.csv", newline="") as file:
        text, levels = zip(*csv.reader(file), strict=True)
    assert text == ("'=name", *(f"'{cell}" for cell in cells[:6]), "plain\r=1", "-1.5")
    assert set(levels) == {"level", "'=x"}


def test_numbers_keep_every_digit(tmp_path):
    table = pd.DataFrame({"x": [-1 / 3, 1e-300, np.nan], "n": [-1, 2**60, 0]})
    write_csv(table, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().split() == ["x,n", f"{-1 / 3!r},-1", f"1e-300,{2**60}", ",0"]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "a", b"old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(tmp_path / "a", b"new")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("a", b"old")]


@pytest.mark.parametrize("name", ["absent/a", "."])
def test_an_impossible_path_is_named(tmp_path, name):
    with pytest.raises(InputError, match="Cannot write"):
        write_atomically(tmp_path / name, b"")


def test_links_and_permissions_survive(tmp_path):
    target, link = tmp_path / "a", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    write_atomically(link, b"new")
    assert (link.is_symlink(), target.read_bytes(), target.stat().st_mode & 0o777) == (True, b"new", 0o600)


def test_row_labels_are_kept(tmp_path):
    for labels, lines in [
        (pd.Index(["=a", "b"]), ["name,se", "'=a,1", "b,2"]),
        (pd.RangeIndex(1, 3, name="site"), ["site,se", "1,1", "2,2"]),
    ]:
        write_csv(pd.Series([1, 2], labels, name="se"), tmp_path / "a.csv")
        assert (tmp_path / "a.csv").read_text().split() == lines
