"""Formulas do what R's do, or say why not."""

import numpy as np
import pandas as pd
import pytest

from occjax import InputError, Survey
from occjax.formulas.design import build_design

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
    return build_design(survey, {"psi": psi, "p": p}, ["p"], ~np.isnan(survey.y))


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
        ("~ n + (1 | soil)", "random-effect"),
        ("y ~ n", "one-sided"),
        ("~ log(n - 1)", "log of zero"),
        ("~ s(n)", "Unknown function 's'"),
        ("~ n +* z", "cannot be evaluated"),
    ],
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
        ("~ I(n - np.mean(n))", {"n": [1]}, "over all rows"),
    ],
)
def test_new_data_that_would_give_a_wrong_prediction_are_refused(formula, table, message):
    with pytest.raises(InputError, match=message):
        encoded(formula, table)


def test_a_column_name_is_never_evaluated():
    survey = Survey(SURVEY.y, {"I(1/0)": N})
    assert design("~ `I(1/0)`", survey=survey).names[1] == "psi:I(1/0)"
