"""The section about a fit's data."""

from functools import partial

import numpy as np
import pandas as pd

from occjax import plots
from occjax.data.community import Community
from occjax.data.survey import Survey
from occjax.errors import InputError
from occjax.quantities.result import Result
from occjax.quantities.richness import species_and_sites
from occjax.report.page import Item, Picture, Section


def data_section(fit: Result) -> Section:
    survey = fit._spec.design.survey
    items: list[Item]
    if fit._counts is not None:
        items = [f"Only these totals were given: {fit._counts}"]
    elif (community := _community(survey)) is None:
        items = [
            *survey._blocks(),
            Picture(partial(plots.histories, survey), "The detection histories.", True),
        ]
    else:
        covariates = [
            each for each in survey._blocks() if isinstance(each, pd.DataFrame) and "missing" in each
        ]
        unit = "visits" if survey._species else "sites"
        items = [
            *community._blocks(),
            *(each.drop(index="species") for each in covariates),
            *survey.notes,
            f"The counts of {unit} below take each once for every species.",
            Picture(partial(plots.community, community), "The detections of each species.", wide=True),
        ]
    return Section("The data", items)


def _community(survey: Survey) -> Community | None:
    """The detections by species, if the survey is a community laid out for a fit."""
    if species := survey._species:
        sites, seasons = survey.site_ids, dict.fromkeys(survey.season_labels, survey._panels[species[0]])
        panels = survey.values.reshape(survey.sites, survey.seasons, len(species), -1)
        values = np.moveaxis(panels, 2, 0).reshape(len(species), survey.sites, -1)
    else:
        try:
            species, sites = species_and_sites(survey)
        except InputError:
            return None
        values, seasons = survey.values.reshape(len(species), len(sites), -1), survey._seasons.by_label()
    made = np.where(np.isnan(values).all(axis=0), np.nan, 0)
    return Community(dict(zip(species, values, strict=True)), Survey(made, seasons=seasons))
