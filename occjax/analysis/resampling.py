"""Bootstrap intervals."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from occjax.engine.messages import warn_of_batch
from occjax.engine.status import BOUNDARY, status_names
from occjax.errors import one_of, probability, warn, whole_number
from occjax.inference.estimate import interval_table
from occjax.inference.mixed.options import resampled_units
from occjax.inference.routes import Datasets, datasets_of, estimate
from occjax.inference.simulation import chunk_length, chunks, seed_or_fresh
from occjax.provenance import recorded
from occjax.quantities.means import cautions, quantities
from occjax.quantities.result import Result, require_fit
from occjax.summaries import Block, Summarised


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Summarised):
    """The result of `bootstrap`.

    Attributes:
        table: For the coefficients and then the probabilities: the fit's estimate, the replicates'
            standard deviation as se, the percentile interval, and the number of replicates used.
        estimates: Each replicate's estimates. They are NaN for one that failed.
        status: Each replicate's status.
        failed: The number of replicates that are unidentified or failed, and are left out.
        seed: The seed that was used.
    """

    table: pd.DataFrame
    estimates: pd.DataFrame
    status: pd.Series
    failed: int
    seed: int

    def _blocks(self) -> Sequence[Block]:
        boundary = (self.status == "boundary").sum()
        outcome = f"{boundary:,} on the boundary, {self.failed:,} failed"
        return [f"Bootstrap of {len(self.status):,} replicates: {outcome}", self.table]


@recorded
def bootstrap(
    fit: Result,
    *,
    kind: str = "parametric",
    replicates: int = 1000,
    seed: int | None = None,
    level: float = 0.95,
) -> Bootstrap:
    """Percentile intervals from refitting the model, in the same way, to many datasets.

    Args:
        fit: The fit to repeat.
        kind: "parametric" simulates the datasets from the fit. "sites" draws the survey's sites with
            replacement, and so does not assume that the model is true. With random effects, the first draws
            new effects, and the second takes whole groups.
        replicates: How many datasets.
        seed: Makes the result repeatable.
        level: Of the intervals.
    """
    replicates, seed, level = (
        whole_number("replicates", replicates),
        seed_or_fresh(seed),
        probability("level", level),
    )
    require_fit(fit)._require_fit("The bootstrap")
    fit._require_estimates("a bootstrap")
    if fit.status == "boundary":
        warn("The fit is on the boundary, where bootstrap intervals are too narrow. Use profile_intervals().")
    if one_of("kind", kind, ("parametric", "sites")) == "parametric":
        truth = fit._truth()
        spec = truth.spec
        if fit._counts is None:
            truth.prepare_refits(fit._data.y, replicates)
        batches: Iterator[Datasets] = (
            datasets_of(truth.simulate(seed, chunk)) for chunk in chunks(replicates, chunk_length(spec))
        )
    else:
        spec = fit._histories('kind="sites"')
        batches = _resampled(fit, seed, chunks(replicates, chunk_length(spec)))

    pieces, raised = [], Counter[str]()
    for data in batches:
        found = estimate(spec, data, truth=fit._estimate.params[0])
        pieces.append((quantities(spec, data, found).values, found.status))
        raised += cautions(spec, data, found)
    values, status = (np.concatenate(piece) for piece in zip(*pieces, strict=True))
    values[status > BOUNDARY] = np.nan
    warn_of_batch(
        status,
        "replicates",
        cautions=raised,
        advice="Those on the boundary are used; the others are left out.",
    )

    names, _, (own,), _ = quantities(fit._spec, fit._data, fit._estimate)
    original = pd.Series(own, names)
    estimates = pd.DataFrame(values, columns=original.index)
    # No interpolation, because a coefficient on the boundary is infinite.
    ends = estimates.quantile([(1 - level) / 2, (1 + level) / 2], interpolation="nearest").to_numpy()
    with np.errstate(invalid="ignore"):
        table = interval_table(original, estimates.std(), ends, original.index).assign(
            replicates=estimates.count()
        )
    return Bootstrap(
        table, estimates, pd.Series(status_names(status), name="status"), int(np.sum(status > BOUNDARY)), seed
    )


def _resampled(fit: Result, seed: int, ranges: Iterator[range]) -> Iterator[Datasets]:
    """The survey with a weight for each site: the number of times that it was drawn."""
    y, random = fit._data.y, np.random.default_rng(seed)
    used = np.flatnonzero((y[0] >= 0).any(axis=0))
    units = resampled_units(fit._spec.design, used)
    count = units.max() + 1
    for chunk in ranges:
        weights = np.zeros((len(chunk), y.shape[-1]))
        weights[:, used] = random.multinomial(count, np.full(count, 1 / count), len(chunk))[:, units]
        yield datasets_of(np.where(weights[:, None] > 0, y, -1), weights)
