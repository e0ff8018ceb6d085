"""How large an SD may be, where there are too few groups to know it well.

Maximum likelihood puts such an SD too low, often at zero, and Wald intervals take it as known. So each vague
SD's likelihood is followed in both directions, with the coefficients integrated out as restricted maximum
likelihood does. With the half-t prior that `sample` uses, that curve is a distribution for the SD.
"""

from typing import NamedTuple

import numpy as np

from occjax.engine.status import BOUNDARY
from occjax.formulas.terms.base import RandomTerm, half_t
from occjax.inference.cut_off import wide_enough
from occjax.inference.estimate import Estimate, Floats
from occjax.inference.mixed.marginal import Marginal
from occjax.inference.mixed.maximum import at_hyperparameters
from occjax.inference.mixed.problem import Mixed
from occjax.inference.problem import Problem

_SHARP = 0.15  # an SE over its SD, as from some twenty good groups. Wald intervals then cover 93% or more.
_NEGLIGIBLE = 6.0  # a fall in the log density
_PRIOR_SCALE, _LARGEST = 2.5, 12.0  # in units of the predictor


class Vague(NamedTuple):
    cautious: Estimate  # the maximum with each vague SD held at the mean of its distribution, if that is more
    quantiles: dict[str, Floats]  # of each vague SD, at `SHARES`


SHARES = np.linspace(0, 1, 2001)


def vague_sds(problem: Problem, found: Estimate, spreads: dict[str, tuple[float, float]]) -> Vague | None:
    """For one dataset, given each spread's estimate and SE. None if all SDs are known well enough."""
    if not isinstance(problem, Mixed) or found.status[0] > BOUNDARY or found.flat.any():
        return None
    names = [each.name for _, term, _ in problem.latent for each in term.spreads if each.kind == "sd"]
    if not (vague := [name for name in names if not spreads[name][1] < _SHARP * spreads[name][0]]):
        return None
    kept, problem = problem.kept, wide_enough(problem, found.params)
    assert isinstance(problem, Mixed)
    marginal, params, place = problem.marginal(), found.params[0, kept], np.cumsum(kept) - 1
    marginal = marginal.finer()  # larger SDs need more nodes than a first climb has
    is_fixed, cautious, quantiles = np.ones(len(params), bool), params.copy(), {}
    for _, term, span in problem.terms:
        is_fixed[place[term.hyper(span)]] = False
    for _, term, span in problem.latent:
        own = place[term.hyper(span)]
        values = {each.name: np.nan_to_num(spreads[each.name][0]) for each in term.spreads}
        means = {}
        for name in values.keys() & vague:
            walk = _Walk(marginal, is_fixed, term, own, values, name)
            quantiles[name] = walk.quantiles(params, spreads[name][1])
            means[name] = max(quantiles[name][1:-1].mean(), values[name])
        cautious[own] = term.having(values | means) if means else params[own]
        cautious[own] = term.rougher(cautious[own], np.diagonal(found.cov[0])[span] ** 0.5)
    held = at_hyperparameters(problem, cautious[None], ~is_fixed[None])
    return Vague(held if held.status[0] <= BOUNDARY and not held.flat.any() else found, quantiles)


class _Walk(NamedTuple):
    """Along one SD, with the other spreads at their `values`."""

    marginal: Marginal
    is_fixed: np.ndarray
    term: RandomTerm
    own: np.ndarray  # the places of the term's hyperparameters
    values: dict[str, float]
    name: str

    def quantiles(self, params: Floats, se: float) -> Floats:
        """Steps are even in asinh(SD / small), which is linear near zero and logarithmic far from it."""
        term, estimate = self.term, self.values[self.name]
        unit = term.spreads_of(term.initial, **term.constants)[list(self.values).index(self.name)]
        small = 2 * unit / np.sqrt(self.marginal.sites)
        stride = np.fmin(1.2 * se / np.hypot(estimate, small), 0.5)
        centre, last = np.arcsinh(np.array([estimate, max(_LARGEST * unit, 2 * estimate)]) / small)

        def log_prior(at: float) -> float:
            scaled = np.hypot(small * np.sinh(at), 1e-9 * unit) / unit
            return half_t(np.log(scaled), np.float64(_PRIOR_SCALE)) - np.log(scaled) + np.log(np.cosh(at))

        top, start = self.restricted(params, estimate)
        curve = {centre: top + log_prior(centre)}
        for end in (0, last):
            at, point = centre, start
            while at != end and curve[at] > max(curve.values()) - _NEGLIGIBLE:
                at += np.clip(end - at, -stride, stride)
                value, point = self.restricted(point, small * np.sinh(at))
                curve[at] = value + log_prior(at)
        places, logs = np.transpose(sorted(curve.items()))
        grid = np.linspace(places[0], places[-1], 400)
        mass = np.cumsum(np.exp(np.interp(grid, places, np.maximum(logs - logs.max(), -30))))
        return small * np.sinh(np.interp(SHARES, mass / mass[-1], grid))

    def restricted(self, params: Floats, sd: float) -> tuple[float, Floats]:
        """The log-likelihood with the coefficients integrated out, and their best values by a Newton step."""
        point, fixed = params.copy(), self.is_fixed
        point[self.own] = self.term.having(self.values | {self.name: sd})
        (value,), (gradient,), (hessian,) = self.marginal.at(point[None])
        sizes, axes = np.linalg.eigh(-np.nan_to_num(hessian[np.ix_(fixed, fixed)]))
        if not np.isfinite(value) or sizes.min(initial=1) <= 0:
            return -1e30, point
        step = axes @ (gradient[fixed] @ axes / sizes)
        step /= max(1, np.abs(step).max(initial=0))
        point[fixed] += step
        return value + gradient[fixed] @ step / 2 - np.log(sizes).sum() / 2, point
