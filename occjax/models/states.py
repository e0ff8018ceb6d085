"""The state form: a hidden state is observed with error on each visit, and may change between seasons."""

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from occjax.errors import InputError, listed
from occjax.models.arguments import Function, argument_names, taken_by
from occjax.models.forward import Factors, safe_log
from occjax.models.jets import Jet, along, jets
from occjax.models.links import LINKS
from occjax.models.observation import Source, side_by_side
from occjax.models.process import Matrices


class Known(NamedTuple):
    """A covariate that a function takes as data."""

    argument: str
    covariate: str


@dataclass(frozen=True)
class States:
    """A family's functions. Called as `(y, made, **parameters)`, it is one site's log-likelihood."""

    initial: Function
    observation: Function | None  # written as `initial` is; or else there are `sources`
    transition: Function | None
    levels: tuple[tuple[str, str], ...]  # each argument, with the rows that it has: see formulas/tables.py
    known: tuple[Known, ...]
    size: int  # how many states are summed over
    outcomes: int | None  # how many values a visit can record, unless there is no end to them
    numbered: bool  # the functions take `state` and return logarithms, instead of returning tables
    unbounded: bool = False  # the states go on beyond `size`
    grows: bool = False  # and a fit raises `size` until that does not matter
    alike: bool = False  # two states can give the same records, so their labels may switch
    labels: tuple[str, ...] | None = None
    seasons: int = 1
    sources: tuple[Source, ...] = ()
    marginal: Function | None = None  # the log-likelihood in closed form
    of_process: tuple[str, ...] = ()  # the arguments that `initial` or `transition` reads
    after_initial: tuple[str, ...] = ()  # and those that `transition` or the observation reads
    constant: tuple[str, ...] = ()  # the arguments that are the same at all sites and in all seasons

    def __call__(self, y: Array, made: Array, **parameters: Array) -> Array:
        return self.logliks(jnp.where(made, y, -1)[:, None], of_one_site(parameters)).reshape(())

    @property
    def in_matrices(self) -> bool:
        """Whether `transition` takes all the states, and gives whole matrices."""
        return bool(self.transition and self.numbered and "states" in argument_names(self.transition)[0])

    @property
    def repeats(self) -> bool:
        """Whether the seasons are repeated samples of one state."""
        return "repeat" in dict(self.levels).values()

    @property
    def periods(self) -> int:
        """How many states a site has, one after the other."""
        return self.seasons if self.transition else 1

    @property
    def has_jets(self) -> bool:
        """Whether each factor is a function of scalars, as Louis's identity needs."""
        is_plain = all(not (each.observation.together or each.name) for each in self.sources)
        return is_plain and not (self.in_matrices or self.repeats or self.marginal)

    @property
    def is_truncated(self) -> bool:
        """Whether the likelihood depends on a cut-off."""
        return self.unbounded and not self.marginal

    @property
    def most(self) -> int:
        """The limit on `size`. With a transition, work grows with its square."""
        return 2048 if self.in_matrices else 200 if self.transition else 20_000

    @property
    def by_visit(self) -> set[str]:
        return {name for name, level in self.levels if level == "visit"}

    def fewest(self, y: NDArray) -> NDArray:
        """From values of (…, seasons, visits, sites) to the animals that they show: (…, periods, sites)."""
        y = np.maximum(y, 0)
        each = [
            (np.sum if source.observation.together else np.max)(y[source.place], axis=-2)
            for source in self.sources
        ] or [y.max(axis=-2)]
        return functools.reduce(
            np.maximum, each if self.transition else [own.max(-2, keepdims=True) for own in each]
        )

    def logliks(self, y: Array, arrays: Mapping[str, Array]) -> Array:
        """Of many sites, which run along the last axis."""
        if self.marginal is None:
            return self.factors(y, arrays).loglik()
        y, shaped = y.reshape(1, self.seasons, -1, y.shape[-1]), self.all_shaped(arrays)
        return along(1, self.sources[0].log_evidence(y, shaped, self.by_visit, self.marginal)).ravel()

    def probabilities(self, y: Array, made: Array, parameters: Mapping[str, Array]) -> Array:
        """P(state | history) at one site, shaped (periods, states)."""
        return self.factors(jnp.where(made, y, -1)[:, None], of_one_site(parameters)).probabilities()[..., 0]

    def factors(
        self,
        y: Array | None,
        arrays: Mapping[str, Array],
        links: Mapping[str, str] | None = None,
        varied: Collection[str] = (),
        numbers: Array | None = None,
    ) -> Factors:
        """The factors of many sites' likelihoods, or without `y` of the process alone.

        With `links`, the arrays are linear predictors. Only a model that `has_jets` takes those.
        """
        shaped, sites = self.all_shaped(arrays), max(each.shape[-1] for each in arrays.values())
        numbers = self.numbers if numbers is None else numbers
        logs = self.numbered or bool(self.sources)

        def evaluate(
            function: Function, entries: Any, allowed: Mapping[str, Array], in_logs: bool, **data: Array
        ) -> list[Jet]:
            own = taken_by(function, allowed)

            def on_scalars(**point: Array) -> list[Array]:
                values = {name: _linked(links, name, point.pop(name)) for name in own}
                return entries(functools.partial(function, **values), **point)

            found = jets(on_scalars, own | data, [name for name in varied if name in own], in_logs)
            return [jet._replace(value=safe_log(jet.value)) for jet in found] if logs > in_logs else found

        def record(block: Array, y: Array) -> list[Jet]:
            """For a block of the states, or for all of a table's."""
            if self.observation:
                states = {"state": block} if self.numbered else {}
                return evaluate(self.observation, recorded, shaped, self.numbered, y=y, **states)
            if self.has_jets:
                return evaluate(
                    self.sources[0].observation.log_prob, recorded, shaped, True, y=y, state=block
                )
            pieces = [each.log_evidence(y, shaped | {"state": block}, self.by_visit) for each in self.sources]
            evidence = along(2, side_by_side([along(2, piece) for piece in pieces], self.seasons))
            return [Jet(evidence if self.transition else along(1, evidence), {}, {})]

        at_start = {name: array[:, :1] for name, array in self.not_by_visit(shaped).items()}
        between = {name: array[:, : self.seasons - 1] for name, array in self.not_by_visit(shaped).items()}
        states = {"state": numbers} if self.numbered else {}
        first = evaluate(self.initial, _entries, at_start, self.numbered, **states)
        if y is None:
            blank = jnp.full((len(first[0].value), self.periods, 1, sites), float(not logs))
            records = [Jet(blank, {}, {})] * len(first)
        else:
            blocks = [numbers] if self.numbered or self.observation else jnp.split(numbers, self.size)
            records = [
                jet for each in blocks for jet in record(each, y.reshape(1, self.seasons, -1, y.shape[-1]))
            ]
        if self.transition is None or self.seasons == 1:
            return Factors(first, records, [], logs)
        if self.in_matrices:
            own = {name: each[0, :, 0] for name, each in taken_by(self.transition, between).items()}
            return Factors(first, records, [], logs, Matrices(self.transition, numbers.ravel(), own))
        pairs = {
            "state": jnp.repeat(numbers, self.size, 0),
            "next_state": jnp.tile(numbers, (self.size, 1, 1, 1)),
        }
        moves = evaluate(
            self.transition, _entries, between, self.numbered, **(pairs if self.numbered else {})
        )
        return Factors(first, records, moves, logs)

    def told(self, y: Array, dropped: Array, arrays: Mapping[str, Array]) -> Factors:
        """The factors of `y`, and of further visits that say only which states cannot give their values."""
        return self.factors(y, arrays).within(self.factors(jnp.maximum(y, dropped), arrays))

    @property
    def numbers(self) -> Array:
        """The states, along the first axis of a jet."""
        return jnp.arange(self.size, dtype=float).reshape(-1, 1, 1, 1)

    def all_shaped(self, arrays: Mapping[str, Array]) -> dict[str, Array]:
        shaped = {name: self.shaped(name, array) for name, array in arrays.items()}
        return shaped | {name: shaped[name][:, :1, :, :1] for name in self.constant}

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


def recorded(function: Callable[..., Any], y: Array, **states: Array) -> list[Array]:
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
    is_automatic: bool = False  # whether every state model gets it, rather than this family alone

    def __call__(self, *arguments: Array, **parameters: Array) -> Any:
        extra: dict[str, Any] = dict(zip(self.leading, arguments, strict=True))
        names = argument_names(self.function)[0]
        if "posterior" in names:
            extra["posterior"] = self.states.probabilities(extra["y"], extra["made"], parameters)
        extra = {name: value for name, value in (extra | {"_states": self.states}).items() if name in names}
        return self.function(**taken_by(self.function, parameters) | extra)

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
