"""The SDs and correlations of random terms, and the degrees of freedom of curves, from estimates."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from occjax.density.terms import with_slopes
from occjax.formulas.design import Design, Part
from occjax.formulas.terms.base import RandomTerm, Spread
from occjax.formulas.terms.learning import with_spans
from occjax.inference.estimate import Estimate, Floats, involved
from occjax.inference.specification import Specification

_PERFECT = 1 - 1e-9  # a correlation


def spreads(design: Design) -> list[Spread]:
    """The SDs in the order of the formulas, and then the others."""
    return sorted(_in_term_order(design), key=lambda each: each.kind != "sd")


def estimated(design: Design, found: Estimate) -> Floats:
    """The values and the SEs of all spreads, shaped (2, datasets, spreads). One on the boundary has no SE."""
    pieces = [_of_term(term, term.hyper(span), found) for _, term, span in design.random() if term.spreads]
    order = np.argsort([each.kind != "sd" for each in _in_term_order(design)], kind="stable")
    return np.concatenate([np.zeros((2, len(found.params), 0)), *pieces], axis=2)[..., order]


def _in_term_order(design: Design) -> list[Spread]:
    return [spread for _, term, _ in design.random() for spread in term.spreads]


@np.errstate(all="ignore")  # an SD of zero has no slope, and leaves a correlation undefined
def _of_term(term: RandomTerm, hyper: slice, found: Estimate) -> Floats:
    values, slopes = with_slopes(type(term).spreads_of, term, found.params[:, hyper])
    se = np.sqrt(np.einsum("nai,nij,naj->na", slopes, found.cov[:, hyper, hyper], slopes))
    is_sd, is_correlation = (
        np.array([each.kind == kind for each in term.spreads]) for kind in ("sd", "correlation")
    )
    at_edge = (is_sd & (values == 0)) | (is_correlation & (np.abs(values) > _PERFECT))
    is_open = involved(found.flat[:, hyper], slopes)
    is_infinite = is_sd & (np.einsum("nai,ni->na", slopes, found.drift[:, hyper]) > 0.1 * values)
    values = np.select([at_edge, is_open & is_infinite, is_open], [np.round(values), np.inf, np.nan], values)
    return np.stack(
        [values, np.where(is_open | at_edge | (~is_sd & ~is_correlation & (se == 0)), np.nan, se)]
    )


def count_sds(design: Design) -> int:
    return sum(max(1, sum(each.kind == "sd" for each in term.spreads)) for _, term, _ in design.random())


def has_spreads_of(large: Design, small: Design) -> bool:
    """Whether the random terms of one design are a special case of another's."""
    return all(
        any(outer.holds(each) for outer in large.parts[name].random)
        for name, term, _ in small.random()
        for each in term.one_by_one()
    )


class Freedom(NamedTuple):
    """What a curve has beyond its straight part."""

    term: RandomTerm
    effective: float
    counted: float  # also allows for having chosen the smoothness (Wood, Pya & Säfken 2016, JASA 111: 1548)


def freedoms(parts: Sequence[Part], method: str, params: Floats, cov: Floats) -> Iterator[Freedom]:
    """For the parameters of these parts, in order."""
    ends = np.cumsum([part.whole.stop - part.whole.start for part in parts])
    terms = [
        (*each, end) for part, end in zip(parts, ends, strict=True) for each in with_spans(part.random, end)
    ]
    is_hyper = np.zeros(len(params), bool)
    for term, span, _ in terms:
        is_hyper[term.hyper(span)] = True
    for term, span, end in (each for each in terms if each[0].is_curve):
        own, root = slice(span.start, term.hyper(span).start), term.root(params[term.hyper(span)])
        if not root.any() or np.isnan(root).any():
            yield Freedom(term, root.sum(), root.sum())
            continue
        earlier = (np.arange(len(params)) >= end) & (
            method != "full"
        )  # a second stage takes the first as known
        whitening = np.kron(np.eye(term.groups), np.linalg.pinv(root))
        chosen, known = (
            whitening @ _given(cov, held)[own, own] @ whitening.T for held in (earlier, earlier | is_hyper)
        )
        shares = np.eye(len(known)) - known
        effective = float(np.trace(shares))
        extra = np.trace(np.linalg.solve(known, shares) @ (chosen - known))
        yield Freedom(term, effective, effective + np.clip(extra, 0, effective - np.sum(shares**2)))


def drawn_freedoms(design: Design, params: Floats) -> Iterator[Freedom]:
    """From a posterior's draws: the share of each standard normal effect's variance that the data remove."""
    for _, term, span in (each for each in design.random() if each[1].is_curve):
        hypers, own = params[:, term.hyper(span)], params[:, span.start : term.hyper(span).start]
        roots = np.stack([term.root(each) for each in hypers])
        effects = np.linalg.solve(roots, own.reshape(len(own), term.groups, -1).mT).reshape(len(own), -1)
        strata = np.array_split(effects[np.argsort(hypers[:, 0])], 10)  # within which Λ is nearly fixed
        effective = max(
            0.0, float(np.sum(1 - np.mean([each.var(axis=0, ddof=1) for each in strata], axis=0)))
        )
        yield Freedom(term, effective, effective)


def curves_size(parts: Sequence[Part], method: str, found: Estimate) -> np.ndarray:
    """For each estimate, how many parameters the curves count as in an information criterion."""
    if not any(term.is_curve for part in parts for term in part.random):
        return np.zeros(len(found.params), int)
    each = zip(found.params, found.cov, strict=True)
    return np.array([sum(curve.counted for curve in freedoms(parts, method, *own)) for own in each])


def random_size(spec: Specification, found: Estimate) -> np.ndarray:
    """The same, with the hyperparameters of the other terms."""
    hypers = sum(term.width for _, term, _ in spec.design.latent)
    return hypers + curves_size(list(spec.design.parts.values()), spec.method, found)


def _given(cov: Floats, held: np.ndarray) -> Floats:
    return cov - cov[:, held] @ np.linalg.pinv(cov[np.ix_(held, held)], hermitian=True) @ cov[held]
