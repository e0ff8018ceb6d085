"""Counts of a population that changes between seasons (Dail & Madsen 2011, Biometrics 67: 577–587)."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from occjax.errors import one_of, whole_number
from occjax.families.abundance import (
    abundance,
    binomial,
    draw_abundance,
    log_factorial,
    mean_abundance,
    poisson,
)
from occjax.families.n_mixture import rough_abundance
from occjax.models.model import Model, family

_STARTS: dict[str, dict[str, float]] = {
    "constant": {"omega": 0.7},
    "autoregressive": {"omega": 0.7, "gamma": 0.3},
    "trend": {"gamma": 1},
}


@family
def open_n_mixture(
    dynamics: str = "constant", distribution: str = "poisson", max_abundance: int | None = None
) -> Model:
    """The open N-mixture: first-season abundance `lam`, recruitment `gamma`, survival `omega`, detection `p`.

    It assumes that the number of animals changes only between seasons, that each survives and is detected
    independently of the others, and that none is counted twice on a visit.

    Args:
        dynamics: With "constant", recruits are Poisson(gamma). With "autoregressive" they are
            Poisson(gamma·N). With "trend" the next N is Poisson(gamma·N), so that gamma is the growth rate
            and there is no omega.
        distribution: Of the first season's abundance, as in `n_mixture`.
        max_abundance: The highest abundance to sum over. By default it is raised until it does not matter.
    """
    law, rough = abundance(distribution), _STARTS[one_of("dynamics", dynamics, _STARTS)]

    def recruits(now: Any, gamma: Array) -> Array:
        return gamma if dynamics == "constant" else gamma * now

    def transition(states: Array, gamma: Array, **own: Array) -> Any:
        now, gained = states[:, None], states - states[:, None]
        if dynamics == "trend":
            return _chances(poisson(states, gamma * now))
        survivors = _chances(binomial(now, states, own["omega"]))
        if dynamics == "constant":
            logs = gained * jnp.log(jnp.maximum(gamma, 1e-75)) - gamma - log_factorial(gained)
            return survivors, _chances(jnp.where(gained < 0, -jnp.inf, logs))
        return jax.vmap(_of_sum)(survivors, _chances(poisson(states, gamma * now)))

    def course(
        first: Array, change: Any, made: Array, gamma: Array, own: dict[str, Array], keys: Any = None
    ) -> Array:
        """The abundance on each visit. The last season's change leads nowhere."""
        steps = gamma, own.get("omega", 0 * gamma), keys
        path = jax.lax.scan(lambda now, step: (change(now, *step), now), first, steps)[1]
        return path.repeat(len(made) // len(gamma))

    def fitted(made: Array, gamma: Array, p: Array, **own: Array) -> Array:
        def change(now: Array, gamma: Array, omega: Array, _: None) -> Array:
            return omega * now + recruits(now, gamma)

        return p * course(mean_abundance(**own), change, made, gamma, own)

    def simulate(key: Array, made: Array, gamma: Array, p: Array, **own: Array) -> Array:
        def change(now: Array, gamma: Array, omega: Array, keys: Array) -> Array:
            return jax.random.binomial(keys[0], now, omega) + jax.random.poisson(
                keys[1], recruits(now, gamma)
            )

        first, second, third, fourth = jax.random.split(key, 4)
        keys = jax.random.split(third, (len(gamma), 2))
        return jax.random.binomial(
            fourth, course(draw_abundance(first, second, **own), change, made, gamma, own, keys), p
        )

    def start(mean: Any, largest: Any) -> dict[str, Any]:
        closed = rough_abundance(mean, largest)
        return closed | {"gamma": 0.3 * closed["lam"]} | rough

    return Model.from_states(
        initial=law.log_prob,
        transition=transition,
        observation=binomial,
        site={"lam": "log", **law.extra},
        season={"gamma": "log"} | ({} if dynamics == "trend" else {"omega": "logit"}),
        visit={"p": "logit"},
        states=math.inf,
        cut_off=None if max_abundance is None else whole_number("max_abundance", max_abundance),
        simulate=simulate,
        fitted=fitted,
        start=start,
        name=f"open {law.name} N-mixture",
    )


def _chances(logs: Array) -> Array:
    """Without the smallest, whose products would be subnormal numbers and slow."""
    return jnp.where(logs > -300, jnp.exp(logs), 0)


def _of_sum(first: Array, second: Array) -> Array:
    """The distribution of the sum of two counts, up to the same cut-off."""

    def add(so_far: Array, chance: Array) -> tuple[Array, None]:
        return jnp.append(0, so_far[:-1]) + chance * second, None

    return jax.lax.scan(jax.checkpoint(add), 0 * second, first, reverse=True)[0]
