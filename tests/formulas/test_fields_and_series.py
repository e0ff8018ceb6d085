"""The terms themselves, against the covariances that define them."""

import numpy as np
import pandas as pd
import pytest
from dense_fields import matern
from hypothesis import given, settings, strategies as st
from scipy.integrate import trapezoid

import occjax
from occjax import InputError
from occjax.formulas.design import build_design
from occjax.formulas.terms.syntax import split

RANDOM = np.random.default_rng(0)
SCATTERED = RANDOM.uniform(0, 10, (60, 2))
LAYOUTS = {
    "scattered": SCATTERED,
    "repeated": SCATTERED[:20].repeat(3, axis=0),
    "clustered": SCATTERED[:10].repeat(6, axis=0) + RANDOM.normal(0, 0.01, (60, 2)),
    "along a line": np.linspace(0, 10, 60)[:, None] * [0.6, 0.8],
}


def term_of(formula, **covariates):
    survey = occjax.Survey(np.zeros((len(next(iter(covariates.values()))), 2)), covariates)
    (term,) = build_design(survey, {"psi": formula}, {"psi": "site"}, survey.y == 0).parts["psi"].random
    return term


def field_at(points, formula="~ gp(east, north)"):
    return term_of(formula, east=points[:, 0], north=points[:, 1])


def covariance(term, values, **table):
    hyper = term.having(dict(zip([each.name for each in term.spreads], values, strict=True)))
    term = term.reaching(table := pd.DataFrame(table))
    root = term.spread_out(term.at(table, strict=True)).T @ term.root(hyper)
    return root @ root.T


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("reach", [1.5, 4, 12])
def test_a_small_field_has_the_matern_covariance(layout, reach):
    points = LAYOUTS[layout]
    found = covariance(field_at(points), [2, reach], east=points[:, 0], north=points[:, 1])
    np.testing.assert_allclose(found / 4, matern(points, points, reach), atol=2e-3)


def test_a_sampled_field_follows_most_of_a_change_in_range():
    term = field_at(SCATTERED).at_resolution((60, 3.0, True))
    for reach in (2, 3, 4.5, 6):
        found = covariance(term, [1, reach], east=SCATTERED[:, 0], north=SCATTERED[:, 1])
        assert np.trace(found) == pytest.approx(60, rel=1e-3)
        exact, at_axes = (matern(SCATTERED, SCATTERED, each) for each in (reach, 4.5))
        assert np.linalg.norm(found - exact) < max(
            np.linalg.norm(at_axes - exact) / 2, 0.02 * np.linalg.norm(exact)
        )
    effects, hyper = np.arange(61.0)[None], np.array([1.3, 0.2])
    np.testing.assert_allclose(
        term.coloured_of(hyper, effects, **term.constants), effects @ term.root(hyper).T
    )


def test_a_large_field_takes_the_knots_that_its_range_needs():
    points = np.random.default_rng(1).uniform(0, 10, (3000, 2))
    term = field_at(points)
    long, short = (
        term.having({each.name: value for each, value in zip(term.spreads, (1, reach), strict=True)})
        for reach in (4, 1.5)
    )
    assert term.resolution_for(long)[0] == 400 < term.resolution_for(short)[0] <= 1000
    finer, some = term.at_resolution(term.resolution_for(short)), points[:300]
    found = covariance(finer, [1, 1.5], east=some[:, 0], north=some[:, 1])
    assert np.sqrt(np.mean((found - matern(some, some, 1.5)) ** 2)) < 0.03
    assert (
        not finer.cautions(short)
        and "k=1500" in field_at(points, "~ gp(east, north, k=60)").cautions(short)[0]
    )


@settings(max_examples=8)
@given(st.floats(-3, 4), st.floats(-1e4, 1e4))
def test_unit_and_origin_do_not_matter_even_on_a_grid(log_unit, origin):
    points, unit = np.indices((12, 9)).reshape(2, -1).T * 1.0, 10**log_unit
    plain, moved = (field_at(each, "~ gp(east, north, k=40)") for each in (points, unit * (points + origin)))
    np.testing.assert_allclose(moved.columns, plain.columns, atol=1e-6)
    np.testing.assert_allclose(moved.root(moved.initial), plain.root(plain.initial), atol=1e-6)


