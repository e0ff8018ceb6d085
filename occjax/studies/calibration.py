"""The power of a test whose critical value comes from simulating its null hypothesis."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.engine.messages import warn_of_batch
from occjax.engine.status import BOUNDARY
from occjax.errors import InputError, probability, warn, whole_number
from occjax.inference.estimate import Floats, critical_value
from occjax.inference.problem import holding
from occjax.inference.routes import Datasets, datasets_of, estimate, first_guess, maximise
from occjax.inference.simulation import Truth, chunk_length, chunks

Test = Callable[[Truth, Datasets], tuple[Floats, NDArray]]  # gives each dataset's statistic and status


class Group(NamedTuple):
    """Truths on one design, each with the labels of its row, and the truth without an effect."""

    null: Truth
    cases: Sequence[tuple[dict[str, Any], Truth]]


def calibrated_power(
    groups: Sequence[Group], test: Test, alpha: float, replicates: int, seed: int, maximum: str
) -> pd.DataFrame:
    """The power of a test that is nominally χ² with one degree of freedom.

    All truths use the same random numbers, so without an effect the power is `alpha`.
    """
    nominal, replicates = (
        critical_value(1 - probability("alpha", alpha)) ** 2,
        whole_number("replicates", replicates),
    )
    if not any(group.cases for group in groups):
        raise InputError("There is nothing to try. Give at least one value in each list.")
    if alpha * replicates < 1:
        warn(
            f"{replicates} replicates are too few to calibrate a test at {alpha:g}. Use {10 / alpha:,.0f} or "
            "more."
        )
    rows, statuses = [], []

    def statistics(truth: Truth) -> Floats:
        """−inf for a replicate that cannot be tested."""
        truth = Truth(
            replace(truth.spec, method="full", ridge=0.0, prior=None, maximum=maximum), truth.params
        )
        pieces = [
            test(truth, datasets_of(truth.simulate(seed, some)))
            for some in chunks(replicates, chunk_length(truth.spec))
        ]
        statistic, status = (np.concatenate(piece) for piece in zip(*pieces, strict=True))
        statuses.append(status)
        return np.where((status <= BOUNDARY) & np.isfinite(statistic), statistic, -np.inf)

    for null, cases in groups:
        without = statistics(null)
        # The critical value, and those one Monte Carlo error to either side of it.
        ranks = alpha * replicates + np.array([0, -1, 1]) * np.sqrt(alpha * (1 - alpha) * replicates)
        critical = np.maximum(np.sort(without)[::-1][np.clip(ranks.astype(int), 0, replicates - 1)], 1e-6)
        for labels, truth in cases:
            found = (
                without if np.allclose(truth.params, null.params, rtol=0, atol=1e-12) else statistics(truth)
            )
            power, lower, higher = np.mean(found > critical[:, None], axis=1)
            rows.append(
                labels
                | {
                    "power": power,
                    "power_mcse": np.hypot(np.sqrt(power * (1 - power) / replicates), (higher - lower) / 2),
                    "failed": int(np.sum(found == -np.inf)),
                    "critical_value": critical[0],
                    "nominal_size": np.mean(without > nominal),
                    "nominal_power": np.mean(found > nominal),
                }
            )
    advice = "Those on the boundary are tested by their supremum; the others count as finding nothing."
    warn_of_batch(np.concatenate(statuses), "replicates", advice=advice)
    return pd.DataFrame(rows)


def likelihood_ratio(position: int) -> Test:
    """The test that a coefficient is zero."""

    def test(truth: Truth, data: Datasets) -> tuple[Floats, NDArray]:
        spec, free = truth.spec, estimate(truth.spec, data, truth=truth.params)
        basis = np.repeat(holding(spec.design.transform[[position]]), len(data.y), axis=0)
        null = maximise(
            spec, spec.problem(data.y).restricted(basis), first_guess(spec, data), truth=truth.params
        )
        return 2 * (free.loglik - null.loglik), np.maximum(free.status, null.status)

    return test
