"""A model is one site's log-likelihood, with a link for each of its parameters."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace

import jax.numpy as jnp
from jax import Array

from occjax.errors import InputError, listed, one_of
from occjax.models.links import LINKS, PROBABILITY_LINKS

# Formulas are passed by the parameter's name, beside these arguments of the functions that take them.
_RESERVED = (
    *("y", "made", "key", "data", "ys", "survey", "coef", "scenarios", "model", "method", "methods"),
    *("links", "start", "ridge", "solver", "strategy", "always", "criterion", "c_hat", "replicates"),
    *("seed", "executor", "checkpoint", "chunk_size", "progress"),
)


@dataclass(frozen=True, eq=False)
class Model:
    """A model of your own. It gets formulas, fitting, standard errors, prediction and batching.

    Every function is written in JAX for one site. `y` (0 or 1) and `made` (boolean) have one entry
    per visit, and `y` is 0 where the visit was missed. Parameters arrive by name and on their own
    scale: a site parameter as a number, a visit parameter with one entry per visit.

    Attributes:
        site_loglik: `site_loglik(y, made, **parameters)`, the log-probability of the site's history.
        site: The link of each parameter that varies between sites: "logit", "cloglog", "probit",
            "log" or "identity".
        visit: The link of each parameter that also varies between visits.
        simulate: `simulate(key, made, **parameters)`, a random history. Studies, the parametric
            bootstrap and `goodness_of_fit` need it.
        derived: `derived(made, **parameters)`, a dict of further probabilities for the site.
            `Fit.probabilities` reports their means.
        occupied: `occupied(y, made, **parameters)`, the probability that the site is occupied given
            its history, for `Fit.site_occupancy`.
        cautions: Warnings, each with a function `(y, made, **parameters)` that is true where it applies.
        name: What summaries call the model.
    """

    site_loglik: Callable[..., Array]
    _: KW_ONLY
    site: Mapping[str, str] = field(default_factory=dict)
    visit: Mapping[str, str] = field(default_factory=dict)
    simulate: Callable[..., Array] | None = None
    derived: Callable[..., Mapping[str, Array]] | None = None
    occupied: Callable[..., Array] | None = None
    cautions: Mapping[str, Callable[..., Array]] = field(default_factory=dict)
    name: str = "custom"

    def __post_init__(self) -> None:
        for attribute in ("site", "visit", "cautions"):
            if not isinstance(getattr(self, attribute), Mapping):
                raise InputError(f'{attribute} must be a dict, as in site={{"psi": "logit"}}.')
            object.__setattr__(self, attribute, dict(getattr(self, attribute)))
        if not self.links:
            raise InputError('A model needs a parameter. Name them, as in site={"psi": "logit"}.')
        if twice := set(self.site) & set(self.visit):
            raise InputError(f"{listed(twice)} is in both site and visit. Keep it in one of them.")
        for parameter, link in self.links.items():
            one_of("link", link, LINKS)
            if parameter in _RESERVED:
                raise InputError(f"A parameter cannot be called {parameter!r}, as an option is. Rename it.")
        try:
            inspect.signature(self.site_loglik).bind("y", "made", **self.links)
        except TypeError as error:
            expected = ", ".join(["y", "made", *self.links])
            raise InputError(f"site_loglik must be a function of ({expected}): {error}.") from None

    @property
    def links(self) -> dict[str, str]:
        """Each parameter's link, in the order of the coefficients: site parameters first."""
        return {**self.site, **self.visit}

    # Equal models share their compiled programs.
    def __hash__(self) -> int:
        return hash(self._identity())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity() == other._identity()

    def _identity(self) -> tuple:
        return tuple(tuple(part.items()) if isinstance(part, dict) else part for part in vars(self).values())


def with_links(model: Model, links: Mapping[str, str]) -> Model:
    """The model with other links for some of its parameters."""
    if not isinstance(links, Mapping):
        raise InputError(f'links must be a dict, such as {{"psi": "cloglog"}}, not {links!r}.')
    for parameter, link in links.items():
        is_probability = model.links[one_of("parameter", parameter, model.links)] in PROBABILITY_LINKS
        one_of(f"link for {parameter}:", link, PROBABILITY_LINKS if is_probability else LINKS)
    site, visit = (
        {name: links.get(name, link) for name, link in part.items()} for part in (model.site, model.visit)
    )
    return replace(model, site=site, visit=visit)


def safe_log(value: Array) -> Array:
    """The logarithm, with derivatives that stay finite where the value is zero or nearly so."""
    usable = value > jnp.sqrt(jnp.finfo(value.dtype).tiny)
    return jnp.where(usable, jnp.log(jnp.where(usable, value, 1)), -jnp.inf)
