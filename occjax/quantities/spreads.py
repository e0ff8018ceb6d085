"""The SDs and correlations of random effects, and the degrees of freedom of smooths, from estimates."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from occjax.errors import InputError
from occjax.formulas.design import Design
from occjax.formulas.terms.groups import Grouped, lower_root
from occjax.formulas.terms.learning import Random
from occjax.formulas.terms.smooths import Smooth
from occjax.inference.estimate import Estimate, Floats, involved
from occjax.inference.specification import Specification

_PERFECT = 1 - 1e-9  # a correlation


class Spread(NamedTuple):
    """An SD, if the two effects are the same, or else a correlation."""

    name: str
    term: Grouped
    span: slice
    effects: tuple[int, int]

    @property
    def is_sd(self) -> bool:
        return self.effects[0] == self.effects[1]

    @property
    def link(self) -> str:
        return "log" if self.is_sd else "identity"

    def estimated(self, found: Estimate) -> tuple[Floats, Floats]:
        """Each dataset's value and SE. One on the boundary has no SE."""
        term, (a, b) = self.term, self.effects
        root = term.transform @ term.root(found.params[:, self.span])
        turns = term.transform @ term.root(np.eye(term.width))

        def moment(i: int, j: int) -> tuple[Floats, Floats]:
            return np.sum(root[:, i] * root[:, j], axis=1), root[:, i] @ turns[:, j].T + root[:, j] @ turns[
                :, i
            ].T

        (first, by_first), (second, by_second), (both, by_both) = moment(a, a), moment(b, b), moment(a, b)
        with np.errstate(all="ignore"):
            sds = np.sqrt(first * second)
            values = np.sqrt(first) if self.is_sd else np.clip(both / sds, -1, 1)
            relative = (by_first / first[:, None] + by_second / second[:, None]) / 2
            slopes = relative * values[:, None] / 2
            slopes = slopes if self.is_sd else by_both / sds[:, None] - 2 * slopes
            se = np.sqrt(np.einsum("ni,nij,nj->n", slopes, found.cov[:, self.span, self.span], slopes))
            is_open = involved(found.flat[:, self.span], slopes[:, None])[:, 0]
        at_edge = values == 0 if self.is_sd else np.abs(values) > _PERFECT
        values = np.where(at_edge, np.round(values), values)
        return np.where(is_open & ~at_edge, np.nan, values), np.where(is_open | at_edge, np.nan, se)


def spreads(design: Design) -> list[Spread]:
    """The SDs in the order of the formulas, and then the correlations."""
    sds, correlations = [], []
    for parameter, term, span in design.random(Grouped):
        names = term.encoder.names
        for k, name in enumerate(names):
            sds.append(Spread(f"{parameter}:sd({name}|{term.factor})", term, span, (k, k)))
        for a, b in combinations(range(term.effects * term.call.correlated), 2):
            name = f"{parameter}:cor({names[a]},{names[b]}|{term.factor})"
            correlations.append(Spread(name, term, span, (a, b)))
    return sds + correlations


def estimated(design: Design, found: Estimate) -> Floats:
    """The values and the SEs of all spreads, shaped (2, datasets, spreads)."""
    each = [spread.estimated(found) for spread in spreads(design)]
    return np.reshape(each, (len(each), 2, len(found.params))).transpose(1, 2, 0)


def with_spreads(design: Design, params: Floats, values: Mapping[str, float]) -> Floats:
    """Parameters that have the SDs and correlations named."""
    params, named = params.copy(), spreads(design)
    for _, term, span in design.random(Grouped):
        matrix = np.zeros((term.effects,) * 2)
        for each in (each for each in named if each.term is term):
            matrix[each.effects] = matrix[each.effects[::-1]] = values[each.name]
        sds = np.diagonal(matrix).copy()
        np.fill_diagonal(matrix, 1)
        if not np.isfinite(matrix + sds).all() or sds.min() < 0 or np.linalg.eigvalsh(matrix)[0] < -1e-9:
            raise InputError(
                f"No effects of {term.call.source} can have these SDs and correlations. An SD is zero or "
                "more, and correlations lie from -1 to 1 and must agree with each other."
            )
        sizes, axes = np.linalg.eigh(matrix)
        root = np.linalg.solve(term.transform, sds[:, None] * axes * np.sqrt(np.maximum(sizes, 0)))
        lower = lower_root(root) if term.call.correlated else np.diag(sds / np.diag(term.transform))
        params[span] = lower[term.entries]
    return params


