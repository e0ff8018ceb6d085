"""Plots. Each draws on `ax`, or on a new figure, and returns the matplotlib axes."""

from occjax.plots.checks import cross_validation, residual_quantiles, residuals, spatial_correlation
from occjax.plots.communities import community, richness
from occjax.plots.distances import detection_curve
from occjax.plots.fits import effect, goodness_of_fit, sensitivity, trajectory
from occjax.plots.maps import raster
from occjax.plots.posteriors import prior_and_posterior, traces
from occjax.plots.random_effects import group_effects, smooth
from occjax.plots.studies import efficiency, plan, power, sampling_distribution
from occjax.plots.survey import histories

__all__ = [
    "community",
    "cross_validation",
    "detection_curve",
    "effect",
    "efficiency",
    "goodness_of_fit",
    "group_effects",
    "histories",
    "plan",
    "power",
    "prior_and_posterior",
    "raster",
    "residual_quantiles",
    "residuals",
    "richness",
    "sampling_distribution",
    "sensitivity",
    "smooth",
    "spatial_correlation",
    "traces",
    "trajectory",
]