def test_degrees_are_distances_on_the_globe_even_across_the_date_line():
    latitude, longitude = np.array([60, 60, 61, 60.5, 59.5]), np.array([179.5, -179.5, 179.5, 179, -179])
    term = term_of("~ gp(lat, lon)", lat=latitude, lon=longitude)
    found = covariance(term, [1, 150], lat=latitude, lon=longitude)[0, 1:3]
    np.testing.assert_allclose(
        found, matern(np.zeros((1, 1)), np.array([[55.6], [111.2]]), 150)[0], atol=2e-3
    )
    with pytest.raises(InputError, match="swapped"):
        term_of("~ gp(lon, lat)", lat=longitude, lon=latitude)


@given(st.floats(-1, 1), st.floats(0.1, 3))
def test_ar1_steps_over_a_gap_and_carries_on_either_way(correlation, sd):
    term, years = (
        term_of("~ ar1(year)", year=[2001, 2002, 2005, 2006]),
        np.array([1998, 2001, 2005, 2006, 2009]),
    )
    expected = sd**2 * correlation ** np.abs(years[:, None] - years)
    np.testing.assert_allclose(covariance(term, [sd, correlation], year=years), expected, atol=1e-9)


def test_a_walk_sums_to_zero_and_its_steps_are_independent():
    found = covariance(term_of("~ rw(year)", year=[1, 2, 5]), [0.7], year=np.arange(-1, 9))
    np.testing.assert_allclose(found[2:7].sum(axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(np.diff(np.diff(found, axis=0), axis=1), 0.49 * np.eye(9), atol=1e-12)


def test_the_priors_of_a_range_and_of_a_correlation():
    def density(term):
        free = np.linspace(-6, 6, 2001)
        hypers, logs = zip(
            *(term.prior_of(np.array([0, each]), np.float64(2.5), **term.constants) for each in free),
            strict=True,
        )
        values = np.array([term.spreads_of(hyper, **term.constants)[1] for hyper in hypers])
        heights = np.exp(logs) / np.gradient(values, free)
        return values[1:-1], heights[1:-1] / trapezoid(heights, values)

    values, heights = density(term_of("~ ar1(year)", year=[1, 2, 3]))
    np.testing.assert_allclose(heights, 0.75 * (1 - values**2), atol=1e-4)
    values, heights = density(field_at(LAYOUTS["along a line"]))
    ratio = heights / (values**-2 * np.exp(-1.5 / values))  # 5% lie below 10 / 20
    assert np.ptp(ratio) < 1e-3 * ratio.mean()


def test_the_terms_leave_the_fixed_part_and_covariates_keep_their_names():
    fixed, calls = split(
        "~ gp + rw:ar1 + gp(a,b|g,k=9) + ar1(t|site) + rw(t) + gp(a, b, by = x) + s(x, by=h)"
    )
    assert fixed == "gp + rw:ar1 + x + h + x:h"
    sources = ["gp(a, b | g, k=9)", "ar1(t | site)", "rw(t)", "gp(a, b, by=x)", "s(x, by=h)"]
    assert [call.source for call in calls] == sources
    assert split(" + ".join(sources))[1] == calls


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("gp(a, b, t)", "is no field"),
        ("gp(a, h)", "needs numbers"),
        ("gp(a, b, nu=2)", "not supported"),
        ("gp(a, b, k=5000)", "from 5 to 1,500"),
        ("gp(a, b) + gp(b, a, k=20)", "the same effect"),
        ("gp(a, b | one)", "one group only"),
        ("gp(t, one)", "distinct places"),
        ("ar1(a)", "whole steps"),
        ("ar1(h)", "whole numbers"),
        ("ar1(t, by=a)", "not supported"),
        ("rw(one)", "three times"),
        ("rw(I(1000 * t))", "limit is 1,000"),
        ("s(a, by=a)", "another covariate"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(InputError, match=message):
        term_of(
            formula,
            a=SCATTERED[:, 0],
            b=SCATTERED[:, 1],
            t=np.arange(60) % 4,
            h=["u", "v"] * 30,
            one=np.ones(60),
        )


def test_too_many_places_are_refused():
    with pytest.raises(InputError, match="250,000 distinct places"):
        term_of("~ gp(x)", x=np.arange(250_001))
