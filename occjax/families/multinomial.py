"""Counts in classes, and their repeats (Chandler et al. 2011, Ecology 92: 1429–1435)."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from occjax.families.abundance import abundance, log_factorial, mean_abundance, poisson
from occjax.models.arguments import called
from occjax.models.forward import added
from occjax.models.model import Model
from occjax.models.observation import Observation


def multinomial_mixture(
    chances: Callable[..., Any],
    *,
    distribution: str = "poisson",
    availability: bool = False,
    area: Callable[..., Any] | None = None,
    classes: Mapping[str, Any] | None = None,
    **others: Any,
) -> Model:
    """A model of abundance `lam` in which each animal is counted in one of several classes, or else missed.

    The survey has a column for each class. Occupancy `psi` and the mean `abundance` are derived.

    Args:
        chances: Gives an animal's chance of each class. It takes the parameters that it names, each visit
            parameter with an entry for each column.
        distribution: Of abundance, as in `n_mixture`.
        availability: Whether the survey's seasons are repeats of the count. The same animals are there
            throughout, and each is available to be counted on a repeat with probability `phi`.
        area: Gives the site's area from any known covariates. `lam` is then per unit of area.
        classes: Options such as `visits` and `leading`, as in `Observation`. By default a count needs all the
            others.
        **others: As in `Model.from_states`: above all, the links of the parameters.
    """
    law, extent = abundance(distribution), area or (lambda **_: 1.0)
    own_derived = others.pop("derived", lambda **_: {})

    def counted(**own: Array) -> Array:
        return jnp.asarray(called(chances, own)) * (own["phi"] if availability else 1)

    def initial(state: Array, lam: Array, **own: Array) -> Array:
        return law.log_prob(state, lam * extent(**own), **law.own(own))

    def marginal(value: Array, made: Array, lam: Array, **own: Array) -> Array:
        """Thinning keeps the distribution of abundance. If that is Poisson, so is each class's count."""
        # A list of classes stays one, because XLA fuses a short sum only if it is written out.
        found = called(chances, own)
        pieces = zip(value, made, found, strict=True) if isinstance(found, list) else [(value, made, found)]
        counts, means = zip(
            *((y * kept, lam * extent(**own) * each * kept) for y, kept, each in pieces), strict=True
        )
        total, mean = added(map(jnp.sum, counts)), added(map(jnp.sum, means))
        independent = added(map(_arrangements, counts, means)) - mean
        if not law.extra:
            return independent
        return independent + law.log_prob(total, mean, **law.own(own)) - poisson(total, mean)

    def log_prob(state: Array, value: Array, made: Array, **own: Array) -> Array:
        value, shares = value * made, jnp.where(made, counted(**own), 0)
        missed = state - jnp.sum(value)
        ways = jnp.where(missed < 0, -jnp.inf, log_factorial(state) - log_factorial(missed))
        return (
            ways + _arrangements(value, shares) + missed * jnp.log1p(-jnp.minimum(jnp.sum(shares), 1 - 1e-16))
        )

    def sample(key: Array, state: Array, **own: Array) -> Array:
        shares = counted(**own)
        return jax.random.multinomial(key, state, jnp.append(shares, jnp.maximum(1 - jnp.sum(shares), 0)))[
            :-1
        ]

    def derived(lam: Array, **own: Array) -> dict[str, Array]:
        density = mean_abundance(lam, **law.own(own))
        found = {"psi": -jnp.expm1(initial(jnp.zeros(()), lam, **own)), "abundance": density * extent(**own)}
        return found | ({"density": density} if area else {}) | called(own_derived, own)

    classes = {"needs": "all", **(classes or {})}
    if "visits" not in classes and not others.get("visit"):  # then the chances say how many classes there are
        point: dict[str, Any] = dict.fromkeys(
            [*others.get("site", ()), *others.get("season", ()), *others.get("known", ()), "phi"], 0.5
        )
        classes["visits"] = len(jax.eval_shape(lambda: counted(**point)))
    extra: dict[str, Any] = {
        "start": lambda total: {"lam": (1.5 + availability + bool(area)) * total + 0.01, "zero": 0.2},
        "site": {"lam": "log", **law.extra, **others.pop("site", {})},
        "season": ({"phi": "logit"} if availability else {}) | others.pop("season", {}),
        "derived_links": {"abundance": "log", "density": "log", **others.pop("derived_links", {})},
        "scales": ({"lam": lambda **known: 1 / extent(**known)} if area else {}) | others.pop("scales", {}),
        "name": f"{law.name} {others.pop('name', 'multinomial-mixture')}",
    }
    return Model.from_states(
        initial=initial,
        observation=Observation(
            log_prob,
            sample=sample,
            mean=lambda state, **own: state * counted(**own),
            together=True,
            **classes,
        ),
        marginal=None if availability else marginal,
        states=math.inf,
        derived=derived,
        **extra | others,
    )


def _arrangements(counts: Array, chances: Array) -> Array:
    """Σ count × log chance − log count!. The limit keeps the derivatives finite."""
    return jnp.sum(counts * jnp.log(jnp.maximum(chances, 1e-75)) - log_factorial(counts))
