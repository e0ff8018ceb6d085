"""The models that can be asked for by name."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from occjax.data.community import Community
from occjax.data.joint import checked_surveys
from occjax.data.survey import Survey
from occjax.errors import InputError, listed, one_of
from occjax.families.co_occurrence import co_occurrence
from occjax.families.detection_rate import detection_rate
from occjax.families.distance import distance
from occjax.families.double_observer import double_observer
from occjax.families.dynamic import dynamic
from occjax.families.dynamic_multi_state import dynamic_multi_state
from occjax.families.false_positives import false_positives
from occjax.families.multi_scale import multi_scale
from occjax.families.multi_state import multi_state
from occjax.families.n_mixture import n_mixture
from occjax.families.occupancy import occupancy
from occjax.families.open_n_mixture import open_n_mixture
from occjax.families.removal import removal
from occjax.families.royle_nichols import royle_nichols
from occjax.families.scores import scores
from occjax.families.time_to_detection import time_to_detection
from occjax.models.arguments import argument_names
from occjax.models.joint import joint
from occjax.models.known_state import given_occupied
from occjax.models.model import Model, with_links

FAMILIES: dict[str, Callable[..., Model]] = {
    make.__name__: make
    for make in (
        *(occupancy, royle_nichols, dynamic, n_mixture, multi_state, false_positives, co_occurrence),
        *(detection_rate, time_to_detection, scores, multi_scale, dynamic_multi_state),
        *(distance, removal, double_observer, open_n_mixture),
    )
}


def find_model(
    model: Any, links: Mapping[str, str] | None = None, data: Any = None, known: str | None = None
) -> Model:
    """The model that `model=` and `links=` stand for. A family's name or function means its defaults.

    An option that the data can supply, such as `species`, is taken from them if it was left at its default.
    A dict of surveys gets a joint model. `known` names a covariate that marks sites as occupied.
    """
    if isinstance(data, Mapping) or isinstance(model, Mapping):
        model = _for_several(model, data)
    if not isinstance(model, Model):
        make = model if model in list(FAMILIES.values()) else FAMILIES[one_of("model", model, FAMILIES)]
        if required := argument_names(make)[0]:
            raise InputError(
                f"{make.__name__} needs its {required[0]}. Write "
                f"model=occjax.{make.__name__}({required[0]}=...)."
            )
        model = make()
    make, options = model._recipe
    if make in FAMILIES.values():
        arguments = inspect.signature(make).parameters
        offered = {name: each for name, each in _options_in(data).items() if name in options}
        taken = {
            name: each for name, each in offered.items() if arguments[name].default == options[name] != each
        }
        if offered.get("floor", 0) > (options | taken).get("floor", 0):
            raise InputError(
                f"The survey kept no score below {offered['floor']:g}. Raise floor=, or leave it out."
            )
        model = with_links(make(**options | taken), _changed_links(model)) if taken else model
    model = model if known is None else given_occupied(model, known)
    return with_links(model, links) if links is not None else model


def known_occupied(model: str | Model, covariate: str) -> Model:
    """A family or model, given that the sites where a covariate is above 0 are occupied.

    This is `fit`'s option of the same name, for functions that take only a `model`.
    """
    return find_model(model, known=covariate)


def _for_several(model: Any, data: Any) -> Model:
    if not isinstance(data, Mapping):
        raise InputError(
            'A dict of models needs a dict of surveys with the same names, as in fit({"a": a, "b": b}).'
        )
    surveys = checked_surveys(data)
    if isinstance(model, Model) and model._states and any(each.name for each in model._states.sources):
        return model
    given = model if isinstance(model, Mapping) else dict.fromkeys(surveys, model)
    if given.keys() != surveys.keys():
        raise InputError(
            f"The surveys are {listed(surveys)}, but the models are for {listed(given)}. Give each one model."
        )
    models = {name: find_model(given[name], data=each) for name, each in surveys.items()}
    return joint(models, {name: (each.seasons, max(each.season_lengths)) for name, each in surveys.items()})


def _options_in(data: Any) -> dict[str, Any]:
    if isinstance(data, Community):
        return _options_in(data.survey) | {"species": data.species, "dynamic": data.survey.seasons > 1}
    return {"floor": data.floor} if isinstance(data, Survey) else {}


def _changed_links(model: Model) -> dict[str, str]:
    make, options = model._recipe
    return dict(model.links.items() - make(**options).links.items())
