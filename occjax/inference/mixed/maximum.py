"""Each member's highest marginal likelihood, as an ordinary estimate.

Its parameters are the coefficients, the entries of each L, and each smooth's coefficients and SD. The
covariance covers them all. The log-likelihood is integrated over the groups, at the fitted smooths.
"""

from dataclasses import dataclass, replace

import jax
import numpy as np

from occjax.engine.status import BOUNDARY, FAILED
from occjax.formulas.terms.groups import Grouped, lower_root
from occjax.formulas.terms.smooths import Smooth
from occjax.inference.estimate import Estimate, Floats, nothing_known, take
from occjax.inference.mixed.arrow import Arrow, inverted
from occjax.inference.mixed.ascent import Place, classified, climb, finish, rough_inverse
from occjax.inference.mixed.assembly import marginal_of
from occjax.inference.mixed.marginal import EXACT, Marginal
from occjax.inference.mixed.problem import Mixed
from occjax.inference.rule import Summary, choose

_NODES = {1: (15, 31, 63, 127), 2: (8, 11, 16, 24, 40)}  # for each effect, by the number of effects
_SETTLED, _UNSETTLED = 3e-4, 0.05  # changes in the log-likelihood, from one number of nodes to the next
_ZERO = 1e-3  # an SD of whitened columns
_FIRST_SDS = (0.8, 0.3, 2.0)  # the later ones are for a member that found no regular maximum


@dataclass(frozen=True)
class Surface:
    """A member's objective, in the coordinates that are free: its parameters are origin + basis @ x."""

    marginal: Marginal
    basis: Floats
    origin: Floats
    penalty: Floats
    is_sd: np.ndarray
    nodes: int = 1

    def __call__(self, x: Floats, near: Place | None, tolerance: float) -> Place | None:
        params = self.origin + self.basis @ x
        if (point := self.marginal.at(params, self.nodes, near and near.point, tolerance)) is None:
            return None
        pull = self.penalty @ params
        return Place(x, float(point.value - params @ pull / 2), (point.gradient - pull) @ self.basis, point)


@np.errstate(all="ignore")  # a search passes through overflows on purpose
def maximised(problem: Mixed, guess: Floats, maximum: str, start: Floats | None) -> Estimate:
    found, marginal = [], None
    for member, own in enumerate(guess):
        marginal = marginal_of(problem, member, like=marginal)
        surface = surface_of(problem, member, marginal)
        ends = [_from(problem, surface, each, _FIRST_SDS[0]) for each in (start, own) if each is not None]
        for sd in _FIRST_SDS[1:]:
            if all(end.flat.any() for end, _ in ends):
                ends.append(_from(problem, surface, own, sd))
        flats = np.array([[np.any(end.flat, axis=1).sum() for end, _ in ends]])
        heights = np.array([[height for _, height in ends]])
        found.append(ends[choose(Summary(heights, flats, flats, 0 * flats), maximum)[0]][0])
    return jax.tree.map(lambda *fields: np.concatenate(fields), *found)


def surface_of(problem: Mixed, member: int, marginal: Marginal) -> Surface:
    """A restriction bears on the ordinary coefficients alone."""
    arrays, fixed = problem.shared | take(problem.members, member), problem.is_fixed
    identity, spreads = np.eye(len(fixed)), np.unique(marginal.layout.parameters)
    basis = arrays.get("basis", identity) * fixed[:, None]
    basis = np.hstack([basis[:, basis.any(axis=0)], identity[:, spreads]])
    sds = marginal.layout.parameters[marginal.layout.lower == marginal.layout.upper]
    return Surface(
        marginal,
        basis=basis,
        origin=arrays.get("origin", 0) * fixed,
        penalty=arrays.get("penalty", 0 * identity),
        is_sd=basis[np.unique(sds)].any(axis=0),
    )


def settled(problem: Mixed, surface: Surface, x: Floats) -> tuple[Surface, Place | None]:
    """Climb, with more nodes each time, until still more would make no difference."""
    counts = _NODES[surface.marginal.layout.width] if problem.quadrature is None else (problem.quadrature,)
    here, inverse = None, None
    for nodes, more in zip(counts, (*counts[1:], None), strict=True):
        surface = replace(surface, nodes=nodes)
        if (here := surface(x, here, 1e-6)) is None:
            break
        before = here.value
        if inverse is None:
            here, inverse = _on_highest_modes(surface, here)
        else:
            here, inverse = climb(surface, here, inverse)
        if more is None:
            return surface, here if len(counts) == 1 or here.value - before < _UNSETTLED else None
        change = abs(surface.marginal.integral(here.point.mode, more).value - here.point.value)
        if change < _SETTLED:
            break
        if more == counts[-1] and change > _UNSETTLED:
            return surface, None
        x = here.x
    return surface, here


