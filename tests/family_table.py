"""Every family, with true coefficients, a simulated survey and a plainly written likelihood.

A new family adds a row to `ROWS`. `Case(row)` has its `model`, `formulas`, `truth`, `scenario` and
`survey(y)`.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import sigmoid
from jax.scipy import stats
from jax.scipy.special import gammaln, logit

import occjax
from occjax.families.catalogue import FAMILIES

SITES, VISITS, N = 400, 4, np.arange(80.0)
HALVES, BREAKS = (slice(2), slice(2, 4)), [0, 25, 50, 75, 100]


def given(y, *chances):
    """The probability of some visits' values, from that of each value. A missed visit is −1."""
    return jnp.prod(
        jnp.where(y < 0, 1, sum((y == value) * each for value, each in enumerate(chances))), axis=-1
    )


def occupancy(y, psi, p):
    return psi * given(y, 1 - p, p) + (1 - psi) * given(y, 1)


def royle_nichols(y, lam, r):
    missed = jnp.exp(N[:, None] * jnp.log1p(-r))
    return stats.poisson.pmf(N, lam) @ given(y, missed, 1 - missed)


def dynamic(y, psi, gamma, epsilon, p):
    """Summed over every path through the two seasons."""
    seen = [[given(y[at], 1), given(y[at], 1 - p[at], p[at])] for at in HALVES]
    paths = {(0, 0): 1 - gamma, (0, 1): gamma, (1, 0): epsilon, (1, 1): 1 - epsilon}
    return sum([1 - psi, psi][a] * seen[0][a] * move * seen[1][b] for (a, b), move in paths.items())


def multi_state(y, psi, R, p1, p2, delta):
    breeding = given(y, 1 - p2, p2 * (1 - delta), p2 * delta)
    return (1 - psi) * given(y, 1) + psi * (1 - R) * given(y, 1 - p1, p1) + psi * R * breeding


def false_positives(y, psi, p, fp, b=0):
    return psi * given(y, 1 - p, p * (1 - b), p * b) + (1 - psi) * given(y, 1 - fp, fp)


def n_mixture(y, lam, p, size=None, zero=0):
    prior = stats.poisson.pmf(N, lam) if size is None else stats.nbinom.pmf(N, size, size / (size + lam))
    counts = jnp.where(
        y < 0, 1, stats.binom.pmf(jnp.maximum(y, 0), jnp.maximum(N[:, None], y), p) * (y <= N[:, None])
    )
    return ((1 - zero) * prior + zero * (N == 0)) @ jnp.prod(counts, axis=1)


def co_occurrence(y, **own):
    """The first two visits are A's, and the others B's."""
    a, b, both = (jnp.exp(own[name]) for name in ("alone[A]", "alone[B]", "pairs[A:B]"))
    halves = [(y[:2], own["p[A]"][:2]), (y[2:], own["p[B]"][2:])]
    (no_a, with_a), (no_b, with_b) = ((given(y, 1), given(y, 1 - p, p)) for y, p in halves)
    chances = no_a * no_b + a * with_a * no_b + b * no_a * with_b + a * b * both * with_a * with_b
    return chances / (1 + a + b + a * b * both)


def detection_rate(y, psi, rate):
    return psi * jnp.prod(jnp.where(y < 0, 1, stats.poisson.pmf(jnp.maximum(y, 0), rate))) + (
        1 - psi
    ) * given(y, 1)


def time_to_detection(y, psi, rate, shape=1):
    """Searches end after 10 minutes."""
    wait = jnp.where(y < 0, 1, y)
    each = jnp.exp(-((rate * wait) ** shape)) * jnp.where(
        y < 10, shape * rate * (rate * wait) ** (shape - 1), 1
    )
    return psi * jnp.prod(jnp.where(y < 0, 1, each)) + (1 - psi) * jnp.all((y < 0) | (y >= 10))


