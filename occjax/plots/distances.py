"""The detection curve of distance sampling."""

import numpy as np
from matplotlib.axes import Axes

from occjax.engine.settings import own_settings
from occjax.errors import InputError
from occjax.families.distance import KEYS, distance
from occjax.plots.canvas import axes
from occjax.quantities.prediction import predict
from occjax.quantities.result import Result, require_fit


def has_distances(fit: Result) -> bool:
    return fit._spec.model._recipe[0] is distance


def detection_curve(fit: Result, *, ax: Axes | None = None) -> Axes:
    """Draw detection against distance, averaged over the animals, beside the counts in each band.

    A bar is the band's count divided by the number of animals that the fit expects to be there.
    """
    if not has_distances(require_fit(fit)):
        raise InputError("A detection curve needs a fit of model=occjax.distance(breaks).")
    fit._require_estimates("detection curve")
    spec, options = fit._spec, fit._spec.model._recipe[1]
    survey, edges = spec.design.survey, np.array(options["breaks"], float)
    shape = survey.sites, survey.seasons, -1

    def values(name: str) -> np.ndarray:
        found = predict(spec, fit._estimate, name, None, 0.95)["estimate"].to_numpy()
        return found.reshape(survey.sites, -1, 1)

    used, areas = spec.design.used.reshape(shape), np.diff(edges ** (1 if options["length"] else 2))
    animals = np.where(used, values("abundance") * (values("phi") if options["availability"] else 1), 0)
    counts = np.where(used, survey.values.reshape(shape), 0)
    heights = counts.sum(axis=(0, 1)) / (animals.sum(axis=(0, 1)) * areas / areas.sum())

    r, weights = np.linspace(edges[0], edges[-1], 201), animals.sum(axis=2, keepdims=True)
    own = {"shape": values("shape")} if "shape" in spec.model.links else {}
    with own_settings():
        curves = np.asarray(KEYS[options["key"]](r / values("sigma"), **own))
    ax = axes(ax)
    ax.bar(
        edges[:-1],
        heights,
        np.diff(edges),
        align="edge",
        color="lightgrey",
        edgecolor="white",
        label="Counted",
    )
    ax.plot(r, np.nansum(curves * weights, axis=(0, 1)) / weights.sum(), label="Fitted")
    ax.set(xlabel="Distance (m)", ylabel="Chance of detection", xlim=(0, edges[-1]))
    ax.legend(frameon=False)
    return ax
