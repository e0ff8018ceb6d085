"""Several surveys that share each site's state (Miller et al. 2019, Methods Ecol. Evol. 10: 22–37)."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from occjax.engine.settings import own_settings
from occjax.errors import InputError, listed
from occjax.models.arguments import Function, argument_names, called
from occjax.models.forward import safe_log
from occjax.models.inspection import inspect_model
from occjax.models.model import Model, family, sized
from occjax.models.observation import Observation, Source
from occjax.models.states import OfSite, States, recorded


@family
def joint(models: Mapping[str, Model], shapes: Mapping[str, tuple[int, int]]) -> Model:
    """Several surveys are fitted together. A site has one state, and each survey observes it in its own way.

    The parameters of the state are shared, and each of the others has its survey's name in brackets.

    It assumes that the surveys see the same state at a site, and are independent given that state.

    Args:
        models: Each survey's model, by its name.
        shapes: Each survey's seasons, and the visits in its longest.
    """
    lead = _with_the_process(models)
    process, sources = _form(models[lead]), dict[str, Source]()
    merged: dict[str, dict[str, Any]] = {each: {} for each in _BY_PARAMETER + _BY_STATEMENT}
    for name, model in models.items():
        first = sum(each.visits or 0 for each in sources.values())
        source = sources[name] = _source(model, name, first, *shapes[name])
        full = {each: each if each in process.of_process else f"{each}[{name}]" for each in model._levels}
        for field in _BY_PARAMETER:
            given = dict(_form(model).known) if field == "known" else getattr(model, field)
            for own, value in given.items():
                if name == lead or own not in process.of_process:
                    value = full[value] if field == "zero_where" else value
                    merged[field][full[own]] = _renamed(value, source) if callable(value) else value
        for text, holds in model.assumes.items():
            merged["assumes"][f"{text} in {name}"] = _assumption(holds, model, source)
        for text, applies in model.cautions.items():
            if "posterior" not in argument_names(getattr(applies, "function", applies))[0]:
                merged["cautions"][f"{name}: {text}"] = _caution(applies, model, source)

    forms = [_form(each) for each in models.values()]
    return Model.from_states(
        initial=process.initial,
        observation=tuple(sources.values()),  # type: ignore[arg-type]
        transition=process.transition,
        states=math.inf
        if process.unbounded
        else process.labels or (process.size if process.numbered else None),
        cut_off=max(each.size for each in forms) - 1
        if process.unbounded and not any(each.grows for each in forms)
        else None,
        values=any(each.values for each in models.values()),
        derived=_of_the_state(models[lead], sources[lead]),
        derived_links=models[lead].derived_links,
        name=f"joint {' and '.join(dict.fromkeys(each.name for each in models.values()))}",
        **merged,  # type: ignore[arg-type]
    )


_BY_PARAMETER = ("site", "season", "visit", "known", "scales", "zero_where")
_BY_STATEMENT = ("assumes", "cautions")


def _form(model: Model) -> States:
    if model._states is None or model.species or any(each.name for each in model._states.sources):
        raise InputError(
            f"The {model.name} model cannot be fitted with others. That takes a model of one species and one "
            "survey, written with Model.from_states."
        )
    return model._states


def _with_the_process(models: Mapping[str, Model]) -> str:
    """The survey whose model says most about the state: it has the others' parameters, and any area."""

    def rank(name: str) -> tuple[bool, int]:
        own = _form(models[name]).of_process
        return any(each in models[name].scales for each in own), len(own)

    def kind(form: States) -> str:
        return (
            "a number of animals"
            if form.unbounded
            else " or ".join(form.labels or map(str, range(form.size)))
        )

    lead = max(models, key=rank)
    process = _form(models[lead])
    for name, model in models.items():
        form, both = _form(model), f"{lead!r} and {name!r} cannot be fitted together"
        if form.unbounded != process.unbounded or not (form.unbounded or form.size == process.size):
            raise InputError(
                f"{both}: the state of the {models[lead].name} model is {kind(process)}, and that of the "
                f'{model.name} model is {kind(form)}. Choose families that share one. "royle_nichols" takes '
                "detections beside counts."
            )
        is_rival = rank(name) == rank(lead) or rank(name)[0]
        if not set(form.of_process) <= set(process.of_process) or (
            is_rival and not _same(models[lead], model)
        ):
            raise InputError(
                f"{both}: their models describe the state differently ({listed(process.of_process)} against "
                f"{listed(form.of_process)}). Give them the same distribution, dynamics and area."
            )
    return lead


