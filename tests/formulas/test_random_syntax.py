import pytest
from hypothesis import given, strategies as st

import occjax
from occjax.formulas.random_syntax import split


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
    from occjax.families.occupancy import occupancy
    from occjax.fitting.inputs import prepare

    for formula in (
        "".join(pieces),
        f"({''.join(pieces[:3])} | region{''.join(pieces[9:])})",
        f"s(x{''.join(pieces[:2])})",
    ):
        try:
            design = prepare(transects, occupancy(), {"psi": formula})[0].design
        except occjax.InputError:
            continue
        assert design.has_random == bool(split(formula)[1])
