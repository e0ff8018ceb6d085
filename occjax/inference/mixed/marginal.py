"""A batch of marginal likelihoods, which Newton's method climbs as it does any others."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from occjax.density.density import Density
from occjax.engine.batch import Effort
from occjax.engine.information import Derivatives
from occjax.engine.newton import Ascent, newton
from occjax.inference.estimate import Floats
from occjax.inference.mixed import integral
from occjax.inference.mixed.arrow import Effects, inverted
from occjax.inference.mixed.joint import Joint, joint_of
from occjax.inference.mixed.layout import WIDE, Arrangement, Layout, Shape
from occjax.inference.mixed.local import local_of
from occjax.inference.mixed.mode import followed, mode_of, mode_slopes, moved, zero_effects
from occjax.inference.mixed.pieces import over_pieces, zeros_by_piece
from occjax.inference.padding import ByCoefficient
from occjax.inference.problem import Ends, Problem, by_coefficient

SETTLED = 1e-4  # a change in the log-likelihood, from one number of nodes to the next
FALSE_PEAK = 4.0  # a `looseness` at which a climb is given up
_BRIEF = 2**14  # cells
_NEAR = 2e-3  # a step over which a dear Hessian is kept
_FIRST_LEG = 8  # steps. A climb that takes far more may be heading for a false peak.
_LONGEST_LEG = 30  # steps. Each is dear, and only a climb that will fail takes more.


@dataclass(frozen=True, kw_only=True)
class Marginal(Problem):
    """Its coefficients are the fixed ones and the hyperparameters."""

    layout: Layout
    nodes: tuple[int, ...]  # for each effect: the number in use, and any that may follow. 1 is Laplace.

    @property
    def cells(self) -> int:
        width, border = self.layout.shape.widths
        directions, _, sites = self.layout.arrangement.inner.shape
        matrices = (self.layout.shape.blocks * width * (width + border) + border**2) // sites
        return 4 * (super().cells * directions + matrices)

    @property
    def is_brief(self) -> bool:
        return self.padded and self.cells * self.shape[1] <= _BRIEF

    @property
    def hessian(self) -> str:
        """How it is found. See `integral.derivatives`."""
        if max(self.layout.shape.widths) > WIDE:
            return "forward"
        is_narrow = len(self.layout.arrangement.inner) <= 2 or self.layout.arrangement.local is not None
        return "exact" if is_narrow and self._is_table and not self.is_brief else "central"

    @property
    def _is_table(self) -> bool:
        """Only for a few states in one season are the fourth derivatives quick to compile."""
        states = self.model._states
        return states is not None and not (states.numbered or states.sources) and states.seasons == 1

    def with_local(self) -> "Marginal":
        """With what local.py needs, where that is quicker."""
        arrangement = self.layout.arrangement
        if self.padded or not self._is_table or max(self.layout.shape.widths) > WIDE:
            return self
        matrices = [  # a row that no visit depends on needs no direction
            matrix * terms[0].rows if terms else matrix
            for matrix, terms in zip(self.shared["matrices"], self.random, strict=True)
        ]
        local = local_of(matrices, arrangement.directions, arrangement.order.ravel())
        return replace(self, layout=self.layout._replace(arrangement=arrangement._replace(local=local)))

    def finer(self) -> "Marginal":
        return replace(self, nodes=self.nodes[1:] or self.nodes)

    def settled(self, points: Floats) -> tuple["Marginal", Derivatives]:
        """The problem with as many nodes as these points need, and its derivatives there."""
        marginal, here = self, self.at(points)
        while len(marginal.nodes) > 1:
            marginal, before = marginal.finer(), here
            if not np.any(
                np.abs(np.nan_to_num((here := marginal.at(points)).value) - np.nan_to_num(before.value))
                > SETTLED
            ):
                break
        return marginal, here

    def heights(self, points: Floats) -> Floats:
        """The values of `at`, without the work of a Hessian where that is dear."""
        return self.climb(points, 1, curved=False).here.value

    def climb(self, starts: Floats, max_steps: int, curved: bool = True) -> Ends:
        rule = None
        if self.nodes[0] > 1:
            rule = integral.gauss_hermite(self.nodes[0], self.layout.shape.widths[0], self.nodes[-1])
        shared = {
            "rule": rule,
            "max_steps": np.int32(min(max_steps, _LONGEST_LEG)),
            "curved": np.bool_(curved),
        }
        ends = self.on_joint(_climb, self.hessian, start=starts, shared=shared)
        is_prone = any(term.has_false_peaks for terms in self.random for term in terms)
        suspect = (is_prone & (max_steps > 1)) | (~ends.stopped & (max_steps > _FIRST_LEG) & (rule is None))
        if suspect.any():
            is_false = suspect & ~(self.modes(self.coefficients(ends.params)).looseness < FALSE_PEAK)
            ends.here.value[is_false], ends.regular[is_false], ends.stopped[is_false] = -np.inf, False, True
        return ends

    def modes(self, coef: Floats) -> "Conditional":
        return self.on_joint(
            _conditional, any(term.is_skewed for terms in self.random for term in terms), coef=coef
        )

    def on_joint(self, program: Any, *settings: Any, shared: Any = None, **members: Any) -> Any:
        """`run`, for a program that takes a `Joint` in place of the density."""
        shared = (shared or {}) | {"arrangement": self.layout.arrangement}
        # Fourth derivatives would take up to five times as long to optimise fully, and gain under a tenth.
        effort: Effort | None = None if self.layout.arrangement.local is None else "some"
        return self.run(
            _on_joint, program, self.layout.shape, *settings, shared=shared, effort=effort, **members
        )


class Conditional(NamedTuple):
    """The normal approximation to the effects, given the data and the coefficients."""

    effects: Any  # the mode: in one vector, with each block's and then the border's. NaN if there is none.
    slopes: Any  # (effects, coefficients): how the mode moves
    inverse: Any  # their covariance, as in arrow.py
    information: Any  # of the data about each effect, on the scale of the predictors
    laplace: Any  # the marginal log-likelihood
    skew: Any  # their mean less the mode, if a term asks for it

    @property
    def looseness(self) -> Floats:
        """For each member, the largest variance of any combination of the effects, which is 1 without data.

        Much more means that the log joint is nearly flat at its mode. Laplace's approximation takes it to
        stay so, and has a peak there that the likelihood lacks.
        """
        blocks, _, corner, _ = map(np.nan_to_num, self.inverse)
        largest = [np.linalg.eigvalsh(each).reshape(len(each), -1) for each in (blocks, corner)]
        return np.hstack(largest).max(axis=1)


class _Memory(NamedTuple):
    """The last mode, from which the next is predicted."""

    coef: Array
    effects: Effects
    slopes: Effects
    is_first: Array
    hessian: Array
    drift: Array  # how far the coefficients have moved since that was computed


def _on_joint(
    density: Density, program: Any, shape: Shape, *settings: Any, arrangement: Arrangement, **arrays: Any
) -> Any:
    return program(joint_of(density, shape, arrangement), *settings, **arrays)


def _climb(
    joint: Joint, hessian: str, start: Array, rule: integral.Rule | None, max_steps: Array, curved: Array
) -> Ascent:
    density = joint.density
    moves = True if density.basis is None else jnp.any(density.basis != 0, axis=1)

    def derivatives(point: Array, last: _Memory) -> tuple[Derivatives, _Memory]:
        coef = density.coefficients(point)
        change = coef - last.coef
        drift = last.drift + jnp.max(jnp.abs(change))
        is_kept = (drift < _NEAR) & (hessian == "forward")

        def of_piece(piece: Joint, effects: Effects, slopes: Effects) -> Any:
            expected = moved(effects, slopes, change / jnp.maximum(2 * jnp.max(jnp.abs(change)), 1))
            mode = mode_of(piece, coef, expected, last.is_first)
            if piece.arrangement.local is not None:
                mode = mode._replace(effects=followed(piece, coef, mode, mode.effects))
                piece = piece.expanded_at(coef, mode.effects)
            slopes = mode_slopes(piece, coef, mode)
            here = integral.derivatives(piece, rule, coef, mode, slopes, hessian, moves & curved & ~is_kept)
            return here, (mode.effects, slopes)

        here, (effects, slopes) = over_pieces(of_piece, joint, last.effects, last.slopes)
        here = here._replace(hessian=jnp.where(is_kept, last.hessian, here.hessian))
        memory = _Memory(coef, effects, slopes, jnp.array(False), here.hessian, drift * is_kept)
        return density.in_point(coef, here), memory

    zero, still = Effects(*zeros_by_piece(joint)), Effects(*zeros_by_piece(joint, len(start)))
    memory = _Memory(start, zero, still, jnp.array(True), jnp.zeros(start.shape * 2), jnp.ones(()))
    return by_coefficient(newton(derivatives, start, scale=density.scale, max_steps=max_steps, memory=memory))


def _conditional(joint: Joint, skewed: bool, coef: Array) -> Conditional:
    def flat(effects: Effects) -> Array:
        return jnp.where(
            mode.found & jnp.isfinite(laplace), jnp.append(effects.inner, effects.border), jnp.nan
        )

    mode = mode_of(joint, coef, zero_effects(joint), True)
    laplace = joint.total(mode.by_block, mode.effects) - mode.inverse.log_det / 2
    blocks, _, corner = joint.information(coef, mode.effects)[2]
    information = Effects(jnp.diagonal(blocks, axis1=1, axis2=2), jnp.diagonal(corner))
    slopes = ByCoefficient(jax.vmap(flat)(mode_slopes(joint, coef, mode)).T)
    skew = zero_effects(joint)
    if skewed:  # to the first order in the log joint's third derivatives (Tierney & Kadane 1986)
        tilt = jax.grad(lambda at: -inverted(joint.expansion(coef, at)[2], joint.copies).log_det / 2)
        skew = mode.inverse.times(tilt(mode.effects), joint.copies)
    return Conditional(flat(mode.effects), slopes, mode.inverse, flat(information), laplace, flat(skew))
