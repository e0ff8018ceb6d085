import independent
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, strategies as st

import occjax
from occjax import Counts, InputError, OccjaxWarning, fit

METHODS = ("full", "conditional", "partial")


@st.composite
def possible_counts(draw):
    sites, visits = draw(st.integers(1, 2000)), draw(st.integers(1, 6))
    detected = draw(st.integers(0, sites))
    after_first = draw(st.integers(0, detected * (visits - 1)))
    return Counts(sites, visits, detected, detected + draw(st.integers(0, after_first)), after_first)


@pytest.mark.filterwarnings("ignore::occjax.OccjaxWarning")
@given(possible_counts())
def test_conditional_equals_full_inside_the_parameter_space(counts):
    full, conditional = fit(counts), fit(counts, method="conditional")
    assert full.status == conditional.status
    assume(full.status == "converged")
    pd.testing.assert_frame_equal(full.probabilities, conditional.probabilities, rtol=0, atol=1e-9)


@pytest.mark.filterwarnings("ignore::occjax.OccjaxWarning")
@given(possible_counts(), st.sampled_from(METHODS))
def test_any_counts_give_probabilities_or_an_explanation(counts, method):
    found = fit(counts, method=method)
    values = found.probabilities.drop(columns="se").to_numpy()
    assert found.status != "failed" and not ((values < 0) | (values > 1)).any()
    assert bool(found.notes) == (found.status != "converged")


@pytest.mark.parametrize("method", METHODS)
def test_a_matrix_gives_what_its_counts_give(method):
    y = independent.detections(np.random.default_rng(1), 0.5, np.full((60, 4), 0.4))
    detected, after_first, detections = independent.counts(y)
    expected = fit(Counts(60, 4, detected, detections, after_first), method=method)
    pd.testing.assert_frame_equal(fit(y, method=method).probabilities, expected.probabilities)


def test_the_partial_estimate_has_the_papers_variance(frog):
    p, eta = 32 / 36, 15 / 27
    theta, var_p, var_eta = 1 - (1 - p) ** 4, p * (1 - p) / 36, eta * (1 - eta) / 27
    var_inverse = var_p * (4 * (1 - p) ** 3 / theta**2) ** 2
    expected = var_eta / theta**2 + (eta**2 + var_eta) * var_inverse
    assert fit(frog, method="partial").probabilities.loc["psi", "se"] ** 2 == pytest.approx(
        expected, rel=1e-12
    )


@pytest.mark.parametrize(
    ("counts", "method", "psi", "p", "message"),
    [
        (Counts(20, 4, 12, 13, 20), "full", 1, 13 / 80, "uncapped ratio"),
        (Counts(20, 4, 12, 13, 20), "partial", 1, 1 / 20, f"eta/theta is {0.6 / (1 - 0.95**4):.4f}"),
        (Counts(20, 4, 5, 5, 9), "full", 1, 5 / 80, "psi = 1"),
        (Counts(20, 4, 5, 5, 9), "conditional", 1, 0, "psi = 1"),
        (Counts(20, 4, 20, 50, 45), "full", 1, 50 / 80, "psi = 1"),
        *((Counts(20, 4, 5, 20, 15), method, 0.25, 1, "p = 1") for method in METHODS),
    ],
)
def test_boundaries(counts, method, psi, p, message):
    with pytest.warns(OccjaxWarning, match=message):
        found = fit(counts, method=method)
    table = found.probabilities[:2]
    assert found.status == "boundary" and table["estimate"].tolist() == pytest.approx([psi, p])
    assert table["se"].isna().tolist() == [psi == 1, p in (0, 1)]


@pytest.mark.parametrize(
    ("counts", "method", "message"),
    [
        *((Counts(20, 4, 0, 0, 0), method, "never detected") for method in METHODS),
        *((Counts(20, 1, 7, 7, 0), method, "one visit") for method in METHODS),
        (Counts(20, 4, 3, 3, 0), "partial", "No visit follows"),
    ],
)
def test_unidentified_counts(counts, method, message):
    with pytest.warns(OccjaxWarning, match=message):
        found = fit(counts, method=method)
    assert found.status == "unidentified" and found.probabilities.isna().all(axis=None)


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ((10, 3, 11, 20), "exceeds sites"),
        ((10, 3, 5, 4), "below detected_sites"),
        ((10, 3, 5, 16), "× visits"),
        ((10, 3, 5, 10, 11), "visits_after_first exceeds"),
        ((10, 3, 5, 10, 4), "re-detections"),
        ((10, 2.5, 5, 10), "whole number"),
    ],
)
def test_impossible_counts_are_refused(values, reason):
    with pytest.raises(InputError, match=reason):
        Counts(*values)


def test_counts_say_what_they_cannot_do(frog):
    with pytest.raises(InputError, match="needs visits_after_first"):
        fit(Counts(27, 4, 15, 47), method="partial")
    with pytest.raises(InputError, match="Give a Survey"):
        fit(frog, psi="~ elev")
    with pytest.raises(InputError, match="each site's history"):
        fit(frog).site_occupancy()


def test_the_frogs_profile_interval(frog):
    interval = fit(frog).profile_intervals().loc["psi", ["lower", "upper"]]
    assert interval.tolist() == pytest.approx([0.370349, 0.733203], abs=1e-6)


def test_a_profile_interval_exists_on_the_boundary():
    with pytest.warns(OccjaxWarning):
        found = fit(Counts(20, 4, 12, 13))
    lower, upper = found.profile_intervals().loc["psi", ["lower", "upper"]]
    p = np.linspace(0.01, 0.6, 100_000)
    profile = (
        8 * np.log(1 - lower * (1 - (1 - p) ** 4)) + 12 * np.log(lower) + 13 * np.log(p) + 35 * np.log1p(-p)
    )
    assert upper == 1 and 2 * (found.loglik - profile.max()) == pytest.approx(3.841459, abs=1e-5)


def test_the_sensitivity_curve_is_uncapped():
    curve = occjax.sensitivity(Counts(77, 3, 32, 57), [0.16392, 0.16394, 0.54])
    assert curve["psi"][0] > 1 > curve["psi"][1]
    assert curve["derivative"][2] == pytest.approx(-0.32378, abs=1e-5)
