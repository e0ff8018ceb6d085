"""Every family goes through the same checks. A new one adds a row to `ROWS`. All data are simulated."""

import itertools
import json
import pickle
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.nn import sigmoid
from jax.scipy import stats

import occjax
from occjax.cli import main
from occjax.families.catalogue import FAMILIES

pytestmark = pytest.mark.filterwarnings(r"ignore:.*\d+ of \d+:occjax.OccjaxWarning")
SITES, VISITS, N = 400, 4, np.arange(80.0)


def given(y, *chances):
    """The probability of some visits' values, from that of each value. A missed visit is −1."""
    return jnp.prod(
        jnp.where(y < 0, 1, sum((y == value) * each for value, each in enumerate(chances))), axis=-1
    )


def occupancy(y, psi, p):
    return psi * given(y, 1 - p, p) + (1 - psi) * given(y, 1)


def royle_nichols(y, lam, r):
    missed = jnp.exp(N[:, None] * jnp.log1p(-r))
    return stats.poisson.pmf(N, lam) @ given(y, missed, 1 - missed)


def dynamic(y, psi, gamma, epsilon, p):
    """Summed over every path through the two seasons."""
    seen = [[given(y[at], 1), given(y[at], 1 - p[at], p[at])] for at in (slice(2), slice(2, 4))]
    paths = {(0, 0): 1 - gamma, (0, 1): gamma, (1, 0): epsilon, (1, 1): 1 - epsilon}
    return sum([1 - psi, psi][a] * seen[0][a] * move * seen[1][b] for (a, b), move in paths.items())


def multi_state(y, psi, R, p1, p2, delta):
    breeding = given(y, 1 - p2, p2 * (1 - delta), p2 * delta)
    return (1 - psi) * given(y, 1) + psi * (1 - R) * given(y, 1 - p1, p1) + psi * R * breeding


def false_positives(y, psi, p, fp, b=0):
    return psi * given(y, 1 - p, p * (1 - b), p * b) + (1 - psi) * given(y, 1 - fp, fp)


def n_mixture(y, lam, p, size=None, zero=0):
    prior = stats.poisson.pmf(N, lam) if size is None else stats.nbinom.pmf(N, size, size / (size + lam))
    counts = jnp.where(
        y < 0, 1, stats.binom.pmf(jnp.maximum(y, 0), jnp.maximum(N[:, None], y), p) * (y <= N[:, None])
    )
    return ((1 - zero) * prior + zero * (N == 0)) @ jnp.prod(counts, axis=1)


def co_occurrence(y, **own):
    """The first two visits are A's, and the others B's."""
    a, b, both = (jnp.exp(own[name]) for name in ("alone[A]", "alone[B]", "pairs[A:B]"))
    halves = [(y[:2], own["p[A]"][:2]), (y[2:], own["p[B]"][2:])]
    (no_a, with_a), (no_b, with_b) = ((given(y, 1), given(y, 1 - p, p)) for y, p in halves)
    chances = no_a * no_b + a * with_a * no_b + b * no_a * with_b + a * b * both * with_a * with_b
    return chances / (1 + a + b + a * b * both)


class Row(NamedTuple):
    family: str
    chance: Callable  # of one site's history, written plainly
    truth: dict  # each parameter's intercept, and its slope in x if it is the first, or else in w
    values: int = 2  # how many a visit can record, or enough of them
    options: dict = {}  # noqa: RUF012
    seasons: int = 1


