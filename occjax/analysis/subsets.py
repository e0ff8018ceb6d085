"""The sub-models of one parameter's candidate terms, as masks on its largest design."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from occjax.data.survey import Survey
from occjax.errors import InputError
from occjax.formulas.design import Part, parse_for
from occjax.formulas.formula import Term, terms_of
from occjax.formulas.terms.syntax import split
from occjax.inference.estimate import Floats

MAX_MODELS = 2**16


def expand(survey: Survey, parameter: str, terms: Any, level: str) -> list[str]:
    """The terms that a list or a formula stands for, with the margins of each interaction added."""
    if not isinstance(terms, str | list | tuple) or not all(isinstance(term, str) for term in terms):
        raise InputError(
            f'Give the terms for {parameter} as a list, such as ["elev", "forest"], not {terms!r}.'
        )
    formula = terms if isinstance(terms, str) else " + ".join(term.strip(" ~") for term in terms)
    fixed, calls = split(formula or "1")
    found = terms_of(parse_for(survey, parameter, fixed, level))
    if not any(term.source == "1" for term in found):
        raise InputError(
            f"Every candidate model has an intercept. Take the 0 or -1 out of the terms for {parameter}."
        )
    margins = (
        ":".join(some)
        for term in found
        for size in range(len(term.factors))
        for some in combinations(term.factors, size + 1)
    )
    return list(dict.fromkeys([*margins, *(call.source for call in calls)]))


@dataclass(frozen=True)
class Subsets:
    part: Part
    terms: Sequence[Term]  # the fixed ones, without the intercept
    included: NDArray[np.bool_]  # (subsets, those and then the random terms)

    def __len__(self) -> int:
        return len(self.included)

    @property
    def sources(self) -> list[str]:
        return [*(term.source for term in self.terms), *(term.call.source for term in self.part.random)]

    @property
    def formulas(self) -> NDArray[np.object_]:
        sources = self.sources
        return np.array(
            [f"~ {' + '.join(compress(sources, row)) or 1}" for row in self.included.tolist()], object
        )

    @property
    def columns(self) -> NDArray[np.bool_]:
        """Which of the part's fixed columns each subset has."""
        mask = np.ones((len(self), len(self.part.transform)), bool)
        for term, included in zip(self.terms, self.included.T, strict=False):
            mask[:, list(term.columns)] = included[:, None]
        return mask

    @property
    def sizes(self) -> NDArray[np.intp]:
        """How many parameters each subset has, apart from what the fit of a curve decides."""
        widths = np.array([0 if term.is_curve else term.width for term in self.part.random], int)
        return self.columns.sum(axis=1) + self.included[:, len(self.terms) :] @ widths

    def bases(self, which: NDArray) -> Floats:
        """For some subsets, the whitening that each would have alone, in the part's whitened coefficients.

        A random term that is left out has its SDs held at zero.
        """
        mask, fixed = self.columns[which], len(self.part.transform)
        order = np.argsort(~mask, axis=1, kind="stable")
        basis, triangle = np.linalg.qr(np.linalg.inv(self.part.transform)[:, order].swapaxes(0, 1))
        signs = np.sign(np.einsum("nkk->nk", triangle)) * np.take_along_axis(mask, order, axis=1)
        random = self.included[which, len(self.terms) :].repeat(
            [term.width for term in self.part.random], axis=1
        )
        bases = np.hstack([mask, random])[:, None] * np.eye(fixed + random.shape[1])
        bases[:, :fixed, :fixed] = basis * signs[:, None]
        return bases


def subsets_of(part: Part, forced: Sequence[str]) -> Subsets:
    """Every subset that has the forced terms and the offsets, and the margins of each term in it.

    A curve's margin is its straight part.
    """
    terms = [term for term in part.encoder.terms if term.factors]
    kept = {frozenset(term.factors) for term in terms if term.source in forced}
    is_forced = [not term.columns or any(each >= set(term.factors) for each in kept) for term in terms]
    margins = [[set(other.factors) < set(term.factors) for other in terms] for term in terms]
    for random in part.random:
        straight = [set(each.factors) for each in random.encoder.terms if random.is_curve]
        is_forced.append(random.call.source in forced)
        margins.append([set(term.factors) in straight for term in terms])
    included = np.zeros((1, len(margins)), bool)
    for position, own in enumerate(margins):  # in order of degree, so margins come first
        if is_forced[position]:
            included[:, position] = True
            continue
        larger = included[included[:, np.flatnonzero(own)].all(axis=1)]
        larger[:, position] = True
        included = np.concatenate([included, larger])
        if len(included) > MAX_MODELS:
            raise InputError(
                f"These {len(margins)} terms give more than {MAX_MODELS:,} models for one parameter. Offer "
                "fewer, or force some in with always=."
            )
    return Subsets(part, terms, included)
