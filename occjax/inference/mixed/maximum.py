"""The maximum of each member's marginal likelihood."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from occjax.density.terms import with_slopes
from occjax.engine.status import BOUNDARY, CONVERGED, FAILED
from occjax.formulas.terms.base import RandomTerm
from occjax.inference.climbing import as_coefficients, summits
from occjax.inference.estimate import Estimate, Floats, nothing_known, put, take
from occjax.inference.mixed.marginal import SETTLED, Marginal
from occjax.inference.mixed.problem import Mixed
from occjax.inference.rule import Summary, choose
from occjax.models.links import PROBABILITY_LINKS

_FIRST_SDS = (0.8, 0.3, 2.0)  # the later ones are for a member that found no regular maximum
_UNSETTLED = 0.05  # a change in the log-likelihood, from the last number of nodes but one to the last
_HUGE = 10.0  # an SD at which a probability is all but 0 or 1 in nearly every group


class _Hyper(NamedTuple):
    """A term, in the coefficients of the marginal likelihood."""

    term: RandomTerm
    own: slice
    part: slice  # all of its parameter's
    can_step: bool  # whether a huge SD makes each group all or nothing


class _End(NamedTuple):
    found: Estimate
    height: Floats  # the log-likelihood, with any prior


def maximised(problem: Mixed, guess: Floats, maximum: str, start: Floats | None) -> Estimate:
    marginal, kept = problem.marginal(), problem.kept
    hypers = _hypers(problem)

    def attempt(members: Any, coef: Floats, sd: float) -> _End:
        coef = np.broadcast_to(coef, guess.shape)[members][:, kept]
        for term, own, _, _ in hypers:
            coef[:, own] = term.scaled(term.initial, sd) if sd else coef[:, own]
        return _settled(marginal.take(members), hypers, coef)

    everyone = np.arange(len(guess))
    resumes = start is not None and all(start[kept][each.own].any() for each in hypers)  # an earlier estimate
    best = attempt(everyone, guess if start is None else start, 0 if resumes else _FIRST_SDS[0])
    for sd in _FIRST_SDS[start is None or resumes :]:
        is_flat = best.found.flat.any(axis=(1, 2)) & (_largest(hypers, best.found.params) <= _HUGE)
        irregular = is_flat | (best.found.status == FAILED)
        if (some := everyone[irregular | (sd == _FIRST_SDS[0])]).size:
            put(best, some, _better(take(best, some), attempt(some, guess, sd), maximum))
    return _with_curves(problem, marginal, hypers, best.found)


def at_hyperparameters(problem: Mixed, coef: Floats, held: NDArray[np.bool_]) -> Estimate:
    """The maximum with some of the marginal likelihood's coefficients held."""
    marginal = problem.restricted(np.eye(len(problem.kept))[None]).marginal()  # type: ignore[attr-defined]
    marginal = marginal.settled(coef)[0] if len(marginal.nodes) > 1 else marginal
    return _with_curves(problem, marginal, _hypers(problem), _holding(marginal, coef, held).found)


def _hypers(problem: Mixed) -> list[_Hyper]:
    before, links = np.append(0, np.cumsum(problem.kept)), list(problem.model.links.values())
    parts = before[np.cumsum([0, *problem.widths])]
    return [
        _Hyper(
            term,
            slice(before[span.start], before[span.stop]),
            slice(*parts[k : k + 2]),
            links[k] in PROBABILITY_LINKS and not term.is_curve and term.groups > 1,
        )
        for k, term, span in problem.terms
    ]


def _better(first: _End, second: _End, maximum: str) -> _End:
    both = jax.tree.map(lambda *fields: np.stack(fields, axis=1), first, second)
    failed = both.found.status == FAILED
    flats = np.where(failed, both.found.flat.shape[-1], both.found.flat.any(axis=2).sum(axis=2))
    winner = choose(Summary(np.where(failed, -np.inf, both.height), flats, flats, 0 * flats), maximum)
    return take(both, (np.arange(len(winner)), winner))


def _settled(marginal: Marginal, hypers: Sequence[_Hyper], coef: Floats) -> _End:
    """Climb again while more nodes, or a fresh search for the effects' modes, would make a difference."""
    best, members = _climbed(marginal, hypers, coef), np.arange(len(coef))
    in_doubt = np.zeros(len(coef), bool)
    for _ in range(max(len(marginal.nodes) - 1, 2)):
        if not (members := members[~(_largest(hypers, best.found.params[members]) > 10 * _HUGE)]).size:
            break
        marginal, before = marginal.finer(), take(best, members)
        some = marginal.take(members)
        change = np.abs(
            some.heights(some.points(before.found.params)) - np.nan_to_num(before.height, neginf=0)
        )
        in_doubt[members] = ~(change < _UNSETTLED)
        if not (members := members[~(change < SETTLED)]).size:
            break
        put(best, members, _climbed(marginal.take(members), hypers, best.found.params[members]))
    if marginal.nodes[0] > 1:
        best.found.status[in_doubt & (len(marginal.nodes) == 1)] = FAILED

    _hold_infinite(marginal, hypers, best)
    return best


