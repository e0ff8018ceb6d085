"""Importance sampling from t distributions at the mode, for a density without random terms."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from occjax.density.density import Density
from occjax.inference.estimate import Floats
from occjax.inference.problem import Problem
from occjax.inference.rivals import meets
from occjax.inference.sampling.draws import Draws, arviz

_FREEDOM = 6  # of the t distributions, whose tails must be heavier than the posterior's
_SHARES, _WIDTHS = (0.6, 0.25, 0.15), (1, 2, 4)  # at first
_BLOCK, _PILOT = 500, 1000  # proposals to a member of a batch, and to a trial of the mixture
_TRIALS, _ROUNDS, _ATTEMPTS = 3, 8, 2
_GOOD, _HOPELESS = 0.5, 0.08  # effective draws for each proposal
_IMPOSSIBLE = -1e300  # a log weight
_HEAVY_TAIL = 0.7  # of Pareto's k (Vehtari et al. 2024, JMLR 25: 72)


class _Mixture(NamedTuple):
    """Where occupancy may be near 1, a posterior has a long tail that no single t distribution follows."""

    shares: Floats
    means: Floats
    covs: Floats

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        noise = random.standard_normal((count, self.means.shape[1]))
        noise /= np.sqrt(random.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        each = self.means[:, None] + noise @ np.linalg.cholesky(self.covs).mT
        return each[random.choice(len(each), count, p=self.shares), np.arange(count)]

    def logs(self, points: Floats) -> Floats:
        """Each component's share of the density, up to a constant, shaped (components, points)."""
        whitening = np.linalg.inv(np.linalg.cholesky(self.covs))
        squares = np.sum(((points - self.means[:, None]) @ whitening.mT) ** 2, axis=2)
        heights = np.log(self.shares) + np.linalg.slogdet(whitening)[1]
        return heights[:, None] - (_FREEDOM + points.shape[1]) / 2 * np.log1p(squares / _FREEDOM)

    def adapted(self, points: Floats, weights: Floats) -> "_Mixture":
        """One step of EM (Cappé et al. 2008, Stat. Comput. 18: 447), as far as the weights can be trusted."""
        logs = self.logs(points)
        own = np.exp(logs - np.logaddexp.reduce(logs)) * weights + 1e-100
        shares = own.sum(axis=1)
        own /= shares[:, None]
        trust = 1 / (1 + 2 * points.shape[1] * np.sum(own**2, axis=1, keepdims=True))
        means = self.means + trust * (own @ points - self.means)
        gaps = points - means[:, None]
        covs = self.covs + trust[..., None] * ((own[:, None] * gaps.mT) @ gaps - self.covs)
        return _Mixture((shares + _SHARES) / (shares.sum() + 1), means, covs)


def importance_draws(
    problem: Problem, mode: Floats, cov: Floats, shape: tuple[int, int], random: np.random.Generator
) -> Draws | None:
    """Draws that are resampled by their weights, or None if the weights cannot be trusted."""
    problem, count = problem.shared_by_all(), shape[0] * shape[1]
    mixture = _Mixture(np.array(_SHARES), np.array([mode] * 3), np.multiply.outer(np.square(_WIDTHS), cov))

    def weighted(at_once: int, enough: float = 0) -> tuple[Floats, Floats]:
        points, logs = np.zeros((0, len(mode))), np.zeros(0)
        for _ in range(_ROUNDS):
            more = mixture.draw(-(-at_once // _BLOCK) * _BLOCK, random)
            ratios = problem.run(
                _log_densities, coef=more.reshape(-1, _BLOCK, len(mode)), chunk=1, effort="full"
            ).ravel()
            ratios -= np.logaddexp.reduce(mixture.logs(more))
            points, logs = (
                np.vstack([points, more]),
                np.append(logs, np.where(np.isfinite(ratios), ratios, _IMPOSSIBLE)),
            )
            if logs.max() == _IMPOSSIBLE:  # as hopeless as one weight alone
                return points, np.eye(len(logs), 1).ravel()
            weights = np.exp(logs - logs.max())
            weights /= weights.sum()
            if 1 / (weights @ weights) > enough:
                break
        return points, weights

    for _ in range(_TRIALS):
        points, weights = weighted(_PILOT)
        mixture = mixture.adapted(points, weights)
    for _ in range(_ATTEMPTS):
        if 1 / (weights @ weights) < _HOPELESS * len(weights):
            break
        points, weights = weighted(max(count, _PILOT), _GOOD * count)
        if (pareto_k := _tail(points, weights)) < _HEAVY_TAIL:
            # Copies of a point stay side by side, so that the diagnostics of a chain count them as one.
            chosen = np.searchsorted(np.cumsum(weights), (np.arange(count) + random.random()) / count)
            return Draws(points[chosen].reshape(*shape, -1), (), np.zeros(shape, int), pareto_k)
        mixture = mixture.adapted(points, weights)
    return None


def _tail(points: Floats, weights: Floats) -> float:
    """Pareto's k of the weights or, if it is larger, of the terms that add up to the variances."""
    squares = (points - weights @ points) ** 2
    terms = weights * np.stack([np.ones(len(points)), np.sum(squares / (weights @ squares), axis=1)])
    return float(np.max(arviz().pareto_khat(len(points) * terms[:, None], r_eff=1.0, tail="right")))


def _log_densities(density: Density, coef: Array) -> Array:
    return jax.lax.map(lambda each: jnp.where(meets(density, each), density.log_joint(each), -jnp.inf), coef)
