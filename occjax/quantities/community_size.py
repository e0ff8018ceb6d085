"""How many species a community has, with those never seen. `community_size` is a method of `Fit`."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from occjax.data.species_index import community_of
from occjax.density.density import Density
from occjax.errors import InputError
from occjax.inference.cut_off import wide_enough
from occjax.inference.estimate import critical_value, interval_table
from occjax.inference.sampling.drawn import DrawnSpecification, counts_around, drawn_table
from occjax.inference.specification import Specification
from occjax.quantities.caution import cautiously
from occjax.quantities.result import Result

_BARELY, _MANY = 2, 0.1  # sites with a detection, and a share of the species


@cautiously
def community_size(fit: Result, *, level: float = 0.95) -> pd.DataFrame:
    """The number of species, seen or not, from a fit with `unseen=True`: estimate, se, lower, upper and seen.

    Each species that was seen stands for 1/π species, where π is its chance of being seen (Huggins 1989). The
    interval is log-normal for the number never seen, so it does not reach below the number seen.
    """
    if not fit._spec.unseen:
        raise InputError("community_size needs the fit of a community with unseen=True.")
    fit._require_estimates("the community's size")
    found = fit._estimate
    problem = wide_enough(fit._spec.problem(fit._data.y), found.params).joint()
    if isinstance(spec := fit._spec, DrawnSpecification):
        seen = round(problem.members["seen"].sum())
        missed = problem.take([0] * len(spec.params)).run(_missed, coef=spec.params)
        return drawn_table(seen + counts_around(*missed.T)[:, None], level, ["species"]).assign(seen=seen)
    ((missed, chance),), ((se, _),) = problem.estimated(found, _missed, coef=found.params)
    seen, se = round(problem.members["seen"].sum()), np.sqrt(se**2 + chance)
    factor = np.exp(critical_value(level) * np.sqrt(np.log1p((se / max(missed, 1e-300)) ** 2)))
    ends = seen + np.array([[np.floor(missed / factor)], [missed * factor]])
    return interval_table(np.array([seen + missed]), np.array([se]), ends, ["species"]).assign(seen=seen)


def barely_seen(spec: Specification) -> list[str]:
    """A warning for a list of the species seen, if its rarest suggest that others were missed."""
    community = community_of(survey := spec.design.survey)
    if spec.unseen or not community or all(term.factor != "species" for _, term, _ in spec.design.latent):
        return []
    sites = (survey.y > 0).any(axis=1).reshape(len(community[0]), -1).sum(axis=1)
    if sites.min() == 0 or (rare := np.sum(sites <= _BARELY)) < max(2, _MANY * len(sites)):
        return []
    return [
        f"{rare} of the {len(sites)} species were seen at only one or two sites, so others were probably "
        "missed altogether. A list without them overstates the community's mean and understates its SD. "
        "Refit with unseen=True, unless the species were chosen before the survey."
    ]


def _missed(density: Density, coef: Array) -> Array:
    """The number of species never seen, and its variance given the coefficients."""
    assert density.seen is not None
    chances = density.chances_seen(coef)
    return jnp.stack([1 / chances - 1, (1 - chances) / chances**2]) @ density.seen
