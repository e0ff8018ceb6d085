"""The covariates on which a parameter depends, as the fit saw them."""

from collections.abc import Sequence

import pandas as pd

from occjax.errors import one_of
from occjax.formulas.design import Part
from occjax.formulas.formula import Encoder
from occjax.formulas.tables import covariate_table, rows_used
from occjax.formulas.terms.base import RandomTerm
from occjax.formulas.terms.correlated import Correlated
from occjax.formulas.terms.fields import Field
from occjax.inference.specification import Specification


def term_named(spec: Specification, name: str) -> Correlated | None:
    """The field or time series that is asked for in place of a parameter, as in "psi:gp(east, north)"."""
    terms = {term.name.replace(" ", ""): term for _, term, _ in spec.design.random(Correlated)}
    if (term := terms.get(str(name).replace(" ", ""))) is None:
        one_of("parameter", name, [*spec.mean_names, *(each.name for each in terms.values())])
    return term


def fields_of(specs: Sequence[Specification], name: str) -> list[Field]:
    return [term for spec in specs for term in _terms(spec, name) if isinstance(term, Field)]


def covariates_of(specs: Sequence[Specification], name: str) -> dict[str, pd.Series]:
    """Those of a parameter or derived quantity in any of the models, in the rows used.

    Factors are categorical.
    """
    return {covariate: values for spec in specs for covariate, values in _columns(spec, name).items()}


def variables_of(spec: Specification, name: str) -> list[str]:
    return [each for _, encoder in _encoders(spec, name) for each in encoder.parsed.variables]


def factors_of(specs: Sequence[Specification], name: str) -> list[str]:
    """The covariates that name the groups of a parameter's random effects, in any of the models."""
    return list(
        dict.fromkeys(each for spec in specs for term in _terms(spec, name) for each in term.call.factor)
    )


def _terms(spec: Specification, name: str) -> list[RandomTerm]:
    return (
        [own]
        if (own := term_named(spec, name))
        else [term for part in _parts(spec, name) for term in part.random]
    )


def _parts(spec: Specification, name: str) -> list[Part]:
    parts = spec.design.parts
    reads = [name] if name in parts else next(d.reads for d in spec.inspection.derived if d.name == name)
    return [part for each, part in parts.items() if each in reads]


def _encoders(spec: Specification, name: str) -> list[tuple[Part, Encoder]]:
    return [(part, each.encoder) for part in _parts(spec, name) for each in (part, *part.random)]  # type: ignore[attr-defined]


def _columns(spec: Specification, name: str) -> dict[str, pd.Series]:
    if term := term_named(spec, name):
        return {each: _columns(spec, term.parameter)[each] for each in term.itself().variables}
    design, level = spec.design, spec.level_of(name)
    columns: dict[str, pd.Series] = {}
    for part, encoder in _encoders(spec, name):
        rows = part.level if level == "site" else level
        table = covariate_table(design.survey, encoder.parsed.variables, rows)
        table = table[rows_used(design.survey, design.used, rows).ravel()]
        columns |= dict(
            table.astype({each: pd.CategoricalDtype(own) for each, own in encoder.levels.items()})
        )
    return columns
