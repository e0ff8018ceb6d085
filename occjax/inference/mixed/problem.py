"""A problem with random terms, and how its programs are run when the groups' effects are not known."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import jax
import numpy as np

from occjax.errors import InputError
from occjax.formulas.terms.groups import Grouped, slots
from occjax.formulas.terms.learning import Random, with_spans
from occjax.inference.draws import stratified
from occjax.inference.estimate import Floats, take
from occjax.inference.mixed.posterior import posterior_of
from occjax.inference.problem import Problem

_DRAWS, _FEWEST_DRAWS, _SITE_DRAWS = 64, 16, 2**18  # a large survey needs fewer for each of its sites


@dataclass(frozen=True)
class Mixed(Problem):
    """Each parameter's matrix ends in a column for each of its terms' parameters.

    A smooth's coefficients have its columns, so that it is an ordinary term once it is fitted. The other
    columns are zero. A program is run on the ordinary problems that draws of the groups' effects give.
    """

    random: tuple[tuple[Random, ...], ...] = ()  # for each parameter
    quadrature: int | None = None  # nodes for each effect, or None for as many as it takes
    groups: str | None = None  # these two are as in `over`
    evidence: Any = None

    def terms(self, kind: Any = Random) -> Iterator[tuple[Any, int, slice]]:
        """Each term, with its parameter's number and its own place among the fit's parameters."""
        for parameter, end in enumerate(np.cumsum(self.widths)):
            for term, span in with_spans(self.random[parameter], int(end)):
                if isinstance(term, kind):
                    yield term, parameter, span

    @property
    def is_fixed(self) -> np.ndarray:
        """Which parameters are ordinary coefficients."""
        mask = np.ones(sum(self.widths), bool)
        for _, _, span in self.terms():
            mask[span] = False
        return mask

    def over(self, groups: str, evidence: Any = None) -> "Mixed":
        return replace(self, groups=groups, evidence=self.evidence if evidence is None else evidence)

    def plain(self) -> Problem:
        """The problem in which every group's effects are zero."""
        return Problem(*(getattr(self, each.name) for each in fields(Problem)))

    def run(self, program: Callable[..., Any], *settings: Any, shared: Any = None, **members: Any) -> Any:
        if not any(self.terms(Grouped)):
            return self.plain().run(program, *settings, shared=shared, **members)
        if self.groups is None:
            raise InputError(
                "This is not available for a model with random effects. Refit it without them, or with the "
                "groups as a factor, such as C(observer)."
            )

        def mean(problems: Iterable[Problem], members: Any) -> Any:
            total, count = None, 0
            for count, problem in enumerate(problems, 1):
                found = problem.run(program, *settings, shared=shared, **members)
                total = found if count == 1 else jax.tree.map(np.add, total, found)
            return total if count == 1 else jax.tree.map(lambda leaf: leaf / count, total)

        if self.groups == "new":
            return mean(map(self._given, self._new_effects(self._draws)), members)
        each = [mean(self.given_data(k, coef), take(members, [k])) for k, coef in enumerate(members["coef"])]
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *each)

    def given_data(self, member: int, params: Floats) -> Iterator[Problem]:
        """One member's ordinary problems, at draws of the effects given the data, or at their mode."""
        count = {"likeliest": 0, "drawn": 1}.get(str(self.groups), self._draws)
        return self._with_known_groups(member, params, np.zeros((count, len(params))))

    def plausible(self, params: Floats, cov: Floats, count: int) -> Iterator[tuple[Problem, Floats]]:
        if not any(self.terms(Grouped)):
            return self.plain().plausible(params, cov, count)
        changes = np.array([coef - params for _, coef in super().plausible(params, cov, count)])
        return zip(self._with_known_groups(0, params, changes), params + changes, strict=True)

    def with_new_groups(self, params: Floats, seed: int, replicates: range) -> Problem:
        """A member for each replicate, with effects in its offsets that depend on the seed and its number."""
        each = []
        for replicate in replicates:
            random, effects = np.random.default_rng([seed, replicate]), []
            for term, _, span in self.terms(Grouped):
                own = term.root(params[span]) @ random.standard_normal((term.effects, len(term.levels) + 1))
                effects.append(own[:, np.maximum(term.codes, -1)])
            each.append(self._offsets(effects))
        shared = {name: value for name, value in self.shared.items() if name != "offsets"}
        return replace(
            self.plain(), members={"offsets": tuple(map(np.stack, zip(*each, strict=True)))}, shared=shared
        )

    @property
    def _draws(self) -> int:
        return int(np.clip(_SITE_DRAWS // self.shape[1], _FEWEST_DRAWS, _DRAWS))

    def _offsets(self, effects: Sequence[Floats]) -> tuple[Floats, ...]:
        """With each grouped term's effects, which are given for every row."""
        offsets = list(self.shared["offsets"])
        for (term, parameter, _), own in zip(self.terms(Grouped), effects, strict=True):
            offsets[parameter] = offsets[parameter] + np.sum(term.columns * own, axis=0)
        return tuple(offsets)

    def _given(self, effects: Sequence[Floats]) -> Problem:
        """Given standard normal effects, a predictor is linear in L's entries, so those get columns too."""
        matrices = [matrix.copy() for matrix in self.shared["matrices"]]
        firsts = np.cumsum([0, *self.widths])
        for (term, parameter, span), own in zip(self.terms(Grouped), effects, strict=True):
            columns = term.columns[term.entries[0]] * own[term.entries[1]]
            matrices[parameter][span.start - firsts[parameter] : span.stop - firsts[parameter]] = columns
        return replace(self.plain(), shared=self.shared | {"matrices": tuple(matrices)})

    def _new_effects(self, count: int) -> Iterator[list[Floats]]:
        """A site's average does not depend on whom it shares a group with, so each site has its own draws."""
        pieces = []
        for number, (term, _, _) in enumerate(self.terms(Grouped)):
            slot, groups = slots(np.where(term.codes < 0, len(term.levels), term.codes))
            draws = stratified(count, term.effects * len(groups), groups.shape[1], number)
            pieces.append((draws.reshape(count, term.effects, *groups.shape), slot[None], term.columns.shape))
        for k in range(count):
            yield [np.take_along_axis(draws[k], slot, axis=1).reshape(shape) for draws, slot, shape in pieces]

    def _with_known_groups(self, member: int, params: Floats, changes: Floats) -> Iterator[Problem]:
        """A draw for each change in the parameters, or the mode if there is none. Unseen groups are new."""
        own, count = self.take([member]), len(changes)
        data = {name: each for name, each in own.members.items() if name != "weights"}  # copies are alike
        data |= {} if self.evidence is None else {"y": self.evidence[[member]]}
        posterior = posterior_of(replace(own, members=data), 0, params)  # type: ignore[arg-type]
        errors = posterior.errors(count) if count else np.zeros((1, len(posterior.effects)))
        fresh = list(self._new_effects(_FEWEST_DRAWS))
        for k, change in enumerate(changes if count else np.zeros((1, len(params)))):
            error = errors[k] + (posterior.jacobian @ change if change.any() else 0)
            effects = []
            for (term, _, span), places, new in zip(
                self.terms(Grouped), posterior.places, fresh[k % len(fresh)], strict=True
            ):
                root = term.root(params[span])
                modes, gaps = posterior.effects[places.T], error[places.T]
                known = root @ (modes + gaps) + term.root(change[span]) @ modes
                unseen = np.tensordot(root, new, 1) * (count > 0)
                effects.append(np.where(term.codes >= 0, known[:, np.maximum(term.codes, 0)], unseen))
            yield replace(
                self.plain(), members=own.members, shared=self.shared | {"offsets": self._offsets(effects)}
            )
