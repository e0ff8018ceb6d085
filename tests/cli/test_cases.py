"""Awkward files and formulas, fitted in Python and by the command. Log-likelihoods are unmarked's."""

import os
import subprocess
import sys
import warnings
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xlwt

import occjax
from occjax.cli import options

TESTS = Path(__file__).parents[1]
CASES, FORMULAS = TESTS / "readers" / "tables" / "cases", TESTS / "formulas" / "recorded" / "survey.csv"
WREN = -9.9896  # of the constant model, for six sites that several cases share
HISTORIES = pd.read_csv(CASES / "id_column.csv").iloc[:, 1:].to_numpy().tolist()


def flags(options):
    words = []
    for name, value in options.items():
        values = [f"{key}={each}" for key, each in value.items()] if isinstance(value, dict) else [value]
        words += [word for each in values for word in (f"--{name.replace('_', '-')}", each)]
    return words


@pytest.fixture
def both(run):
    """Fit a file in both ways, which must agree, and give the fit and the notes."""

    def fit(file, reading=None, **formulas):
        with warnings.catch_warnings(action="ignore", category=occjax.OccjaxWarning):
            survey = occjax.read_survey(file, **reading or {})
            found = occjax.fit(survey, **formulas)
        printed, notes = run("fit", file, *flags(reading or {}), *flags(formulas), "--json")
        assert printed["loglik"] == pytest.approx(found.loglik, abs=1e-9) and printed["sites"] == found.sites
        assert [each["name"] for each in printed["coefficients"]] == found.coef.index.tolist()
        return found, notes

    return fit


@pytest.fixture
def refused(run):
    def refuse(file, message, reading=None, **formulas):
        with pytest.raises(occjax.InputError, match=message):
            occjax.fit(occjax.read_survey(file, **reading or {}), **formulas)
        assert message in run("fit", file, *flags(reading or {}), *flags(formulas), status=2)[1]

    return refuse


@pytest.mark.parametrize(
    ("file", "reading", "formulas", "loglik", "note"),
    [
        ("numbered_header.csv", {}, {}, -16.3311, "8 sites"),
        ("numbered_header.csv", {"site": 1}, {}, -16.3311, "8 sites"),
        ("month_columns.csv", {}, {}, -17.8294, "4 visits"),
        ("id_column.csv", {}, {}, WREN, "site IDs are in column 'site'"),
        (
            "history.csv",
            {"visit_covariates": {"effort": CASES / "effort.csv"}},
            {"p": "~ effort"},
            -14.2466,
            "",
        ),
        ("history.csv", {"site_covariates": CASES / "effort.csv"}, {"p": "~ effort"}, -14.2466, ""),
        (
            "history.csv",
            {"site_covariates": CASES / "stations.csv"},
            {"psi": "~ canopy"},
            -14.6611,
            "joined by",
        ),
        ("history.csv", {"site_covariates": CASES / "some_stations.csv"}, {}, -14.9852, "has no row for"),
        ("components.csv", {}, {"psi": "~ PC1"}, -14.7411, ""),
        ("rain_first.csv", {"detections": "y"}, {}, WREN, ""),
        ("twin_columns.txt", {}, {}, None, "read once"),
    ],
)
def test_files(both, file, reading, formulas, loglik, note):
    fit, notes = both(CASES / file, reading, **formulas)
    assert note in notes and (loglik is None or fit.loglik == pytest.approx(loglik, abs=1e-4))


def test_messages_name_the_cause(refused, run):
    counts = {"site": "site", "detections": "count"}
    refused(CASES / "two_species.csv", "Column 'species' holds several species", counts)
    wren, _ = run("fit", CASES / "two_species.csv", *flags(counts), "--only", "wren", "--json")
    in_python = occjax.fit(occjax.read_community(CASES / "two_species.csv", **counts)["wren"])
    assert [wren["loglik"], in_python.loglik] == pytest.approx([WREN] * 2, abs=1e-4)
    assert "as in --detections y." in run("fit", CASES / "rain_first.csv", status=2)[1]
    long = {"site": "site", "visit": "visit", "detections": "seen"}
    refused(CASES / "site_typo.csv", "'elev' varies only at site P3", long, psi="~ elev")


def test_a_row_of_units(both):
    rows = [f"S{at},{','.join(map(str, history))},{100 + at}" for at, history in enumerate(HISTORIES)]
    Path("a.csv").write_text("\n".join(["site,y1,y2,y3,elev", ",,,,m", *rows]))
    fit, notes = both("a.csv")
    assert "gives units" in notes and "Read 6 sites" in notes and fit.loglik == pytest.approx(WREN, abs=1e-4)