def scores(y, psi, p, mu0, mu1, sigma0, sigma1):
    """Scores below 0.05 were not kept."""
    z = logit(jnp.maximum(y, 0.05))
    absent, present = (
        jnp.where(y < 0, 1, jnp.where(y < 0.05, stats.norm.cdf(z, *each), stats.norm.pdf(z, *each)))
        for each in [(mu0, sigma0), (mu1, sigma1)]
    )
    return psi * jnp.prod(p * present + (1 - p) * absent) + (1 - psi) * jnp.prod(absent)


def multi_scale(y, psi, phi, p):
    first, second = (phi * given(y[at], 1 - p[at], p[at]) + (1 - phi) * given(y[at], 1) for at in HALVES)
    return psi * first * second + (1 - psi) * given(y, 1)


def dynamic_multi_state(y, psi, R, p, delta, **moves):
    def three(psi, R):
        return jnp.array([1 - psi, psi * (1 - R), psi * R])

    def seen(y, p, delta):
        return jnp.array([given(y, 1), given(y, 1 - p, p), given(y, 1 - p, p * (1 - delta), p * delta)])

    first, second = (seen(y[at], p[at], delta[at]) for at in HALVES)
    return (
        (three(psi, R) * first) @ jnp.array([three(moves[f"psi{k}"], moves[f"R{k}"]) for k in "012"]) @ second
    )


def classes(y, chances, numbers=N):
    """The multinomial probability of the counts among each number of animals."""
    counts, chances = jnp.maximum(y, 0), jnp.where(y < 0, 0, chances)
    rest = jnp.maximum(numbers - counts.sum(), 0)
    ways = jnp.exp(gammaln(numbers + 1) - gammaln(rest + 1) - gammaln(counts + 1).sum())
    each = jnp.prod(jnp.where(y < 0, 1, chances) ** counts)
    return (numbers >= counts.sum()) * ways * each * (1 - chances.sum()) ** rest


def passes(p):
    return jnp.array([p[at] * jnp.prod(1 - p[:at]) for at in range(len(p))])


def removal(y, lam, p, size=None):
    prior = stats.poisson.pmf(N, lam) if size is None else stats.nbinom.pmf(N, size, size / (size + lam))
    return prior @ classes(y, passes(p))


def repeated_removal(y, lam, phi, p):
    first, second = (classes(y[at], phi * passes(p[at])) for at in HALVES)
    return stats.poisson.pmf(N, lam) @ (first * second)


def double_observer(y, lam, zero, p):
    chances = jnp.array([p[0] * (1 - p[1]), (1 - p[0]) * p[1], p[0] * p[1]])
    return ((1 - zero) * stats.poisson.pmf(N, lam) + zero * (N == 0)) @ classes(y, chances)


def distance(y, lam, sigma):
    """A circle of 100 m covers π hectares."""
    chances = -jnp.diff(jnp.exp(-(np.array(BREAKS) ** 2) / (2 * sigma**2))) * 2 * sigma**2 / 100**2
    return stats.poisson.pmf(N, lam * np.pi) @ classes(y, chances)


def open_n_mixture(y, lam, gamma, p, omega=None, per_animal=False):
    numbers = N[:30]
    now, kept, later = np.ix_(numbers, numbers, numbers)
    recruits = gamma * (now + 1e-30) if per_animal or omega is None else gamma
    survive = (
        kept == 0 if omega is None else stats.binom.pmf(kept, np.maximum(now, kept), omega) * (kept <= now)
    )
    moves = jnp.sum(survive * stats.poisson.pmf(np.abs(later - kept), recruits) * (later >= kept), axis=1)
    counts = stats.binom.pmf(jnp.maximum(y, 0), jnp.maximum(numbers[:, None], y), p) * (y <= numbers[:, None])
    first, second = (jnp.prod(jnp.where(y < 0, 1, counts)[:, at], axis=1) for at in HALVES)
    return (stats.poisson.pmf(numbers, lam) * first) @ moves @ second


