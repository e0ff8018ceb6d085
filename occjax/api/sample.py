"""`sample`. From here a survey goes to `inference/sampling/routes.py`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from occjax.api.posterior import Posterior, posterior_of
from occjax.data.counts import Counts
from occjax.data.survey import Survey
from occjax.density.priors import Prior
from occjax.errors import listed, warn
from occjax.families.catalogue import find_model
from occjax.inference.inputs import merging_note, prepare
from occjax.inference.routes import Datasets
from occjax.inference.sampling.chains import transitions
from occjax.inference.sampling.drawn import with_draws
from occjax.inference.sampling.draws import Sampled
from occjax.inference.sampling.prior import unmoved
from occjax.inference.sampling.routes import checked_shape, for_sampling, sampled
from occjax.inference.simulation import seed_or_fresh
from occjax.inference.specification import Specification, newer_options
from occjax.models.model import Model
from occjax.progress import progress_bar
from occjax.provenance import recorded
from occjax.quantities.means import cautions


@recorded
def sample(
    data: Survey | Counts | Any,
    *,
    model: str | Model | Mapping[str, str | Model] = "occupancy",
    links: Mapping[str, str] | None = None,
    ridge: float = 0.0,
    prior: Prior = 2.5,
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = True,
    known_occupied: str | None = None,
    unseen: bool = False,
    **formulas: Any,
) -> Posterior:
    """Draw from the posterior of any model that `fit` takes. Any status but "converged" comes with a warning.

    Without random terms, importance sampling from the mode is tried first. Otherwise NUTS runs, and if its
    diagnostics fail it is tuned again and goes on, for up to eight times as long.

    Args:
        data, model, links, ridge, known_occupied, unseen, **formulas: As in `fit`.
        prior: The SD of a normal prior on every coefficient of the centred, standardised columns, and the
            scale of a half-t prior on each SD. Or a dict that sets some priors by name. A coefficient, SD,
            correlation or range takes the mean and SD of a normal prior in its own units, as
            `{"psi:elev": (0, 0.01)}`. A parameter takes an estimate and its SE, for average covariates, as
            `{"p": (0.4, 0.05)}`; or one number, the scale of all its priors. "default" is that of the rest.
        draws, chains: How many draws to keep from each of how many chains.
        seed: One seed gives one result. By default a fresh one is chosen, and kept as `seed`.
        progress: Whether a long run shows a bar on standard error.
    """
    model = find_model(model, links, data)
    formulas, options = newer_options(model, formulas, known_occupied=(known_occupied, None))
    model = find_model(model, known=options["known_occupied"])
    formulas, options = newer_options(
        model, formulas, prior=(prior, 2.5), draws=(draws, 1000), chains=(chains, 4), unseen=(unseen, False)
    )
    shape = options.pop("chains"), options.pop("draws")
    spec, dataset = prepare(data, model, formulas, ridge=ridge, **options)
    shape, seed = checked_shape(spec, *shape), seed_or_fresh(seed)
    random = np.random.default_rng(seed)
    spec = for_sampling(spec, dataset, random)
    with progress_bar(transitions(shape[1]), progress, "transitions") as advance:
        found = sampled(spec, dataset, shape, random, advance)
    counts = data if isinstance(data, Counts) else None
    warnings, remarks = [*spec.design.notes, *found.doubts, *warnings_of(spec, dataset, found)], list[str]()
    (remarks if model.values is False else warnings).extend(merging_note(model, spec.design.survey.values))
    if warnings:
        warn(" ".join(warnings))
    return posterior_of(spec, dataset, found, seed, (*warnings, *remarks), remarks, counts)


def warnings_of(spec: Specification, data: Datasets, found: Sampled) -> list[str]:
    """The model's cautions, and what the data say little about. These leave the status as it is."""
    drawn = with_draws(spec, found.draws)
    warnings = [*+cautions(drawn, data, drawn.moments)]
    if names := unmoved(spec, found.values):
        warnings.append(
            f"The data have hardly moved the prior of {listed(names)}, so that estimate says what was "
            "assumed and not what was found. Simplify the model, or give a prior that you can defend."
        )
    return warnings
