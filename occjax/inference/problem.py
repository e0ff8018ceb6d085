"""A batch of likelihoods to maximise, and the compiled programs that work on one of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from occjax.density.density import Density
from occjax.density.sites import Sites
from occjax.density.terms import Form
from occjax.engine.batch import CACHE_CELLS, Effort, chunk_size, run_batch
from occjax.engine.first_order import approach
from occjax.engine.information import Derivatives
from occjax.engine.newton import Ascent, newton
from occjax.formulas.terms.base import RandomTerm
from occjax.inference import padding
from occjax.inference.draws import stratified
from occjax.inference.estimate import Estimate, Floats, nonlinear, take
from occjax.inference.padding import ByCoefficient
from occjax.models.inspection import Inspection
from occjax.models.model import Model

CURVATURE = 0.1  # of the log-likelihood in a whitened coefficient: a typical site's share
_BRIEF, _BRIEF_IN_ALL = 2**15, 2**18  # the work of a member, and of all members and draws together
Ends: TypeAlias = Any  # an `Ascent` of NumPy arrays, with a leading axis of members


@dataclass(frozen=True)
class Problem:
    """One model on many datasets, or under many restrictions.

    The fields of `Sites`, and those of `Density` after them, are found by name in `members`
    if they differ between members and in `shared` if they do not. So are any `effects`, over whose draws a
    program is averaged.
    """

    model: Model
    inspection: Inspection
    members: dict[str, Any]
    shared: dict[str, Any]
    transform: Floats  # from the whitened coefficients to the user's
    padded: bool = False  # compiling takes longer than running, so similar problems share a program
    concave: bool = False  # then there is only one maximum to find
    random: tuple[tuple[RandomTerm, ...], ...] = ()  # for each parameter
    forms: tuple[Form, ...] = ()  # of the terms whose arrays are in `shared`
    scouting: bool = False  # for further starts, which are many and seldom win, so last digits may vary

    negligible: ClassVar[float] = 1e-10  # the number of sites expected in the highest state that is summed

    def take(self, index: Any) -> Self:
        return replace(self, members=take(self.members, index))

    def over(self, groups: str, evidence: Any = None) -> "Problem":
        """The problem whose programs give their mean over any random effects.

        The groups are "new", or "known" from each member's data or from that of the problem `evidence`.
        Those can instead be at their "likeliest" effects, or "drawn" once.
        """
        return self

    def plausible(self, params: Floats, cov: Floats, count: int, member: int = 0) -> tuple["Problem", Floats]:
        """One member's problem with a member for each draw of any effects, and the coefficients' draws."""
        sizes, axes = np.linalg.eigh(cov)
        noise = stratified(count, 1, len(params), 100)[:, 0] * np.sqrt(np.maximum(sizes, 0))
        return self.take([member] * count), params + noise @ axes.T

    def over_curves(self, params: Floats, loglik: float) -> float:
        """A fit's log-likelihood, with the effects of any curves integrated out too."""
        return loglik

    def joint(self) -> "Problem":
        """The problem whose densities take the effects of every random term, a curve's too."""
        return self

    def density(self) -> Density:
        """The first member's, with NumPy arrays."""
        return _density(self.model, self.shape[1], self.forms, self.shared | take(self.members, 0))

    def for_simulation(self, seed: int, replicates: range) -> "Problem":
        """With new effects of any random terms, which depend on the seed and the replicate's number alone."""
        return self

    def restricted(self, basis: Floats, origin: Floats | None = None) -> "Problem":
        """The problem with coefficients origin + basis @ x, for each basis. A single dataset serves them all.

        A basis is square, and its columns are orthonormal or zero, so all share one program.
        """
        members = {"basis": basis, "origin": np.zeros(basis.shape[:2]) if origin is None else origin}
        if len(self.members["y"]) > 1 or self.padded:
            own = self.members if len(self.members["y"]) > 1 else take(self.members, [0] * len(basis))
            return replace(self, members=own | members)
        return replace(self.shared_by_all(), members=members)

    def trimmed(self, sites: int) -> Self:
        """With less padding, for a program that takes far longer to run than to compile."""

        def trim(arrays: dict[str, Any]) -> dict[str, Any]:
            own = {name: arrays[name] for name in arrays.keys() & Sites._fields}
            return arrays | jax.tree.map(lambda leaf: leaf[..., : -(-sites // 8) * 8], own)

        return replace(self, members=trim(self.members), shared=trim(self.shared), padded=False)

    def shared_by_all(self) -> Self:
        """With the only member's data shared, so that a program can be run on other members."""
        return replace(self, members={}, shared=self.shared | take(self.members, 0))

    def only(self, kept: NDArray[np.bool_]) -> Self:
        """With its transform, prior and restrictions cut down to some of the coefficients."""
        members, shared = (padding.cut_down(each, kept) for each in (self.members, self.shared))
        return replace(self, members=members, shared=shared, transform=self.transform[np.ix_(kept, kept)])

    def points(self, coef: Floats) -> Floats:
        """For each member, the x that comes nearest to some coefficients."""
        if "basis" not in self.members:
            return coef
        return np.einsum("nk,nkj->nj", coef - self.members["origin"], self.members["basis"])

    def coefficients(self, points: Floats) -> Floats:
        """The inverse of `points`."""
        if "basis" not in self.members:
            return points
        return self.members["origin"] + np.einsum("nkj,nj->nk", self.members["basis"], points)

    @property
    def shape(self) -> tuple[int, int]:
        """Visits, and padded sites."""
        return (self.members | self.shared)["y"].shape[-2:]

    @property
    def sites(self) -> float:
        """How many count."""
        return self.shared["scale"] / CURVATURE

    @property
    def widths(self) -> list[int]:
        """The number of each parameter's coefficients."""
        return [len(matrix) for matrix in self.shared["matrices"]]

    @property
    def cells(self) -> int:
        """Roughly how many numbers one site's share of a working array has."""
        if (states := self.model._states) is None:
            return self.shape[0] if self.model._own_derivatives else 2 * self.inspection.cells
        if states.marginal:
            return 4 * self.shape[0]
        return self.shape[0] * max(1, states.size // 2) * (2 if states.seasons > 1 else 1)

    @property
    def work(self) -> int:
        """Roughly what one evaluation of a member's derivatives costs, in cells."""
        products = sum(len(matrix) * matrix.size for matrix in self.shared["matrices"])
        return self.cells * self.shape[1] + (products + sum(self.widths) ** 3) // 128

    @property
    def is_brief(self) -> bool:
        """Whether its programs would take longer to optimise than that could save."""
        states = self.model._states
        transitions = states.size**2 * self.shape[1] if states and states.in_matrices else 0
        return self.padded and self.work + transitions <= _BRIEF

    def climb(self, starts: Floats, max_steps: int) -> Ends:
        """Newton's method for each member."""
        return self.run(_climb, start=starts, shared={"max_steps": np.int32(max_steps)})

    def at(self, points: Floats) -> Derivatives:
        """Each member's derivatives, by a climb of one step, which spares a program. −inf unless finite."""
        return self.climb(points, 1).here

    def derivatives(self, points: Floats) -> Derivatives:
        """The same, but even where the value is not finite."""
        return self.run(_derivatives, start=points)

    def estimated(
        self, found: Estimate, quantity: Callable[..., Any], *settings: Any, **arrays: Any
    ) -> tuple[Any, Any]:
        """A quantity's values and their SEs, by the delta method. The arguments are those of `run`.

        A quantity is a program that takes `coef`, and gives vectors in any pytree.
        """
        values, jacobians = self.run(quantity, *settings, how="linearised", **arrays)
        pairs = jax.tree.map(lambda *each: nonlinear(found, *each), values, jacobians)
        return jax.tree.transpose(jax.tree.structure(values), jax.tree.structure((0, 0)), pairs)

    def run(
        self,
        program: Callable[..., Any],
        *settings: Any,
        shared: Any = None,
        how: str = "plain",
        chunk: int | None = None,
        effort: Effort | None = None,
        **members: Any,
    ) -> Any:
        """`program(density, *settings, **member, **shared)` for each member.

        Arguments named `coef` or `start` are coefficients. Results that are must say so, as `ByCoefficient`.
        `how` is "linearised" for the Jacobian in `coef` too, and "in logarithms" if the result is the
        logarithm of what should be averaged over any effects. A `chunk` of 1 suits a program with loops.
        By default, `effort` suits a program that costs no more than a climb.
        """
        own, common = {"data": self.members, "own": members}, {"design": self.shared, "common": shared or {}}
        live = padding.live_columns(self.widths) if self.padded else None
        if live is not None:
            own, common = padding.widened(own, common, self.widths)
        block, matrices = self.shape[1], common["design"]["matrices"]
        design = sum(matrix.size for matrix in matrices) // block
        while block * max(self.cells, min(design, 128)) > CACHE_CELLS and block % 2 == 0 and block > 64:
            block //= 2
        effort = effort or self._effort(len(jax.tree.leaves(own)[0]))
        chunk, turns = self._pace(program) if chunk is None else (chunk, 1)
        settings, version = (
            (program, self.model, block, self.forms, how, *settings),
            self.inspection.fingerprint,
        )
        return padding.narrowed(run_batch(_call, settings, own, common, chunk, version, effort, turns), live)

    def _pace(self, program: Callable[..., Any]) -> tuple[int, int]:
        """How many members run side by side, and how many such chunks one after the other."""
        work = self.cells * self.shape[1] if sum(self.widths) <= 32 else 4 * self.work
        if self.padded:  # a single fit has one member at a time, but for its further starts
            return 1, chunk_size(work // 16, most=8) if program is _climb else 1
        chunk = chunk_size(2 * work)
        chunk = 1 if program is come_near or chunk <= 4 else chunk  # those would only wait for each other
        return chunk, chunk_size(work * chunk // 16)

    def _effort(self, members: int) -> Effort:
        effects = (self.members | self.shared).get("effects")
        draws = effects[0].shape[-3] if effects else 1
        if not self.is_brief or members * draws * self.work > _BRIEF_IN_ALL:
            return "full"
        return "growing" if self.scouting else "none"


def holding(rows: Floats) -> Floats:
    """For each row, the basis of all that may vary while that combination of the coefficients is held."""
    bases = np.linalg.qr(rows[:, :, None], mode="complete")[0]
    bases[:, :, 0] = 0
    return bases


def _density(model: Model, block: int, forms: tuple[Form, ...], arrays: dict[str, Any]) -> Density:
    sites = Sites(*(arrays.pop(name, None) for name in Sites._fields))
    return Density(model, block, forms, sites, **arrays)


def _call(
    program: Callable[..., Any],
    model: Model,
    block: int,
    forms: tuple[Form, ...],
    how: str,
    *settings: Any,
    data: dict,
    design: dict,
    own: dict,
    common: dict,
) -> Any:
    arrays, arguments = data | design, own | common
    draws = arrays.pop("effects", None)
    density = _density(model, block, forms, arrays)

    def given(effects: Any) -> Any:
        def at(coef: Array) -> Any:
            own = density if effects is None else density.given(coef, effects)
            return program(own, *settings, **arguments | {"coef": coef})

        if how == "linearised":
            jacobians, values = jax.jacfwd(lambda coef: (at(coef),) * 2, has_aux=True)(arguments["coef"])
            return values, jax.tree.map(ByCoefficient, jacobians)
        return at(arguments["coef"]) if "coef" in arguments else program(density, *settings, **arguments)

    if draws is None:
        return given(None)
    if how == "in logarithms":
        return jax.nn.logsumexp(jax.lax.map(given, draws), axis=0) - np.log(len(draws[0]))
    return _mean(given, draws)


def _mean(function: Callable[[Any], Any], draws: Any) -> Any:
    """Summed as it goes, since one draw's result may be large."""
    first, count = take(draws, 0), len(draws[0])
    if count == 1:
        return function(first)
    zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape), jax.eval_shape(function, first))

    def add(so_far: Any, draw: Any) -> tuple[Any, None]:
        return jax.tree.map(lambda total, leaf: total + leaf / count, so_far, function(draw)), None

    return jax.lax.scan(add, zeros, draws)[0]


def _climb(density: Density, start: Array, max_steps: Array) -> Ascent:
    return by_coefficient(newton(density.derivatives, start, scale=density.scale, max_steps=max_steps))


def by_coefficient(end: Ascent) -> Ascent:
    marked: Any = ByCoefficient
    return end._replace(
        params=marked(end.params),
        here=_marked(end.here),
        cov=marked(end.cov, 2),
        fading=marked(end.fading),
    )


def come_near(density: Density, optimiser: Any, start: Array) -> ByCoefficient:
    return ByCoefficient(
        approach(
            lambda point: density.log_joint(density.coefficients(point)), start, density.scale, optimiser
        )
    )


def _derivatives(density: Density, start: Array) -> Derivatives:
    return _marked(density.derivatives(start))


def _marked(here: Derivatives) -> Any:
    return Derivatives(here.value, ByCoefficient(here.gradient), ByCoefficient(here.hessian, 2))  # type: ignore[arg-type]
