"""Every family goes through the same checks, from its row in family_table.py. All data are simulated."""

import itertools
import json
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from family_table import ROWS, Case

import occjax
from occjax.cli import main
from occjax.families.catalogue import FAMILIES

pytestmark = pytest.mark.filterwarnings(r"ignore:.*\d+ of \d+:occjax.OccjaxWarning")


def test_every_family_has_a_row():
    assert {row.family for row in ROWS.values()} == set(FAMILIES)


_QUICK = (
    "occupancy",
    "dynamic",
    "multi_state",
    "false_positives",
    "n_mixture",
    "time_to_detection",
    "distance",
)


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=[pytest.mark.slow] * (name not in _QUICK)) for name in ROWS],
)
def case(request):
    return Case(ROWS[request.param])


# Selection and studies only restrict and repeat a fit, so a row for each kind of data is enough for them.
each_kind = pytest.mark.parametrize(
    "case", ["dynamic", "co_occurrence", "n_mixture", "time_to_detection", "distance"], indirect=True
)
each_family = pytest.mark.parametrize(
    "case", {row.family: name for name, row in reversed(ROWS.items())}.values(), indirect=True
)


def test_the_fit_is_at_the_maximum_of_a_plain_likelihood_and_has_its_curvature(case):
    def all_three(coef):
        return (
            *jax.value_and_grad(case.loglik)(coef, case.ys[0]),
            jax.hessian(case.loglik)(coef, case.ys[0]),
        )

    with jax.enable_x64(True):
        value, gradient, hessian = map(np.asarray, jax.jit(all_three)(case.fit.coef.to_numpy()))
    assert case.fit.status == "converged" and case.fit.loglik == pytest.approx(value, abs=1e-8)
    np.testing.assert_allclose(gradient * case.fit.se, 0, atol=1e-7)
    np.testing.assert_allclose(np.linalg.inv(case.fit.cov), -hessian, rtol=1e-5, atol=1e-4)


def test_the_probabilities_of_all_histories_sum_to_one_and_a_missed_visit_sums_over_its_values(case):
    if not case.row.values:
        pytest.skip("continuous values are integrated in test_measurements.py")
    model, values = case.fit._spec.problem(case.fit._data.y).model, case.row.values
    visits = case.row.visits
    histories = np.array(list(itertools.product(range(values), repeat=visits - 1)), float)
    with jax.enable_x64(True):
        parameters = case.parameters(jnp.array(case.truth), 0.3, case.w[0])
        parameters |= {name: jnp.full(case.row.seasons, parameters[name]) for name in model.season}
        parameters |= {"species": jnp.array([0.0, 0, 1, 1])} if model.species else {}
        chances = jax.jit(jax.vmap(lambda y, made: jnp.exp(model.site_loglik(y, made, **parameters))))
        made = np.tile(np.arange(visits) != 2, (len(histories), 1))
        three = np.asarray(chances(np.insert(histories, 2, 1, axis=1), made))
        one = np.column_stack(
            [np.ones((len(histories), 2)), np.arange(len(histories)), np.zeros(len(histories))]
        )[:, :visits]
        summed = np.asarray(chances(one, made | True))[:values].sum()
    assert three.sum() == pytest.approx(1, abs=1e-8)
    assert summed == pytest.approx(three[(values + 1) * values ** (visits - 3)], rel=1e-8)


@pytest.fixture(scope="module")
def many(case):
    return occjax.fit_many(case.ys, case.survey(case.ys[0]), model=case.model, **case.formulas)


def test_simulated_truth_is_recovered(case, many):
    errors = ((many.coef - case.truth) / many.se)[many.status == "converged"]
    assert (
        len(errors) >= 0.95 * len(many) and (errors.median().abs() < 0.45).all()
    )  # the median's own SE is 0.125
    assert 0.92 < (errors.abs() < 1.96).to_numpy().mean() < 0.98


def test_a_batch_equals_its_members(case, many):
    for number in range(3):
        alone = case.refit(case.ys[number])
        np.testing.assert_allclose(many.coef.loc[number], alone.coef, atol=1e-7)
        np.testing.assert_allclose(many.se.loc[number], alone.se, rtol=1e-5)


def test_a_pickle_keeps_the_numbers(case):
    again, name = pickle.loads(pickle.dumps(case.fit)), next(iter(case.terms))
    pd.testing.assert_frame_equal(again.coefficients, case.fit.coefficients)
    pd.testing.assert_frame_equal(again.predict(name), case.fit.predict(name))