class Row(NamedTuple):
    family: str
    chance: Callable  # of one site's history, written plainly
    truth: dict  # each parameter's intercept, and any slope: in w if it varies by visit, or else in x
    values: int = 2  # how many a visit can record, or enough of them; 0 if they are continuous
    options: dict = {}  # noqa: RUF012
    seasons: int = 1
    visits: int = VISITS
    sites: int = SITES  # fewer where a fit is dear
    datasets: int = 100  # more where the coefficients' errors go together, so that coverage is as well known


ROWS = {
    "occupancy": Row("occupancy", occupancy, {"psi": (0.2, 0.8), "p": (0, -0.5)}),
    "royle_nichols": Row("royle_nichols", royle_nichols, {"lam": (0.1, 0.5), "r": (-0.7, -0.5)}),
    "dynamic": Row(
        "dynamic",
        dynamic,
        {"psi": (0.2, 0.8), "gamma": (-0.8,), "epsilon": (-0.6,), "p": (0.8, -0.5)},
        seasons=2,
    ),
    "multi_state": Row(
        "multi_state",
        multi_state,
        {"psi": (0.6, 0.8), "R": (0,), "p1": (0,), "p2": (0.8, -0.5), "delta": (0.3,)},
        3,
    ),
    "false_positives": Row(
        "false_positives", false_positives, {"psi": (0, 0.8), "p": (1, -0.5), "fp": (-2,)}
    ),
    "confirmed": Row(
        "false_positives",
        false_positives,
        {"psi": (0, 0.8), "p": (0.5, -0.5), "fp": (-2,), "b": (-0.5,)},
        3,
        {"confirmed": True},
    ),
    "co_occurrence": Row(
        "co_occurrence",
        co_occurrence,
        {
            "alone[A]": (-0.3, 0.8),
            "alone[B]": (-0.5,),
            "pairs[A:B]": (0.7,),
            "p[A]": (1, -0.5),
            "p[B]": (0.8,),
        },
    ),
    "n_mixture": Row("n_mixture", n_mixture, {"lam": (0.3, 0.3), "p": (0, -0.5)}, 20),
    "negative_binomial": Row(
        "n_mixture",
        n_mixture,
        {"lam": (0, 0.3), "size": (0.7,), "p": (0, -0.5)},
        40,
        {"distribution": "negative_binomial"},
    ),
    "zero_inflated": Row(
        "n_mixture",
        n_mixture,
        {"lam": (0.6, 0.3), "zero": (-0.8,), "p": (0, -0.5)},
        20,
        {"distribution": "zero_inflated"},
    ),
    "detection_rate": Row("detection_rate", detection_rate, {"psi": (0.2, 0.8), "rate": (-0.3, -0.3)}, 20),
    "time_to_detection": Row(
        "time_to_detection", time_to_detection, {"psi": (0.2, 0.8), "rate": (-2, -0.5)}, 0, {"limit": 10}
    ),
    "weibull": Row(
        "time_to_detection",
        time_to_detection,
        {"psi": (0.2, 0.8), "rate": (-2, -0.5), "shape": (0.4,)},
        0,
        {"limit": 10, "distribution": "weibull"},
    ),
    "scores": Row(
        "scores",
        scores,
        {"psi": (0.2, 0.8), "p": (0.3, -0.5), "mu0": (-2,), "mu1": (1.5,), "sigma0": (-0.2,), "sigma1": (0,)},
        0,
        {"floor": 0.05},
        sites=128,
    ),
    "multi_scale": Row(
        "multi_scale", multi_scale, {"psi": (0.2, 0.8), "phi": (0.8,), "p": (0.8, -0.5)}, seasons=2
    ),
    "dynamic_multi_state": Row(
        "dynamic_multi_state",
        dynamic_multi_state,
        {"psi": (0.7, 0.8), "R": (0,), "psi0": (-0.3,), "psi1": (0.3,), "psi2": (0.7,)}
        | {"R0": (-0.3,), "R1": (0,), "R2": (0.4,), "p": (1.5, -0.5), "delta": (1.2,)},
        3,
        {"shared_detection": True},
        seasons=2,
    ),
    "distance": Row(
        "distance", distance, {"lam": (0, 0.3), "sigma": (3.9, -0.2)}, 16, {"breaks": BREAKS}, datasets=200
    ),
    "removal": Row("removal", removal, {"lam": (0.6, 0.3), "p": (-0.3, -0.5)}, 16),
    "removal_negative_binomial": Row(
        "removal",
        removal,
        {"lam": (0.3, 0.3), "size": (0.7,), "p": (-0.3, -0.5)},
        30,
        {"distribution": "negative_binomial"},
    ),
    "availability": Row(
        "removal",
        repeated_removal,
        {"lam": (0.6, 0.3), "phi": (0.4,), "p": (0.5, -0.5)},
        16,
        {"availability": True},
        seasons=2,
    ),
    "double_observer": Row(
        "double_observer",
        double_observer,
        {"lam": (0.8, 0.3), "zero": (-0.8,), "p": (0.3, -0.5)},
        16,
        {"distribution": "zero_inflated"},
        visits=3,
    ),
    "open_n_mixture": Row(
        "open_n_mixture",
        open_n_mixture,
        {"lam": (0.4, 0.3), "gamma": (-0.3,), "omega": (0.3,), "p": (0.6, -0.5)},
        16,
        {"max_abundance": 29},
        sites=200,
        seasons=2,
    ),
}


