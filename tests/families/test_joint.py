"""Several surveys in one model, against likelihoods written by hand. All data are simulated."""

import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import occjax
from occjax.data.joint import joined

random = np.random.default_rng(3)
IDS, ELEV, WIND = (
    np.array([f"s{k}" for k in range(120)]),
    random.normal(size=120),
    random.normal(size=(120, 3)),
)
FIRST, SECOND, N = slice(0, 90), slice(119, 39, -1), np.arange(64)[:, None, None]
ANIMALS = random.poisson(np.exp(0.3 + 0.5 * ELEV))[:, None]
COUNTS = random.binomial(ANIMALS, 0.5, (120, 2))
CALLS = random.random((120, 3)) > (1 - expit(-0.5 - 0.6 * WIND)) ** ANIMALS


def part(y, rows, **options):
    wind = {"wind": WIND[rows]} if y.shape[1] == 3 else None
    return occjax.Survey(y[rows], {"elev": ELEV[rows]}, wind, site_ids=IDS[rows], **options)


def on(rows, logs):
    """Each site's log-probability in each state, or 0 where the survey does not cover it."""
    return np.where(np.isin(IDS, IDS[rows]), logs, 0)


def assert_is_maximum(fit, loglik):
    coef, steps = fit.coef.to_numpy(), 1e-3 * np.eye(len(fit.coef))
    hessian = [
        [
            sum(a * b * loglik(*coef + a * one + b * other) for a in (1, -1) for b in (1, -1)) / 4e-6
            for one in steps
        ]
        for other in steps
    ]
    assert fit.status == "converged" and fit.loglik == pytest.approx(loglik(*coef), abs=1e-8)
    np.testing.assert_allclose([loglik(*coef + each) - loglik(*coef - each) for each in steps], 0, atol=2e-7)
    np.testing.assert_allclose(np.sqrt(np.diag(np.linalg.inv(-np.array(hessian)))), fit.se, rtol=1e-4)


@pytest.fixture(scope="module")
def fit():
    surveys = {"counts": part(COUNTS, FIRST), "calls": part(CALLS, SECOND)}
    return occjax.fit(
        surveys, model={"counts": "n_mixture", "calls": "royle_nichols"}, lam="~ elev", r="~ wind"
    )


def test_counts_with_calls(fit):
    def loglik(a, b, p, r, slope):
        counts = stats.binom.logpmf(COUNTS, N, expit(p)).sum(axis=2)
        calls = stats.bernoulli.logpmf(CALLS, 1 - (1 - expit(r + slope * WIND)) ** N).sum(axis=2)
        prior = stats.poisson.logpmf(N[:, 0], np.exp(a + b * ELEV))
        return np.log(np.exp(prior + on(FIRST, counts) + on(SECOND, calls)).sum(axis=0)).sum()

    assert list(fit.coef.index) == [
        "lam:Intercept",
        "lam:elev",
        "p[counts]:Intercept",
        "r[calls]:Intercept",
        "r[calls]:wind",
    ]
    assert_is_maximum(fit, loglik)
    assert (fit.sites, fit.visits_made) == (120, 90 * 2 + 80 * 3)


def test_a_parameter_has_only_its_own_surveys_visits(fit):
    r = expit(fit.coef["r[calls]:Intercept"] + fit.coef["r[calls]:wind"] * WIND[40:])
    assert fit.probabilities.loc["r[calls]", "estimate"] == pytest.approx(r.mean())
    np.testing.assert_allclose(fit.predict("r[calls]")["estimate"].dropna()[IDS[40:]], r.ravel())
    assert pickle.loads(pickle.dumps(fit)).coefficients.equals(fit.coefficients)


