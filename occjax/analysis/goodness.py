"""The MacKenzie–Bailey goodness-of-fit test, by parametric bootstrap.

Pearson's χ² over all histories equals Σ O²/E − sites, where the sum runs over the histories that were
observed. So nothing here grows with 2^visits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from occjax.engine.messages import warn_of_batch
from occjax.engine.status import BOUNDARY
from occjax.errors import InputError, warn, whole_number
from occjax.fitting.estimate import Floats
from occjax.fitting.problem import Objective
from occjax.fitting.routes import datasets_of, estimate
from occjax.fitting.simulation import chunk_length, chunks, seed_or_fresh
from occjax.fitting.specification import Specification
from occjax.models.sites import each_site, observed, parameters
from occjax.results.fit import Fit, require_fit
from occjax.summaries import Block, Summarised


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Summarised):
    """The result of `goodness_of_fit`.

    Attributes:
        statistic: Pearson's χ² of the histories, within cohorts of sites that missed the same visits.
        p_value: The share of replicates, with the survey counted as one, whose χ² is at least as large.
        c_hat: The statistic divided by the replicates' mean. Well above 1 means overdispersion.
        simulated: The χ² of each replicate that gave estimates.
        failed: The number of replicates that gave none, and are left out.
        histories: The observed and expected number of sites for each history that occurred.
        seed: The seed that was used.
    """

    statistic: float
    p_value: float
    c_hat: float
    simulated: Floats
    failed: int
    histories: pd.DataFrame
    seed: int

    def _blocks(self) -> Sequence[Block]:
        return [
            f"MacKenzie–Bailey test: χ² = {self.statistic:.6g}, p = {self.p_value:.4g}, c_hat = "
            f"{self.c_hat:.3g}",
            f"{len(self.simulated):,} replicates used, {self.failed:,} failed. The histories that fit worst:",
            self.histories.head(5),
        ]


def goodness_of_fit(fit: Fit, *, replicates: int = 1000, seed: int | None = None) -> GoodnessOfFit:
    """Test whether the detection histories are as frequent as the fitted model expects.

    Each replicate is simulated from the fit, with the same missed visits, and refitted in the same way.
    """
    spec, truth = require_fit(fit)._histories("goodness_of_fit"), fit._truth()
    replicates, seed, y = whole_number("replicates", replicates), seed_or_fresh(seed), fit._data.y
    cohorts, sizes = np.unique(y[0] >= 0, axis=1, return_counts=True)
    most = int(np.minimum(sizes, 2.0 ** np.minimum(cohorts.sum(axis=0), 60)).sum())  # distinct histories

    sites, counts, expected = _frequencies(spec, y, fit._estimate.params, most)
    statistic = float(_chi_square(counts, expected)[0])
    pieces = []
    for chunk in chunks(replicates, chunk_length(spec)):
        data = datasets_of(truth.simulate(seed, chunk))
        found = estimate(spec, data)
        pieces.append((_chi_square(*_frequencies(spec, data.y, found.params, most)[1:]), found.status))
    simulated, status = (np.concatenate(piece) for piece in zip(*pieces, strict=True))
    simulated = simulated[(status <= BOUNDARY) & np.isfinite(simulated)]
    if not simulated.size:
        raise InputError("No replicate could be fitted, so there is no test. Use a simpler model.")
    warn_of_batch(status, "replicates", advice="Those on the boundary are used; the others are left out.")
    if simulated.size >= 50 and simulated.max() > simulated.sum() / 4:
        warn(
            "One replicate makes up over a quarter of the mean χ², as happens when most histories are rare, "
            "so c_hat is unreliable. The p-value still holds. For c_hat, pool the visits into fewer "
            "occasions."
        )

    seen = counts[0] > 0
    labels = ["".join(".01"[value + 1] for value in history) for history in y[0].T[sites[0, seen]]]
    table = pd.DataFrame(
        {"observed": counts[0, seen], "expected": expected[0, seen]}, pd.Index(labels, name="history")
    )
    table["chi_square"] = (table["observed"] - table["expected"]) ** 2 / table["expected"]
    return GoodnessOfFit(
        statistic=statistic,
        p_value=float((1 + np.sum(simulated >= statistic * (1 - 1e-9))) / (1 + simulated.size)),
        c_hat=float(statistic / simulated.mean()),
        simulated=simulated,
        failed=replicates - simulated.size,
        histories=table.sort_values("chi_square", ascending=False),
        seed=seed,
    )


def _chi_square(counts: NDArray, expected: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.sum(np.where(counts > 0, counts**2 / expected, 0) - counts, axis=1)


def _frequencies(
    spec: Specification, y: NDArray[np.int8], params: Floats, most: int
) -> tuple[NDArray, NDArray, Floats]:
    """For each distinct history of each dataset: a site that has it, how many do, and how many should."""
    # Histories are told apart by a random 64-bit sum. That of a site without visits is zero.
    codes = np.zeros(y[:, 0].shape, np.uint64)
    for visit, factors in enumerate(
        np.random.default_rng(0).integers(2**64, size=(y.shape[1], 3), dtype=np.uint64)
    ):
        codes += (factors * np.array([1, 1, 0], np.uint64))[y[:, visit]]
    order = np.argsort(codes, axis=1)
    codes = np.take_along_axis(codes, order, axis=1)
    position = (
        np.cumsum(np.diff(codes, axis=1, prepend=codes[:, :1]) > 0, axis=1)
        + most * np.arange(len(y))[:, None]
    )
    counts = np.bincount(position[codes > 0], minlength=len(y) * most).reshape(-1, most)
    sites = np.zeros(counts.shape, np.int32)
    sites.flat[position.ravel()] = order.ravel()
    return sites, counts, spec.problem(y).run(_expected, coef=params, examples=sites)


def _expected(objective: Objective, coef: Array, examples: Array) -> Array:
    model, sites = objective.model, objective.sites
    (y, made), values = observed(sites.y), parameters(model, coef, sites)

    def one(example: Array) -> Array:
        cohort = jnp.all((sites.y >= 0) == made[:, example, None], axis=0)
        logliks = each_site(
            lambda **site: model.site_loglik(y[:, example], made[:, example], **site), **values
        )
        return jnp.sum(jnp.where(cohort, jnp.exp(logliks), 0))

    return jax.lax.map(one, examples)
