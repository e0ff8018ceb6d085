"""A problem with random terms: its marginal likelihood, and its programs' means over the effects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import jax
import numpy as np
from numpy.typing import NDArray

from occjax.density.terms import compiled_terms, root_at
from occjax.engine.information import Derivatives
from occjax.formulas.terms.base import RandomTerm
from occjax.formulas.terms.learning import outside_curves, with_spans
from occjax.inference.draws import stratified
from occjax.inference.estimate import Estimate, Floats
from occjax.inference.mixed.effects import KnownEffects, known_effects
from occjax.inference.mixed.layout import layout_of, slots
from occjax.inference.mixed.marginal import Marginal
from occjax.inference.mixed.unseen import Listed, given_seen
from occjax.inference.problem import Problem
from occjax.models.model import sized

_DRAWS, _FEWEST_DRAWS, _SITE_DRAWS = 64, 16, 2**18  # a large survey needs fewer for each of its sites
_ERROR_DRAWS = 200
_NODES = {1: (9, 15, 31, 63, 127), 2: (7, 11, 16, 24, 40)}  # for each effect, by the number of effects

Placed = tuple[
    int, RandomTerm, slice
]  # a term with its parameter's number and its place among the coefficients


@dataclass(frozen=True, kw_only=True)
class Mixed(Problem):
    """Each parameter's matrix ends in a column for each of its terms' parameters.

    A curve's coefficients have its columns, so that it is an ordinary term once it is fitted. The
    hyperparameters' columns are zero. The other terms are latent: their effects are no coefficients.
    """

    quadrature: int | None  # nodes for each effect, or None for as many as it takes
    counted: NDArray[np.bool_]  # the sites that the design uses
    listed: Listed | None = None  # if the likelihood is conditional on each species having been seen
    groups: str = "likeliest"  # these two are as in `over`
    evidence: "Mixed | None" = None

    @property
    def terms(self) -> list[Placed]:
        ends = enumerate(np.cumsum(self.widths))
        return [(k, term, span) for k, end in ends for term, span in with_spans(self.random[k], int(end))]

    @property
    def latent(self) -> list[Placed]:
        return [each for each in self.terms if not each[1].is_curve]

    @property
    def kept(self) -> NDArray[np.bool_]:
        """Which coefficients `joint` has."""
        return outside_curves([each[1:] for each in self.terms], sum(self.widths))

    def joint(self) -> Problem:
        kept, matrices = self.kept, self.shared["matrices"]
        own = np.split(kept, np.cumsum(self.widths)[:-1])
        problem = self._with_terms(self.terms)
        shared = problem.shared | {
            "matrices": tuple(matrix[each] for matrix, each in zip(matrices, own, strict=True))
        }
        problem = replace(problem, shared=shared).only(kept)
        return given_seen(problem, self.listed) if self.listed else problem

    def marginal(self, curves: bool = True) -> Marginal:
        """Over the latent effects, and over the curves' unless those are to count as coefficients."""
        terms, problem = (
            (self.terms, self.joint()) if curves else (self.latent, self._with_terms(self.latent))
        )
        rows = [int(np.prod(matrix.shape[1:-1])) for matrix in self.shared["matrices"]]
        layout = layout_of([each[:2] for each in terms], rows, self.counted, "weights" in self.members)
        own = {each.name: getattr(problem, each.name) for each in fields(Problem)}
        own["shared"] = problem.shared | {"terms": problem.shared["terms"]._replace(rows=())}  # as laid out
        nodes = _NODES[layout.shape.widths[0]] if self.quadrature is None else (self.quadrature,)
        return Marginal(**own, layout=layout, nodes=nodes).with_local()

    def plain(self) -> Problem:
        """The problem in which every latent effect is zero."""
        return Problem(*(getattr(self, each.name) for each in fields(Problem)))

    def derivatives(self, points: Floats) -> Derivatives:
        return (
            self.marginal(curves=bool(self.listed)).settled(points)[1]
            if self.latent
            else super().derivatives(points)
        )

    def over_curves(self, params: Floats, loglik: float) -> float:
        return loglik if self.kept.all() else self.marginal().modes(params[:, self.kept]).laplace[0]

    def over(self, groups: str, evidence: Any = None) -> "Mixed":
        return replace(self, groups=groups, evidence=evidence or self.evidence)

    def run(
        self,
        program: Callable[..., Any],
        *settings: Any,
        shared: Any = None,
        how: str = "plain",
        **members: Any,
    ) -> Any:
        if not self.latent or "coef" not in members:
            return self.plain().run(program, *settings, shared=shared, how=how, **members)
        count = int(np.clip(_SITE_DRAWS // self.shape[1], _FEWEST_DRAWS, _DRAWS))
        if self.groups == "new":
            problem = self._in_new_groups(count)
        else:
            count = {"likeliest": 0, "drawn": 1}.get(self.groups, count)
            each = [
                self._draws(known, np.zeros((count, len(known.params))))
                for known in self.known(members["coef"])
            ]
            problem = self.given([np.stack(own) for own in zip(*each, strict=True)])
        return problem.run(program, *settings, shared=shared, how=how, **members)

    def estimated(
        self, found: Estimate, quantity: Callable[..., Any], *settings: Any, **arrays: Any
    ) -> tuple[Any, Any]:
        """For the groups that were surveyed, the SE holds what is unknown of their effects too."""
        values, se = super().estimated(found, quantity, *settings, **arrays)
        if self.groups == "known" and self.latent:
            problem, coef = self.plausible(arrays["coef"][0], found.cov[0], _ERROR_DRAWS)
            draws = problem.run(quantity, *settings, shared=arrays.get("shared"), coef=coef)
            se = jax.tree.map(lambda each, lost: np.std(each, axis=0) + 0 * lost, draws, se)
        return values, se

    def plausible(self, params: Floats, cov: Floats, count: int, member: int = 0) -> tuple[Problem, Floats]:
        problem, coef = self.plain().plausible(params, cov, count, member)
        if not self.latent:
            return problem, coef
        (known,) = self.take([member]).known(params[None])
        effects = [each[:, None] for each in self._draws(known, coef - params)]
        for _, term, span in self.latent:  # what a change in these would do is in the effects
            coef[:, term.hyper(span)] = params[term.hyper(span)]
        return replace(self, members=problem.members).given(effects), coef

    def take(self, index: Any) -> Self:
        return replace(super().take(index), evidence=self.evidence and self.evidence.take(index))

    def known(self, params: Floats) -> list[KnownEffects]:
        """What each member's data say of the latent effects. Copies of a site are taken as one."""
        source, states = self.evidence or self, self.model._states
        model = sized(source.model, source.model._states.seasons, states.size) if states else source.model  # type: ignore[union-attr]
        data = {
            name: each for name, each in source.members.items() if name not in ("weights", "basis", "origin")
        }
        return known_effects(replace(source, model=model, members=data).marginal(curves=False), params)

    def given(self, effects: Sequence[Floats]) -> Problem:
        """The problem with each latent term's effects, shaped (members, draws, groups, effects)."""
        members = self.members | ({"effects": tuple(effects)} if effects else {})
        return replace(self._with_terms(self.latent), members=members)

    def for_simulation(self, seed: int, replicates: range) -> Problem:
        def drawn(replicate: int) -> list[Floats]:
            random = np.random.default_rng([seed, replicate])
            return [
                random.standard_normal((term.effects, term.groups + 1)).T[None] for _, term, _ in self.latent
            ]

        return self.given([np.stack(own) for own in zip(*map(drawn, replicates), strict=True)])

    def _in_new_groups(self, count: int) -> Problem:
        """A site's average does not depend on whom it shares a group with, so each has groups of its own."""
        terms, effects = [], []
        for number, (parameter, term, span) in enumerate(self.latent):
            term = term.alone()
            codes, units = np.where(term.codes < 0, term.groups, np.minimum(term.codes, term.groups)), 1
            if term.places is None:  # otherwise a group has far more effects than one site uses
                slot, units = slots(codes.reshape(-1, codes.shape[-1]))[0], codes.shape[-1]
                codes = (slot * units + np.arange(units)).reshape(codes.shape)
            draws = stratified(count, term.effects * (codes.max() // units + 1), units, number)
            terms.append((parameter, replace(term, codes=codes), span))
            effects.append(draws.reshape(count, term.effects, -1).mT)
        problem = self._with_terms(terms)
        return replace(problem, shared=problem.shared | {"effects": tuple(effects)})

    def _with_terms(self, terms: Sequence[Placed]) -> Problem:
        forms, arrays = compiled_terms(terms, sum(self.widths))
        return replace(self.plain(), forms=forms, shared=self.shared | arrays)

    def _draws(self, known: KnownEffects, changes: Floats) -> list[Floats]:
        """Each term's effects: a draw for each change in the parameters, or the mode if there is none."""
        count, mode, found = len(changes), known.centre, []
        draws = mode + known.errors(count) + changes @ known.given.slopes.T if count else mode[None]
        for number, ((_, term, span), places) in enumerate(zip(self.latent, known.places, strict=True)):
            own, centre, hyper = draws[:, places], mode[places], term.hyper(span)
            if later := term.effects - places.shape[1]:  # a forecast's effects, of which the data say nothing
                coming = stratified(max(count, 2), later, term.groups, 50 + number)[: len(own)].mT * (
                    count > 0
                )
                own, centre = np.concatenate([own, coming], axis=2), np.pad(centre, [(0, 0), (0, later)])
            if changes[:, hyper].any():  # Λv changes with Λ too; to the first order, as for the delta method
                root, turns = root_at(term, known.params[hyper])
                own += (
                    np.einsum("gih,nh->ngi", np.einsum("ijh,gj->gih", turns, centre), changes[:, hyper])
                    @ np.linalg.pinv(root).T
                )
            unseen = max(term.codes.max() + 1 - term.groups, 0) + 1  # the last is for rows without a group
            fresh = stratified(max(count, 2), term.effects, unseen, number)[: len(own)].mT * (count > 0)
            found.append(np.concatenate([own, fresh], axis=1))
        return found
