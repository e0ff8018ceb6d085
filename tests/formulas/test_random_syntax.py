import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, strategies as st

import occjax
from occjax.families.occupancy import occupancy
from occjax.formulas.syntax import Stored
from occjax.formulas.terms.syntax import split
from occjax.inference.inputs import prepare


@pytest.mark.parametrize(
    ("formula", "fixed", "calls"),
    [
        ("~ (1|g)", "1", ["(1 | g)"]),
        ("~ a + (1 + x || g) - 1", "a - 1", ["(1 + x || g)"]),
        ("~ 0 + (x | factor(g))", "0", ["(x | g)"]),
        ("~ (1 | a/b/c)", "1", ["(1 | a)", "(1 | a:b)", "(1 | a:b:c)"]),
        ("~ (1 | `my | plot`) + I(a | b)", "I(a | b)", ["(1 | `my | plot`)"]),
        ("~ (I(a | b) | g) + (a + b)^2", "(a + b)^2", ["(I(a | b) | g)"]),
        ("~ s(x, k = 20) + s(log(a), b / 2)", "x + log(a) + I(b / 2)", ["s(x, k=20)", "s(log(a), I(b / 2))"]),
        ("~ I(a | b) + ns(x, 3) + s", "~ I(a | b) + ns(x, 3) + s", []),
    ],
)
def test_terms_are_taken_out(formula, fixed, calls):
    rest, found = split(formula)
    assert (rest, [call.source for call in found]) == (fixed, calls)


@given(st.lists(st.sampled_from([*"()|+-*/:,1", "||", "s(", "x", "region", "k=", "`", " "]), max_size=12))
def test_any_formula_gives_a_design_or_our_own_error(transects, pieces):
    for formula in (
        "".join(pieces),
        f"({''.join(pieces[:3])} | region{''.join(pieces[9:])})",
        f"s(x{''.join(pieces[:2])})",
    ):
        try:
            design = prepare(transects, occupancy(), {"psi": formula})[0].design
        except occjax.InputError:
            continue
        assert bool(design.random()) == bool(split(formula)[1])


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("s(x) - x", "straight line in x"),
        ("s(x, log(north)) - (log( north ) + elev)", "straight line in log"),
        ("0 + s(x)", "needs an intercept"),
        ("s(x) + elev - 1", "needs an intercept"),
        *(
            (f"s({arguments})", "not one covariate")
            for arguments in ("x, 1", "x, 5", "x:elev", "x^2", "x**2", "(x^2)", "x * elev", "x - elev", "1/x")
        ),
    ],
)
def test_a_smooth_that_means_something_else_in_mgcv_is_refused(transects, formula, words):
    with pytest.raises(occjax.InputError, match=words):
        occjax.fit(transects, psi=formula)


@pytest.mark.parametrize(
    ("formula", "coefficients"),
    [("0 + factor(region) + s(x)", 14), ("s(I(x^2))", 10), ("s((x - 1) / 1e-3)", 10), ("s(x) + x", 10)],
)
def test_other_smooths_have_as_many_coefficients_as_in_mgcv(transects, formula, coefficients):
    part = prepare(transects, occupancy(), {"psi": formula})[0].design.parts["psi"]
    assert len(part.encoder.names) + part.random[0].effects == coefficients


def test_a_stored_fit_opens_though_its_smooth_is_now_refused(transects):
    fit = occjax.fit(transects, psi=Stored("0 + s(x^2)"))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fit)).predict("psi"), fit.predict("psi"))


@pytest.mark.parametrize("formula", ["(factor(g) | h)", "(bs(g, df=1000) || h)", "s(factor(g))"])
def test_a_term_with_too_many_columns_is_refused_before_they_are_built(formula):
    sites = np.arange(20_000)
    survey = occjax.Survey(np.eye(2)[sites % 2], {"g": sites % 1900, "h": sites % 7})
    tracemalloc.start()
    try:
        with pytest.raises(occjax.InputError, match="1 to 16 effects"):
            prepare(survey, occupancy(), {"psi": formula})
        assert tracemalloc.get_traced_memory()[1] < 30e6  # the columns would take 160 MB or more
    finally:
        tracemalloc.stop()
