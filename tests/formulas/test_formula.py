"""Formulas do what R's do, or say why not."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from occjax import InputError, Survey
from occjax.formulas import FirstRelease
from occjax.formulas.design import build_design
from occjax.formulas.formula import learn, parse

N = np.array([1, 2, 3, 4, 5, 6, 7, 9])
SURVEY = Survey(
    np.zeros((8, 3)),
    {
        "n": N,
        "field.size": N**2 + 1.5,
        "z": [np.nan, 4, 1, 8, 2, 9, 3, 3],
        "soil": list("abcabcab"),
        "my col": N % 3,
    },
    {"wind": np.arange(24.0).reshape(8, 3) ** 0.5},
)


def design(psi, p="~ 1", survey=SURVEY):
    return build_design(survey, {"psi": psi, "p": p}, {"psi": "site", "p": "visit"}, ~np.isnan(survey.y))


def encoded(formula, table=None):
    encoder = design(formula).parts["psi"].encoder
    return encoder.encode(SURVEY.site_covariates if table is None else pd.DataFrame(table))


@pytest.mark.parametrize(
    ("formula", "last"),
    [
        ("~ I(n^2)", N**2),
        ("~ log(field.size)", np.log(N**2 + 1.5)),
        ("~ scale(n)", (N - N.mean()) / N.std(ddof=1)),
        ("~ n * `my col`", N * (N % 3)),
        ("~ (n + `my col`)^2", N * (N % 3)),
        ("~ factor(`my col`)", N % 3 == 2),
        ("~ soil", N * 0 + [0, 0, 1, 0, 0, 1, 0, 0]),
        ("~ relevel(soil, 'c')", N * 0 + [0, 1, 0, 0, 1, 0, 0, 1]),
        ("~ ifelse(n > 4, n, 0)", N * (N > 4)),
        ("~ I((soil == 'a') & n > 3)", [0, 0, 0, 1, 0, 0, 1, 0]),
        ("~ I(n == 1 | !n < 7)", (N == 1) | (N >= 7)),
        ("~ I((n > 2) + (n > 5))", [0, 0, 1, 1, 1, 2, 2, 2]),
        ("~ I(soil %in% c('b', 'c'))", [0, 1, 1, 0, 1, 1, 0, 1]),
        ("~ I(2 * n %% 3)", 2 * (N % 3)),
        ("~ I((2 * n) %% 3)", (2 * N) % 3),
        ("~ ifelse(n > 4, 'high', 'low')", N <= 4),
        (
            "~ ns(n, Boundary.knots=c(1, 9)):I(n - mean(n, na.rm=TRUE))",
            (N - 1) / 8 * 3 / 14**0.5 * (N - N.mean()),
        ),
        ("~ log(n, 2)", np.log2(N)),
        ("~ poly(n, 2, raw=TRUE)", N**2),
        ("~ poly(n, 1)", (N - N.mean()) / np.linalg.norm(N - N.mean())),
    ],
)
def test_columns(formula, last):
    np.testing.assert_allclose(encoded(formula).matrix[:, -1], last, atol=1e-12)
    again = " + ".join(term.source for term in design(formula).parts["psi"].encoder.terms)
    np.testing.assert_array_equal(encoded(again).matrix, encoded(formula).matrix)


def test_a_comparison_is_a_factor():
    np.testing.assert_array_equal(encoded("~ I(n > 4):n").matrix.T, [N**0, N * (N <= 4), N * (N > 4)])
    assert design("~ I(n>4)").names[1] == "psi:I(n>4)[T.True]"


def test_numbered_levels_of_a_visit_covariate_stay_levels():
    observers = pd.DataFrame(np.arange(24).reshape(8, 3) % 3 + 1).astype("category")
    survey = Survey(SURVEY.y, visit_covariates={"observer": observers})
    assert design("~ 1", "~ observer", survey).names[2:] == ["p:observer[T.2]", "p:observer[T.3]"]


def test_an_offset_has_no_coefficient():
    assert design("~ n + offset(log(n))").names == ["psi:Intercept", "psi:n", "p:Intercept"]
    np.testing.assert_allclose(encoded("~ n + offset(log(n))").offset, np.log(N))


def test_detection_takes_site_covariates_and_the_visit_number():
    names = design("~ 1", "~ n + C(visit) + wind").names
    assert names[1:] == ["p:Intercept", "p:n", "p:C(visit)[T.2]", "p:C(visit)[T.3]", "p:wind"]


def test_a_missing_value_under_scale_drops_one_site():
    assert design("~ scale(z)").used.all(axis=1).tolist() == [False] + [True] * 7


@pytest.mark.parametrize(
    "formula", ["scale(n)", "poly(n, 3)", "bs(n, df=4)", "ns(n, 3)", "C(n)", "I((n - mean(n)) / sd(n))"]
)
def test_transforms_keep_their_training_state(formula):
    np.testing.assert_allclose(
        encoded(formula, {"n": [9, 2]}).matrix, encoded(formula).matrix[[7, 1]], atol=1e-12
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ feild.size", "Did you mean 'field.size'"),
        ("~ wind", "'wind' is a visit covariate"),
        ("~ n + I(2 * n)", "collinear with n"),
        ("~ n + 1 | soil", "out of place"),
        ("y ~ n", "one-sided"),
        ("~ log(n - 1)", "log of zero"),
        ("~ s(n):soil", "term of its own"),
        ("~ n +* z", "cannot be evaluated"),
        ("~ n * (n || soil)", "brackets of its own"),
        ("~ (n + z", "does not close"),
        ("~ n + z)", r"\) is out of place"),
        ("~ n +", "ends with an operator"),
        ("~ n > 3", r"> is out of place.*inside I"),
        ("~ 2:n", "2 is out of place"),
        ("~ 1 * n", "a covariate on each side"),
        ("~ (n + z)^0.5", "whole number"),
        ("~ n - offset(z)", "cannot be subtracted"),
        ("~ n:offset(z)", "offset in an interaction"),
        ("~ I(n > 0)", "one level only"),
        ("~ I(log(n - 3) > 1)", "not a finite number in 2 of"),
        ("~ I(soil > 'a')", "ordered factor"),
        ("~ I(soil * 2)", "text as numbers"),
        ("~ I(soil == c('a', 'b'))", "cannot be evaluated"),
        ("~ I(n %in% 1:3)", "not well formed"),
        ("~ ifelse(n > 3, soil, 0)", "categories on one side"),
        ("~ sqrt(n, z)", r"sqrt\(\) takes x"),
        ("~ pmax(n, z, na.rm=TRUE)", "'na.rm'"),
        ("~ np.maximum(n, 0, z)", "write over"),
        ("~ factor(n, exclude=1)", "'exclude'"),
        ("~ factor(soil, c('a', 'b'))", "leaves out 'c'"),
        ("~ C(n, c(1, 2))", "levels="),
        ("~ relevel(soil, 2)", "not among the levels 'a'"),
        ("~ poly(n, z, degree=2)", r"poly\(\) takes"),
        ("~ poly(n, z)", "one covariate"),
        ("~ poly(n, 8)", "distinct values"),
        ("~ log(poly(n, 2))", "several columns"),
        ("~ bs(n, 2)", "at least 3"),
        ("~ ns(n, knots=12)", "knot at 12"),
        ("~ I(n + 9^9^9^9)", "not a finite number"),
        ("~ " + "(" * 5000 + "n" + ")" * 5000, "nested too deeply"),
        ("~ bs(n, df=100000000)", "at most 2,000 columns"),
        ("~ cr(n, df=100000000)", "at most 2,000 columns"),
        ("~ bs(n, 50):ns(n, 50)", "at most 2,000 columns"),
        ("~ poly(n, 100000000, raw=TRUE)", "at most 30"),
        ("~ (" + " + ".join(f"I(n^{k})" for k in range(30)) + ")^30", "at most 2,000 terms"),
        ("~ " + ":".join(f"I(n > {1 + k / 9})" for k in range(11)), "at most 10 factors"),
    ],
    ids=lambda text: text[:40],
)
def test_errors_name_the_cause(formula, message):
    with pytest.raises(InputError, match=message):
        design(formula)


@pytest.mark.parametrize(
    ("formula", "table", "message"),
    [
        ("~ soil", {"soil": ["d"]}, "has not seen: 'd'"),
        ("~ C(n)", {"n": [8]}, "has not seen"),
        ("~ n", {"m": [1]}, "lack 'n'"),
        ("~ factor(n %% 2)", {"n": [1.5]}, "has not seen: 1.5"),
        ("~ I(n %in% (n + 1))", {"n": [1]}, "over all rows"),
        ("~ I(n - np.mean(n))", {"n": [1]}, "over all rows"),
    ],
)
def test_new_data_that_would_give_a_wrong_prediction_are_refused(formula, table, message):
    with pytest.raises(InputError, match=message):
        encoded(formula, table)


def test_a_column_name_is_never_evaluated():
    survey = Survey(SURVEY.y, {"I(1/0)": N})
    assert design("~ `I(1/0)`", survey=survey).names[1] == "psi:I(1/0)"


@pytest.mark.parametrize(
    ("formula", "width"), [("~ g", 300), ("~ g * poly(x, 3)", 1200), ("~ (x + g)^999999999", 600)]
)
def test_wide_formulas_are_allowed(formula, width):
    table = pd.DataFrame({"g": pd.Categorical(np.arange(1500) % 300), "x": np.arange(1500.0)})
    assert learn(parse(formula, table), table)[1].matrix.shape == (1500, width)


def test_yes_and_no_keep_the_plain_name_beside_their_margin():
    survey = Survey(SURVEY.y, {"wet": N > 3, "n": N, "flag": (N > 3) * 1})
    assert design("~ wet * n", survey=survey).names[1:-1] == ["psi:wet", "psi:n", "psi:wet:n"]
    assert design("~ 0 + wet", survey=survey).names[:-1] == ["psi:wet[False]", "psi:wet[True]"]
    assert design("~ 0 + flag", survey=survey).names[:-1] == ["psi:flag"]


@pytest.mark.parametrize(
    "formula",
    [
        "center(n) + np.floor(n / 2) + np.where(n > 4, 1, 0)",
        "cr(n, df=3, constraints='center') + offset(n)",
        "0 + cc(n, df=3)",
        "bs(n, knots=[4], degree=1, lower_bound=0)",
        "bs(n, 4, include_intercept=True)",
        "0 + bs(n, 4, include_intercept=True)",
        "C(soil, contr.treatment('b')) + scale(n, ddof=0)",
        "factor(soil, contr.diff) + I(n // 2)",
        "C(soil, [[1, 0], [0, 2], [-1, -1]])",
        "C(soil, {'slope': [-1, 0, 1]})",
        "0 + offset(log(n))",
        "C(soil, levels=['c', 'a', 'b'])",
    ],
)
def test_spellings_that_r_lacks_mean_what_they_did(formula):
    assert design(formula).names == design(FirstRelease(formula)).names
    new = {"n": [0.5, 12], "soil": ["c", "a"]}
    np.testing.assert_allclose(encoded(formula, new).matrix, encoded(FirstRelease(formula), new).matrix)


def test_ordinary_formulas_import_neither_formulaic_nor_scipy():
    code = """
import sys, pandas as pd
from occjax.formulas.formula import learn, parse
table = pd.DataFrame({"x": [1.0, 2, 4], "g": list("aab")})
learn(parse("~ poly(x, 2) * g + scale(x) + I(x > 1) + C(x)", table), table)
print(sorted({"formulaic", "scipy.stats", "scipy.interpolate"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