@pytest.mark.slow
def test_fitted_values_and_states_agree_with_simulation(case):
    ys = case.fit.simulate(400, seed=2)
    ys = np.minimum(ys, 1) if case.row.values in (2, 3) else ys
    unit = 10 if case.row.family == "time_to_detection" else 1  # waits are in minutes, up to 10
    np.testing.assert_allclose(np.nanmean(ys, axis=(0, 1)) / unit, case.fit.fitted().mean() / unit, atol=0.01)
    states = case.fit.site_states()
    np.testing.assert_allclose(states.sum(axis=1), 1)
    occupied = (
        states[["A", "B"]].add(states["A + B"], axis=0) if case.model.species else 1 - states.iloc[:, 0]
    )
    np.testing.assert_allclose(np.ravel(occupied), np.ravel(case.fit.site_occupancy()), atol=1e-12)


@pytest.mark.slow
@each_kind
def test_selection_finds_the_effects(case):
    terms = {name: [term] for name, term in case.terms.items()}
    found = occjax.select(case.survey(case.ys[0]), model=case.model, strategy="exhaustive", **terms)
    assert len(found.table) == 4 and found.best.formulas == case.fit.formulas
    assert found.table["loglik"][0] == pytest.approx(case.fit.loglik, abs=1e-7)
    simplest = occjax.fit(case.survey(case.ys[0]), model=case.model)
    assert found.table["loglik"].min() == pytest.approx(simplest.loglik, abs=1e-7)


@pytest.mark.slow
@each_family
def test_the_bootstrap_and_the_goodness_of_fit(case):
    refits = occjax.fit_many(
        case.fit.simulate(16, seed=1), case.survey(case.ys[0]), model=case.model, **case.formulas
    )
    replicates = occjax.bootstrap(case.fit, replicates=16, seed=1).estimates
    np.testing.assert_allclose(replicates[refits.coef.columns], refits.coef, atol=1e-6)
    check = occjax.goodness_of_fit(case.fit, replicates=60, seed=1)
    # With few kinds of history, one true survey in twenty has a c_hat above 2.
    other = occjax.goodness_of_fit(case.refit(case.ys[1]), replicates=16, seed=1)
    assert check.p_value > 0.02 and 0.3 < (check.c_hat + other.c_hat) / 2 < 2


@pytest.mark.slow
@each_kind
def test_a_study_resumes_from_its_checkpoint_on_an_executor(case, many, tmp_path):
    options = {"seed": 1, "methods": ["full"], "checkpoint": tmp_path, "chunk_size": 32, "progress": False}
    occjax.run_study(case.scenario, replicates=64, **options)
    with ThreadPoolExecutor(2) as pool:
        summary = occjax.run_study(case.scenario, replicates=100, executor=pool, **options).summary()
    medians = summary.set_index("parameter")["median"][many.coef.columns]
    np.testing.assert_allclose(medians, many.coef[:100].median(), atol=1e-6)


def test_the_command_line(case, tmp_path, monkeypatch, capsys):
    occjax.write_csv(case.survey(case.ys[0]), tmp_path / "survey.csv")
    words = ["fit", str(tmp_path / "survey.csv"), "--model", case.row.family, "--json"]
    for name, value in (case.formulas | case.row.options).items():
        words += [f"--{name}"] if value is True else [f"--{name}", str(value).strip("[]")]
    words += ["--continuous"] * (not case.row.values)
    monkeypatch.setattr(sys, "argv", ["occjax", *words])
    with pytest.raises(SystemExit, match=r"^0$"):
        main()
    assert json.loads(capsys.readouterr().out)["loglik"] == pytest.approx(case.fit.loglik, abs=1e-6)


@pytest.mark.slow
def test_the_gradient_is_finite_wherever_the_likelihood_is(case):
    density = occjax.log_density(case.survey(case.ys[0]), model=case.model, prior=None)
    size = len(density.start["coef"])
    points = np.random.default_rng(0).normal(size=(60, size)) * np.repeat([3, 12, 40], 20)[:, None]
    with jax.enable_x64(True):
        both = jax.value_and_grad(lambda coef: density({"coef": coef, "effects": ()}))
        values, gradients = map(np.asarray, jax.jit(lambda each: jax.lax.map(both, each))(points))
    assert np.isfinite(values[:20]).all() and not np.isnan(values).any()
    assert np.isfinite(gradients[np.isfinite(values)]).all()
