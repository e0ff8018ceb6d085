import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import occjax
from occjax import InputError, OccjaxWarning
from occjax.analysis.folds import dealt


def by_visit(fit, name, survey, **options):
    return fit.predict(name, survey, **options)["estimate"].to_numpy().reshape(survey.sites, -1)


def occupancy_logliks(fit, survey, **options):
    psi, p = by_visit(fit, "psi", survey, **options)[:, 0], by_visit(fit, "p", survey)
    given_there = np.nanprod(np.where(survey.y == 1, p, 1 - p + survey.y), axis=1)
    return np.log(psi * given_there + (1 - psi) * (np.nansum(survey.y, axis=1) == 0))


def count_logliks(fit, survey):
    lam, p, numbers = by_visit(fit, "lam", survey), by_visit(fit, "p", survey), np.arange(300)
    counts = np.nanprod(stats.binom.pmf(survey.values[..., None], numbers, p[..., None]), axis=1)
    return np.log(np.sum(counts * stats.poisson.pmf(numbers, lam), axis=1))


def dynamic_logliks(fit, survey):
    psi, gamma, epsilon, p = (by_visit(fit, name, survey) for name in ("psi", "gamma", "epsilon", "p"))
    shape = survey.sites, survey.seasons, -1
    there = np.nanprod(np.where(survey.y == 1, p, 1 - p + survey.y).reshape(shape), axis=2)
    silent = np.nansum(survey.y.reshape(shape), axis=2) == 0
    empty, occupied = (1 - psi[:, 0]) * silent[:, 0], psi[:, 0] * there[:, 0]
    for t in range(survey.seasons - 1):
        gained, lost = empty * gamma[:, t], occupied * epsilon[:, t]
        empty, occupied = (
            (empty - gained + lost) * silent[:, t + 1],
            (occupied + gained - lost) * there[:, t + 1],
        )
    return np.log(empty + occupied)


def assert_equals_folds_alone(survey, logliks, **options):
    result = occjax.cross_validate(occjax.fit(survey, **options), folds=3, seed=1)
    expected = np.empty(survey.sites)
    for fold in (1, 2, 3):
        held = (result.folds == fold).to_numpy()
        expected[held] = logliks(occjax.fit(survey._take(~held), **options), survey._take(held))
    np.testing.assert_allclose(result.sites[0], expected, atol=1e-6)
    assert result.loglik == pytest.approx(expected.sum())
    assert result.se == pytest.approx(expected.std(ddof=1) * survey.sites**0.5, rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"prior": 1.0}, {"psi": "~ ns(elev, 2)"}], ids=str)
def test_it_equals_refitting_each_fold_alone(birds, formulas, options):
    assert_equals_folds_alone(birds, occupancy_logliks, **formulas | options)


def own_likelihood(y, made, psi, p):
    given_there = jnp.prod(jnp.where(made, jnp.where(y > 0, p, 1 - p), 1))
    return jnp.log(psi * given_there + (1 - psi) * jnp.all(y == 0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "logliks", "options"),
    [
        ("birds", occupancy_logliks, {}),
        ("birds", occupancy_logliks, {"psi": "~ elev", "p": "~ wind", "method": "partial"}),
        (
            "birds",
            occupancy_logliks,
            {"model": occjax.Model(own_likelihood, site={"psi": "logit"}, visit={"p": "logit"})},
        ),
        ("counts", count_logliks, {"model": "n_mixture", "lam": "~ elev", "p": "~ date"}),
        ("seasons", dynamic_logliks, {"model": "dynamic", "psi": "~ elev", "epsilon": "~ rain"}),
        ("seasons", dynamic_logliks, {"model": "dynamic", "epsilon": "~ scale(rain)"}),
    ],
)
def test_other_models_equal_their_folds_alone(kind, logliks, options):
    assert_equals_folds_alone(occjax.example_survey(kind), logliks, **options)


@given(st.lists(st.integers(-1, 12), min_size=2), st.integers(2, 15), st.integers(0, 99))
def test_folds_keep_groups_whole_and_are_level(labels, folds, seed):
    groups = pd.factorize(np.array([np.nan if each < 0 else each for each in [0, *labels]]))[0]
    fold_of, used = dealt(groups, folds, seed), groups >= 0
    assert ((fold_of >= 0) == used).all() and len(set(zip(groups, fold_of, strict=True))) == len(set(groups))
    sizes = np.bincount(fold_of[used])
    assert len(sizes) == min(folds, groups.max() + 1) and sizes.min() > 0
    assert np.ptp(sizes) <= np.bincount(groups[used]).max()