def _largest(hypers: Sequence[_Hyper], coef: Floats) -> Floats:
    """For each member, the largest SD that can make a step. A modest one may be given as zero."""
    sds = np.zeros(len(coef))
    for term, own, _, can_step in hypers:
        for member in np.flatnonzero(can_step & (np.abs(coef[:, own]).max(axis=1) > _HUGE / term.effects)):
            sds[member] = max(sds[member], np.linalg.norm(term.root(coef[member, own]), axis=1).max())
    return sds


def _hold_infinite(marginal: Marginal, hypers: Sequence[_Hyper], best: _End) -> None:
    """No approximation follows an integrand that has become a step, so there the SD is taken as infinite."""
    coef = best.found.params.copy()
    held, rays = np.zeros(coef.shape, bool), np.zeros(coef.shape)
    for each in hypers:
        (term, own, part, _), sds = each, _largest([each], coef)
        for member in np.flatnonzero(sds > _HUGE):
            shrunk = term.scaled(coef[member, own], factor := min(1, 3 * _HUGE / sds[member]))
            coef[member, part] *= factor
            coef[member, own], held[member, own] = shrunk, True
            rays[member, part] = coef[member, part]
    if (members := np.flatnonzero(held.any(axis=1))).size:
        finest = replace(marginal.take(members), nodes=marginal.nodes[-1:])
        ends = _holding(finest, coef[members], held[members])
        ray = rays[members] / np.linalg.norm(rays[members], axis=1, keepdims=True)
        ends.found.flat[np.arange(len(members)), :, held[members].argmax(axis=1)] = ray
        ends.found.drift[:] += rays[members]
        ends.found.status[ends.found.status == CONVERGED] = BOUNDARY
        put(best, members, ends)


def _climbed(marginal: Marginal, hypers: Sequence[_Hyper], coef: Floats) -> _End:
    """An SD that comes to zero is put there and held. That is a boundary, unless a curve becomes a line."""
    best, held = _summits(marginal, coef), np.zeros(coef.shape, bool)
    tidy, on_boundary = best.found.params.copy(), np.zeros(len(coef), bool)
    for term, own, _, _ in hypers:
        for member, params in enumerate(best.found.params):
            tidy[member, own], held[member, own] = term.tidied(params[own])
        held &= marginal.members["basis"].any(axis=2)
        on_boundary |= held[:, own].any(axis=1) & (not term.is_curve)
    if (members := np.flatnonzero(held.any(axis=1))).size:
        put(best, members, _holding(marginal.take(members), tidy[members], held[members]))
    best.found.status[on_boundary & (best.found.status == CONVERGED)] = BOUNDARY
    return best


def _holding(marginal: Marginal, coef: Floats, held: NDArray[np.bool_]) -> _End:
    basis, origin = (
        marginal.members["basis"] * ~held[..., None],
        np.where(held, coef, marginal.members["origin"]),
    )
    return _summits(replace(marginal, members=marginal.members | {"basis": basis, "origin": origin}), coef)


def _summits(marginal: Marginal, coef: Floats) -> _End:
    ends = summits(marginal, marginal.points(coef))
    return _End(as_coefficients(marginal, ends), ends.loglik)


def _with_curves(problem: Mixed, marginal: Marginal, hypers: Sequence[_Hyper], found: Estimate) -> Estimate:
    """With each curve's coefficients at their mode, and the log-likelihood given those."""
    kept, count = problem.kept, len(found.params)
    curved = int(np.sum(~kept))
    params, own_cov = np.zeros((count, len(kept))), np.zeros((count, len(kept), len(kept)))
    params[:, kept], slopes, loglik = (
        found.params,
        np.tile(np.eye(len(kept))[:, kept], (count, 1, 1)),
        found.loglik,
    )
    if not kept.all():
        given, colouring = marginal.modes(found.params), np.zeros((count, len(kept), curved))
        first = given.effects.shape[1] - curved  # the curves' effects come last
        for (term, own, _, _), (_, _, span), places in zip(
            hypers, problem.terms, marginal.layout.places, strict=True
        ):
            if term.is_curve:
                roots, turns = with_slopes(type(term).root_of, term, found.params[:, own])
                rows = span.start + np.arange(places.size).reshape(places.shape)
                colouring[:, rows[..., None], places[:, None] - first] = roots[:, None]
                slopes[:, rows, own] = np.einsum("nijh,ngj->ngih", turns, given.effects[:, places])
        effects, cov = given.effects[:, first:], given.inverse.corner[:, -curved:, -curved:]
        params += np.einsum("nkj,nj->nk", colouring, effects)
        slopes += colouring @ given.slopes[:, first:]
        own_cov = colouring @ cov @ colouring.mT
        loglik = loglik + np.sum(effects**2, axis=1) / 2 - np.linalg.slogdet(np.nan_to_num(cov))[1] / 2
    flat = np.pad(slopes @ found.flat, [(0, 0), (0, 0), (0, curved)])
    drift = np.einsum("nkj,nj->nk", slopes, found.drift)
    whole = Estimate(params, slopes @ found.cov @ slopes.mT + own_cov, flat, drift, loglik, found.status)
    lost = nothing_known(1, len(kept))._replace(status=np.array([FAILED], np.int8))
    put(whole, (found.status == FAILED) | np.isnan(params).any(axis=1), take(lost, 0))
    return whole
