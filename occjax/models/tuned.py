"""The built-in likelihoods' derivatives under logit links, with shared subexpressions written out.

They cost one `exp` per visit and one `log` per site. Tests hold them to `jax.hessian` of the plain
functions in `occupancy.py`, which are the definition.
"""

import functools
import operator
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from occjax.engine.information import Derivatives, differentiate
from occjax.models import occupancy
from occjax.models.model import Model
from occjax.models.sites import Sites, loglik, predictors

_FEW_VISITS = 16  # up to here, loops over visits are unrolled and a history's probability cannot underflow


def derivatives(model: Model, coef: Array, sites: Sites) -> Derivatives:
    """The log-likelihood's value, gradient and Hessian: tuned where possible, by autodiff otherwise."""
    if is_tuned(model):
        return _TUNED[model.site_loglik](coef, sites)
    return differentiate(lambda coef: loglik(model, coef, sites), coef)


def is_tuned(model: Model) -> bool:
    return model.site_loglik in _TUNED and set(model.links.values()) == {"logit"}


def _full(coef: Array, sites: Sites) -> Derivatives:
    """Louis's identity, in which z is the probability that the site is occupied, given its history."""
    (x, v), (state, detection) = sites.matrices, predictors(coef, sites)
    weight = jnp.any(sites.y >= 0, axis=0) * _weights(sites)
    detected = jnp.any(sites.y > 0, axis=0)
    chance, residual, variance = _visits(sites.y, detection)
    psi, empty = _logistic(state)
    present = psi * _over_visits(operator.mul, chance)
    likelihood = present + jnp.where(detected, 0, empty)
    z = jnp.where(detected, 1, present / likelihood)
    value = jnp.log(likelihood)
    if len(chance) > _FEW_VISITS:
        value = jnp.where(detected, jnp.log(psi) + _history(chance), value)

    score, doubt = _over_visits(operator.add, v * residual), weight * z * (1 - z)
    cross, own = jnp.split((score * doubt) @ jnp.concatenate([x, score]).T, [len(x)], axis=1)
    hessian = jnp.block(
        [[_gram(x, doubt - weight * psi * empty), cross.T], [cross, own - _gram(v, weight * z * variance)]]
    )
    gradient = jnp.concatenate([x @ (weight * (z - psi)), score @ (weight * z)])
    return Derivatives(_sum(value, weight), gradient, hessian)


def _conditional(coef: Array, sites: Sites) -> Derivatives:
    (v,), (detection,) = sites.matrices, predictors(coef, sites)
    weight = jnp.any(sites.y > 0, axis=0) * _weights(sites)
    chance, _, variance = _visits(sites.y, detection)
    p = jnp.where(sites.y >= 0, _logistic(detection)[0], 0)
    if len(p) > _FEW_VISITS:
        theta = -jnp.expm1(jnp.sum(jnp.log1p(-p), axis=0))
    else:
        theta = functools.reduce(lambda so_far, p: so_far + (1 - so_far) * p, p)
    theta = jnp.where(weight > 0, theta, 1)
    expected = _over_visits(operator.add, v * p) / theta
    hessian = (expected * (weight * (1 - theta))) @ expected.T - _gram(v, weight / theta * variance)
    gradient = _project(v, weight * ((sites.y > 0) - p / theta))
    return Derivatives(_sum(_history(chance) - jnp.log(theta), weight), gradient, hessian)


def _bernoulli(coef: Array, sites: Sites) -> Derivatives:
    (v,), (detection,), weight = sites.matrices, predictors(coef, sites), _weights(sites)
    chance, residual, variance = _visits(sites.y, detection)
    return Derivatives(
        _sum(_history(chance), weight), _project(v, weight * residual), -_gram(v, weight * variance)
    )


_TUNED: dict[Callable[..., Array], Callable[[Array, Sites], Derivatives]] = {
    occupancy.site_loglik: _full,
    occupancy.conditional_site_loglik: _conditional,
    occupancy.history_loglik: _bernoulli,
}


def _logistic(predictor: Array) -> tuple[Array, Array]:
    """A probability and its complement, each to full relative precision."""
    odds_against = jnp.exp(jnp.minimum(-predictor, 0.9 * jnp.log(jnp.finfo(predictor.dtype).max)))
    probability = 1 / (1 + odds_against)
    return probability, odds_against * probability


def _visits(y: Array, predictor: Array) -> tuple[Array, Array, Array]:
    """The chance of what was seen, y − p and p(1 − p). For a missed visit they are 1, 0 and 0."""
    p, miss = _logistic(predictor)
    chance = jnp.where(y > 0, p, jnp.where(y == 0, miss, 1))
    residual = jnp.where(y > 0, miss, jnp.where(y == 0, -p, 0))
    return chance, residual, chance * jnp.abs(residual)


def _history(chance: Array) -> Array:
    groups = (chance[first : first + _FEW_VISITS] for first in range(0, len(chance), _FEW_VISITS))
    return functools.reduce(operator.add, (jnp.log(jnp.prod(group, axis=0)) for group in groups))


def _over_visits(combine: Callable[[Array, Array], Array], values: Array) -> Array:
    if values.shape[-2] > _FEW_VISITS:
        return jnp.sum(values, axis=-2) if combine is operator.add else jnp.prod(values, axis=-2)
    return functools.reduce(combine, (values[..., visit, :] for visit in range(values.shape[-2])))


def _weights(sites: Sites) -> Array:
    return jnp.ones(sites.y.shape[-1]) if sites.weights is None else sites.weights


def _sum(values: Array, weight: Array) -> Array:
    return jnp.sum(jnp.where(weight > 0, values, 0) * weight)


def _project(matrix: Array, values: Array) -> Array:
    return matrix.reshape(len(matrix), values.size) @ values.ravel()


def _gram(matrix: Array, weights: Array) -> Array:
    """X'WX."""
    rows = matrix.reshape(len(matrix), weights.size)
    if not 0 < len(rows) <= 12 or weights.size > 8192:
        return (rows * weights.ravel()) @ rows.T
    # A batch shares the products of the columns, which leaves one matrix product for all members.
    triangle = jnp.concatenate([row * rows[: k + 1] for k, row in enumerate(rows)]) @ weights.ravel()
    lesser, greater = np.sort(np.indices((len(rows),) * 2), axis=0)
    return triangle[greater * (greater + 1) // 2 + lesser]
