"""The models that can be asked for by name."""

from collections.abc import Mapping

from occjax.errors import one_of
from occjax.models.model import Model, with_links
from occjax.models.occupancy import OCCUPANCY
from occjax.models.royle_nichols import royle_nichols

MODELS = {"occupancy": OCCUPANCY, "royle_nichols": royle_nichols()}


def find_model(model: str | Model, links: Mapping[str, str] | None = None) -> Model:
    """The model that `model=` and `links=` stand for."""
    if model is royle_nichols:
        model = royle_nichols()
    found = model if isinstance(model, Model) else MODELS[one_of("model", model, MODELS)]
    return found if links is None else with_links(found, links)
