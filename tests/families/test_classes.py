"""Counts in classes, open populations and the families' options. All data are simulated."""

import itertools
import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from family_table import BREAKS, ROWS, Case, open_n_mixture
from scipy import integrate, stats
from scipy.special import expit, logsumexp

import occjax


def site_loglik(model, y, **parameters):
    y = np.array(y, float)
    with jax.enable_x64(True):
        return float(jax.jit(lambda own: model.site_loglik(np.maximum(y, 0), y >= 0, **own))(parameters))


CURVES = {
    "half_normal": lambda r: np.exp(-(r**2) / (2 * 30**2)),
    "exponential": lambda r: np.exp(-r / 30),
    "hazard": lambda r: 1 - np.exp(-((r / 30) ** -4)),
}


@pytest.mark.slow
@pytest.mark.parametrize(("key", "length"), list(itertools.product(CURVES, [None, "metres"])))
def test_each_band_is_poisson_with_the_integral_of_its_key(key, length):
    strip = (lambda r: 2 * 400) if length else (lambda r: 2 * np.pi * r)
    edges, y = [5, 20, 50, 120], [3, 0, 2]
    means = [
        1.5e-4 * integrate.quad(lambda r: strip(r) * CURVES[key](r), *band)[0]
        for band in itertools.pairwise(edges)
    ]
    own = ({"length": 400.0} if length else {}) | ({"shape": 4.0} if key == "hazard" else {})
    found = site_loglik(occjax.distance(edges, key, length), y, lam=1.5, sigma=30.0, **own)
    assert found == pytest.approx(stats.poisson.logpmf(y, means).sum(), abs=1e-8)


@pytest.mark.slow
def test_two_passes_have_the_information_of_independent_poissons():
    random = np.random.default_rng(1)
    w, y = random.normal(size=(100, 2)), random.poisson([3, 1], (100, 2))
    fit = occjax.fit(occjax.Survey(y, None, {"w": w}), model="removal", p="~ w")

    def loglik(coef):
        first, second = jax.nn.sigmoid(coef[1] + coef[2] * w).T
        means = jax.numpy.exp(coef[0]) * jax.numpy.stack([first, (1 - first) * second], axis=1)
        return jax.scipy.stats.poisson.logpmf(y, means).sum()

    with jax.enable_x64(True):
        value, hessian = jax.jit(lambda coef: (loglik(coef), jax.hessian(loglik)(coef)))(fit.coef.to_numpy())
    assert fit.loglik == pytest.approx(float(value))
    np.testing.assert_allclose(np.linalg.inv(fit.cov), -np.asarray(hessian), rtol=1e-5)


def test_a_wide_plot_with_a_long_tail_of_abundance():
    model = occjax.distance([0, 100, 300], distribution="negative_binomial")
    found = site_loglik(model, [2, 0], lam=0.1, sigma=100.0, size=0.5)
    near, whole = 0.1 * 2 * np.pi * (1 - np.exp([-0.5, -4.5]))  # lam × 2πσ²(1 − exp(−r²/2σ²)), in hectares
    total = stats.nbinom.logpmf(2, 0.5, 0.5 / (0.5 + whole))
    assert found == pytest.approx(total + 2 * np.log(near / whole))


def test_a_second_observer_who_knows_what_the_first_saw():
    found = site_loglik(occjax.double_observer(dependent=True), [4, 1], lam=6.0, p=np.array([0.5, 0.3]))
    assert found == pytest.approx(stats.poisson.logpmf([4, 1], [3, 0.9]).sum())


@pytest.mark.slow
def test_what_depends_on_a_missing_count_or_covariate_is_dropped():
    case = Case(ROWS["removal"])
    y, cut = np.nan_to_num(case.ys[0]), np.nan_to_num(case.ys[0])
    y[0, 1], case.w[1, 2], cut[0, 1:], cut[1, 2:] = [np.nan] * 4
    with pytest.warns(occjax.OccjaxWarning, match=r"Dropped 3 values that cannot be used .*site 1, 2"):
        fit = case.refit(y)
    assert fit.loglik == pytest.approx(case.refit(cut).loglik)
    assert (fit.site_abundance()["lower"] >= y.clip(0).sum(axis=1, where=y > 0)).all()


