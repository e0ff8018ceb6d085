"""A user's own model in the state form."""

import itertools
import pickle
import shutil
import sys
from pathlib import Path

import independent
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import occjax
from occjax import InputError, Model
from occjax.cli import main

OCCUPANCY = {
    "initial": lambda psi: [1 - psi, psi],
    "observation": lambda p: [[1, 0], [1 - p, p]],
    "site": {"psi": "logit"},
    "visit": {"p": "logit"},
}
MINE = Model.from_states(**OCCUPANCY)


def test_it_equals_the_built_in_model_and_gets_the_toolkit(birds, formulas, fitted):
    mine = occjax.fit(birds, model=MINE, **formulas)
    pd.testing.assert_frame_equal(mine.coefficients, fitted.coefficients, rtol=1e-7)
    pd.testing.assert_frame_equal(mine.fitted(), fitted.fitted())
    pd.testing.assert_series_equal(mine.site_occupancy(), fitted.site_occupancy())
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(mine)).predict("p"), fitted.predict("p"))
    ours, theirs = (occjax.goodness_of_fit(fit, replicates=40, seed=1) for fit in (mine, fitted))
    np.testing.assert_allclose(ours.simulated, theirs.simulated, rtol=1e-6)


def test_the_command_line_finds_it_by_its_module(fitted, tmp_path, monkeypatch, capsys):
    (tmp_path / "own_model.py").write_text(
        "from occjax import Model\n"
        "mine = Model.from_states(lambda a: [1 - a, a], lambda b: [[1, 0], [1 - b, b]], "
        "site={'a': 'logit'}, visit={'b': 'logit'})"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    shutil.copy(Path(occjax.__file__).parent / "data" / "simulated_birds.csv", "birds.csv")
    words = "occjax fit birds.csv --model own_model:mine --a ~elev+forest --b=~wind".split()
    monkeypatch.setattr(sys, "argv", words)
    with pytest.raises(SystemExit, match=r"^0$"):
        main()
    assert f"log-likelihood {fitted.loglik:.3f}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"initial": lambda psi: [psi, psi]}, "initial sums to.*must sum to 1"),
        ({"observation": lambda p: [[1, 1 - p], [0, p]]}, "row 1 of observation.*not swapped"),
        ({"observation": lambda p: [[1 - p, p]]}, "2 rows, one for each state"),
        ({"observation": lambda p: [[1], [1 - p, p]]}, "unequal length"),
        ({"observation": lambda p: [[1, 0], [1 + p, -p]]}, "none can be negative"),
        ({"observation": lambda q: [[1, 0], [1 - q, q]]}, "takes 'q', which is not among the parameters"),
        ({"initial": lambda psi, p: [1 - psi * p, psi * p]}, "varies by visit"),
        ({"site": {"psi": "logit", "spare": "log"}}, "No function uses spare"),
        ({"season": {"gamma": "logit"}}, "Without a transition"),
        ({"initial": lambda psi: [1 - psi, psi] if psi > 0 else [1, 0]}, "jnp.where in place of `if`"),
        ({"states": ["empty"]}, "1 names, but initial has 2"),
        ({"derived": lambda chi: {"x": chi}}, "takes chi"),
    ],
)
def test_faulty_functions_are_explained_when_the_model_is_made(change, message):
    with pytest.raises(InputError, match=message):
        Model.from_states(**OCCUPANCY | change)


def test_a_parameter_may_have_the_name_of_a_newer_option(birds, fitted):
    model = Model.from_states(
        **OCCUPANCY | {"initial": lambda prior: [1 - prior, prior], "site": {"prior": "logit"}}
    )
    fit = occjax.fit(birds, model=model, prior="~ elev + forest", p="~ wind")
    assert fit.loglik == pytest.approx(fitted.loglik)


def test_similar_formulas_share_their_programs(birds, fitted, compilations):
    repr(fitted)
    compilations.clear()
    for psi, p in [("~ elev", "~ 1"), ("~ habitat + forest", "~ wind + date"), ("~ 1", "~ C(visit)")]:
        repr(occjax.fit(birds, psi=psi, p=p))
    assert not compilations


