"""What is particular to co-occurrence. The checks of every family are in test_contract.py."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import occjax
from occjax import Community, InputError, OccjaxWarning, Survey
from occjax.density import derivatives as structured, sites
from occjax.engine.information import differentiate

MODEL = {"model": "co_occurrence", "alone": "~ forest", "p": {"fox": "~ trail"}}


@pytest.fixture(scope="module")
def animals():
    return occjax.read_records(*occjax.example_records())


@pytest.fixture(scope="module")
def pair(animals):
    return occjax.fit(animals[["hare", "fox"]], **MODEL)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(2))
def test_unmarked_agrees(shared, number):
    cases = json.loads((shared / "reference" / "families.json").read_text())
    case = [each for each in cases if each["fit"].get("model") == "co_occurrence"][number]
    carnivores = occjax.read_community(shared / "surveys" / case["file"], **case["read"])
    fit = occjax.fit(carnivores[case["species"]], **case["fit"])
    coef, se = (np.concatenate(list(case[name].values())) for name in ("coef", "se"))
    assert fit.status == case["status"] and list(fit.formulas) == list(case["coef"])
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-5)
    assert_allclose((fit.coef - coef) / se, 0, atol=1e-3)
    assert_allclose(fit.se, se, rtol=1e-3)


@pytest.mark.slow
def test_without_pairs_each_species_is_fitted_alone_on_its_own_visits(animals):
    hare, fox = animals[["hare", "fox"]].values.copy()
    hare[0], fox[0], fox[1], hare[2:30, 1] = np.nan, np.nan, np.nan, np.nan
    covariates = animals.survey.site_covariates.assign(unused=[np.nan, *range(79)][::-1])
    both = Community({"hare": hare, "fox": fox}, Survey(hare, covariates))
    fit = occjax.fit(both, **MODEL | {"p": "~ visit"}, pairs={("fox", "hare"): "~ 0"})
    alone = occjax.fit_many(both, psi="~ forest", p="~ visit")
    assert fit.sites == 79 and fit.loglik == pytest.approx(alone.loglik.sum(), abs=1e-8)
    for name in both:
        own = fit.coefficients.filter(like=f"[{name}]", axis=0)
        assert_allclose(own[["estimate", "se"]].T, [alone.coef.loc[name], alone.se.loc[name]], rtol=1e-5)


def test_marginal_and_conditional_occupancy(pair):
    coef, new = pair.coef, {"forest": 0.3}
    hare, fox = (coef[f"alone[{s}]:Intercept"] + 0.3 * coef[f"alone[{s}]:forest"] for s in ("hare", "fox"))
    link = coef["pairs[hare:fox]:Intercept"]
    odds = np.exp([0, hare, fox, hare + fox + link])
    found = [pair.predict(f"psi[fox{given}]", new).iloc[0] for given in ("", "|hare", "|not hare")]
    expected = [odds[2:].sum() / odds.sum(), expit(fox + link), expit(fox)]
    assert_allclose([each["estimate"] for each in found], expected)
    logit = pair.linear_combination({"alone[fox]:Intercept": 1, "alone[fox]:forest": 0.3}).iloc[0]
    assert_allclose(found[2][["lower", "upper"]], expit(logit[["lower", "upper"]]))


def test_tables_are_labelled_by_species(animals, pair):
    assert pair.formulas["p[fox]"] == "~ trail" and pair.formulas["p[hare]"] == "~ 1"
    assert pair.predict("p[fox]").index.equals(
        pd.MultiIndex.from_product([animals.survey.site_ids, range(1, 8)])
    )
    assert_allclose(pair.predict("psi[fox]", animals), pair.predict("psi[fox]"))
    assert_allclose((pair.fitted() + pair.residuals())["fox"], animals["fox"].y)
    seen = np.nanmax(animals["fox"].y, axis=1) == 1
    assert ((pair.site_occupancy()["fox"] > 1 - 1e-9) == seen).all()
    assert pair.site_states().columns.tolist() == ["none", "hare", "fox", "hare + fox"]


@pytest.mark.slow
def test_a_prior_is_the_remedy_for_species_that_never_meet(animals):
    hare = animals["hare"].y
    other = animals["roe deer"].y * (np.nanmax(hare, axis=1, keepdims=True) == 0)
    apart = Community({"hare": hare, "deer": other}, animals.survey)
    with pytest.warns(OccjaxWarning, match=r"pairs\[hare:deer\]:Intercept → -inf.*prior=2.5"):
        assert occjax.fit(apart, model="co_occurrence").status == "boundary"
    steadied = occjax.fit(apart, model="co_occurrence", prior=2.5)
    assert steadied.status == "converged" and -8 < steadied.coef["pairs[hare:deer]:Intercept"] < -2


@pytest.mark.slow
def test_three_species_have_the_derivatives_of_their_likelihood(animals):
    fit = occjax.fit(animals[["hare", "fox", "badger"]], **MODEL, pairs={"hare:badger": "~ 0"})
    problem = fit._spec.problem(fit._data.y)
    data = sites.Sites(fit._data.y[0], *(problem.shared[name] for name in ("matrices", "offsets")))
    data = data._replace(known=problem.shared["known"], weights=np.linspace(0, 2, data.y.shape[1]))
    point = np.random.default_rng(0).normal(size=len(fit.coef))
    with jax.enable_x64(True):
        data = jax.tree.map(jax.numpy.asarray, data)
        ours = jax.jit(lambda: structured.derivatives(problem.model, point, data))()
        plain = jax.jit(lambda: differentiate(lambda at: sites.loglik(problem.model, at, data), point))()
    for one, other in zip(ours, plain, strict=True):
        assert_allclose(one, other, rtol=1e-9, atol=1e-9)


@pytest.mark.slow
def test_checks_and_the_report(pair, tmp_path):
    held, residuals = occjax.cross_validate(pair, folds=4, seed=1), pair.quantile_residuals(seed=1)
    assert pair.loglik - 25 < held.loglik < pair.loglik
    assert (residuals.tests.loc["uniform"] > 0.01).all()
    pair.write_report(tmp_path / "report.html")
    assert "pairs[hare:fox]" in (tmp_path / "report.html").read_text()


def test_refusals(animals):
    two = animals[["hare", "fox"]]
    cases = [
        (animals, {}, "2 to 6 species at once.*not 10"),
        (animals[["fox"]], {}, "2 to 6 species"),
        (animals["fox"], {}, "needs a Community"),
        (two, {"pairs": {"hare:fix": "~ 0"}}, "Did you mean 'hare:fox'"),
        (two, {"pairs": {"hare:fox": None}}, '"~ 0" to leave one out'),
        (two, {"psi": "~ forest"}, "'alone', 'pairs', 'p'"),
    ]
    for data, formulas, message in cases:
        with pytest.raises(InputError, match=message):
            occjax.fit(data, model="co_occurrence", **formulas)
