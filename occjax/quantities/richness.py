"""The number of species at each site. `richness` is a method of `Fit`."""

import numpy as np
import pandas as pd

from occjax.data.species_index import community_of
from occjax.data.survey import Survey
from occjax.errors import InputError, listed, probability
from occjax.inference.estimate import interval_table
from occjax.quantities.caution import cautiously
from occjax.quantities.result import Result
from occjax.quantities.states import occupied_given
from occjax.quantities.whole_survey import everywhere

_DRAWS, _STATES = 200, 10  # of the parameters and effects; and of the species' states, for each of those


@cautiously
def richness(fit: Result, *, level: float = 0.95) -> pd.DataFrame:
    """How many of a community's species are at each site, given the histories. With seasons, in each.

    The columns are the mean as estimate, the SD as se, the central interval, and the number `detected`. They
    allow for missed species, and for the uncertainty of the coefficients and of every species' effects, by
    fixed draws. Species that are not in the community are not counted.
    """
    spec, tail = fit._histories("richness"), (1 - probability("level", level)) / 2
    survey, found = spec.design.survey, fit._estimate
    species, sites = species_and_sites(survey)
    fit._require_estimates("richness")
    periods = 1 if spec.model._states and spec.model._states.repeats else survey.seasons
    shape = (len(species), len(sites), periods)
    if len(lost := species[~spec.design.used.reshape(len(species), -1).any(axis=1)]):
        raise InputError(
            f"The fit has no visit for {listed(lost)}, so richness cannot count every species. See the fit's "
            "notes, and give the missing traits or leave those species out."
        )
    whole, random, means, variances, counts = everywhere(spec, found), np.random.default_rng(0), [], [], []
    problem, coef = whole.problem.plausible(found.params[0], found.cov[0], _DRAWS)
    for draw in range(_DRAWS):
        chances = occupied_given(
            spec, whole._replace(problem=problem.take([draw]), coef=coef[[draw]])
        ).reshape(shape)
        means.append(chances.sum(axis=0))
        variances.append(np.sum(chances * (1 - chances), axis=0))
        counts += [np.sum(random.random(shape) < chances, axis=0) for _ in range(_STATES)]
    mean, se = (
        np.mean(means, axis=0).ravel(),
        np.sqrt(np.var(means, axis=0) + np.mean(variances, axis=0)).ravel(),
    )
    ends = np.quantile(counts, [tail, 1 - tail], axis=0, method="inverted_cdf").reshape(2, -1) + 0 * mean
    detected = (
        np.add.reduceat(survey.y > 0, np.cumsum([0, *survey.season_lengths[: periods - 1]]), axis=1) > 0
    )
    index = sites if periods == 1 else pd.MultiIndex.from_product([sites, survey.season_labels])
    return interval_table(mean, se, ends, index).assign(detected=detected.reshape(shape).sum(axis=0).ravel())


def species_and_sites(survey: Survey) -> tuple[pd.Index, pd.Index]:
    if (found := community_of(survey)) is None:
        raise InputError(
            'This needs the fit of a community model, such as fit(community, psi="~ (1 | species)"). For '
            "co-occurrence, add up the columns of site_occupancy()."
        )
    return found