def test_a_derived_quantity_is_predicted_and_averaged_across_families(birds):
    plain, abundance = occjax.fit(birds, psi="~ elev"), occjax.fit(birds, model="royle_nichols", lam="~ elev")
    new = {"elev": [400.0, 900.0]}
    lam, psi = abundance.predict("lam", new), abundance.predict("psi", new)
    np.testing.assert_allclose(psi["estimate"], 1 - np.exp(-lam["estimate"]))
    np.testing.assert_allclose(psi["se"], np.exp(-lam["estimate"]) * lam["se"])
    ranked = occjax.compare({"plain": plain, "abundance": abundance})
    weights = ranked.table["weight"]
    average = (
        weights["plain"] * plain.predict("psi", new)["estimate"] + weights["abundance"] * psi["estimate"]
    )
    np.testing.assert_allclose(ranked.predict("psi", new)["estimate"], average)


STAGES = {
    "initial": lambda psi: [1 - psi, psi / 2, psi / 2],
    # A site parameter in the transition, and moves that cannot happen.
    "transition": lambda grow, loss: [
        [1 - grow, grow, 0],
        [loss, (1 - loss) * (1 - grow), (1 - loss) * grow],
        [loss, 0, 1 - loss],
    ],
    "observation": lambda p: [[1, 0, 0], [1 - p, p, 0], [(1 - p) ** 2, 2 * p * (1 - p), p**2]],
}


def test_three_states_with_structural_zeros_match_a_sum_over_all_paths():
    random = np.random.default_rng(0)
    x, rain = random.normal(size=150), random.normal(size=(150, 3))
    blank = np.where(random.random((150, 6)) < 0.15, np.nan, 0)

    def survey(y):
        return occjax.Survey(y, {"x": x}, seasons=3, season_covariates={"rain": rain})

    links = {"site": {"psi": "logit", "loss": "logit"}, "season": {"grow": "logit"}, "visit": {"p": "logit"}}
    options = {"model": Model.from_states(**STAGES, **links), "loss": "~ x", "grow": "~ rain"}
    (y,) = occjax.Scenario.from_design(survey(blank), [0.3, -1, 0.6, -0.5, 0.5, 0.4], **options).simulate(
        seed=1
    )
    fit, values = occjax.fit(survey(y), **options), np.nan_to_num(y, nan=3).astype(int).reshape(150, 3, 2)

    def paths(coef):
        seen = np.column_stack([STAGES["observation"](expit(coef[5])), np.ones(3)])[:, values].prod(axis=-1)
        moves = STAGES["transition"](expit(coef[3] + coef[4] * rain.T), expit(coef[1] + coef[2] * x))
        for path in itertools.product(range(3), repeat=3):
            chance = STAGES["initial"](expit(coef[0]))[path[0]] * seen[path, :, range(3)].prod(axis=0)
            for t in range(2):
                chance = chance * np.broadcast_to(moves[path[t]][path[t + 1]], (3, 150))[t]
            yield path, chance

    def loglik(coef):
        return np.log(sum(chance for _, chance in paths(coef))).sum()

    coef = fit.coef.to_numpy()
    assert fit.loglik == pytest.approx(loglik(coef), abs=1e-8)
    np.testing.assert_allclose(independent.jacobian(loglik, coef), 0, atol=1e-5)
    np.testing.assert_allclose(
        np.linalg.inv(fit.cov), -independent.hessian(loglik, coef), rtol=1e-4, atol=1e-4
    )
    middle = sum(chance * (path[1] == 2) for path, chance in paths(coef)) / sum(
        chance for _, chance in paths(coef)
    )
    np.testing.assert_allclose(fit.site_states().iloc[1::3, 2], middle, atol=1e-12)


def test_numbered_states_with_a_transition_equal_their_table():
    numbered = Model.from_states(
        initial=lambda state, psi: jnp.log(jnp.where(state > 0, psi, 1 - psi)),
        transition=lambda state, next_state, gamma, epsilon: jnp.log(
            jnp.abs((state == next_state) - jnp.where(state > 0, epsilon, gamma))
        ),
        observation=lambda state, value, p: jnp.log(jnp.where(value > 1, 0, jnp.abs(1 - value - state * p))),
        states=2,
        site={"psi": "logit"},
        season={"gamma": "logit", "epsilon": "logit"},
        visit={"p": "logit"},
    )
    survey, formulas = occjax.example_survey("seasons"), {"psi": "~ elev", "epsilon": "~ rain", "p": "~ date"}
    fits = [occjax.fit(survey, model=model, **formulas) for model in (numbered, "dynamic")]
    pd.testing.assert_frame_equal(fits[0].coefficients, fits[1].coefficients, rtol=1e-6)
