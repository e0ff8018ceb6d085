"""A model is one site's log-likelihood, with a link for each of its parameters."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any, ParamSpec

import jax
from jax import Array

from occjax.errors import InputError, one_of
from occjax.models import histories
from occjax.models.checks import as_dict, check_parameters, checked_states, require_two_stage_form
from occjax.models.groups import by_parameter
from occjax.models.links import LINKS, PROBABILITY_LINKS
from occjax.models.observation import Observation
from occjax.models.portable import portable
from occjax.models.states import OfSite, States
from occjax.provenance import as_call

_MAPPINGS = ("site", "visit", "season", "derived_links", "cautions", "assumes", "zero_where", "scales")
Function = Callable[..., Any]
Options = ParamSpec("Options")


class Differentiated:
    """A `site_loglik` with a method for the derivatives of many sites: see density/derivatives.py."""

    def derivatives(self, y: Array, predictors: Any, links: Any, matrices: Any, weights: Array) -> Any:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Model:
    """A model of your own. It gets formulas, fitting, standard errors, prediction and batching.

    `Model.from_states` is shorter and faster, and suits most models. This form takes any likelihood.

    Every function is written in JAX for one site. `y` and `made` (boolean) have one entry per visit,
    and `y` is 0 where the visit was missed. Parameters arrive by name and on their own scale: a site
    parameter as a number, a visit parameter with one entry per visit.

    Attributes:
        site_loglik: `site_loglik(y, made, **parameters)`, the log-probability of the site's history.
        site: The link of each parameter that varies between sites: "logit", "cloglog", "probit",
            "log" or "identity".
        visit: The link of each parameter that also varies between visits.
        season: The link of each parameter that varies between seasons. Only `from_states` has seasons.
        values: True to see counts or states as they were recorded, and False to see 0 or 1. The
            default is as False, with a warning if the survey has values above 1.
        simulate: `simulate(key, made, **parameters)`, a random history. Studies, the parametric
            bootstrap and `goodness_of_fit` need it.
        derived: `derived(made, **parameters)`, a dict of further quantities for the site. They can be
            predicted, and `Fit.probabilities` reports their means.
        derived_links: The scale for the intervals of a derived quantity that is no probability.
        occupied: `occupied(y, made, **parameters)`, the probability that the site is occupied given
            its history, for `Fit.site_occupancy`.
        fitted: `fitted(made, **parameters)`, the expected value of each visit, for `Fit.fitted`.
        cautions: Warnings, each with a function `(y, made, **parameters)` that is true where it applies.
        assumes: Statements that choose between mirror-image maxima, each with a function
            `(made, **parameters)` whose mean over the survey is positive where it holds.
        start: A function that gives a dict of rough values for the parameters. It takes any of these
            NumPy arrays, with an entry for each dataset: `detected`, the share of sites with a detection;
            `rate`, the share of those sites' visits with one; `visits`, the mean number to a site;
            `mean`, the mean value; `largest`, the mean of each site's largest value; `total`, that of its
            sum.
        scales: For a parameter with a physical unit, such as a distance or a rate, the scale of the data: a
            number, or a NumPy function of the known covariates. Its prior is centred there, and so is
            its start. What `start` gives for it is a multiple of the scale.
        two_stages: Declares that this is the paper's model in `psi` and `p`, which has closed forms and
            can be fitted in two stages. The claim is checked.
        species: For a model of several species together, their names. It is fitted to a `Community`. The
            visits then come species after species, and the covariate `species` numbers them from 0.
            Parameters named as `p[wren]` and `p[tit]` form a group, to which `p=` gives formulas.
        zero_where: For a parameter, the `known` argument that is 1 where the functions take that parameter
            as zero, and otherwise 0. `predict` gives 0 there.
        name: What summaries call the model.
    """

    site_loglik: Callable[..., Array]
    _: KW_ONLY
    site: Mapping[str, str] = field(default_factory=dict)
    visit: Mapping[str, str] = field(default_factory=dict)
    season: Mapping[str, str] = field(default_factory=dict)
    values: bool | None = None
    simulate: Callable[..., Array] | None = None
    derived: Callable[..., Mapping[str, Array]] | None = None
    derived_links: Mapping[str, str] = field(default_factory=dict)
    occupied: Callable[..., Array] | None = None
    fitted: Callable[..., Array] | None = None
    cautions: Mapping[str, Callable[..., Array]] = field(default_factory=dict)
    assumes: Mapping[str, Callable[..., Array]] = field(default_factory=dict)
    start: Callable[..., Mapping[str, Any]] | None = None
    scales: Mapping[str, Any] = field(default_factory=dict)
    two_stages: bool = False
    species: Sequence[str] = ()
    zero_where: Mapping[str, str] = field(default_factory=dict)
    name: str = "custom"

    def __post_init__(self) -> None:
        for attribute in _MAPPINGS:
            object.__setattr__(self, attribute, as_dict(attribute, getattr(self, attribute)))
        object.__setattr__(self, "species", tuple(self.species))
        check_parameters(self.site, self.season, self.visit)
        for link in self.derived_links.values():
            one_of("link", link, LINKS)
        for parameter in self.scales:
            one_of("parameter", parameter, self.links)
        for parameter, argument in self.zero_where.items():
            one_of("parameter", parameter, self.links)
            one_of("known argument", argument, dict(self._states.known if self._states else ()))
        if self.season and not self._states:
            raise InputError("A likelihood of one site has one season. Write it with Model.from_states.")
        try:
            inspect.signature(self.site_loglik).bind("y", "made", **self.links)
        except TypeError as error:
            expected = ", ".join(["y", "made", *self.links])
            raise InputError(f"site_loglik must be a function of ({expected}): {error}.") from None
        if self.two_stages:
            require_two_stage_form(self._states, self.site, self.visit)

    @classmethod
    def from_states(
        cls,
        initial: Function,
        observation: Function | Observation,
        transition: Function | None = None,
        *,
        site: Mapping[str, str] | None = None,
        season: Mapping[str, str] | None = None,
        visit: Mapping[str, str] | None = None,
        known: Sequence[str] | Mapping[str, str] = (),
        states: Sequence[str] | float | None = None,
        cut_off: int | None = None,
        marginal: Function | None = None,
        **others: Any,
    ) -> "Model":
        """A model of a hidden state that is observed with error, and may change between seasons.

        Each function takes the parameters that it names, as scalars. The likelihood, its derivatives,
        missed visits, simulation, fitted values and the state given the history all follow. The first
        state is the empty one.

        Args:
            initial: Gives a list: the probability of each state in the first season.
            observation: Gives a row for each state, with the probability of recording 0, 1, … on a visit.
                Or an `Observation`, which can be of times, scores or a season's visits together.
            transition: Gives a row for each state, with the probability of each state in the next
                season. Without it there is one season, unless an `Observation` takes season parameters.
                The seasons are then repeated samples of the same state.
            site, season, visit: The link of each parameter, by what it varies between.
            known: Covariates that the functions take as data, by name or as `{argument: covariate}`.
            states: Names for the states. Or their number, which may be `math.inf`, for functions that
                give one log-probability instead of a table. They then take `state` (0, 1, …),
                `observation` takes the `value` too, and `transition` the `next_state`. Named states may
                be written so too. A `transition` that takes `states`, the vector of them all, gives the whole
                matrix of probabilities, or a tuple of matrices that act in turn.
            cut_off: The highest state to sum over, if there is no end to them. By default a fit
                raises it until it does not matter.
            marginal: The log-likelihood with the state summed out, if it has a closed form. It is written
                as the `log_prob` of an `Observation` that takes the visits together.
            **others: As in `Model`, but each function takes only what it names. A caution may name
                `posterior`, the probabilities of the states given the history, as seasons × states.

        Examples:
            >>> occupancy = Model.from_states(
            ...     initial=lambda psi: [1 - psi, psi],
            ...     observation=lambda p: [[1, 0], [1 - p, p]],
            ...     site={"psi": "logit"},
            ...     visit={"p": "logit"},
            ... )
        """
        given = {"site": site, "season": season, "visit": visit}
        links = {level: as_dict(level, {} if each is None else each) for level, each in given.items()}
        check_parameters(*links.values())
        for name in others:
            one_of("argument of from_states", name, [each.name for each in fields(cls)[1:]])
        functions = {"initial": initial, "observation": observation, "transition": transition}
        form = checked_states(
            functions, links, known, states, cut_off, others.get("values"), marginal, others.get("scales")
        )
        merged: dict[str, Any] = {
            **histories.AUTOMATIC,
            "values": None if form.outcomes == 2 else True,
            **links,
            **others,
        }

        def of_site(function: Function, *leading: str) -> OfSite:
            return OfSite(function, leading, form, function in histories.AUTOMATIC.values()).checked()

        for name, leading in LEADING.items():
            if isinstance(own := merged.get(name), Mapping):
                merged[name] = {text: of_site(function, *leading) for text, function in own.items()}
            elif own is not None:
                merged[name] = of_site(own, *leading)
        options = functions | links | {"known": known, "states": states, "cut_off": cut_off} | others
        return _made_by(
            cls(form, **merged), (cls.from_states, options | ({"marginal": marginal} if marginal else {}))
        )

    @property
    def links(self) -> dict[str, str]:
        """Each parameter's link, in the order of the coefficients: site, season and then visit parameters."""
        return {**self.site, **self.season, **self.visit}

    @property
    def _states(self) -> States | None:
        return self.site_loglik if isinstance(self.site_loglik, States) else None

    @property
    def _own_derivatives(self) -> Function | None:
        return self.site_loglik.derivatives if isinstance(self.site_loglik, Differentiated) else None

    @property
    def _levels(self) -> dict[str, str]:
        """The rows that each parameter and known covariate has: see formulas/design.py."""
        plain = dict.fromkeys(self.site, "site") | dict.fromkeys(self.visit, "visit")
        return dict(self._states.levels) if self._states else plain

    @property
    def _recipe(self) -> tuple[Function, dict[str, Any]]:
        """A function, and the arguments from which it makes this model again, apart from other links."""
        return vars(self).get("_made_by") or (
            Model,
            {each.name: getattr(self, each.name) for each in fields(self)},
        )

    @property
    def _is_family(self) -> bool:
        """Whether this is one of occjax's own models, made of its code alone."""
        return self._recipe[0] in _FAMILIES and all(each._is_family for each in self._parts)

    @property
    def _parts(self) -> list["Model"]:
        """Any models that it was made from."""
        make, options = self._recipe
        return (
            [each for each in jax.tree.leaves(options) if isinstance(each, Model)]
            if make in _FAMILIES
            else []
        )

    def _as_code(self) -> str | None:
        make, options = self._recipe
        if not self._is_family or self._parts:
            return None
        return as_call(f"occjax.{make.__name__}", options) if options else repr(make.__name__)

    # Equal models share their compiled programs.
    def __hash__(self) -> int:
        return hash(self._identity())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity() == other._identity()

    def _identity(self) -> tuple:
        parts = (getattr(self, each.name) for each in fields(self))
        return tuple(tuple(part.items()) if isinstance(part, dict) else part for part in parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return _made_again, (self._recipe[0], portable(self._recipe[1]), self.links)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Opens a model that was pickled as its fields."""
        vars(self).update(vars(Model(**state)))


_FAMILIES: set[Function] = set()
LEADING = {
    "simulate": ("key", "made"),
    "derived": ("made",),
    "occupied": ("y", "made"),
    "fitted": ("made",),
    "cautions": ("y", "made"),
    "assumes": ("made",),
}


def family(make: Callable[Options, Model]) -> Callable[Options, Model]:
    """Mark a function that makes a model. Its models are then stored as their options, and made once."""

    @functools.wraps(make)
    def made(*arguments: Options.args, **named: Options.kwargs) -> Model:
        bound = inspect.signature(make).bind(*arguments, **named)
        bound.apply_defaults()
        # A model's text does not tell it from every other.
        key = (
            repr(bound.arguments),
            *(each for each in jax.tree.leaves(bound.arguments) if isinstance(each, Model)),
        )
        if key not in models:
            models[key] = _made_by(make(*arguments, **named), (made, dict(bound.arguments)))
        return models[key]

    models: dict[tuple, Model] = {}
    _FAMILIES.add(made)
    return made


def with_links(model: Model, links: Mapping[str, str]) -> Model:
    """The model with other links for some of its parameters."""
    if not isinstance(links, Mapping):
        raise InputError(f'links must be a dict, such as {{"psi": "cloglog"}}, not {links!r}.')
    links = by_parameter(model.links, links)
    for parameter, link in links.items():
        is_probability = model.links[one_of("parameter", parameter, model.links)] in PROBABILITY_LINKS
        one_of(f"link for {parameter}:", link, PROBABILITY_LINKS if is_probability else LINKS)
    changed: dict[str, Any] = {
        level: {name: links.get(name, link) for name, link in getattr(model, level).items()}
        for level in ("site", "season", "visit")
    }
    return _made_by(replace(model, **changed), model._recipe)


@functools.lru_cache(maxsize=256)
def sized(model: Model, seasons: int, size: int | None = None, constant: tuple[str, ...] = ()) -> Model:
    """A state model as it is computed: on so many seasons, over so many states, and with what is constant."""
    if model._states is None:
        return model
    states = replace(model._states, seasons=seasons, size=size or model._states.size)
    if states.has_jets:  # formulas share their programs, but the dispersion of many states is worth its own
        shapes = [name for name in model.site if name in states.of_process][1:] if states.unbounded else []
        constant = tuple(name for name in constant if name in shapes)
    states = replace(states, constant=constant) if constant else states
    return with_states(model, states)


def with_states(model: Model, states: States) -> Model:
    def rebound(part: Any) -> Any:
        if isinstance(part, dict):
            return {text: rebound(function) for text, function in part.items()}
        return replace(part, states=states) if isinstance(part, OfSite) else part

    return replace(model, site_loglik=states, **{name: rebound(getattr(model, name)) for name in LEADING})


def _made_by(model: Model, recipe: tuple[Function, dict[str, Any]]) -> Model:
    vars(model)["_made_by"] = recipe
    return model


def _made_again(make: Function, options: dict[str, Any], links: dict[str, str]) -> Model:
    return with_links(make(**options), links)