@pytest.mark.slow
def test_the_tools_work_on_a_joint_fit(fit, tmp_path):
    ys = fit.simulate(400, seed=1)
    np.testing.assert_allclose(np.nanmean(ys, axis=(0, 1)), fit.fitted().mean(), atol=0.015)
    assert (
        np.nanmax(ys[..., 2:]) == 1
        and (fit.site_abundance()["lower"][:90] >= COUNTS[FIRST].max(axis=1)).all()
    )
    assert fit.quantile_residuals(seed=1).tests.loc["uniform"].min() > 0.01
    assert occjax.goodness_of_fit(fit, replicates=20, seed=1).p_value > 0.05
    fit.write_report(tmp_path / "report.html")
    assert "Royle" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_cameras_with_dna_and_waits():
    random = np.random.default_rng(4)
    there = random.random((120, 1)) < expit(0.3 + ELEV[:, None])
    cameras = there * random.poisson(0.5, (120, 3))
    dna = there * (random.random((120, 3)) < 0.6).repeat(2, axis=1) * (random.random((120, 6)) < 0.7)
    waits = np.where(there, np.minimum(random.exponential(8, (120, 1)), 10), 10)
    surveys = {
        "cameras": part(cameras, FIRST),
        "dna": part(dna, SECOND, seasons=3),
        "search": part(waits, slice(None), continuous=True),
    }
    models = {"cameras": "occupancy", "dna": "multi_scale", "search": occjax.time_to_detection(10)}
    fit = occjax.fit(surveys, model=models, psi="~ elev", p={"cameras": "~ wind"})

    def loglik(a, b, phi, p, slope, pcr, rate):
        psi, phi, samples = expit(a + b * ELEV), expit(phi), dna.reshape(120, 3, 2)
        held = phi * stats.bernoulli.pmf(samples, expit(pcr)).prod(axis=2) + (1 - phi) * ~samples.any(axis=2)
        logs = on(FIRST, stats.bernoulli.logpmf(cameras > 0, expit(p + slope * WIND)).sum(axis=1))
        logs += on(SECOND, np.log(held).sum(axis=1)) + ((waits < 10) * rate - np.exp(rate) * waits)[:, 0]
        seen = on(FIRST, cameras.sum(axis=1)) + on(SECOND, dna.sum(axis=1)) + (waits[:, 0] < 10)
        return np.log(psi * np.exp(logs) + (1 - psi) * (seen == 0)).sum()

    assert_is_maximum(fit, loglik)
    assert fit.site_occupancy().shape == (120,)
    np.testing.assert_allclose(np.nanmean(fit.simulate(200, seed=1)), np.nanmean(fit.fitted()), rtol=0.02)
    assert fit.quantile_residuals(seed=1).tests.loc["uniform"].min() > 0.01


@pytest.mark.parametrize(
    ("surveys", "model", "message"),
    [
        (
            {},
            {"a": "occupancy", "b": "n_mixture"},
            "state of the .* is .*empty or occupied.* a number of animals",
        ),
        ({}, {"a": "occupancy"}, "Give each one model"),
        (
            {"b": occjax.Survey([[1]], {"elev": [9]}, site_ids=["s2"])},
            "occupancy",
            "disagree on 'elev'.*site s2",
        ),
        (
            {"b": occjax.Survey([[1]], None, {"elev": [[9]]})},
            "occupancy",
            "site covariate .* visit covariate",
        ),
        (
            {"b": occjax.Survey([[1, 0]], seasons=2)},
            "occupancy",
            "'b' has 2 seasons, and its model takes one",
        ),
        ({"b": [[0, 1]]}, "occupancy", "each a Survey"),
    ],
)
def test_what_does_not_go_together_is_refused(surveys, model, message):
    with pytest.raises(occjax.InputError, match=message):
        occjax.fit({"a": part(CALLS, FIRST), "b": part(CALLS, SECOND)} | surveys, model=model)


@pytest.mark.parametrize(
    ("ids", "others", "message"),
    [
        (["A-01", "A-02"], ["a1", "A-02"], "'A-01' and 'a1'"),
        ([1, 2], ["1", "7"], "1 and '1'"),
        ([1, 2], [1, 2, 3], "row by row"),
        ([1, 2], ["ash", "elm"], "only row numbers"),
    ],
)
def test_ids_that_may_have_been_meant_to_match(ids, others, message):
    surveys = {
        name: occjax.Survey(np.ones((len(each), 2)), site_ids=each)
        for name, each in [("a", ids), ("b", others)]
    }
    with pytest.warns(occjax.OccjaxWarning, match=message):
        joined(surveys)