@pytest.mark.slow
def test_the_third_column_of_two_observers_needs_no_covariate():
    case = Case(ROWS["double_observer"])
    whole, case.w[:, 2] = case.fit, np.nan
    fit = case.refit(case.ys[0])
    assert fit.loglik == pytest.approx(whole.loglik) and len(fit.predict("p")) == 2 * len(case.w)


def test_a_wrong_number_of_bands():
    with pytest.raises(occjax.InputError, match=r"needs 4 columns .* has 3"):
        occjax.fit([[1, 0, 2]], model=occjax.distance(BREAKS))


ANIMALS = pd.DataFrame(
    {"site": list("aaabbb"), "distance": [0, 25, 25.1, 100, 101, None], "day": [1, 2, 1, 2, 1, 1]}
)
SITES = pd.DataFrame({"site": list("cab"), "metres": [100, 200, 300]})


def test_a_table_of_animals_is_counted_in_bands():
    survey = occjax.read_distances(ANIMALS, SITES, BREAKS)
    assert survey.values.tolist() == [[0, 0, 0, 0], [2, 1, 0, 0], [0, 0, 0, 1]]
    assert survey.site_covariates["metres"].to_dict() == {"c": 100, "a": 200, "b": 300}
    assert "Left out 1 row outside the breaks." in survey.notes
    repeated = occjax.read_distances(ANIMALS[:5], SITES, BREAKS, repeat="day", count="day")
    assert repeated.seasons == 2 and repeated.values[1].tolist() == [1, 1, 0, 0, 2, 0, 0, 0]


@pytest.mark.parametrize(
    ("change", "message"),
    [({"site": "d"}, "not in the table of sites"), ({"distance": "5 m"}, "a distance is a number")],
)
def test_a_faulty_table_of_animals(change, message):
    with pytest.raises(occjax.InputError, match=message):
        occjax.read_distances(ANIMALS.assign(**change), SITES, BREAKS)


@pytest.mark.slow
def test_the_effective_radius_and_the_detection_curve():
    case = Case(ROWS["distance"])
    fit = occjax.fit(case.survey(case.ys[0]), model=case.model)
    sigma = np.exp(fit.coef["sigma:Intercept"])
    radius = np.sqrt(2 * sigma**2 * (1 - np.exp(-(100**2) / (2 * sigma**2))))
    assert fit.probabilities.loc["effective_radius", "estimate"] == pytest.approx(radius)
    ax = occjax.plots.detection_curve(fit)
    r, curve = ax.lines[0].get_data()
    np.testing.assert_allclose(curve, np.exp(-(r**2) / (2 * sigma**2)))
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], curve[25::50], atol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("dynamics", ["constant", "autoregressive", "trend"])
def test_the_dynamics_of_an_open_population(dynamics):
    """Survival differs between sites, so each has its own matrices."""
    random = np.random.default_rng(2)
    x, model = random.normal(size=30), occjax.open_n_mixture(dynamics, max_abundance=29)
    y, varied = random.integers(-1, 4, (30, 4)), "gamma" if dynamics == "trend" else "omega"
    survey = occjax.Survey(np.where(y < 0, np.nan, y), {"x": x}, seasons=2)
    density = occjax.log_density(survey, model=model, prior=None, **{varied: "~ x"})

    def site(y, x, coef):
        own = {name: coef[f"{name}:Intercept"] + coef.get(f"{name}:x", 0) * x for name in model.links}
        own = {
            name: (jax.nn.sigmoid if name in ("p", "omega") else jax.numpy.exp)(each)
            for name, each in own.items()
        }
        return jax.numpy.log(open_n_mixture(y, **own, per_animal=dynamics != "constant"))

    with jax.enable_x64(True):
        position = {"coef": density.start["coef"] + 0.2, "effects": ()}
        plain = jax.jit(jax.vmap(site, (0, 0, None)))(y, x, density.values(position)).sum()
        assert float(jax.jit(density)(position)) == pytest.approx(float(plain), abs=1e-8)


