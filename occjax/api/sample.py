"""`sample`. From here a survey goes to `inference/sampling/routes.py`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from occjax.api.posterior import Posterior, posterior_of
from occjax.data.counts import Counts
from occjax.data.survey import Survey
from occjax.density.priors import Prior
from occjax.errors import InputError, warn
from occjax.families.catalogue import find_model
from occjax.inference.inputs import merging_note, prepare
from occjax.inference.sampling.chains import transitions
from occjax.inference.sampling.routes import checked_shape, sampled
from occjax.inference.simulation import seed_or_fresh
from occjax.inference.specification import newer_options
from occjax.models.model import Model
from occjax.progress import progress_bar
from occjax.provenance import recorded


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
    diagnostics fail it is tuned again and run twice and then four times as long.

    Args:
        data, model, links, ridge, known_occupied, unseen, **formulas: As in `fit`.
        prior: The SD of a normal prior on every coefficient of the centred, standardised columns, and the
            scale of a half-t prior on each SD. Or a dict that sets some priors by name. A coefficient, SD,
            correlation or range takes the mean and SD of a normal prior in its own units, as
            `{"psi:elev": (0, 0.01)}`. A parameter takes an estimate and its SE, for average covariates, as
            `{"p": (0.4, 0.05)}`; or one number, as the scale of all its priors. "default" is that of the rest.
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
    if not spec.prior:
        raise InputError("A posterior needs a proper prior. Leave prior= out, or give a wide one.")
    shape, seed = checked_shape(spec.design, *shape), seed_or_fresh(seed)
    with progress_bar(transitions(shape[1]), progress, "transitions") as advance:
        found = sampled(spec, dataset, shape, np.random.default_rng(seed), advance)
    merged = merging_note(model, spec.design.survey.values)
    warnings, remarks = [*spec.design.notes, *found.doubts], []
    (remarks if model.values is False else warnings).extend(merged)
    if warnings:
        warn(" ".join(warnings))
    counts = data if isinstance(data, Counts) else None
    return posterior_of(spec, dataset, found, seed, (*warnings, *remarks), counts, tuple(remarks))
