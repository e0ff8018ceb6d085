"""Where to start, and where to look for another maximum. The starts are fixed, so a fit is reproducible."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from occjax.formulas.design import Design
from occjax.inference.estimate import Floats
from occjax.inference.problem import Problem
from occjax.inference.values import sources_of
from occjax.models.arguments import argument_names
from occjax.models.links import PROBABILITY_LINKS, to_link
from occjax.models.model import Model

FEW, SEVERAL, MANY, ALL = 2, 4, 12, 48  # further starts; a round ends at each of these
_WORK = 2**18  # the further starts of one member cost at most this much a step, between them
_GROUP_BYTES = 2**25  # and those of all members that are retried at once take about this much memory
_LONG_TAIL = 2  # the SD over the interquartile range, which is 0.74 in a normal sample
_SCATTER = (2.0, 1.0, 4.0, 8.0)


def first_guess(model: Model, design: Design, y: NDArray[np.signedinteger]) -> Floats:
    """Whitened coefficients that make each parameter constant: at a rough estimate, if the model has one."""
    rough: dict[str, Any] = {}
    by_season = y.reshape(len(y), design.survey.seasons, -1, y.shape[-1])
    for source in sources_of(model)[::-1]:
        own, names = _rough(source.start, by_season[source.place]), source.own(model.links)
        rough |= {names[name]: value for name, value in own.items() if name in names}
    rough |= _rough(model.start, by_season)
    columns = []
    for name, part in design.parts.items():
        level = to_link(model.links[name], rough[name])[0] if name in rough else 0.0
        level = np.nan_to_num(np.broadcast_to(level, len(y)), posinf=0, neginf=0)
        columns.append(np.outer(level + part.centre, part.constant) + part.counter_offset)
        columns.append(np.zeros((len(y), part.whole.stop - part.span.stop)))
    return np.hstack(columns)


def _rough(start: Callable[..., Mapping[str, Any]] | None, y: NDArray) -> Mapping[str, Any]:
    if start is None:
        return {}
    summaries = _summaries(y)
    return start(**{name: summaries[name]() for name in argument_names(start)[0]})


def _summaries(y: NDArray[np.signedinteger]) -> dict[str, Callable[[], Floats]]:
    """What `Model.start` may ask of datasets shaped (datasets, seasons, visits, sites)."""

    def count(flags: NDArray) -> NDArray:
        return np.fromiter(map(np.count_nonzero, flags), int, len(flags))

    largest = y.max(axis=2)
    visited, seen, made = (np.maximum(count(each), 1) for each in (largest >= 0, largest > 0, y >= 0))
    return {
        "detected": lambda: count(largest > 0) / visited,
        "rate": lambda: count(y > 0) / (seen * made / visited),
        "visits": lambda: made / visited,
        "mean": lambda: np.maximum(y, 0).sum(axis=(1, 2, 3)) / made,
        "total": lambda: np.maximum(y, 0).sum(axis=(1, 2, 3)) / visited,
        "largest": lambda: np.maximum(largest, 0).sum(axis=(1, 2)) / visited,
    }


def labels_can_switch(model: Model) -> bool:
    """Whether the model may have mirror-image maxima. A plain likelihood does not say."""
    return model._states.alike if model._states else not model._own_derivatives


def can_step(problem: Problem) -> NDArray[np.bool_]:
    """Which coefficients belong to a site's probability."""
    model = problem.model
    steps = [link in PROBABILITY_LINKS and name in model.site for name, link in model.links.items()]
    return np.repeat(steps, problem.widths)


def steep_in_the_bulk(problem: Problem) -> Floats:
    """Steps in the coefficients that make an effect act among the typical values of a long-tailed column.

    A few far sites hold the usual climb to a gentle slope. Another maximum may saturate at those sites, and
    nothing at the first one hints at it.
    """
    steps, spans = [], np.cumsum([0, *problem.widths])
    for link, matrix, first in zip(
        problem.model.links.values(), problem.shared["matrices"], spans, strict=False
    ):
        if link == "log" or matrix.ndim > 2 or len(matrix) < 2:
            continue
        span, rows = slice(first, first + len(matrix)), matrix[:, :: 1 + matrix.shape[1] // 4096]
        rows = rows[:, (rows != matrix[:, :1]).any(axis=0)]  # padding repeats the first row
        for column in np.linalg.inv(problem.transform[span, span]).T @ rows if rows.size else ():
            lower, median, upper = np.quantile(column, [0.25, 0.5, 0.75])
            if 1e-6 * np.abs(column).max() < upper - lower < column.std() / _LONG_TAIL:
                step = np.zeros(len(problem.transform))
                step[span] = np.linalg.lstsq(rows.T, 2 * (column - median) / (upper - lower))[0]
                steps += [step, -step]
    return np.array(steps)


def free(problem: Problem, count: int) -> NDArray[np.bool_]:
    """Which coordinates of each member are not held."""
    basis = problem.members.get("basis")
    return np.ones((count, sum(problem.widths)), bool) if basis is None else basis.any(axis=1)


def rounds(problem: Problem) -> list[NDArray[np.intp]]:
    """The numbers of the further starts, in the rounds in which they are tried."""
    numbers = np.arange(min(ALL, max(FEW, _WORK // problem.work)))
    return [attempts for attempts in np.split(numbers, [FEW, SEVERAL, MANY]) if attempts.size]


def in_groups(problem: Problem, members: NDArray[np.intp], attempts: int) -> Iterator[NDArray[np.intp]]:
    at_once = max(
        1, _GROUP_BYTES // (attempts * (int(np.prod(problem.shape)) + 32 * sum(problem.widths) ** 2))
    )
    return (members[first : first + at_once] for first in range(0, len(members), at_once))


def further(problem: Problem, attempts: NDArray[np.intp], guess: Floats, best: Floats) -> Floats:
    """Each member's further starts, one after the other, from its first start and its best end so far.

    Every third attempt is scattered around the first start. The others make a site's probability
    a steep version of the best so far, and high over most sites. That is where a small survey's
    other maxima mostly lie: all sites on one side of a line are occupied, and none on the other.
    """
    varies = free(problem, len(guess))
    draws = np.random.default_rng(0).normal(size=(guess.shape[1], 256))[:, attempts]
    # Drawn by rank among the free coefficients, so a masked model gets the starts that it would get alone.
    noise = (draws[np.cumsum(varies, axis=1) - 1] * varies[..., None]).swapaxes(1, 2)
    if not can_step(problem).any():
        return np.concatenate(guess[:, None] + noise * np.take(_SCATTER, attempts, mode="wrap")[:, None])

    scattered = guess[:, None] + noise * np.take(_SCATTER, attempts // 3, mode="wrap")[:, None]
    steep = can_step(problem) & varies
    direction = best * steep / np.maximum(np.linalg.norm(best * steep, axis=1, keepdims=True), 1e-9)
    intercept = steep & (np.cumsum(steep, axis=1) == 1)
    centre = np.where(steep, 15 * (direction + intercept), np.where(np.abs(best) < 5, best, guess))
    stepped = centre[:, None] + 10 * noise * steep[:, None]
    return np.concatenate(np.where((attempts % 3 == 2)[:, None], scattered, stepped))