def test_workbooks(both, refused):
    old = xlwt.Workbook()
    sheet = old.add_sheet("a")
    for row, cells in enumerate([["y1", "y2", "y3"], *HISTORIES]):
        for column, cell in enumerate(cells):
            sheet.row(row).set_cell_error(column, "#DIV/0!") if row == column == 2 else sheet.write(
                row, column, cell
            )
    old.save("a.xls")
    refused("a.xls", "Row 3, column 'y3' has '#DIV/0!'")
    new = openpyxl.Workbook()
    new.active.append(["y1", "y2", "y3", "start"])
    for at, history in enumerate(HISTORIES):
        new.active.append([*history, (21.5 + at) / 24])
        new.active.cell(at + 2, 4).number_format = "h:mm"
    new.save("a.xlsx")
    assert "Times became hours" in both("a.xlsx")[1]
    assert occjax.read_survey("a.xlsx").site_covariates["start"].tolist() == [21.5 + at for at in range(6)]


def test_mark_and_presence(both):
    Path("a.inp").write_text("glabel(2)=South; 0101 1 0; 1100 0 2; 0000 3 1;")
    fit, notes = both("a.inp")
    assert fit.sites == 7 and "group (2 levels)" in notes
    for separator, twice in ((",", ""), ("\t", "\t2")):
        rows = [separator.join(map(str, history)) for history in HISTORIES]
        Path("a.pao").write_text("\n".join(["6\t3", rows[0] + twice, *rows[1:], "0", "0"]))
        expected = occjax.fit(HISTORIES + HISTORIES[:1] * bool(twice)).loglik
        assert both("a.pao")[0].loglik == pytest.approx(expected)
    numbered = ["0", "1", "SURVEY", *["1\t2\t3"] * 6]
    Path("a.pao").write_text("\n".join(["6\t3", *rows, *numbered]))
    assert "C(SURVEY)" in both("a.pao")[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("psi", "loglik", "coefficients"),
    [
        ("~ 0 + wooded", -303.8775, 3),
        ("~ e:wooded", -298.8168, 4),
        ("~ wooded/e", -292.0258, 5),
        ("~ I(zone == 2 | e > 0)", -307.3287, 3),
        ("~ pmax(e, 0, forest)", -308.6260, 3),
        ("~ ns(e, 2):habitat", -298.5569, 8),
        ("~ 0 + ns(e, 2)", -304.6279, 3),
        ("~ bs(e, knots=c(0.5, -0.5), degree=1)", -299.2175, 5),
        ("~ e + (forest - 1)", -296.3007, 3),
        ("~ (1 + e) * forest", -293.1230, 5),
        ("~ ns(e)", -299.3274, 3),
        ("~ factor(zone, c(3, 2, 1))", -310.9637, 4),
    ],
)
def test_formulas(both, psi, loglik, coefficients):
    fit, _ = both(FORMULAS, {"categorical": "zone"}, psi=psi)
    assert (fit.loglik, len(fit.coef)) == pytest.approx((loglik, coefficients), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["fit", "histories", "help", "library"])
def test_a_western_console_stops_nothing(tmp_path, how):
    birds = occjax.example_survey().to_frame().rename(columns={"elev": "высота"})
    occjax.write_csv(birds, tmp_path / "a.csv")
    (tmp_path / "r.csv").write_text(occjax.example_records()[0].read_text().replace("fox", "狐"), "utf-8")
    printing = (
        "import occjax as o; s = o.read_survey('a.csv'); print(s, o.goodness_of_fit(o.fit(s), replicates=9))"
    )
    words = {
        "fit": ["-m", "occjax", "fit", "a.csv", "--psi", "~ высота", "--goodness-of-fit", "20"],
        "histories": ["-m", "occjax", "histories", "r.csv", occjax.example_records()[1], "--output", "h.csv"],
        "help": ["-m", "occjax", "fit", "--help"],
        "library": ["-c", printing],
    }
    western = os.environ | {"PYTHONIOENCODING": "cp1252:strict", "PYTHONPATH": str(TESTS.parent)}
    done = subprocess.run([sys.executable, *words[how]], capture_output=True, cwd=tmp_path, env=western)
    assert done.returncode == 0 and done.stdout, done.stderr


@pytest.mark.slow
def test_tallies_totals_and_measurements(run, tmp_path):
    cases = TESTS / "readers" / "tables" / "cases"
    totals = cases / "totals.csv", "--detections", "days_seen", "--trials", "days"
    assert "-22.04" in run("fit", *totals)[0]
    assert '--method "conditional"' in run("fit", *totals, "--method", "partial", status=2)[1]
    notes = run("fit", cases / "tally.csv", "--species", "wren,tit", "--only", "wren", "--blank", 0)[1]
    assert "Blanks among the detections were read as 0" in notes
    (tmp_path / "waits.csv").write_text("y1,y2\n0.5,2.5\n1.5,0\n")
    assert "pass --continuous" in run("fit", "waits.csv", "--detections", "y", status=2)[1]
    assert options.read(tmp_path / "waits.csv", {"continuous": True}).values.tolist() == [
        [0.5, 2.5],
        [1.5, 0],
    ]
