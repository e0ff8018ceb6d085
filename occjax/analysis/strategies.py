"""Which of the sub-models to fit by full likelihood."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.analysis.ranking import Ranker
from occjax.analysis.subsets import MAX_MODELS, Subsets
from occjax.errors import InputError
from occjax.inference.estimate import Estimate, Floats
from occjax.inference.mixed.options import methods_for
from occjax.inference.problem import Problem
from occjax.inference.routes import Datasets, first_guess, maximise
from occjax.inference.simulation import chunks
from occjax.inference.specification import Specification, require_two_stages
from occjax.inference.stages import first_stage, second_stage
from occjax.quantities.spreads import curves_size

_EXHAUSTIVE = 4096  # by default, up to so many models are all fitted
_FEW = 256  # so many are fitted sooner on a single fit's program than their own is compiled
_ENOUGH = 0.005  # the weight that may be left to the models not fitted
_HOPELESS = 16  # a stage's delta. It was found with the other parameters held, so it may not last.

Picks = Mapping[str, NDArray[np.intp]]  # for each parameter, the subset that each model takes


@dataclass(frozen=True)
class Space:
    """The sub-models of the largest model, on one dataset."""

    spec: Specification
    data: Datasets
    subsets: Mapping[str, Subsets]
    ranker: Ranker

    @property
    def size(self) -> int:
        return math.prod(map(len, self.subsets.values()))

    @property
    def full(self) -> Problem:
        problem = self.spec.problem(self.data.y)
        return replace(problem, padded=problem.padded and self.size <= _FEW)

    def fit(self, picks: Picks, stage: Problem | None = None) -> Estimate:
        """Fit some models, all on one compiled program: by full likelihood, or by one parameter's stage."""
        guess = np.hstack(
            [first_guess(self.spec, self.data)[:, self.subsets[name].part.whole] for name in picks]
        )
        pieces = []
        for chunk in chunks(len(next(iter(picks.values()))), 4096):
            basis, first = np.zeros((len(chunk), guess.size, guess.size)), 0
            for name, pick in picks.items():
                whole = self.subsets[name].part.whole
                own = slice(first, first := first + whole.stop - whole.start)
                basis[:, own, own] = self.subsets[name].bases(pick[chunk])
            pieces.append(
                maximise(self.spec, (stage or self.full).restricted(basis), guess.repeat(len(chunk), 0))
            )
        return jax.tree.map(lambda *fields: np.concatenate(fields), *pieces)

    def table(self, picks: Picks, found: Estimate) -> pd.DataFrame:
        formulas = {name: self.subsets[name].formulas[pick] for name, pick in picks.items()}
        size = np.sum([self.subsets[name].sizes[pick] for name, pick in picks.items()], axis=0)
        size = size + curves_size([self.subsets[name].part for name in picks], "full", found)
        return self.ranker.table(formulas, size, found.loglik, found.status, self.data.counts.sites[0])


class Plan(NamedTuple):
    picks: Picks
    covered: str  # which models those are, in words
    stages: Mapping[str, pd.DataFrame]  # the rankings that led to them
    statuses: list[NDArray]  # of the models in those
    found: Estimate | None = None  # for the picks, if they have been fitted


def default_strategy(space: Space) -> str:
    if space.spec.design.random():  # each of these fits costs far more
        return "exhaustive" if space.size <= _FEW else "one-at-a-time"
    if space.spec.model.two_stages:
        return "two-stage"
    return "exhaustive" if space.size <= _EXHAUSTIVE else "one-at-a-time"


def exhaustive(space: Space) -> Plan:
    if space.size > MAX_MODELS:
        raise InputError(
            f"An exhaustive search would fit {space.size:,} models, and the limit is {MAX_MODELS:,}. Use "
            f'strategy="{default_strategy(space)}", offer fewer terms, or force some in with always=.'
        )
    picks = np.indices([len(each) for each in space.subsets.values()]).reshape(len(space.subsets), -1)
    return Plan(dict(zip(space.subsets, picks, strict=True)), f"all {space.size:,} models", {}, [])


def two_stage(space: Space) -> Plan:
    require_two_stages(space.spec.model, 'strategy="two-stage"', 'strategy="exhaustive" or "one-at-a-time"')
    if "conditional" not in methods_for(space.spec.model, space.spec.design):
        raise InputError('With random effects in p, use strategy="exhaustive" or "one-at-a-time".')
    every = {name: {name: np.arange(len(each))} for name, each in space.subsets.items()}
    beta = space.fit(every["p"], first_stage(space.full, "conditional"))
    detection = space.table(every["p"], beta)
    alpha = space.fit(every["psi"], second_stage(space.full, beta.params[[detection["delta"].idxmin()]]))
    stages = {"psi": space.table(every["psi"], alpha), "p": detection}
    picks = _leading(stages, 64)
    held = np.prod([stages[name]["weight"].to_numpy()[pick] for name, pick in picks.items()], axis=0).sum()
    covered = (
        f"the {len(picks['p'])} leading pairs of {len(detection):,} detection and "
        f"{len(alpha.status):,} occupancy models{_left_out(max(1 - held, 0))}"
    )
    return Plan(picks, covered, stages, [beta.status, alpha.status])


