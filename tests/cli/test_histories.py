import io
import subprocess
import sys

import pandas as pd

import occjax


def histories(*arguments, status=0):
    command = [sys.executable, "-m", "occjax", "histories", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == status, done.stderr
    return done


def test_the_table_reads_back_and_strays_are_listed(tmp_path):
    records, stations = occjax.example_records()
    (tmp_path / "r.csv").write_text(records.read_text() + "Z9,fox,2023-05-20 10:00:00\n")
    written = ["--output", tmp_path / "h.csv", "--left-out", tmp_path / "lost.csv"]
    done = histories(tmp_path / "r.csv", stations, "--occasion", 10, *written)
    assert "10 species at 80 sites" in done.stdout and "Warning: Left out 1 record" in done.stderr
    assert occjax.read_community(tmp_path / "h.csv") == occjax.read_records(records, stations, occasion=10)
    assert pd.read_csv(tmp_path / "lost.csv")["site"].tolist() == ["Z9"]


def test_one_species_goes_to_the_screen_as_a_survey():
    table = pd.read_csv(io.StringIO(histories(*occjax.example_records(), "--only", "fox").stdout))
    fox = occjax.read_records(*occjax.example_records())["fox"]
    assert occjax.read_survey(table.drop(columns="species")) == fox


def test_an_export_is_not_overwritten(tmp_path):
    (tmp_path / "images.csv").write_text("precious")
    assert (
        "would change the export" in histories(tmp_path, "--output", tmp_path / "images.csv", status=2).stderr
    )