def _same(one: Model, other: Model) -> bool:
    """Whether two processes give the same probabilities."""

    def chain(model: Model) -> list[Any]:
        form = _form(sized(model, 2, 6 if _form(model).unbounded else None))
        names = sorted(form.of_process)
        point = {
            name: np.full((1,) if model._levels[name] == "site" else (2, 1), 0.2 + 0.07 * at)
            for at, name in enumerate(names)
        }
        first, moves = jax.jit(lambda point: form.factors(None, point).chain())(point)
        known = [each for each in form.known if each.argument in names]
        return [
            np.round(first, 12).tolist(),
            np.round(moves, 12).tolist(),
            known,
            [model.links.get(each) for each in names],
        ]

    with own_settings():
        return one == other or chain(one) == chain(other)


def _source(model: Model, name: str, first: int, seasons: int, visits: int) -> Source:
    form = _form(model)

    def from_table(state: Array, value: Array, **own: Array) -> Array:
        assert form.observation is not None
        chances = recorded(lambda: called(form.observation, own), value)  # type: ignore[arg-type]
        return safe_log(sum(jnp.where(state == at, each, 0) for at, each in enumerate(chances)))  # type: ignore[arg-type]

    log_prob = form.observation if form.observation and form.numbered else from_table
    own = form.sources[0].observation if form.sources else Observation(log_prob)
    return Source(own, form.outcomes, not model.values, name, first, visits, seasons, model.start)


def _renamed(function: Function, source: Source) -> Function:
    return lambda **known: called(function, {own: known[full] for own, full in source.own(known).items()})


def _of_site(model: Model, source: Source, seasons: int, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """One site's arguments as a survey's own model takes them."""
    found = {}
    for own, full in source.own(arrays).items():
        level = "visit" if own in ("y", "made") else model._levels.get(own)
        if level == "visit":
            found[own] = arrays[full].reshape(seasons, -1, 1)[source.place].ravel()
        elif level:
            found[own] = arrays[full] if level == "site" else arrays[full][: source.seasons]
    return found


def _assumption(holds: Any, model: Model, source: Source) -> Function:
    def margin(_states: States, made: Array, **parameters: Array) -> Array:
        own = _of_site(model, source, _states.seasons, parameters | {"made": made})
        made = own.pop("made")
        return jnp.sum(jnp.where(made if jnp.ndim(found := holds(made, **own)) else made.any(), found, 0))

    return margin


def _caution(applies: Any, model: Model, source: Source) -> Function:
    def found(_states: States, y: Array, made: Array, **parameters: Array) -> Array:
        own = _of_site(model, source, _states.seasons, parameters | {"y": y, "made": made})
        return own["made"].any() & applies(own.pop("y"), own.pop("made"), **own)

    return found


def _of_the_state(model: Model, source: Source) -> Function | None:
    """Those of a model's derived quantities that depend on its process alone."""
    process, derive = set(_form(model).of_process), model.derived
    derived = inspect_model(model, source.seasons or 1, (source.seasons or 1) * (source.visits or 1)).derived
    names = [each.name for each in derived if each.reads <= process]

    def shared(made: Array, **parameters: Array) -> dict[str, Array]:
        assert isinstance(derive, OfSite)
        found = derive(made, **{own: parameters[full] for own, full in source.own(parameters).items()})
        return {name: found[name] for name in names}

    return shared if names else None