class Case:
    def __init__(self, row, sites=None):
        sites = sites or row.sites
        random, self.row = np.random.default_rng(1), row
        self.model = FAMILIES[row.family](**row.options)
        self.x, self.w = random.normal(size=sites), random.normal(size=(sites, row.visits))
        if self.model.species:  # they share their two visits
            self.w = np.tile(self.w[:, :2], 2)
        self.terms = {
            name: "w" if name in self.model.visit else "x" for name, coef in row.truth.items() if coef[1:]
        }
        self.formulas = {name: f"~ {term}" for name, term in self.terms.items()}
        self.truth = np.concatenate(list(row.truth.values()))
        self.blank = np.where(random.random((sites, row.visits)) < 0.08, np.nan, 0)
        if row.family in ("removal", "double_observer"):  # a gap would cost the counts that depend on it
            by_season = self.blank.reshape(sites, row.seasons, -1)
            by_season[:] = by_season.cumsum(axis=2) if row.family == "removal" else by_season[..., :1]

    @cached_property
    def scenario(self):
        return occjax.Scenario.from_design(
            self.survey(self.blank), self.truth, model=self.model, **self.formulas
        )

    @cached_property
    def ys(self):
        return self.scenario.simulate(self.row.datasets, seed=1)

    @cached_property
    def fit(self):
        return self.refit(self.ys[0])

    def survey(self, y, **more):
        if self.model.species:
            design = occjax.Survey(np.zeros((len(y), 2)), {"x": self.x, **more}, {"w": self.w[:, :2]})
            return occjax.Community({"A": y[:, :2], "B": y[:, 2:]}, design)
        continuous = not self.row.values
        return occjax.Survey(
            y, {"x": self.x, **more}, {"w": self.w}, seasons=self.row.seasons, continuous=continuous
        )

    def refit(self, y):
        return occjax.fit(self.survey(y), model=self.model, **self.formulas)

    def parameters(self, coef, x, w):
        values, pieces = {}, jnp.split(coef, np.cumsum([len(each) for each in self.row.truth.values()]))
        for (name, link), own in zip(self.model.links.items(), pieces, strict=False):
            predictor = own[0] + (own[1] * {"x": x, "w": w}[self.terms[name]] if name in self.terms else 0)
            predictor += 0 * w if name in self.model.visit else 0
            values[name] = {"logit": sigmoid, "log": jnp.exp, "identity": jnp.asarray}[link](predictor)
        return values

    def loglik(self, coef, y):
        def site(y, x, w):
            return jnp.log(self.row.chance(y, **self.parameters(coef, x, w)))

        return jax.vmap(site)(np.nan_to_num(y, nan=-1), self.x, self.w).sum()
