"""The goodness-of-fit test, by parametric bootstrap."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from occjax.analysis.discrepancy import chi_square, contributions, name_of_test
from occjax.analysis.lasting import has_lasting, lasting_correlation
from occjax.engine.messages import warn_of_batch
from occjax.engine.status import BOUNDARY
from occjax.errors import InputError, warn, whole_number
from occjax.inference.estimate import Floats
from occjax.inference.routes import datasets_of, estimate
from occjax.inference.simulation import Truth, chunk_length, chunks, seed_or_fresh
from occjax.inference.specification import Specification
from occjax.provenance import recorded
from occjax.quantities.result import Result, require_fit
from occjax.summaries import Block, Summarised

_LASTING = "Lasting differences between sites in detection: correlation {correlation:.2f}, p = {p_value:.4g}"


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Summarised):
    """The result of `goodness_of_fit`.

    Attributes:
        statistic: Pearson's χ² of the histories, within cohorts of sites that missed the same visits, and
            summed over the seasons. For counts, that of the counts themselves. For waits, scores and several
            surveys together, that of the numbers of visits without a detection and with one in each quarter
            of its fitted distribution, until and after a site's first detection.
        p_value: The share of replicates, with the survey counted as one, whose χ² is at least as large.
            With seasons, it is that of the smaller of two p-values: the χ²'s, and that of `across_seasons`.
        c_hat: The statistic divided by the replicates' mean. Well above 1 means overdispersion.
        simulated: The χ² of each replicate that gave estimates.
        failed: The number of replicates that gave none, and are left out.
        histories: The observed and expected number of sites for each history that occurred. For counts,
            those of each visit.
        seed: The seed that was used.
        by_season: The statistic, p_value and c_hat of each season.
        test: The name of the test.
        across_seasons: The correlation between a site's seasons in how often the species is detected there,
            beyond what the model expects, and its p_value. It is empty for one season.
    """

    statistic: float
    p_value: float
    c_hat: float
    simulated: Floats
    failed: int
    histories: pd.DataFrame
    seed: int
    by_season: pd.DataFrame = field(default_factory=pd.DataFrame)
    test: str = "MacKenzie–Bailey"
    across_seasons: Mapping[str, float] = field(default_factory=dict)

    def _blocks(self) -> Sequence[Block]:
        return [
            f"{self.test} test: χ² = {self.statistic:.6g}, p = {self.p_value:.4g}, c_hat = {self.c_hat:.3g}",
            *([self.by_season.rename(str)] if len(self.by_season) > 1 else []),
            *([_LASTING.format(**self.across_seasons)] if self.across_seasons else []),
            f"{len(self.simulated):,} replicates used, {self.failed:,} failed. What fits worst:",
            self.histories.head(5),
        ]


@recorded
def goodness_of_fit(fit: Result, *, replicates: int = 1000, seed: int | None = None) -> GoodnessOfFit:
    """Test whether the detection histories, or the counts, are as the fitted model expects.

    Each replicate is simulated from the fit, with the same missed visits, and refitted in the same way.

    For a `Posterior` this is a posterior predictive check. Each replicate is simulated from a draw, and is
    set against the survey's χ² at that draw. Its p-value tends to 0.5, so it shows only a clear misfit.
    """
    spec, truth = require_fit(fit)._histories("goodness_of_fit"), fit._truth()
    replicates, seed, y = whole_number("replicates", replicates), seed_or_fresh(seed), fit._data.y
    if truth.params.ndim > 1:
        return _predictive_check(truth, y, replicates, seed)
    truth.prepare_refits(y, replicates)
    spec = replace(spec, at_once=min(replicates, chunk_length(spec)))
    ((statistics,), (lasting,)), pieces = _discrepancies(spec, y, fit._estimate.params), []
    for chunk in chunks(replicates, chunk_length(spec)):
        data = datasets_of(truth.simulate(seed, chunk))
        found = estimate(spec, data, truth=truth.params)
        pieces.append((*_discrepancies(spec, data.y, found.params), found.status))
    by_season, correlations, status = (np.concatenate(piece) for piece in zip(*pieces, strict=True))
    usable = (status <= BOUNDARY) & np.isfinite(by_season).all(axis=1)
    by_season, across = by_season[usable], {}
    simulated = by_season.sum(axis=1)
    if not simulated.size:
        raise InputError("No replicate could be fitted, so there is no test. Use a simpler model.")
    warn_of_batch(
        status, "replicates", advice="Those on the boundary still count in the test. Any others are left out."
    )
    if simulated.size >= 50 and simulated.max() > simulated.sum() / 4:
        warn(
            "One replicate makes up over a quarter of the mean χ², as happens when most histories are rare, "
            "so c_hat is unreliable. The p-value still holds. For c_hat, pool the visits into fewer "
            "occasions."
        )

    seasons = pd.DataFrame(_verdict(statistics, by_season), spec.design.survey.season_labels)
    overall = {name: float(value) for name, value in _verdict(statistics.sum(), simulated).items()}
    if has_lasting(spec):
        both = (
            _p_values(np.append(statistics.sum(), simulated)),
            _p_values(np.append(lasting, correlations[usable])),
        )
        across = {"correlation": float(lasting), "p_value": float(both[1][0])}
        overall["p_value"] = float(_p_values(-np.minimum(*both))[0])
    return GoodnessOfFit(
        **overall,  # type: ignore[arg-type]
        simulated=simulated,
        failed=replicates - simulated.size,
        histories=contributions(spec, y, fit._estimate.params),
        seed=seed,
        by_season=seasons.dropna(),
        test=name_of_test(spec.model),
        across_seasons=across,
    )


def _discrepancies(spec: Specification, y: np.ndarray, params: Floats) -> tuple[Floats, Floats]:
    lasting = lasting_correlation(spec, y, params) if has_lasting(spec) else np.zeros(len(y))
    return chi_square(spec, y, params), lasting


def _p_values(statistics: Floats) -> Floats:
    """For each, the share of all that are at least as large."""
    smaller = np.searchsorted(np.sort(statistics), statistics - 1e-9 * np.abs(statistics))
    return (len(statistics) - smaller) / len(statistics)  # 1 − 38/40 would round to above 0.05


def _predictive_check(truth: Truth, y: np.ndarray, replicates: int, seed: int) -> GoodnessOfFit:
    spec, pieces = truth.spec, []
    for chunk in chunks(replicates, chunk_length(spec)):
        datasets = y.repeat(len(chunk), axis=0), truth.simulate(seed, chunk)
        pieces.append(
            [np.column_stack(_discrepancies(spec, each, truth.coef_of(chunk))) for each in datasets]
        )
    pairs = np.concatenate(pieces, axis=1)  # (the survey and the replicate, draws, seasons and one more)
    pairs = pairs[:, np.isfinite(pairs).all(axis=(0, 2))]
    by_season, lasting, across = pairs[..., :-1], pairs[..., -1], {}

    def verdict(own: Floats, simulated: Floats) -> dict[str, Any]:
        return _verdict(own.mean(axis=0), simulated) | {"p_value": _verdict(own, simulated)["p_value"]}

    overall: dict[str, Any] = {name: float(value) for name, value in verdict(*by_season.sum(axis=2)).items()}
    if has_lasting(spec):
        across = {
            "correlation": float(lasting[0].mean()),
            "p_value": float(np.mean(lasting[1] >= lasting[0])),
        }
        overall["p_value"] = min(1.0, 2 * min(overall["p_value"], across["p_value"]))
    return GoodnessOfFit(
        **overall,
        simulated=by_season[1].sum(axis=1),
        failed=replicates - pairs.shape[1],
        histories=contributions(spec, y, truth.params.mean(axis=0)[None]),
        seed=seed,
        by_season=pd.DataFrame(verdict(*by_season), spec.design.survey.season_labels).dropna(),
        test=f"Posterior predictive {name_of_test(spec.model)}",
        across_seasons=across,
    )


def _verdict(statistic: Floats, simulated: Floats) -> dict[str, Floats]:
    with np.errstate(invalid="ignore"):  # a season without visits
        return {
            "statistic": statistic,
            "p_value": (1 + np.sum(simulated >= statistic * (1 - 1e-9), axis=0)) / (1 + len(simulated)),
            "c_hat": statistic / simulated.mean(axis=0),
        }
