"""The statistics written again in plain NumPy and SciPy, with nothing from occjax, to test it against."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logsumexp
from scipy.stats import poisson


def columns(survey, *names, by_visit=False):
    """An intercept and some numeric covariates, along the last axis."""
    if not by_visit:
        return np.column_stack([np.ones(survey.sites), *(survey.site_covariates[name] for name in names)])
    return np.nan_to_num(
        np.stack([np.ones(survey.y.shape), *(survey.visit_covariates[n] for n in names)], -1)
    )


def history(y, logit_p):
    return np.sum(np.where(y == 1, log_expit(logit_p), 0) + np.where(y == 0, log_expit(-logit_p), 0), axis=-1)


def loglik(coef, y, x, v):
    state = x @ coef[: x.shape[1]]
    present = log_expit(state) + history(y, v @ coef[x.shape[1] :])
    return np.sum(np.where((y == 1).any(axis=1), present, np.logaddexp(present, log_expit(-state))))


def score(coef, y, x, v):
    state, detection = x @ coef[: x.shape[1]], v @ coef[x.shape[1] :]
    z = np.where((y == 1).any(axis=1), 1, expit(state + history(y, detection)))
    residual = np.nan_to_num(y - expit(detection))
    return np.concatenate([(z - expit(state)) @ x, np.einsum("s,sj,sjk->k", z, residual, v)])


def royle_nichols_loglik(coef, y):
    n = np.arange(200)[:, None, None]
    p = 1 - expit(-coef[1]) ** n
    given = np.prod(np.where(y == 1, p, np.where(y == 0, 1 - p, 1)), axis=2)
    return logsumexp(poisson.logpmf(n[:, 0], np.exp(coef[0])), axis=0, b=given).sum()


def maximum(function, start, gradient=None):
    """The point and the value."""
    jac = (lambda x: -gradient(x)) if gradient else "3-point"
    found = minimize(lambda x: -function(x), start, jac=jac, method="BFGS", options={"gtol": 1e-8})
    return found.x, -found.fun


def jacobian(function, point, step=1e-4):
    shifts = step * np.eye(len(point))
    return np.array([(function(point + h) - function(point - h)) / (2 * step) for h in shifts]).T


def hessian(function, point):
    return jacobian(lambda x: jacobian(function, x), point)


def counts(ys):
    """O, b and y of complete histories."""
    seen = ys.any(axis=-1)
    after_first = seen * (ys.shape[-1] - 1 - ys.argmax(axis=-1))
    return seen.sum(axis=-1), after_first.sum(axis=-1), ys.sum(axis=(-1, -2)).astype(int)


def detections(random, psi, p, datasets=None):
    shape = p.shape if datasets is None else (datasets, *p.shape)
    return ((random.random(shape[:-1]) < psi)[..., None] & (random.random(shape) < p)).astype(float)
