"""`Posterior`: draws from one model's posterior on one survey.

Its specification runs each quantity of a `Fit` on the draws. See inference/sampling/drawn.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import jax
import numpy as np
import pandas as pd

from occjax.api import storage
from occjax.api.fitted import Fit
from occjax.data.counts import Counts
from occjax.engine.status import Status, status_of
from occjax.errors import InputError
from occjax.inference.result import _restore_posterior
from occjax.inference.routes import Datasets
from occjax.inference.sampling.drawn import DrawnSpecification, drawn_table, with_draws
from occjax.inference.sampling.draws import Sampled, names_of
from occjax.inference.sampling.prior import prior_values
from occjax.inference.simulation import Truth
from occjax.inference.specification import Specification
from occjax.quantities import drawn, random_effects
from occjax.quantities.means import drawn_means
from occjax.quantities.spreads import spreads
from occjax.summaries import Block


def _no_maximum(name: str, remedy: str) -> Any:
    def refuse(self: "Posterior") -> NoReturn:
        raise AttributeError(f"A posterior has no {name}, which belongs to a maximum. {remedy}")

    return property(refuse)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Fit):
    """A posterior, from `sample`. It has the tables, predictions and maps of a `Fit`, and it pickles.

    In all of them the estimate is the posterior mean, the se is the posterior SD, and the interval is the
    central one of the draws.

    Attributes:
        seed: The seed that was used.
    """

    _spec: DrawnSpecification
    _sampled: Sampled = field(kw_only=True)
    seed: int = field(kw_only=True)

    _vague = None  # the draws hold the uncertainty of the SDs

    @property
    def status(self) -> Status:
        """ "converged" if every diagnostic passes. "failed" means poor mixing or divergences, "unidentified"
        several modes, and "boundary" that a cut-off of abundance holds the draws back.
        """
        return status_of(self._sampled.status)

    @property
    def method(self) -> str:
        """The sampler that was chosen: "importance" or "nuts"."""
        return self._sampled.draws.method

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each chain and draw, and a column for each coefficient, SD, correlation and range."""
        return self._as_table(self._sampled.values)

    @property
    def diagnostics(self) -> pd.Series:
        """The worst rhat, ess and tail_ess, which cover the random effects too; the number of NUTS's
        divergences; and the importance weights' pareto_k.
        """
        (rhat, ess, tail_ess), draws = self._sampled.mixing, self._sampled.draws
        worst = {"rhat": rhat.max(), "ess": ess.min(), "tail_ess": tail_ess.min()}
        return pd.Series(worst | {"divergences": draws.diverged.sum(), "pareto_k": draws.pareto_k})

    @property
    def coefficients(self) -> pd.DataFrame:
        """Each coefficient's mean as estimate, SD as se, 95% interval, effective sample size and R̂."""
        return self._diagnosed(super().coefficients)

    @property
    def random_sd(self) -> pd.DataFrame:
        """Like `coefficients`, for the SD of each random effect."""
        return self._diagnosed(random_effects.random_sd(self))

    @property
    def random_ranges(self) -> pd.DataFrame:
        """Like `coefficients`, for the range of each field."""
        return self._diagnosed(random_effects.random_ranges(self))

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """`coefficients` and then `probabilities`, and then any random effects' SDs, at any level."""
        return self.wald_intervals(level)

    loo = drawn.loo
    waic = drawn.waic
    draw_states = drawn.draw_states

    def to_arviz(self) -> Any:
        """An `xarray.DataTree` with the draws, the divergences, and each site's log-likelihood as `y`.

        It needs the extra `arviz`.
        """
        try:
            from arviz_base import from_dict
        except ImportError:
            raise InputError('to_arviz needs ArviZ. Install it with pip install "occjax[arviz]".') from None
        diverged, coords = self._sampled.draws.diverged, {}
        groups: dict[str, Any] = {
            # A slash would divide a name into the nodes of a tree.
            "posterior": {
                name.replace("/", "÷"): each.to_numpy().reshape(diverged.shape)
                for name, each in self.draws.items()
            },
            "sample_stats": {"diverging": diverged > 0},
        }
        if self._counts is None:
            logliks = drawn.pointwise(self)
            groups["log_likelihood"] = {"y": logliks.to_numpy().reshape(*diverged.shape, -1)}
            coords["site"] = list(logliks.columns)
        return from_dict(groups, coords=coords, dims={"y": ["site"]})

    loglik = _no_maximum("loglik", "Score it with loo().")
    aic, aicc, bic = (_no_maximum(name, "Use loo() or waic().") for name in ("AIC", "AICc", "BIC"))
    profile_intervals = _no_maximum("profile", "Use intervals().")

    @cached_property
    def _prior(self) -> pd.DataFrame:
        """Like `draws`, from the prior."""
        return self._as_table(prior_values(self._spec.plain))

    @cached_property
    def _drawn_means(self) -> np.ndarray:
        return drawn_means(self._spec, self._data)

    def _probabilities(self, level: float) -> pd.DataFrame:
        return drawn_table(self._drawn_means, level, self._spec.mean_names)

    def _wald(self, rows: np.ndarray, index: Any, level: float = 0.95) -> pd.DataFrame:
        return drawn_table(self._spec.params @ rows.T, level, index)

    _linear = _wald

    def _of_function(self, function: Any, labels: list[str], level: float) -> pd.DataFrame:
        return drawn_table(np.asarray(jax.vmap(function)(self._spec.params)), level, labels or None)

    def _tables(self) -> list[Block]:
        return [
            self._diagnosed(each)
            if isinstance(each, pd.DataFrame) and each.columns.name == "Random effects"
            else each
            for each in super()._tables()
        ]

    def _as_table(self, values: np.ndarray) -> pd.DataFrame:
        design = self._spec.design
        index = pd.MultiIndex.from_product(map(range, values.shape[:2]), names=["chain", "draw"])
        table = pd.DataFrame(np.concatenate(values), index, names_of(design))
        return table[[*design.names, *(each.name for each in spreads(design))]]

    def _diagnosed(self, table: pd.DataFrame) -> pd.DataFrame:
        places, mixing = pd.Index(names_of(self._spec.design)).get_indexer(table.index), self._sampled.mixing
        return table.assign(ess=np.nan_to_num(mixing.ess[places]).astype(int), rhat=mixing.rhat[places])

    def _require_estimates(self, purpose: str) -> None:
        """There are always draws, and the status says how far to trust them."""

    def _require_fit(self, purpose: str) -> NoReturn:
        raise InputError(
            f"{purpose} works on the maximum from occjax.fit. A posterior has its own intervals, and loo()."
        )

    _require_maximum = _require_fit

    def _truth(self) -> Truth:
        spec = self._spec
        own = Truth(spec.plain, np.random.default_rng(0).permutation(spec.params))
        return (
            own
            if self._counts is None
            else Truth(
                Fit(spec.plain, self._data, self._estimate, (), self._counts)._truth().spec, own.params
            )
        )

    def __reduce__(self) -> tuple[Any, ...]:
        fit = storage.pack(self._spec, self._estimate, self._notes, self._counts)
        state = storage.pack_draws(self._sampled) | {"seed": self.seed, "remarks": list(self._remarks)}
        return _restore_posterior, (storage.POSTERIOR_FORMAT, state | {"fit": (storage.FORMAT, fit)})

    @classmethod
    def _from_stored(cls, version: int, state: dict[str, Any]) -> "Posterior":
        storage.check_version("posterior", version, storage.POSTERIOR_FORMAT)
        spec, data, _, notes, counts = storage.unpack(*state["fit"])
        found = storage.unpack_draws(spec.design, state)
        return posterior_of(spec, data, found, state["seed"], notes, state["remarks"], counts)


def posterior_of(
    spec: Specification,
    data: Datasets,
    found: Sampled,
    seed: int,
    notes: Sequence[str] = (),
    remarks: Sequence[str] = (),
    counts: Counts | None = None,
) -> Posterior:
    own = with_draws(spec, found.draws)
    return Posterior(own, data, own.moments, tuple(notes), counts, tuple(remarks), _sampled=found, seed=seed)
