"""Climb a marginal likelihood, whose gradient is exact, and whose Hessian is from differences of that."""

from typing import NamedTuple, Protocol

import numpy as np

from occjax.engine.diagnosis import Diagnosis, diagnose
from occjax.engine.information import Derivatives
from occjax.engine.status import CONVERGED
from occjax.inference.estimate import Floats
from occjax.inference.mixed.marginal import EXACT, Point

_MAX_STEPS = 200
_NEAR = 1e-7  # a gain that is left to one last step of Newton's method
_DIFFERENCE = 1e-4
_FLAT = 1e-7  # the share of a coordinate's curvature that differences cannot tell from none


class Place(NamedTuple):
    x: Floats
    value: float
    gradient: Floats
    point: Point


class Surface(Protocol):
    @property
    def is_sd(self) -> np.ndarray:
        """Which coordinates give the same value with either sign."""

    def __call__(self, x: Floats, near: Place | None, tolerance: float) -> Place | None:
        """The place at x, with a mode that is so exact, or None outside the domain."""


def climb(surface: Surface, here: Place, inverse: Floats, enough: float = _NEAR) -> tuple[Place, Floats]:
    """BFGS, from a guess at the inverse information. Gives the end, and a better guess."""
    for steps in range(_MAX_STEPS):
        step: Floats = inverse @ here.gradient
        if (promised := float(here.gradient @ step)) < enough and (steps or not promised):
            break
        step = _bounded(step, here, surface.is_sd)
        if (there := _along(surface, here, step, min(max(3e-3 * promised**0.5, EXACT), 0.01))) is None:
            break
        moved, bent = there.x - here.x, here.gradient - there.gradient
        if (curvature := moved @ bent) > 0:
            if promised > 1:  # far from the top, a step that fell short says that all others would too
                inverse = inverse * np.clip(curvature / (bent @ inverse @ bent), 1, 2)
            turn = np.eye(len(step)) - np.outer(moved, bent) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(moved, moved) / curvature
        else:
            inverse = 2 * inverse
        here = there
    return here, inverse


def finish(surface: Surface, here: Place) -> tuple[Place, Floats | None]:
    """Go on until the Hessian agrees that this is the top. Gives the end, and that Hessian if it does."""
    for _ in range(6):
        here = surface(here.x, here, EXACT) or here
        if (hessian := _hessian(surface, here)) is None:
            break
        units = _units(hessian)
        sizes, axes = np.linalg.eigh(-hessian / np.outer(units, units))
        axes = axes / units[:, None]
        inverse = (axes / np.maximum(np.abs(sizes), _FLAT)) @ axes.T
        # On the way to infinity the gain vanishes too, but the step stays long until the curvature is gone.
        step = axes @ np.where(sizes > _FLAT, here.gradient @ axes / sizes, 0)
        if sizes[0] < -100 * _FLAT:  # a saddle, as an SD of zero can be: the gradient shows no way up
            away = 0.3 * axes[:, 0] / np.abs(axes[:, 0]).max()
            here = _along(surface, here, away * np.copysign(1, away @ here.gradient), EXACT) or here
        elif here.gradient @ inverse @ here.gradient < 10 * _NEAR and np.abs(step).max() < 1e-3:
            return _along(surface, here, step, EXACT) or here, hessian
        here = climb(surface, here, inverse, enough=1e-11)[0]
    return here, None


def classified(surface: Surface, here: Place, hessian: Floats, free: np.ndarray, origin: Floats) -> Diagnosis:
    """What kind of top this is, in the `free` coordinates. `origin` is well away from any boundary."""
    hessian = hessian[np.ix_(free, free)]
    units = _units(hessian)
    if np.all(np.linalg.eigvalsh(-hessian / np.outer(units, units)) > 1.2 * _FLAT):
        return Diagnosis(np.int8(CONVERGED), np.linalg.inv(-hessian), 0 * hessian, 0 * units)  # type: ignore[arg-type]

    def values(points: Floats) -> Floats:
        whole = np.tile(here.x, (len(points), 1))
        whole[:, free] = points
        return np.array([place.value if (place := surface(x, here, EXACT)) else -np.inf for x in whole])

    top = Derivatives(np.float64(here.value), here.gradient[free], hessian)  # type: ignore[arg-type]
    found = diagnose(values, top, here.x[free], origin[free], units**2 * _FLAT / 1e-9)  # type: ignore[arg-type]
    # The flat directions come first, and are in those units.
    return found._replace(flat=np.linalg.qr(found.flat / units[:, None])[0] * found.flat.any(axis=0))


def _bounded(step: Floats, here: Place, is_sd: np.ndarray) -> Floats:
    """The likelihood of a large SD curves upwards, which would throw a step far beyond zero."""
    step = step * min(1, (1 + np.abs(here.x).max() / 2) / np.abs(step).max())
    most = 0.55 * np.abs(here.x) + 0.05
    short = np.where(is_sd & (step * here.x < 0), np.clip(step, -most, most), step)
    return short if short @ here.gradient > 0.1 * step @ here.gradient else step


def _along(surface: Surface, here: Place, step: Floats, tolerance: float) -> Place | None:
    noise = 1e-10 + 1e-13 * abs(here.value)
    for _ in range(12):
        there, slope = surface(here.x + step, here, tolerance), here.gradient @ step
        gain = -np.inf if there is None else there.value - here.value
        if gain > 1e-4 * slope - noise:
            return there
        step = step * np.clip(slope / (2 * (slope - gain)), 0.1, 0.5)  # the top of a parabola
    return None


def rough_inverse(surface: Surface, here: Place) -> Floats:
    """A first guess at the inverse information."""
    hessian = _differences(surface, here, _DIFFERENCE)
    sizes, axes = np.linalg.eigh(np.eye(len(here.x)) if hessian is None else hessian)
    return (axes / np.maximum(np.abs(sizes), 1)) @ axes.T


def _hessian(surface: Surface, here: Place) -> Floats | None:
    """Differences to one side serve unless some direction is nearly flat."""
    if (ahead := _differences(surface, here, _DIFFERENCE)) is None:
        return None
    if np.linalg.eigvalsh(-ahead / np.outer(_units(ahead), _units(ahead)))[0] > 0.1:
        return ahead
    behind = _differences(surface, here, -_DIFFERENCE)
    return None if behind is None else (ahead + behind) / 2


def _differences(surface: Surface, here: Place, length: float) -> Floats | None:
    """The modes are left where they are predicted to be, as the error of that is of the second order."""
    rows = []
    for step in length * np.eye(len(here.x)):
        if (there := surface(here.x + step, here, np.inf)) is None:
            return None
        rows.append((there.gradient - here.gradient) / length)
    return (np.array(rows) + np.transpose(rows)) / 2


def _units(hessian: Floats) -> Floats:
    return np.sqrt(np.maximum(np.abs(np.diagonal(hessian)), 1))