def count_sds(design: Design) -> int:
    return sum(term.effects if isinstance(term, Grouped) else 1 for _, term, _ in design.random())


def has_spreads_of(large: Design, small: Design) -> bool:
    """Whether the random terms of one design are a special case of another's."""

    def holds(outer: Random, inner: Random) -> bool:
        if not (isinstance(outer, Grouped) and isinstance(inner, Grouped)):
            return outer.columns.shape == inner.columns.shape and np.allclose(outer.columns, inner.columns)
        if set(outer.call.factor) != set(inner.call.factor):
            return False
        if not outer.call.correlated:
            is_diagonal = not inner.call.correlated or inner.effects == 1
            return is_diagonal and set(inner.encoder.names) <= set(outer.encoder.names)
        wide, narrow = outer.columns[:, outer.rows], inner.columns[:, outer.rows]
        return np.allclose(narrow @ wide.T @ wide / wide.shape[1], narrow, atol=1e-6)

    return all(
        any(holds(outer, each) for outer in large.parts[name].random if type(outer) is type(term))
        for name, term, _ in small.random()
        for each in _one_by_one(term)
    )


def _one_by_one(term: Random) -> list[Random]:
    """Independent effects as terms of their own."""
    if isinstance(term, Smooth) or term.call.correlated:
        return [term]
    return [
        replace(term, encoder=replace(term.encoder, names=(name,)), columns=term.columns[[k]])
        for k, name in enumerate(term.encoder.names)
    ]


class Freedom(NamedTuple):
    """What a smooth has beyond its straight part."""

    name: str
    term: Smooth
    effective: float
    counted: float  # also allows for having chosen the smoothness (Wood, Pya & Säfken 2016, JASA 111: 1548)


def freedoms(spec: Specification, params: Floats, cov: Floats) -> Iterator[Freedom]:
    design = spec.design
    spread = np.zeros(design.size, bool)
    for _, term, span in design.random():
        spread[span if isinstance(term, Grouped) else span.stop - 1] = True
    for parameter, term, span in design.random(Smooth):
        own, sd, name = (
            slice(span.start, span.stop - 1),
            params[span.stop - 1],
            f"{parameter}:{term.call.source}",
        )
        if not sd or np.isnan(sd):
            yield Freedom(name, term, abs(sd), abs(sd))
            continue
        earlier = np.zeros(design.size, bool)  # a second stage takes the first as known
        if spec.method != "full":
            earlier[design.parts[parameter].whole.stop :] = True
        chosen, known = (_given(cov, held)[own, own] / sd**2 for held in (earlier, earlier | spread))
        shares = np.eye(term.effects) - known
        effective = float(np.trace(shares))
        extra = np.trace(np.linalg.solve(known, shares) @ (chosen - known))
        yield Freedom(name, term, effective, effective + np.clip(extra, 0, effective - np.sum(shares**2)))


def random_size(spec: Specification, found: Estimate) -> np.ndarray:
    """For each estimate, how many parameters the random terms count as in an information criterion."""
    size = sum(term.width for _, term, _ in spec.design.random(Grouped))
    if not any(spec.design.random(Smooth)):
        return np.full(len(found.params), size)
    each = zip(found.params, found.cov, strict=True)
    return size + np.array([sum(smooth.counted for smooth in freedoms(spec, *own)) for own in each])


def _given(cov: Floats, held: np.ndarray) -> Floats:
    return cov - cov[:, held] @ np.linalg.pinv(cov[np.ix_(held, held)], hermitian=True) @ cov[held]