ROWS = {
    "occupancy": Row("occupancy", occupancy, {"psi": (0.2, 0.8), "p": (0, -0.5)}),
    "royle_nichols": Row("royle_nichols", royle_nichols, {"lam": (0.1, 0.5), "r": (-0.7, -0.5)}),
    "dynamic": Row(
        "dynamic",
        dynamic,
        {"psi": (0.2, 0.8), "gamma": (-0.8,), "epsilon": (-0.6,), "p": (0.8, -0.5)},
        seasons=2,
    ),
    "multi_state": Row(
        "multi_state",
        multi_state,
        {"psi": (0.6, 0.8), "R": (0,), "p1": (0,), "p2": (0.8, -0.5), "delta": (0.3,)},
        3,
    ),
    "false_positives": Row(
        "false_positives", false_positives, {"psi": (0, 0.8), "p": (1, -0.5), "fp": (-2,)}
    ),
    "confirmed": Row(
        "false_positives",
        false_positives,
        {"psi": (0, 0.8), "p": (0.5, -0.5), "fp": (-2,), "b": (-0.5,)},
        3,
        {"confirmed": True},
    ),
    "co_occurrence": Row(
        "co_occurrence",
        co_occurrence,
        {
            "alone[A]": (-0.3, 0.8),
            "alone[B]": (-0.5,),
            "pairs[A:B]": (0.7,),
            "p[A]": (1, -0.5),
            "p[B]": (0.8,),
        },
    ),
    "n_mixture": Row("n_mixture", n_mixture, {"lam": (0.3, 0.3), "p": (0, -0.5)}, 20),
    "negative_binomial": Row(
        "n_mixture",
        n_mixture,
        {"lam": (0, 0.3), "size": (0.7,), "p": (0, -0.5)},
        40,
        {"distribution": "negative_binomial"},
    ),
    "zero_inflated": Row(
        "n_mixture",
        n_mixture,
        {"lam": (0.6, 0.3), "zero": (-0.8,), "p": (0, -0.5)},
        20,
        {"distribution": "zero_inflated"},
    ),
}


def test_every_family_has_a_row():
    assert {row.family for row in ROWS.values()} == set(FAMILIES)


class Case:
    def __init__(self, row):
        random, self.row = np.random.default_rng(1), row
        self.model, first = FAMILIES[row.family](**row.options), next(iter(row.truth))
        self.x, self.w = random.normal(size=SITES), random.normal(size=(SITES, VISITS))
        if self.model.species:  # they share their two visits
            self.w = np.tile(self.w[:, :2], 2)
        self.terms = {name: "x" if name == first else "w" for name, coef in row.truth.items() if coef[1:]}
        self.formulas = {name: f"~ {term}" for name, term in self.terms.items()}
        self.truth = np.concatenate(list(row.truth.values()))
        blank = np.where(random.random((SITES, VISITS)) < 0.08, np.nan, 0)
        self.scenario = occjax.Scenario.from_design(
            self.survey(blank), self.truth, model=self.model, **self.formulas
        )
        self.ys = self.scenario.simulate(100, seed=1)
        self.fit = self.refit(self.ys[0])

    def survey(self, y):
        if self.model.species:
            design = occjax.Survey(np.zeros((SITES, 2)), {"x": self.x}, {"w": self.w[:, :2]})
            return occjax.Community({"A": y[:, :2], "B": y[:, 2:]}, design)
        return occjax.Survey(y, {"x": self.x}, {"w": self.w}, seasons=self.row.seasons)

    def refit(self, y):
        return occjax.fit(self.survey(y), model=self.model, **self.formulas)

    def parameters(self, coef, x, w):
        values, pieces = {}, jnp.split(coef, np.cumsum([len(each) for each in self.row.truth.values()]))
        for (name, link), own in zip(self.model.links.items(), pieces, strict=False):
            predictor = own[0] + (own[1] * {"x": x, "w": w}[self.terms[name]] if name in self.terms else 0)
            predictor += 0 * w if name in self.model.visit else 0
            values[name] = {"logit": sigmoid, "log": jnp.exp, "identity": jnp.asarray}[link](predictor)
        return values

    def loglik(self, coef, y):
        def site(y, x, w):
            return jnp.log(self.row.chance(y, **self.parameters(coef, x, w)))

        return jax.vmap(site)(np.nan_to_num(y, nan=-1), self.x, self.w).sum()


_SLOW = ("co_occurrence", "confirmed", "negative_binomial", "zero_inflated", "royle_nichols")


