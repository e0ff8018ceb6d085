import itertools

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.special import gammaln
from scipy import stats

import occjax
from occjax import InputError


def test_quantiles_lie_in_the_intervals_that_enumeration_gives(fitted, birds):
    psi, p = fitted.predict("psi")["estimate"], fitted.predict("p")["estimate"]
    draws = [fitted.quantile_residuals(seed=seed) for seed in range(60)]
    occupancy, detection = (
        pd.concat([getattr(each, part)["quantile"] for each in draws], axis=1).agg(["min", "max"], axis=1)
        for part in ("occupancy", "detection")
    )

    def assert_fills(found, lower, upper):
        slack = 0.2 * (upper - lower) + 1e-9
        assert lower - 1e-9 < found["min"] < lower + slack and upper - slack < found["max"] < upper + 1e-9

    for site, history in list(zip(birds.site_ids, birds.y, strict=True))[:60]:
        made = np.flatnonzero(~np.isnan(history))
        own, y = p[site].to_numpy()[made], history[made]
        silent = 1 - psi[site] * (1 - np.prod(1 - own))
        assert_fills(occupancy.loc[site], *((silent, 1) if y.any() else (0, silent)))
        assert (site in detection.index) == y.any()
        histories = np.array(list(itertools.product((0, 1), repeat=len(y))))[1:]
        chances = np.prod(np.where(histories, own, 1 - own), axis=1)
        for place, visit in enumerate(made + 1) if y.any() else ():
            alike = (histories[:, :place] == y[:place]).all(axis=1)
            zero = chances[alike & (histories[:, place] == 0)].sum() / chances[alike].sum()
            assert_fills(detection.loc[site, visit], *((zero, 1) if y[place] else (0, zero)))


def test_they_show_a_detection_covariate_that_was_left_out(fitted, birds):
    lacking = occjax.fit(birds, psi="~ elev + forest").quantile_residuals(seed=1)
    assert lacking.tests["detection"].idxmin() == "wind" and lacking.tests.loc["wind", "detection"] < 1e-4
    assert lacking.tests["occupancy"].min() > 0.01
    assert fitted.quantile_residuals(seed=1).tests.min(axis=None) > 0.01
    means = occjax.plots.residuals(lacking, "detection", "wind").lines[0].get_ydata()
    assert means[0] > 0.2 and means[-1] < -0.2


def test_they_show_an_occupancy_covariate_that_was_left_out(birds):
    many = birds._take(np.arange(150).repeat(4))
    tests = occjax.fit(many, psi="~ forest", p="~ wind").quantile_residuals(seed=1).tests
    assert tests["occupancy"].idxmin() == "elev" and tests.loc["elev", "occupancy"] < 1e-4


def trap_response(y, made, psi, p, again):
    chance = jnp.where(jnp.append(0, y[:-1]) > 0, again, p)
    given_there = jnp.prod(jnp.where(made, jnp.where(y > 0, chance, 1 - chance), 1))
    return jnp.log(psi * given_there + (1 - psi) * jnp.all(y == 0))


def poisson_counts(y, made, psi, rate, constant=1):
    given_there = jnp.sum(jnp.where(made, y * jnp.log(rate) - rate - constant * gammaln(y + 1), 0))
    return jnp.log(psi * jnp.exp(given_there) + (1 - psi) * jnp.all(y == 0))


