import shlex
from html import unescape
from pathlib import Path

import numpy as np
import pytest
from geotiffs import read, write

import occjax
from occjax import data

BIRDS = str(Path(data.__file__).with_name("simulated_birds.csv"))
FIT = ["fit", BIRDS, "--psi", "~ elev + forest", "--p", "~ wind"]
ELEV = np.array([[500.0, 900.0]])


def command_in(report):
    text = Path(report).read_text(encoding="utf-8")
    return shlex.split(unescape(text.partition("<pre>")[2].partition("</pre>")[0]))[1:]


def test_checks_equal_the_library_s(run, fitted):
    result, _ = run(*FIT, *"--residuals --cross-validate 3 --fold-by habitat --seed 5 --json".split())
    assert result["cross_validation"]["loglik"] == pytest.approx(
        occjax.cross_validate(fitted, by="habitat").loglik
    )
    tests = {row["name"]: row["detection"] for row in result["residuals"]["tests"]}
    assert tests == pytest.approx(fitted.quantile_residuals(seed=5).tests["detection"].to_dict())


@pytest.mark.parametrize(
    "command",
    [
        [*FIT, "--cross-validate", "3"],
        [
            "select",
            BIRDS,
            *"--psi elev,forest --always p=wind --strategy exhaustive --cross-validate 3".split(),
        ],
        "study --sites 30 --visits 3 --psi 0.5 --p 0.4 --replicates 50".split(),
    ],
    ids=lambda command: command[0],
)
def test_the_command_in_a_report_repeats_it(run, command):
    out, err = run(*command, "--report", "report.html")
    page = Path("report.html").read_text(encoding="utf-8")
    warned = [line.removeprefix("Warning: ") for line in err.splitlines() if line.startswith("Warning: ")]
    assert all(text in unescape(page) for text in warned)
    assert run(*command_in("report.html"))[0] == out
    assert Path("report.html").read_text(encoding="utf-8") == page


def test_a_map_from_layers_constants_and_codes(run, birds):
    levels = list(birds.site_covariates["habitat"].cat.categories)
    write("elev.tif", ELEV), write("habitat.tif", np.array([[2, 9]], "uint8"))
    flags = "--map psi.tif --layer elev=elev.tif --layer habitat=habitat.tif --constant forest=0.5".split()
    codes = f"habitat=1:{levels[0]},2:{levels[1]},9:"
    out, _ = run("fit", BIRDS, "--psi", "elev + forest + habitat", *flags, "--codes", codes)
    fit = occjax.fit(birds, psi="elev + forest + habitat")
    expected = fit.predict("psi", {"elev": ELEV[0], "forest": 0.5, "habitat": [levels[1], None]})
    np.testing.assert_allclose(read("psi.tif"), expected, rtol=2e-7)
    assert "1 cell with data, 0.0% of them outside the survey's range" in out
    assert "with --codes." in run("fit", BIRDS, "--psi", "elev + forest + habitat", *flags, status=2)[1]


def test_a_map_of_a_model_average_from_named_bands(run, birds):
    write("all.tif", ELEV / 300, ELEV, names=("wind", "elev"))
    flags = "--psi elev --p wind --strategy exhaustive --map p.tif --map-of p --layer all.tif --json".split()
    assert run("select", BIRDS, *flags)[0]["map"]["cells"] == 2
    selection = occjax.select(birds, psi=["elev"], p=["wind"], strategy="exhaustive")
    np.testing.assert_allclose(read("p.tif"), selection.predict("p", {"wind": ELEV[0] / 300}), rtol=2e-7)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--map psi.tif", "A map needs one --layer"),
        ("--map psi.tif --layer a.tif --layer elev=b.tif", "A map needs one --layer"),
        ("--layer elev=elev.tif", "Name the file for the map"),
        ("--map elev.tif --layer elev=elev.tif", "would overwrite"),
        ("--map psi.tif --layer a.tif --codes habitat=wood", "Write --codes as"),
        ("--map psi.tif --layer elev=absent.tif", "There is no file 'absent.tif'"),
        ("--fold-by habitat", "Add --cross-validate"),
        ("--report nowhere/report.html", "a folder that exists"),
        ("--report same --output same", "would overwrite"),
    ],
)
def test_hopeless_flags_are_refused_before_the_fit(run, flags, message):
    write("elev.tif", ELEV)
    out, err = run(*FIT, *flags.split(), status=2)
    assert message in err and not out and "Read 150" not in err
