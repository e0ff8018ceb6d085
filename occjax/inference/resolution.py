"""Refit until each term's approximation is fine enough for the estimate, such as a field's for its range."""

from dataclasses import replace

import numpy as np

from occjax.engine.status import BOUNDARY
from occjax.formulas.terms.base import RandomTerm
from occjax.inference.estimate import Estimate, Floats
from occjax.inference.mixed.layout import MOST_DENSE
from occjax.inference.routes import Datasets, estimate
from occjax.inference.specification import Specification

_ROUNDS = 3


def resolved(spec: Specification, data: Datasets, start: Floats | None) -> tuple[Specification, Estimate]:
    """The estimate from one dataset, and the specification at whose resolution it was made."""
    found = estimate(spec, data, start)
    for _ in range(_ROUNDS):
        design = spec.design
        if not design.resolutions or found.status[0] > BOUNDARY:
            break
        wanted, terms = (
            design.resolutions_for(found.params[0]),
            [term for _, term, _ in design.random() if term.resolution],
        )
        added = sum(wanted[term.name][0] - term.resolution[0] for term in terms if term.groups == 1)
        if added + sum(term.effects for _, term, _ in design.random() if term.groups == 1) > MOST_DENSE:
            break
        if not any(_matters(term, wanted[term.name]) for term in terms):
            exact = {term.name: wanted[term.name] for term in terms if term.is_exact}
            return replace(spec, design=design.at_resolutions(exact)), found
        spec = replace(spec, design=design.at_resolutions(wanted))
        found = estimate(spec, data, found.params[0])
    return spec, found


def _matters(term: RandomTerm, wanted: tuple) -> bool:
    """Whether the likelihood would change by enough to need a new fit."""
    is_alike = abs(np.log(wanted[1] / term.resolution[1])) < 0.3
    return not term.is_exact and (wanted[0] != term.resolution[0] or not is_alike)