def simulated(family, random, sites=2000):
    """By plain NumPy, with a tenth of the visits missed."""
    x, shape = random.normal(size=sites), (sites, 6)
    there, numbers = (random.random(sites) < stats.logistic.cdf(x))[:, None], random.poisson(np.exp(x / 2))
    draws, options = random.random(shape), {"model": family, "psi": "~ x"}
    if family == "occupancy":
        y = there & (draws < 0.3)
    elif family == "dynamic":
        later = random.random((sites, 1)) < np.where(there, 0.7, 0.2)
        y = np.hstack([there, later]).repeat([4, 2], axis=1) & (draws < 0.4)
    elif family in ("n_mixture", "royle_nichols"):
        y, options = random.binomial(numbers[:, None], 0.3, shape), {"model": family, "lam": "~ x"}
    elif family == "multi_state":
        breeds = random.random((sites, 1)) < 0.5
        y = there * (draws < np.where(breeds, 0.6, 0.4)) * (1 + (breeds & (random.random(shape) < 0.5)))
    elif family == "false_positives":
        y = draws < np.where(there, 0.6, 0.08)
    elif family == "counts":
        y = there * random.poisson(1.5, shape)
        options["model"] = occjax.Model(
            poisson_counts, site={"psi": "logit"}, visit={"rate": "log"}, values=True
        )
    else:
        y = np.zeros(shape)
        for visit in range(6):
            y[:, visit] = there[:, 0] & (draws[:, visit] < np.where(y[:, visit - 1] > 0, 0.7, 0.3))
        model = occjax.Model(trap_response, site={"psi": "logit"}, visit={"p": "logit", "again": "logit"})
        return occjax.Survey(y, {"x": x}), options | {"model": model}
    y = np.where(random.random(shape) < 0.1, np.nan, y)
    return occjax.Survey(y, {"x": x}, seasons=[4, 2] if family == "dynamic" else None), options


OTHERS = "dynamic n_mixture royle_nichols multi_state false_positives counts trap_response".split()


@pytest.mark.parametrize(
    "family", ["occupancy", *(pytest.param(each, marks=pytest.mark.slow) for each in OTHERS)]
)
def test_under_a_true_model_they_are_uniform_and_independent(family):
    survey, options = simulated(family, np.random.default_rng(1))
    result = occjax.fit(survey, **options).quantile_residuals(seed=1)
    for table in (result.occupancy, result.detection):
        values = table["residual"]
        assert stats.kstest(table["quantile"], "uniform").pvalue > 0.01
        assert abs(values.std() - 1) < 3 / (2 * len(values)) ** 0.5
        assert abs(values.autocorr()) < 3 / len(values) ** 0.5
    assert result.tests.min(axis=None) > 0.002


@pytest.mark.slow
def test_a_likelihood_without_its_constants_is_refused():
    survey, _ = simulated("counts", np.random.default_rng(1), sites=100)
    model = occjax.Model(
        lambda y, made, psi, rate: poisson_counts(y, made, psi, rate, constant=0),
        site={"psi": "logit"},
        visit={"rate": "log"},
        values=True,
    )
    with pytest.raises(InputError, match="do not add up to 1"):
        occjax.fit(survey, model=model).quantile_residuals()


def test_the_seed_repeats_them(fitted):
    first = fitted.quantile_residuals()
    pd.testing.assert_frame_equal(first.detection, fitted.quantile_residuals(seed=first.seed).detection)


def test_plots(fitted):
    result = fitted.quantile_residuals(seed=1)
    points = occjax.plots.residual_quantiles(result, "detection").collections[1].get_offsets()
    np.testing.assert_array_equal(points[:, 1], np.sort(result.detection["residual"]))
    assert len(occjax.plots.residuals(result, against="habitat").get_xticklabels()) == 3
    with pytest.raises(InputError, match="Unknown covariate of the occupancy residuals: 'wind'"):
        occjax.plots.residuals(result, "occupancy", "wind")


@pytest.mark.slow
def test_random_effects_leave_no_pattern_along_the_fitted_values():
    random, transect = np.random.default_rng(1), np.arange(300).repeat(4)
    p = stats.logistic.cdf(random.normal(0, 1, 300))[transect, None]
    y = (random.random((1200, 1)) < 0.7) & (random.random((1200, 4)) < p)
    fit = occjax.fit(occjax.Survey(y, {"transect": transect}), p="~ (1 | transect)")
    assert fit.quantile_residuals(seed=1).tests.loc[["uniform", "fitted"]].min(axis=None) > 0.01
