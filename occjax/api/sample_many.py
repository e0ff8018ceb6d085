"""`sample_many`, and the table that it returns."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from occjax.api.fit_many import prepare_many
from occjax.api.sample import warnings_of
from occjax.data.survey import Survey
from occjax.density.priors import Prior
from occjax.engine.status import CONVERGED, status_names
from occjax.errors import listed, warn
from occjax.families.catalogue import find_model
from occjax.inference.routes import datasets_of
from occjax.inference.sampling.drawn import summarised
from occjax.inference.sampling.draws import names_of
from occjax.inference.sampling.routes import checked_shape, for_sampling, sampled
from occjax.inference.simulation import seed_or_fresh
from occjax.inference.specification import Specification, newer_options
from occjax.models.model import Model
from occjax.progress import progress_bar
from occjax.summaries import Block, Summarised


@dataclass(frozen=True, eq=False, repr=False)
class Posteriors(Summarised):
    """The results of `sample_many`, with one row per dataset or species.

    Attributes:
        coef: The posterior means, in columns named as in `Posterior.draws`.
        se: The posterior SDs.
        lower, upper: The ends of the central 95% intervals.
        ess: The effective sample sizes.
        status: As in `Posterior.status`.
        method: The sampler that was chosen: "importance" or "nuts".
        seed: The seed that was used.
    """

    coef: pd.DataFrame
    se: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    ess: pd.DataFrame
    status: pd.Series
    method: pd.Series
    seed: int

    def __len__(self) -> int:
        return len(self.status)

    @property
    def table(self) -> pd.DataFrame:
        """In one table: the status, the means, and the others as se(…), lower(…) and upper(…)."""
        others = (
            getattr(self, name).add_prefix(f"{name}(").add_suffix(")") for name in ("se", "lower", "upper")
        )
        return pd.concat([self.status, self.coef, *others], axis=1)

    def _blocks(self) -> Sequence[Block]:
        tally = ", ".join(f"{count:,} {status}" for status, count in self.status.value_counts().items())
        if self.status.index.name == "species":
            cells = self.coef.map("{:.4g}".format) + self.se.map(" ({:.2g})".format)
            table = pd.concat([self.status, cells], axis=1).rename_axis(None)
            return [f"Posteriors of {len(self):,} species, each alone: {tally}. Means (SD):", table]
        table = pd.DataFrame({"median": self.coef.median(), "median_se": self.se.median()})
        return [f"Posteriors of {len(self):,} datasets: {tally}", table]


def sample_many(
    ys: Any,
    survey: Survey | None = None,
    *,
    model: str | Model = "occupancy",
    links: Mapping[str, str] | None = None,
    ridge: float = 0.0,
    prior: Prior = 2.5,
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = True,
    **formulas: str,
) -> Posteriors:
    """Summarise the posterior of one model on each of many datasets: many species, or simulated surveys.

    Each is sampled as `sample` would, with random numbers that depend on the seed and its place alone.

    Args:
        ys, survey: As in `fit_many`.
        model, links, ridge, prior, draws, chains, seed, progress, **formulas: As in `sample`.
    """
    model = find_model(model, links, survey)
    formulas, options = newer_options(
        model, formulas, prior=(prior, 2.5), draws=(draws, 1000), chains=(chains, 4)
    )
    design, arranged, labels = prepare_many(ys, survey, model, formulas)
    spec = Specification(model, design, ridge=ridge, prior=options["prior"])
    shape, seed = checked_shape(spec, options["chains"], options["draws"]), seed_or_fresh(seed)
    names, rows, doubts, cautioned = names_of(design), [], Counter[str](), Counter[str]()
    with progress_bar(len(arranged), progress, "datasets") as advance:
        for number, y in enumerate(arranged):
            own, random = datasets_of(y[None]), np.random.default_rng([seed, number])
            found = sampled(resolved := for_sampling(spec, own, random), own, shape, random)
            cautioned.update(warnings_of(resolved, own, found))
            summary = np.vstack(
                [summarised(np.concatenate(found.values).T, 0.95), found.mixing.ess[: len(names)]]
            )
            rows.append((summary, found.status, found.draws.method))
            doubts.update([max(found.doubts, key=found.doubts.__getitem__)] if found.doubts else [])
            advance(1)
    summaries, status, methods = map(np.array, zip(*rows, strict=True))
    warnings = [
        f"In {count:,} of the {len(rows):,} posteriors: {text}" for text, count in cautioned.most_common(3)
    ]
    if doubts:
        which = (pd.RangeIndex(len(rows)) if labels is None else labels)[status > CONVERGED]
        warnings.insert(
            0,
            f"{len(which):,} of the {len(rows):,} posteriors cannot be trusted ({listed(which)}); the "
            f"others are unaffected. For example: {doubts.most_common(1)[0][0]}",
        )
    if warnings:
        warn(" ".join(warnings))
    coef, se, lower, upper, ess = (pd.DataFrame(each, labels, names) for each in summaries.swapaxes(0, 1))
    status, method = (
        pd.Series(status_names(status), labels, name="status"),
        pd.Series(methods, labels, name="method"),
    )
    return Posteriors(coef, se, lower, upper, ess, status, method, seed)
