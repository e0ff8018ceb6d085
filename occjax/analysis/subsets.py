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
    terms: Sequence[Term]  # without the intercept
    included: NDArray[np.bool_]  # (subsets, terms)

    def __len__(self) -> int:
        return len(self.included)

    @property
    def formulas(self) -> NDArray[np.object_]:
        sources = [term.source for term in self.terms]
        random = [term.call.source for term in self.part.random]
        chosen = (" + ".join([*compress(sources, row), *random]) for row in self.included.tolist())
        return np.array([f"~ {text or 1}" for text in chosen], object)

    @property
    def columns(self) -> NDArray[np.bool_]:
        """Which of the part's columns each subset has."""
        mask = np.ones((len(self), len(self.part.transform)), bool)
        for term, included in zip(self.terms, self.included.T, strict=True):
            mask[:, list(term.columns)] = included[:, None]
        return mask

    def bases(self, which: NDArray) -> Floats:
        """For some subsets, the whitening that each would have alone, in the part's whitened coefficients."""
        mask = self.columns[which]
        order = np.argsort(~mask, axis=1, kind="stable")
        basis, triangle = np.linalg.qr(np.linalg.inv(self.part.transform)[:, order].swapaxes(0, 1))
        return (
            basis
            * (np.sign(np.einsum("nkk->nk", triangle)) * np.take_along_axis(mask, order, axis=1))[:, None]
        )


def subsets_of(part: Part, forced: Sequence[str]) -> Subsets:
    """Every subset that has the forced terms and the offsets, and the margins of each interaction in it."""
    terms = [term for term in part.encoder.terms if term.factors]
    kept = {frozenset(term.factors) for term in terms if term.source in forced}
    included = np.zeros((1, len(terms)), bool)
    for position, term in enumerate(terms):  # in order of degree, so margins come first
        if not term.columns or any(kept_term >= set(term.factors) for kept_term in kept):
            included[:, position] = True
            continue
        margins = [k for k, other in enumerate(terms) if set(other.factors) < set(term.factors)]
        larger = included[included[:, margins].all(axis=1)]
        larger[:, position] = True
        included = np.concatenate([included, larger])
        if len(included) > MAX_MODELS:
            raise InputError(
                f"These {len(terms)} terms give more than {MAX_MODELS:,} models for one parameter. Offer "
                "fewer, or force some in with always=."
            )
    return Subsets(part, terms, included)