def one_at_a_time(space: Space) -> Plan:
    """Twice round the parameters, detection first, from the largest model, which omits no effect."""
    best = {name: int(each.included.sum(axis=1).argmax()) for name, each in space.subsets.items()}
    stages, statuses = {}, {}
    for name in 2 * list(space.subsets)[::-1]:
        count = len(space.subsets[name])
        picks = {other: np.arange(count) if other == name else np.full(count, best[other]) for other in best}
        found = space.fit(picks)
        stages[name], statuses[name] = space.table(picks, found), found.status
        best[name] = stages[name]["delta"].idxmin()
    stages = {name: stages[name] for name in best}
    chosen, found, missing = _with_neighbours(
        space, stages, 2 * _FEW if space.spec.design.random() else _EXHAUSTIVE
    )
    covered = (
        f"the {len(found.status):,} leading combinations of each parameter's models, out of {space.size:,}"
        f"{_left_out(missing)}"
    )
    return Plan(chosen, covered, stages, list(statuses.values()), found)


def _with_neighbours(
    space: Space, stages: Mapping[str, pd.DataFrame], most: int
) -> tuple[Picks, Estimate, float]:
    """Fit the combinations that promise most, round by round. Also gives the share of weight left out."""
    names, shape = list(stages), [len(each) for each in stages.values()]
    deltas = [each["delta"].fillna(np.inf).to_numpy() for each in stages.values()]
    coming = np.ravel_multi_index(list(_leading(stages, _FEW).values()), shape)
    tried, pieces = np.zeros(0, int), []
    while True:
        pieces.append(space.fit(dict(zip(names, np.unravel_index(coming, shape), strict=True))))
        tried, found = np.append(tried, coming), jax.tree.map(lambda *each: np.concatenate(each), *pieces)
        picks = dict(zip(names, np.unravel_index(tried, shape), strict=True))
        weights = space.table(picks, found)["weight"].to_numpy()
        neighbours, promise = _neighbours(tried, weights, deltas)
        if promise.sum() < _ENOUGH or len(tried) >= most:
            return picks, found, promise.sum() / (1 + promise.sum())
        best = np.argsort(-promise)[: min(len(tried), most - len(tried))]
        coming = neighbours[best[promise[best] > 0]]


def _neighbours(tried: NDArray, weights: Floats, deltas: Sequence[Floats]) -> tuple[NDArray, Floats]:
    """The numbers of the models that differ from a fitted one in one parameter, and the weight they promise.

    One parameter's best model depends on the others'. So along each line through the space of models, that
    parameter's stage weights are scaled to the models on the line that were fitted.
    """
    shape, numbers, promises = [*map(len, deltas)], [], []
    for axis, (pick, delta) in enumerate(zip(np.unravel_index(tried, shape), deltas, strict=True)):
        stride, stage = math.prod(shape[axis + 1 :]), np.exp(-np.minimum(delta, _HOPELESS) / 2)
        lines, line = np.unique(tried - pick * stride, return_inverse=True)
        scale, others = np.bincount(line, weights) / np.bincount(line, stage[pick]), np.argsort(delta)[:_FEW]
        numbers.append((lines[:, None] + stride * others).ravel())
        promises.append(np.outer(scale, stage[others]).ravel())
    neighbours, which = np.unique(np.concatenate(numbers), return_inverse=True)
    promise = np.bincount(which, np.concatenate(promises)) / np.bincount(which)
    return neighbours, promise * ~np.isin(neighbours, tried)


def _left_out(missing: float) -> str:
    advice = ' Offer fewer terms, or use strategy="exhaustive"' if missing > 0.05 else ""
    return f". Those not fitted hold an estimated {missing:.1%} of the weight{advice and '.'}{advice}"


def _leading(stages: Mapping[str, pd.DataFrame], count: int) -> dict[str, NDArray[np.intp]]:
    """The combinations of one model from each stage whose deltas add up to the least."""
    picks: dict[str, NDArray[np.intp]] = {}
    totals = np.zeros(1)
    for name, table in stages.items():
        deltas = table["delta"].dropna().nsmallest(count)
        sums = np.add.outer(totals, deltas.to_numpy())
        rows, columns = np.unravel_index(np.argsort(sums, axis=None, kind="stable")[:count], sums.shape)
        picks = {other: pick[rows] for other, pick in picks.items()} | {
            name: deltas.index.to_numpy()[columns]
        }
        totals = sums[rows, columns]
    return picks


STRATEGIES: dict[str, Callable[[Space], Plan]] = {
    "two-stage": two_stage,
    "exhaustive": exhaustive,
    "one-at-a-time": one_at_a_time,
}