@pytest.fixture(
    scope="module", params=[pytest.param(name, marks=[pytest.mark.slow] * (name in _SLOW)) for name in ROWS]
)
def case(request):
    return Case(ROWS[request.param])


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
    model, values = case.fit._spec.problem(case.fit._data.y).model, case.row.values
    histories = np.array(list(itertools.product(range(values), repeat=3)), float)
    with jax.enable_x64(True):
        parameters = case.parameters(jnp.array(case.truth), 0.3, case.w[0])
        parameters |= {name: jnp.full(case.row.seasons, parameters[name]) for name in model.season}
        parameters |= {"species": jnp.array([0.0, 0, 1, 1])} if model.species else {}
        chances = jax.jit(jax.vmap(lambda y, made: jnp.exp(model.site_loglik(y, made, **parameters))))
        made = np.tile([True, True, False, True], (len(histories), 1))
        three = np.asarray(chances(np.insert(histories, 2, 1, axis=1), made))
        one = np.column_stack(
            [np.ones((len(histories), 2)), np.arange(len(histories)), np.zeros(len(histories))]
        )
        summed = np.asarray(chances(one, made | True))[:values].sum()
    assert three.sum() == pytest.approx(1, abs=1e-8)
    assert summed == pytest.approx(three[values**2 + values], rel=1e-8)


@pytest.fixture(scope="module")
def many(case):
    return occjax.fit_many(case.ys, case.survey(case.ys[0]), model=case.model, **case.formulas)


def test_simulated_truth_is_recovered(case, many):
    errors = ((many.coef - case.truth) / many.se)[many.status == "converged"]
    assert len(errors) >= 95 and (errors.median().abs() < 0.45).all()  # the median's own SE is 0.125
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
    ys = ys if case.row.values > 3 else np.minimum(ys, 1)
    np.testing.assert_allclose(np.nanmean(ys, axis=(0, 1)), case.fit.fitted().mean(), atol=0.01)
    states = case.fit.site_states()
    np.testing.assert_allclose(states.sum(axis=1), 1)
    occupied = (
        states[["A", "B"]].add(states["A + B"], axis=0) if case.model.species else 1 - states.iloc[:, 0]
    )
    np.testing.assert_allclose(np.ravel(occupied), np.ravel(case.fit.site_occupancy()), atol=1e-12)


@pytest.mark.slow
def test_selection_finds_the_effects(case):
    terms = {name: [term] for name, term in case.terms.items()}
    found = occjax.select(case.survey(case.ys[0]), model=case.model, strategy="exhaustive", **terms)
    assert len(found.table) == 4 and found.best.formulas == case.fit.formulas
    assert found.table["loglik"][0] == pytest.approx(case.fit.loglik, abs=1e-7)
    simplest = occjax.fit(case.survey(case.ys[0]), model=case.model)
    assert found.table["loglik"].min() == pytest.approx(simplest.loglik, abs=1e-7)


@pytest.mark.slow
def test_the_bootstrap_and_the_goodness_of_fit(case):
    refits = occjax.fit_many(
        case.fit.simulate(16, seed=1), case.survey(case.ys[0]), model=case.model, **case.formulas
    )
    replicates = occjax.bootstrap(case.fit, replicates=16, seed=1).estimates
    np.testing.assert_allclose(replicates[refits.coef.columns], refits.coef, atol=1e-6)
    check = occjax.goodness_of_fit(case.fit, replicates=60, seed=1)
    assert check.p_value > 0.02 and 0.3 < check.c_hat < 2


@pytest.mark.slow
def test_a_study_resumes_from_its_checkpoint_on_an_executor(case, many, tmp_path):
    options = {"seed": 1, "methods": ["full"], "checkpoint": tmp_path, "chunk_size": 32, "progress": False}
    occjax.run_study(case.scenario, replicates=64, **options)
    with ThreadPoolExecutor(2) as pool:
        summary = occjax.run_study(case.scenario, replicates=100, executor=pool, **options).summary()
    medians = summary.set_index("parameter")["median"][many.coef.columns]
    np.testing.assert_allclose(medians, many.coef.median(), atol=1e-6)


def test_the_command_line(case, tmp_path, monkeypatch, capsys):
    occjax.write_csv(case.survey(case.ys[0]), tmp_path / "survey.csv")
    words = ["fit", str(tmp_path / "survey.csv"), "--model", case.row.family, "--json"]
    for name, value in (case.formulas | case.row.options).items():
        words += [f"--{name}"] if value is True else [f"--{name}", value]
    monkeypatch.setattr(sys, "argv", ["occjax", *words])
    with pytest.raises(SystemExit, match=r"^0$"):
        main()
    assert json.loads(capsys.readouterr().out)["loglik"] == pytest.approx(case.fit.loglik, abs=1e-6)