def _on_highest_modes(surface: Surface, here: Place) -> tuple[Place, Floats]:
    """A climb follows the modes that it began with, so at its end we look for others."""
    here, inverse = climb(surface, here, rough_inverse(surface, here))
    for _ in range(3):
        if (mode := surface.marginal.higher(here.point.mode)) is None:
            break
        if moved := surface(here.x, here._replace(point=here.point._replace(mode=mode)), EXACT):
            here, inverse = climb(surface, moved, inverse)
    return here, inverse


def _from(problem: Mixed, surface: Surface, start: Floats, sd: float) -> tuple[Estimate, float]:
    """Where a start leads, and how high that is."""
    start = start * problem.is_fixed
    for term, _, span in problem.terms():
        start[span] = sd * (np.equal(*term.entries) if isinstance(term, Grouped) else 0.5)
    surface, here = settled(problem, surface, (start - surface.origin) @ surface.basis)
    here, hessian = finish(surface, here) if here else (None, None)
    if here and hessian is not None:
        tidy, held = _at_boundary(problem, here.point.mode.params)
        if np.abs(tidy - here.point.mode.params).max() > 2 * _ZERO:
            here = surface((tidy - surface.origin) @ surface.basis, None, EXACT)
            here, hessian = finish(surface, here) if here else (None, None)
        if here and hessian is not None:
            return _estimate(problem, surface, here, hessian, held)
    lost = nothing_known(1, len(start))
    return lost._replace(status=np.array([FAILED], np.int8)), -np.inf


def _at_boundary(problem: Mixed, params: Floats) -> tuple[Floats, np.ndarray]:
    """The same covariances, with the whole column of L zero wherever its diagonal is, and those entries."""
    params, held = params.copy(), np.zeros(len(params), bool)
    for _, _, span in problem.terms(Smooth):
        held[span.stop - 1] = abs(params[span.stop - 1]) < _ZERO
    for term, _, span in problem.terms(Grouped):
        root = term.root(params[span])
        for k in range(term.effects):
            if abs(root[k, k]) >= _ZERO:
                continue
            if np.abs(rest := root[k + 1 :, k:]).max(axis=0, initial=0)[0] >= _ZERO:
                root[k + 1 :, k + 1 :] = lower_root(rest)
            root[:, k] = 0
        params[span], held[span] = root[term.entries], ~root.any(axis=0)[term.entries[1]]
    return params, held


def _estimate(
    problem: Mixed, surface: Surface, here: Place, hessian: Floats, held: np.ndarray
) -> tuple[Estimate, float]:
    marginal, mode, layout = surface.marginal, here.point.mode, surface.marginal.layout
    free, is_spread = held @ surface.basis == 0, ~problem.is_fixed @ surface.basis != 0
    status, cov, flat, drift = map(np.asarray, classified(surface, here, hessian, free, here.x * is_spread))
    params, reach = np.where(held, 0, mode.params), surface.basis[:, free].copy()
    spread, loglik = np.zeros((len(params), layout.border)), here.point.value

    if layout.curved:
        moves = np.stack([marginal.drift(here.point, each) for each in reach.T], axis=1)
        for each, (places, *_) in zip(layout.terms, layout.places, strict=True):
            if isinstance(each.term, Smooth):
                own, sd = slice(each.span.start, each.span.stop - 1), each.span.stop - 1
                params[own] = params[sd] * mode.effects[places]
                reach[own] = params[sd] * moves[places] + np.outer(mode.effects[places], reach[sd])
                spread[own] = params[sd] * mode.inverse.corner[places - layout.inner]
        blocks, edge, corner = mode.root.T.around(mode.information)
        rest = slice(layout.border - layout.curved)
        groups = inverted(Arrow(blocks, edge[..., rest], corner[rest, rest])).half_log_det
        loglik += float(np.sum(mode.effects[-layout.curved :] ** 2)) / 2 + groups - mode.inverse.half_log_det

    if any(held[span].any() for _, _, span in problem.terms(Grouped)):  # a straight smooth is no boundary
        status = np.maximum(status, BOUNDARY)
    cov = reach @ cov @ reach.T + spread @ spread.T
    flat = np.pad(reach @ flat, [(0, 0), (0, len(params) - len(flat))])
    if status == FAILED:
        params, flat = params * np.nan, np.eye(len(params))
    fields = params, cov, flat, reach @ drift, np.float64(loglik), status.astype(np.int8)
    return Estimate(*(np.asarray(each)[None] for each in fields)), -np.inf if status == FAILED else here.value
