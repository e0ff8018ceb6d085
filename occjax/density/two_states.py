"""Louis's identity on two states in place of hundreds.

A binomial count's log-probability has derivatives that are linear in the number of animals, and so has a
Poisson number's. Only the mean and variance of that number then matter, and two states can have those.
"""

from itertools import combinations_with_replacement

import jax.numpy as jnp
from jax import Array

from occjax.density.products import stored
from occjax.models.forward import Posterior
from occjax.models.jets import Jet, along


def matched(given: Posterior) -> tuple[Array, Posterior]:
    """Two numbers for each site, and a posterior on them with the mean and variance of that on 0, 1, …"""
    _, _, mean, variance = _moments(given)
    two = jnp.concatenate([variance, jnp.ones_like(variance)]) / (1 + variance)
    return jnp.concatenate([mean - 1, mean + variance]), given._replace(states=[two])


def regressed(jet: Jet, given: Posterior, numbers: Array) -> Jet:
    """A factor that is not linear, as one on the two `numbers` that gives the same gradient and Hessian.

    Its score is replaced by that score's regression on the state. What is left over is uncorrelated with any
    score that is linear, so its variance can be counted with the second derivatives.
    """
    chances, gaps, mean, variance = _moments(given)

    def expected(values: Array) -> Array:
        return along(0, stored(jnp.where(chances > 0, chances * values, 0)))

    scores = {name: stored(score) for name, score in jet.first.items()}
    means = {name: expected(score) for name, score in scores.items()}
    centred = {name: score - means[name] for name, score in scores.items()}
    slopes = {
        name: expected(score * gaps) / jnp.where(variance > 0, variance, 1) for name, score in centred.items()
    }
    second = {
        (a, b): expected(jet.second.get((a, b), 0) + centred[a] * centred[b])
        - slopes[a] * slopes[b] * variance
        for a, b in combinations_with_replacement(sorted(scores), 2)
    }
    return Jet(0 * numbers, {name: means[name] + slopes[name] * (numbers - mean) for name in scores}, second)


def _moments(given: Posterior) -> tuple[Array, Array, Array, Array]:
    """The states' probabilities and their gaps from the mean, and then the mean and the variance."""
    (chances,) = given.states
    numbers = jnp.arange(len(chances), dtype=float).reshape(-1, 1, 1, 1)
    mean = along(0, chances * numbers)
    return chances, numbers - mean, mean, along(0, chances * (numbers - mean) ** 2)
