"""A user's own model, and Royle–Nichols as one that is built from the same interface."""

import pickle
import sys
from pathlib import Path

import independent
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import occjax
from occjax import InputError, Model, OccjaxWarning
from occjax.families.catalogue import FAMILIES, find_model

LINKS = {"site": {"psi": "logit"}, "visit": {"p": "logit"}}

STORED = Path(__file__).parents[1] / "stored"


def site_loglik(y, made, psi, p):
    given_present = jnp.prod(jnp.where(made, jnp.where(y > 0, p, 1 - p), 1))
    return jnp.log(psi * given_present + (1 - psi) * ~jnp.any(made & (y > 0)))


MINE = Model(site_loglik, **LINKS)


def test_a_plain_likelihood_equals_the_built_in_model(birds, formulas, fitted):
    mine = occjax.fit(birds, model=MINE, **formulas)
    pd.testing.assert_frame_equal(mine.coefficients, fitted.coefficients, rtol=1e-7)
    pd.testing.assert_frame_equal(mine.predict("p"), fitted.predict("p"), rtol=1e-7)
    assert mine.loglik == pytest.approx(fitted.loglik, abs=1e-9)
    assert pickle.loads(pickle.dumps(mine)).coef.equals(mine.coef)
    many = occjax.fit_many([birds.y] * 2, birds, model=MINE, **formulas)
    np.testing.assert_allclose(many.coef, [fitted.coef] * 2, rtol=1e-7)
    for needs, message in [(mine.simulate, "cannot simulate"), (mine.site_occupancy, "occupied")]:
        with pytest.raises(InputError, match=message):
            needs()


@pytest.mark.parametrize(
    ("loglik", "message"),
    [
        (lambda y, made, psi, p: jnp.log(p), r"returned shape \(4,\)"),
        (lambda y, made, psi, p: jnp.log(-psi) + p @ made, "returned NaN"),
        (lambda y, made, psi, p: jnp.log(psi) + y @ jnp.log(p), "ignores `made`"),
        (lambda y, made, psi, p: psi if y[0] else p[0], "jnp.where in place of `if`"),
        (lambda y, psi, p: psi, r"function of \(y, made, psi, p\)"),
    ],
)
def test_a_faulty_likelihood_is_explained(birds, loglik, message):
    with pytest.raises(InputError, match=message):
        occjax.fit(birds, model=Model(loglik, **LINKS))


def test_a_value_read_from_outside_is_never_stale(birds, compilations):
    def loglik(y, made, mean):
        return -jnp.sum(made * (y + shift - mean) ** 2)

    model = Model(loglik, site={"mean": "identity"})
    for shift in (0.0, 1.0):
        assert occjax.fit(birds, model=model).coef.item() == pytest.approx(np.nanmean(birds.y) + shift)
    compilations.clear()
    occjax.fit(birds, model=model)
    assert not compilations


@pytest.fixture(scope="module")
def abundance():
    random = np.random.default_rng(1)
    cover = random.normal(size=120)
    y = random.random((120, 5)) < 1 - 0.7 ** random.poisson(np.exp(0.3 + 0.6 * cover))[:, None]
    return occjax.Survey(y, {"cover": cover})


def test_royle_nichols_matches_a_direct_sum(abundance, compilations):
    fit = occjax.fit(abundance, model="royle_nichols")

    def loglik(coef):
        return independent.royle_nichols_loglik(coef, abundance.y)

    coef, top = independent.maximum(loglik, [0, 0])
    np.testing.assert_allclose([*fit.coef, fit.loglik], [*coef, top], atol=1e-6)
    np.testing.assert_allclose(fit.cov, np.linalg.inv(-independent.hessian(loglik, coef)), rtol=1e-4)
    compilations.clear()
    assert occjax.fit(abundance, model=occjax.royle_nichols).loglik == fit.loglik and not compilations
    lam = fit.predict("lam")["estimate"].iloc[0]
    assert fit.probabilities.loc["psi", "estimate"] == pytest.approx(1 - np.exp(-lam))
    assert fit.site_occupancy().mean() == pytest.approx(1 - np.exp(-lam), abs=0.05)


def test_royle_nichols_warns_when_its_truncation_matters(abundance):
    with pytest.warns(OccjaxWarning, match=r"cut off at 3.*royle_nichols\(12\)"):
        occjax.fit(abundance, model=occjax.royle_nichols(3))


def test_royle_nichols_gets_selection_studies_and_the_bootstrap(abundance):
    best = occjax.select(abundance, model="royle_nichols", strategy="exhaustive", lam=["cover"]).best
    assert best.formulas == {"lam": "~ cover", "r": "~ 1"}
    study = occjax.run_study(occjax.Scenario.from_fit(best), replicates=100, seed=1)
    slope = study.summary().set_index("parameter").loc["lam:cover"]
    assert abs(slope["bias"]) < 3 * slope["bias_mcse"] and slope["coverage"] > 0.88
    spread = occjax.bootstrap(best, replicates=100, seed=1).table["se"]
    assert spread["lam:cover"] == pytest.approx(best.se["lam:cover"], rel=0.25)


def test_two_stages_are_refused_for_other_models(abundance):
    with pytest.raises(InputError, match='Use method="full"'):
        occjax.fit(abundance, model="royle_nichols", method="partial")
    with pytest.raises(InputError, match='Use strategy="exhaustive"'):
        occjax.select(abundance, model="royle_nichols", strategy="two-stage", lam=["cover"])


def test_stored_families_open_as_todays():
    stored = pickle.loads((STORED / "models-families.pickle").read_bytes())
    with_options = stored.pop("options")
    assert len(stored) == 7 and all(model == FAMILIES[name]() for name, model in stored.items())
    assert with_options == find_model(occjax.n_mixture("zero_inflated", 40), {"p": "cloglog"})


def test_stored_models_that_are_made_of_others_open_as_todays():
    stored = pickle.loads((STORED / "models-joint.pickle").read_bytes())
    surveys = {"a": occjax.Survey([[0, 1, 2]]), "b": occjax.Survey([[0, 1]])}
    assert stored["joint"] == find_model(
        {"a": occjax.distance([0, 10, 20, 40]), "b": "royle_nichols"}, data=surveys
    )
    assert stored["known"] == occjax.known_occupied("occupancy", "nest")


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a lambda is stored as Python 3.11's code")
def test_stored_models_of_ones_own_open(birds):
    stored = pickle.loads((STORED / "models-own.pickle").read_bytes())
    assert occjax.fit(birds, model=stored["states"]).loglik == pytest.approx(occjax.fit(birds).loglik)
    naive = occjax.fit(birds, model=stored["plain"]).probabilities.loc["p", "estimate"]
    assert naive == pytest.approx(np.nanmean(birds.y))
