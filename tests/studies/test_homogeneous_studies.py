import itertools
from collections import Counter

import independent
import numpy as np
import pandas as pd
import pytest
from scipy.special import logit
from scipy.stats import chisquare

import occjax
from occjax import InputError, OccjaxWarning, Scenario, exact_study, progress, run_study

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge:occjax.OccjaxWarning")
OUTCOME = ["detected_sites", "visits_after_first", "detections"]
SMALL = Scenario(100, 5, 0.4, 0.2)


def law(study):
    return study.estimates().query("method == 'full'").set_index(OUTCOME)["weight"]


@pytest.mark.parametrize("number", range(7))
def test_exact_studies_give_the_reference_values(paper, number):
    case = paper["scenarios"][number]
    exact = case["exact"]
    methods = [name for name in ("partial", "full") if name in exact]
    study = exact_study(Scenario(case["sites"], case["visits"], case["psi"], case["p"]), methods=methods)
    assert study.left_out < 1e-7
    for row in study.summary(keep="interior").itertuples():
        assert row.kept == pytest.approx(exact["kept"], abs=2e-4)
        for figure in ("median", "median_se", "mad"):
            assert getattr(row, figure) == pytest.approx(
                exact[row.method][f"{figure}_{row.parameter}"], abs=2e-4
            )
        if row.method == "partial" and "efficiency" in exact:
            assert row.efficiency == pytest.approx(exact["efficiency"][row.parameter], abs=1e-3)


def test_the_enumeration_is_that_of_all_histories():
    expected = Counter()
    for y in np.reshape(list(itertools.product([0, 1], repeat=9)), (-1, 3, 3)):
        loglik = independent.loglik(logit([0.6, 0.3]), y, np.ones((3, 1)), np.ones((3, 3, 1)))
        expected[independent.counts(y)] += np.exp(loglik)
    assert law(exact_study(Scenario(3, 3, 0.6, 0.3))).to_dict() == pytest.approx(dict(expected), rel=1e-10)


def test_the_shortcut_and_simulated_histories_have_the_same_distribution():
    scenario, count = Scenario(4, 3, 0.6, 0.4), 50_000
    expected = count * law(exact_study(scenario))
    from_histories = pd.Series(
        Counter(zip(*independent.counts(scenario.simulate(count, seed=1)), strict=True))
    )
    cells = np.where(expected > 5, np.arange(len(expected)), -1)  # rare outcomes are pooled
    for drawn in (from_histories, law(run_study(scenario, replicates=count, seed=1))):
        observed = drawn.reindex(expected.index, fill_value=0)
        assert chisquare(observed.groupby(cells).sum(), expected.groupby(cells).sum()).pvalue > 0.01


def test_simulation_converges_on_the_exact_study():
    exact, simulated = exact_study(SMALL).summary(), run_study(SMALL, replicates=1_000_000, seed=1).summary()
    for figure in ("bias", "rmse", "coverage", "efficiency"):
        assert (abs(simulated[figure] - exact[figure]) <= 4 * simulated[f"{figure}_mcse"]).all()
    # Estimates are discrete, so a median is judged by the exact probability on either side of it.
    table, slack = exact_study(SMALL).estimates(), 4 * 0.5 / 1000
    for row in simulated.itertuples():
        own = table[table["method"] == row.method]
        errors = own[row.parameter] - row.median
        for beyond in (errors, -errors, abs(errors) - row.mad / 1.4826, row.mad / 1.4826 - abs(errors)):
            assert own["weight"][beyond > 1e-9].sum() < 0.5 + slack


def test_monte_carlo_errors_are_the_spread_over_seeds():
    rows = pd.DataFrame(
        [run_study(SMALL, replicates=1000, seed=seed).summary().iloc[0] for seed in range(100)]
    )
    for figure in ("median", "bias", "rmse", "coverage", "efficiency"):
        assert rows[f"{figure}_mcse"].mean() == pytest.approx(rows[figure].std(), rel=0.25)


@pytest.mark.parametrize("keep", ["all", "interior"])
def test_the_summary_is_that_of_the_replicates_written_out(keep):
    study = run_study(Scenario(20, 4, 0.3, 0.2), replicates=500, seed=1)
    table = study.estimates()
    partial, full = (
        rows.loc[rows.index.repeat(rows["weight"])] for _, rows in table.groupby("method", sort=False)
    )
    allowed = ["converged", "boundary"] if keep == "all" else ["converged"]
    kept = partial["status"].isin(allowed).to_numpy() & full["status"].isin(allowed).to_numpy()
    own, best = partial["psi"][kept], full["psi"][kept]
    mad, best_mad = (1.4826 * (each - each.median()).abs().median() for each in (own, best))
    expected = {
        "kept": kept.mean(),
        "boundary": (partial["status"] == "boundary").mean(),
        "median": own.median(),
        "median_se": partial["psi_se"][kept].median(),
        "mad": mad,
        "bias": own.mean() - 0.3,
        "rmse": np.sqrt(((own - 0.3) ** 2).mean()),
        "efficiency": best.var() / own.var(),
        "robust_efficiency": (best_mad / mad) ** 2,
    }
    assert study.summary(keep).iloc[0][list(expected)].to_dict() == pytest.approx(expected)


def test_a_seed_gives_the_same_study_whatever_the_chunks_or_the_grid():
    alone = run_study(SMALL, replicates=20_000, seed=5)
    grid = Scenario.grid(sites=[50, 100], visits=5, psi=0.4, p=0.2)
    within = run_study(grid, replicates=20_000, seed=5, chunk_size=333).summary().query("scenario == 1")
    pd.testing.assert_frame_equal(within.iloc[:, 1:].reset_index(drop=True), alone.summary().iloc[:, 1:])
    assert not run_study(SMALL, replicates=20_000, seed=6).summary().equals(alone.summary())


def test_one_warning_counts_the_fits_that_did_not_converge():
    with pytest.warns(OccjaxWarning, match=r"100 of 100 fits.*100 unidentified") as caught:
        study = run_study(Scenario(10, 3, 0, 0.5), replicates=50, seed=1)
    assert len(caught) == 1 and (study.summary()["kept"] == 0).all()


def test_a_long_run_shows_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    run_study(SMALL, replicates=100, chunk_size=10, seed=1)
    assert "100 of 100 replicates" in capsys.readouterr().err
    run_study(SMALL, replicates=100, chunk_size=10, seed=1, progress=False)
    assert capsys.readouterr() == ("", "")


def test_refusals(fitted):
    with pytest.raises(InputError, match=r"too large to enumerate.*run_study"):
        exact_study(Scenario(1_000_000, 10, 0.5, 0.3))
    with pytest.raises(InputError, match="constant psi and p"):
        exact_study(Scenario.from_fit(fitted))
    with pytest.raises(InputError, match="psi must be a number from 0 to 1"):
        Scenario(10, 3, 40, 0.5)
    with pytest.raises(InputError, match="from_fit"):
        run_study(fitted)


def test_a_homogeneous_fit_gives_a_plain_scenario(frog):
    scenario = Scenario.from_fit(occjax.fit(frog, method="partial"))
    assert (scenario.sites, scenario.visits, scenario.p) == (27, 4, pytest.approx(32 / 36))
    assert exact_study(scenario).replicates is None
