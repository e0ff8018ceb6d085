"""Marginal likelihoods of the occupancy model by brute force, with nothing from occjax."""

import numpy as np
from independent import history
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logsumexp

GRID = np.linspace(-8, 8, 161)
LOG_WEIGHTS = -(GRID**2) / 2 - logsumexp(-(GRID**2) / 2)


def site_logliks(y, state, detection):
    present = log_expit(state) + history(y, detection)
    return np.where((y == 1).any(axis=-1), present, np.logaddexp(present, log_expit(-state)))


def on_grid(y, state, detection, sd, groups):
    """The log of prior × likelihood for an intercept of psi, shaped (grid, groups)."""
    return site_logliks(y, state + sd * GRID[:, None], detection) @ groups + LOG_WEIGHTS[:, None]


def dummies(labels):
    return np.equal(*np.broadcast_arrays(np.asarray(labels)[..., None], np.unique(labels))).astype(float)


def laplace(y, state, detection, on_state, on_detection):
    """With dense designs for standard normal effects. Gives the value, the mode and its covariance."""

    def falling(v):
        a, b = state + on_state @ v, detection + on_detection @ v
        z = np.where((y == 1).any(axis=1), 1, expit(a + history(y, b)))
        score = (z - expit(a)) @ on_state + np.einsum(
            "s,sj,sjk->k", z, np.nan_to_num(y - expit(b)), on_detection
        )
        return v @ v / 2 - site_logliks(y, a, b).sum(), v - score

    v = minimize(falling, np.zeros(on_state.shape[1]), jac=True, method="L-BFGS-B").x
    for _ in range(3):
        curvature = np.array([falling(v + h)[1] - falling(v - h)[1] for h in 1e-5 * np.eye(len(v))]) / 2e-5
        v = v - np.linalg.solve(curvature, falling(v)[1])
    return -falling(v)[0] - np.linalg.slogdet(curvature)[1] / 2, v, np.linalg.inv(curvature)


def slopes(function, point, step=1e-4):
    return np.array([function(point + h) - function(point - h) for h in step * np.eye(len(point))]) / (
        2 * step
    )
