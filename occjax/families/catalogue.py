"""The models that can be asked for by name."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from occjax.data.community import Community
from occjax.errors import one_of
from occjax.families.co_occurrence import co_occurrence
from occjax.families.dynamic import dynamic
from occjax.families.false_positives import false_positives
from occjax.families.multi_state import multi_state
from occjax.families.n_mixture import n_mixture
from occjax.families.occupancy import occupancy
from occjax.families.royle_nichols import royle_nichols
from occjax.models.model import Model, with_links

FAMILIES: dict[str, Callable[..., Model]] = {
    make.__name__: make
    for make in (occupancy, royle_nichols, dynamic, n_mixture, multi_state, false_positives, co_occurrence)
}


def find_model(model: Any, links: Mapping[str, str] | None = None, data: Any = None) -> Model:
    """The model that `model=` and `links=` stand for. A family's name or function means its defaults.

    A family whose `species` are left at their default gets those of the community that is to be fitted.
    """
    if not isinstance(model, Model):
        model = model() if model in list(FAMILIES.values()) else FAMILIES[one_of("model", model, FAMILIES)]()
    make, options = model._recipe
    option = inspect.signature(make).parameters.get("species") if model.species else None
    if isinstance(data, Community) and option and option.default == options["species"]:
        model = make(**options | {"species": data.species})
    return with_links(model, links) if links is not None else model
