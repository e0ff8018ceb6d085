"""Fields and time series written from their definitions, with dense matrices."""

import numpy as np
from scipy.special import expit

import occjax


def matern(first, second, reach):
    scaled = np.linalg.norm(first[:, None] - second, axis=2) * 12**0.5 / reach
    return (1 + scaled) * np.exp(-scaled)


def located(points, seed=1, sd=1.6, reach=4.0, visits=4, **covariates):
    """A simulated survey with a field and a covariate x."""
    random, count = np.random.default_rng(seed), len(points)
    field = (
        sd
        * np.linalg.cholesky(matern(points, points, reach) + 1e-9 * np.eye(count))
        @ random.normal(size=count)
    )
    x = random.normal(size=count)
    y = (random.logistic(size=count) < 0.7 * x + field)[:, None] & (random.random((count, visits)) < 0.6)
    return occjax.Survey(y, {"east": points[:, 0], "north": points[:, 1], "x": x} | covariates)


def laplace(y, predictor, p, cov):
    """For the occupancy model with normal effects on the sites: the log-likelihood, cov⁻¹ mean, and W.

    The mean is the mode, corrected by the third derivatives.
    """
    seen, missed, a = y.any(axis=1), (1 - p) ** y.shape[1], np.zeros(len(y))
    for _ in range(100):
        psi = expit(predictor + cov @ a)
        present = np.where(seen, 1, psi * missed / (psi * missed + 1 - psi))
        weights = psi * (1 - psi) - present * (1 - present)
        a += 0.5 * np.linalg.solve(np.eye(len(y)) + weights[:, None] * cov, present - psi - a)
    detections = y.sum(axis=1)
    sites = np.log(psi * p**detections * (1 - p) ** (y.shape[1] - detections) + (1 - psi) * ~seen)
    log_det = np.linalg.slogdet(np.eye(len(y)) + weights[:, None] * cov)[1]
    third = present * (1 - present) * (1 - 2 * present) - psi * (1 - psi) * (1 - 2 * psi)
    shrinking = np.linalg.inv(np.eye(len(y)) + weights[:, None] * cov)
    skew = shrinking @ (third * np.diag(cov @ shrinking) / 2)
    return sites.sum() - a @ cov @ a / 2 - log_det / 2, a + skew, weights
