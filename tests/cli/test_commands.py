import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import occjax
from occjax import data

BIRDS = str(Path(data.__file__).with_name("simulated_birds.csv"))
FORMULAS = ["--psi", "~ elev + forest", "--p", "~ wind"]
SCENARIO = "--sites 30 --visits 3,4 --psi 0.5 --p 0.4".split()


def test_fit_prints_results_and_notes_apart(run, fitted):
    out, err = run("fit", BIRDS, *FORMULAS)
    assert out == f"{fitted}\n" and "Read 150 sites and 4 visits" in err


def test_fit_as_json_with_everything(run, fitted):
    extras = "--profile --goodness-of-fit 50 --seed 1 --output sites.csv --start psi:elev=0.01 --json".split()
    result, _ = run("fit", BIRDS, *FORMULAS, *extras)
    table = pd.DataFrame(result["coefficients"]).set_index("name").rename_axis(None)
    pd.testing.assert_frame_equal(table, fitted.coefficients)
    assert (result["status"], result["loglik"]) == ("converged", pytest.approx(fitted.loglik))
    assert result["probabilities"]["psi"] == pytest.approx(fitted.probabilities.loc["psi"].to_dict())
    assert len(result["profile_intervals"]) == 5 and 0 < result["goodness_of_fit"]["p_value"] <= 1
    np.testing.assert_allclose(pd.read_csv("sites.csv")["occupied"], fitted.site_occupancy(), rtol=1e-6)


def test_model_options_reach_the_fit(run, birds, formulas):
    result, _ = run("fit", BIRDS, *FORMULAS, "--links", "psi=cloglog,p=probit", "--json")
    assert result["loglik"] == occjax.fit(birds, links={"psi": "cloglog", "p": "probit"}, **formulas).loglik
    result, _ = run("fit", BIRDS, *FORMULAS, "--method", "partial", "--json")
    assert result["loglik"] == occjax.fit(birds, method="partial", **formulas).loglik


def test_a_boundary_is_a_warning_and_null(run):
    Path("y.csv").write_text("y1,y2,y3\n1,0,-9\n0,1,0\n0,0,0\n")
    result, err = run("fit", "y.csv", "--missing", "-9", "--json")
    assert result["status"] == "boundary" and result["probabilities"]["psi"]["se"] is None
    assert "Warning: The estimate is on the boundary" in err


@pytest.mark.parametrize("name", ["salamander.inp", "bullfrogs.csv"])
def test_real_surveys(run, shared, name):
    case = next(c for c in json.loads((shared / "reference" / "fits.json").read_text()) if c["file"] == name)
    result, _ = run("fit", shared / "surveys" / name, "--json")
    assert [row["estimate"] for row in result["coefficients"]] == pytest.approx(case["coef"], abs=1e-6)
    assert result["loglik"] == pytest.approx(case["loglik"], abs=1e-5)


def test_select(run):
    options = "--psi elev,forest --always p=wind --strategy exhaustive --output table.csv --json".split()
    result, _ = run("select", BIRDS, *options)
    assert result["best"]["formulas"] == {"psi": "~ elev + forest", "p": "~ wind"}
    assert len(result["table"]) == len(pd.read_csv("table.csv")) == 4


def test_study(run):
    result, _ = run("study", *SCENARIO, "--exact", "--keep", "interior", "--estimates", "all.csv", "--json")
    expected = occjax.exact_study(occjax.Scenario.grid(sites=30, visits=[3, 4], psi=0.5, p=0.4)).summary(
        "interior"
    )
    pd.testing.assert_frame_equal(pd.DataFrame(result["summary"]), expected)
    assert pd.read_csv("all.csv")["weight"].sum() == pytest.approx(4)
    out, _ = run("study", BIRDS, *FORMULAS, "--method", "full", "--replicates", 20, "--seed", 3)
    assert "20 simulated replicates, seed 3" in out and "psi:forest" in out


def test_plan(run):
    result, _ = run("plan", "--psi", 0.5, "--p", 0.5, "--budget", 300, "--json")
    assert (result["designs"][0]["sites"], result["designs"][0]["visits"]) == (100, 3)
    assert "best first" in run("plan", "--psi", 0.5, "--p", 0.5, "--se", 0.1)[0]


def test_reproduce(run):
    out, _ = run("reproduce", "--replicates", 2000)
    rows = [line.split() for line in out.splitlines()]
    assert ["full", "p", "0.780", "0.7815", "misprint", "[1]"] in rows
    assert any(row[3:4] == ["1.021"] and row[5:] == ["0.9372", "misprint", "[4]"] for row in rows)
    assert all(f"Table {number}:" in out for number in (1, 2, 3))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.csv"], "absent.csv"),
        (["fit", BIRDS, "--psi", "~ elve"], "Did you mean 'elev'"),
        (["fit", BIRDS, "--gamma", "~ 1"], "Use --model dynamic"),
        (["fit", BIRDS, "--links", "cloglog"], "NAME=VALUE"),
        (["fit", BIRDS, "--output", "no/such.csv"], "folder that exists"),
        (["fit", "mine.csv", "--output", "./mine.csv"], "would overwrite"),
        (["fit", BIRDS, "--model", "royle_nichols", "--method", "partial"], 'Use --method "full"'),
        (["study", "--sites", "30"], "Give --visits, --psi, --p"),
        (["study", *SCENARIO, "--sites", "many"], "needs a number"),
        (["study", *SCENARIO, "--exact", "--seed", "1"], "Leave out --seed"),
        (["plan", "--psi", "2", "--p", "0.5", "--se", "0.1"], "below 1"),
    ],
)
def test_bad_input_exits_2_with_a_message(run, arguments, message):
    out, err = run(*arguments, status=2)
    assert not out and message in err


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "occjax", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "Fit a model" in done.stdout and "typer" in imported and not imported & {"jax", "pandas", "numpy"}


def test_fit_samples_the_posterior(run, tmp_path):
    random = np.random.default_rng(1)
    y = 1 * ((random.random((30, 1)) < 0.6) & (random.random((30, 4)) < 0.4))
    np.savetxt(tmp_path / "small.csv", y, "%d", ",", header="y1,y2,y3,y4", comments="")
    out, _ = run(*"fit small.csv --posterior --prior-of p=0.3,0.05 --seed 1 --json".split())
    posterior = occjax.sample(y, prior={"p": (0.3, 0.05)}, seed=1)
    assert [row["estimate"] for row in out["coefficients"]] == pytest.approx(posterior.coef.tolist())
    assert (out["method"], out["seed"], "aic" in out) == ("importance", 1, False)
    assert "Add --posterior" in run("fit", "small.csv", "--draws", 100, status=2)[1]
    assert "--profile belongs to" in run("fit", "small.csv", "--posterior", "--profile", status=2)[1]
