"""Plots. Each draws on `ax`, or on a new figure, and returns the matplotlib axes."""

from occjax.plots.community import community
from occjax.plots.fits import effect, goodness_of_fit, sensitivity, trajectory
from occjax.plots.maps import raster
from occjax.plots.studies import efficiency, plan, power, sampling_distribution
from occjax.plots.survey import histories

__all__ = [
    "community",
    "effect",
    "efficiency",
    "goodness_of_fit",
    "histories",
    "plan",
    "power",
    "raster",
    "sampling_distribution",
    "sensitivity",
    "trajectory",
]
