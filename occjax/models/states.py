"""The state form: a hidden state is observed with error on each visit, and may change between seasons."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from occjax.errors import InputError, listed
from occjax.models.forward import Factors, posterior
from occjax.models.jets import Jet, jets
from occjax.models.links import LINKS


@functools.lru_cache(maxsize=1024)
def argument_names(function: Callable[..., Any]) -> tuple[tuple[str, ...], bool]:
    """The arguments that a function names and has no default for, and whether it takes any others."""
    arguments = inspect.signature(function).parameters.values()
    named = [each for each in arguments if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    return (
        tuple(each.name for each in named if each.default is each.empty),
        any(each.kind == each.VAR_KEYWORD for each in arguments),
    )


def taken_by(function: Callable[..., Any], available: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the available arguments that a function takes."""
    names, takes_all = argument_names(function)
    return {name: value for name, value in available.items() if takes_all or name in names}


class Known(NamedTuple):
    """A covariate that a function takes as data."""

    argument: str
    covariate: str


@dataclass(frozen=True)
class States:
    """A family's functions. Called as `(y, made, **parameters)`, it is one site's log-likelihood."""

    initial: Callable[..., Any]
    observation: Callable[..., Any]
    transition: Callable[..., Any] | None
    levels: tuple[tuple[str, str], ...]  # each argument, with the rows that it has: see formulas/design.py
    known: tuple[Known, ...]
    size: int  # how many states are summed over
    outcomes: int | None  # how many values a visit can record, unless they are counts
    numbered: bool  # the functions take `state` and return logarithms, instead of returning tables
    unbounded: bool = False  # the states go on beyond `size`
    grows: bool = False  # and a fit raises `size` until that does not matter
    alike: bool = False  # two states can give the same records, so their labels may switch
    labels: tuple[str, ...] | None = None
    seasons: int = 1

    def __call__(self, y: Array, made: Array, **parameters: Array) -> Array:
        return posterior(self._of_site(y, made, parameters)).loglik.reshape(())

    def probabilities(self, y: Array, made: Array, parameters: Mapping[str, Array]) -> Array:
        """P(state | history) at one site, shaped (seasons, states)."""
        return self._of_site(y, made, parameters).probabilities()[..., 0]

    def _of_site(self, y: Array, made: Array, parameters: Mapping[str, Array]) -> Factors:
        return self.factors(jnp.where(made, y, -1)[:, None], of_one_site(parameters))

    def factors(
        self,
        y: Array,
        arrays: Mapping[str, Array],
        links: Mapping[str, str] | None = None,
        varied: Collection[str] = (),
        numbers: Array | None = None,
    ) -> Factors:
        """The factors of many sites' likelihoods. With `links`, the arrays are linear predictors."""
        shaped = {name: self.shaped(name, array) for name, array in arrays.items()}
        y = y.reshape(1, self.seasons, -1, y.shape[-1])
        numbers = jnp.arange(self.size, dtype=float).reshape(-1, 1, 1, 1) if numbers is None else numbers

        def evaluate(
            function: Callable[..., Any], entries: Any, allowed: Mapping[str, Array], **data: Array
        ) -> list[Jet]:
            own = taken_by(function, allowed)

            def on_scalars(**point: Array) -> list[Array]:
                values = {name: _linked(links, name, point.pop(name)) for name in own}
                return entries(functools.partial(function, **values), **point)

            return jets(on_scalars, own | data, [name for name in varied if name in own], self.numbered)

        at_start = {name: array[:, :1] for name, array in self.not_by_visit(shaped).items()}
        between = {name: array[:, : self.seasons - 1] for name, array in self.not_by_visit(shaped).items()}
        states = {"state": numbers} if self.numbered else {}
        first = evaluate(self.initial, _entries, at_start, **states)
        records = evaluate(self.observation, _recorded, shaped, y=y, **states)
        if self.transition is None or self.seasons == 1:
            return Factors(first, records, [], self.numbered)
        pairs = {
            "state": jnp.repeat(numbers, self.size, 0),
            "next_state": jnp.tile(numbers, (self.size, 1, 1, 1)),
        }
        moves = evaluate(self.transition, _entries, between, **(pairs if self.numbered else {}))
        return Factors(first, records, moves, self.numbered)

    def shaped(self, name: str, array: Array, leading: int = 1) -> Array:
        """An argument's array, or its design matrix, with the axes of a jet."""
        seasons = 1 if dict(self.levels)[name] == "site" else self.seasons
        return array.reshape(leading, seasons, -1, array.shape[-1])

    def not_by_visit(self, arrays: Mapping[str, Any]) -> dict[str, Any]:
        return {name: arrays[name] for name, level in self.levels if level != "visit" and name in arrays}


def _linked(links: Mapping[str, str] | None, name: str, value: Array) -> Array:
    return LINKS[links[name]].traced_inverse(value) if links and name in links else value


def flattened(table: Any) -> list[Array]:
    """The entries of nested lists or of an array, row by row."""
    if isinstance(table, list | tuple) or jnp.ndim(table):
        return [entry for row in table for entry in flattened(row)]
    return [jnp.asarray(table, float)]


def _entries(function: Callable[..., Any], **states: Array) -> list[Array]:
    return flattened(function(**states))


def _recorded(function: Callable[..., Any], y: Array, **states: Array) -> list[Array]:
    """Each state's chance of the value that was recorded. A missed visit is a factor of 1."""
    if states:
        return [jnp.where(y < 0, 0.0, function(value=jnp.maximum(y, 0).astype(float), **states))]
    chances = []
    for row in function():
        chances.append(jnp.ones((), float))
        for value, chance in enumerate(flattened(row)):
            chances[-1] = jnp.where(y == value, chance, chances[-1])
    return chances


@dataclass(frozen=True)
class OfSite:
    """A function that takes what it names, in the form in which `Model` calls the functions of a site."""

    function: Callable[..., Any]
    leading: tuple[str, ...]  # the names of the arguments that come by position
    states: States

    def __call__(self, *arguments: Array, **parameters: Array) -> Any:
        extra: dict[str, Any] = dict(zip(self.leading, arguments, strict=True))
        names = argument_names(self.function)[0]
        if "posterior" in names:
            extra["posterior"] = self.states.probabilities(extra["y"], extra["made"], parameters)
        extra = {name: value for name, value in (extra | {"_states": self.states}).items() if name in names}
        return self.function(**taken_by(self.function, parameters) | extra)

    @property
    def is_automatic(self) -> bool:
        """Whether the function is one that every state model gets, rather than the family's own."""
        return getattr(self.function, "__module__", "") == "occjax.models.histories"

    def checked(self) -> "OfSite":
        offered = [*self.leading, *(["posterior"] if "y" in self.leading else []), *dict(self.states.levels)]
        if not callable(self.function):
            raise InputError(f"{self.function!r} must be a function of any of {listed(offered, 40)}.")
        if unknown := set(argument_names(self.function)[0]) - {*offered, "_states"}:
            raise InputError(f"A function takes {listed(unknown)}, but can take only {listed(offered, 40)}.")
        return self


def of_one_site(parameters: Mapping[str, Any]) -> dict[str, Array]:
    """Parameters with an axis of sites."""
    return {name: jnp.asarray(value, float)[..., None] for name, value in parameters.items()}