@pytest.mark.slow
def test_an_open_population_of_hundreds():
    y, numbers = np.array([[310, 295, 280, 301], [20, 25, 41, 38]]), np.arange(700)
    model = occjax.open_n_mixture(max_abundance=699)
    density = occjax.log_density(occjax.Survey(y, seasons=2), model=model, prior=None)
    moves = stats.binom.pmf(numbers, numbers[:, None], 0.8) @ stats.poisson.pmf(
        numbers - numbers[:, None], 50
    )
    first, second = np.moveaxis(
        stats.binom.logpmf(y[..., None], numbers, 0.6).reshape(2, 2, 2, -1).sum(axis=2), 1, 0
    )
    with np.errstate(divide="ignore"):
        paths = (stats.poisson.logpmf(numbers, 270) + first)[..., None] + np.log(moves) + second[:, None]
    with jax.enable_x64(True):
        found = jax.jit(density)({"coef": np.log([270, 50, 4, 1.5]), "effects": ()})
    assert found == pytest.approx(logsumexp(paths, axis=(1, 2)).sum(), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["n_mixture", "royle_nichols"])
def test_a_site_without_visits_is_not_clipped_at_the_cut_off(family):
    random = np.random.default_rng(1)
    y, area = random.binomial(random.poisson(2.5, (150, 1)), 0.3, (150, 4)).astype(float), np.ones(150)
    y[0], area[0] = np.nan, 150
    fit = occjax.fit(occjax.Survey(y, {"area": area}), model=family, lam="~ offset(log(area))")
    lam = fit.predict("lam")["estimate"].iloc[0]
    assert lam > 250
    estimate, _, lower, upper = fit.site_abundance().iloc[0]
    assert estimate == pytest.approx(lam) and lower < lam < upper


@pytest.mark.slow
def test_sites_that_are_known_to_be_occupied(birds):
    nest = (np.arange(birds.sites) % 5 == 0) * 1.0
    fit = occjax.fit(occjax.Survey(birds.y, {"nest": nest}), known_occupied="nest")
    psi, p = expit(fit.coef)
    psi, found = np.where(nest, 1, psi), np.nansum(birds.y, axis=1)
    chances = psi * p**found * (1 - p) ** np.sum(birds.y == 0, axis=1) + (1 - psi) * (found == 0)
    assert fit.status == "converged" and fit.loglik == pytest.approx(np.log(chances).sum())
    assert (fit.site_occupancy()[nest > 0] == 1).all() and (found[nest > 0] == 0).any()
    assert pickle.loads(pickle.dumps(fit)).coefficients.equals(fit.coefficients)


@pytest.mark.slow
def test_three_species_together():
    model = occjax.co_occurrence(["A", "B", "C"], order=3)
    terms = dict.fromkeys(model.site, 0.0) | {"triples[A:B:C]": np.log(5)}
    known = dict.fromkeys(model.visit, np.full(3, 0.5)) | {"species": np.arange(3.0)}
    assert site_loglik(model, [1, 1, 1], **terms, **known) == pytest.approx(np.log(5 / 12 / 8))


@pytest.mark.slow
def test_two_species_over_seasons():
    random = np.random.default_rng(5)
    states = [random.random((150, 2)) < 0.5]
    for _ in range(2):
        states.append(random.random((150, 2)) < np.where(states[-1], 0.7, 0.2 + 0.4 * states[-1][:, ::-1]))
    y = np.stack(states, axis=1).repeat([3, 2, 3], axis=1) & (random.random((150, 8, 2)) < 0.7)
    design = occjax.Survey(np.zeros((150, 8)), seasons=[3, 2, 3])
    fit = occjax.fit(occjax.Community({"A": y[..., 0], "B": y[..., 1]}, design), model="co_occurrence")
    alone, pair, gamma, epsilon, gamma_with, epsilon_with, p = np.split(
        fit.coef.to_numpy(), [2, 3, 5, 7, 9, 11]
    )
    sets = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
    there = np.where(
        sets, 1 - expit(epsilon + epsilon_with * sets[:, ::-1]), expit(gamma + gamma_with * sets[:, ::-1])
    )
    moves, now = (
        stats.bernoulli.pmf(sets, there[:, None]).prod(axis=2),
        np.exp(sets @ alone + pair * sets.prod(axis=1)),
    )
    now /= now.sum()
    for season in np.split(y, [3, 5], axis=1):
        now = (
            now * stats.bernoulli.pmf(season[:, None], (sets * expit(p))[:, None]).prod(axis=(2, 3))
        ) @ moves
    assert fit.status == "converged" and fit.loglik == pytest.approx(np.log(now.sum(axis=1)).sum())
    assert fit.coefficients.loc["gamma_with[A|B]:Intercept", "lower"] > 0
    assert (fit.site_occupancy()["B"].unstack()[1][y[:, :3, 1].any(axis=1)] == 1).all()