def test_by_group(fitted, birds):
    result = occjax.cross_validate(fitted, by="habitat", seed=1)
    habitat = birds.site_covariates["habitat"]
    assert result.folds.max() == 3 and (result.folds.groupby(habitat, observed=True).nunique() == 1).all()
    deviations = (result.sites[0] - result.sites[0].mean()).groupby(habitat, observed=True).sum()
    assert result.se == pytest.approx(deviations.std() * 3**0.5)
    for labels in (habitat.tolist(), habitat.iloc[::-1]):
        assert occjax.cross_validate(fitted, by=labels, seed=2).loglik == pytest.approx(result.loglik)


def test_it_ranks_models_on_the_same_folds(fitted, birds):
    fits = {"wind": occjax.fit(birds, p="~ wind"), "true": fitted}
    result = occjax.cross_validate(fits, seed=3)
    assert list(result.table.index) == ["true", "wind"]
    assert result.loglik == pytest.approx(occjax.cross_validate(fitted, seed=3).loglik)
    gaps, behind = result.sites["true"] - result.sites["wind"], result.table.loc["wind"]
    assert (behind["behind"], behind["behind_se"]) == pytest.approx((gaps.sum(), gaps.std() * 150**0.5))
    pd.testing.assert_frame_equal(occjax.cross_validate(occjax.compare(fits), seed=3).table, result.table)

    selection = occjax.select(birds, psi=["elev", "forest"], always={"p": ["wind"]}, strategy="exhaustive")
    leading = occjax.cross_validate(selection, seed=3).table.set_index("psi")["loglik"]
    assert leading[["~ elev + forest", "~ 1"]].tolist() == pytest.approx(result.table["loglik"].tolist())
    ax = occjax.plots.cross_validation(result)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["true", "wind"]
    np.testing.assert_allclose(ax.lines[0].get_xdata().astype(float), [0, gaps.sum()])


@pytest.mark.parametrize("prior", [None, 2.5])
def test_a_level_that_is_held_out_whole_has_no_score(birds, prior):
    fit = occjax.fit(birds, psi="~ habitat", prior=prior)
    with pytest.warns(OccjaxWarning) as caught:
        assert np.isnan(occjax.cross_validate(fit, by="habitat").loglik)
    assert "The other folds cannot predict site" in str(caught[-1].message)


def test_a_history_that_a_fold_rules_out_has_a_score_of_minus_infinity(birds):
    detected = np.nansum(birds.y, axis=1) > 0
    rare = np.zeros(150)
    rare[[*np.flatnonzero(~detected)[:8], np.flatnonzero(detected)[0]]] = 1
    fit = occjax.fit(occjax.Survey(birds.y, {"rare": rare}), psi="~ rare")
    with pytest.warns(OccjaxWarning) as caught:
        result = occjax.cross_validate(fit, seed=1)
    assert "prior=2.5" in str(caught[-1].message) and result.loglik == -np.inf
    np.testing.assert_array_equal(np.isfinite(result.sites[0]), ~(detected & (rare == 1)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "at least 2"),
        ({"by": "wind"}, "Unknown site covariate 'wind'"),
        ({"by": [1, 2]}, "a label for each of 150 sites"),
        ({"by": [1] * 150}, "in one group"),
        ({"by": [None, *range(149)]}, "has no group"),
    ],
)
def test_bad_folds(fitted, options, message):
    with pytest.raises(InputError, match=message):
        occjax.cross_validate(fitted, **options)


def test_bad_fits(fitted, birds, frog):
    with pytest.raises(InputError, match="needs each site's history"):
        occjax.cross_validate(occjax.fit(frog))
    with pytest.raises(InputError, match="the same detections"):
        occjax.cross_validate([fitted, occjax.fit(frog)])
    with pytest.raises(InputError, match=r"needs results of occjax\.fit"):
        occjax.cross_validate(birds)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The smooth .* extrapolates")
def test_a_smooth_is_learned_again_in_each_fold(transects):
    assert_equals_folds_alone(transects, occupancy_logliks, psi="~ x + s(elev)", p="~ wind")


@pytest.mark.slow
@pytest.mark.parametrize("x", ["x", "scale(x)"])
def test_groups_that_are_held_out_are_scored_as_new_ones(transects, x):
    """A site's likelihood is linear in psi, so its mean over the groups is that at their mean psi."""
    options = {"psi": f"~ {x} + (1 | transect)", "p": "~ wind"}
    result = occjax.cross_validate(occjax.fit(transects, **options), folds=2, by="transect", seed=1)
    for fold in (1, 2):
        held = (result.folds == fold).to_numpy()
        alone = occjax.fit(transects._take(~held), **options)
        expected = occupancy_logliks(alone, transects._take(held), groups="average")
        np.testing.assert_allclose(result.sites[0][held], expected, atol=0.1)
        assert result.sites[0][held].sum() == pytest.approx(expected.sum(), abs=0.25)
