"""The covariates on which a parameter depends, as the fit saw them."""

from collections.abc import Sequence

import pandas as pd

from occjax.errors import one_of
from occjax.formulas.design import Part
from occjax.formulas.formula import Encoder
from occjax.formulas.tables import covariate_table, rows_used
from occjax.inference.specification import Specification


def covariates_of(specs: Sequence[Specification], name: str) -> dict[str, pd.Series]:
    """Those of a parameter or derived quantity in any of the models, in the rows used.

    Factors are categorical.
    """
    return {covariate: values for spec in specs for covariate, values in _columns(spec, name).items()}


def variables_of(spec: Specification, name: str) -> list[str]:
    return [each for _, encoder in _encoders(spec, name) for each in encoder.parsed.variables]


def factors_of(specs: Sequence[Specification], name: str) -> list[str]:
    """The covariates that name the groups of a parameter's random effects, in any of the models."""
    terms = [term for spec in specs for part in _parts(spec, name) for term in part.random]
    return list(dict.fromkeys(each for term in terms for each in term.call.factor))


def _parts(spec: Specification, name: str) -> list[Part]:
    parts = spec.design.parts
    reads = [name] if name in parts else next(d.reads for d in spec.inspection.derived if d.name == name)
    return [part for each, part in parts.items() if each in reads]


def _encoders(spec: Specification, name: str) -> list[tuple[Part, Encoder]]:
    return [(part, each.encoder) for part in _parts(spec, name) for each in (part, *part.random)]  # type: ignore[attr-defined]


def _columns(spec: Specification, name: str) -> dict[str, pd.Series]:
    design, level = spec.design, spec.level_of(one_of("parameter", name, spec.mean_names))
    columns: dict[str, pd.Series] = {}
    for part, encoder in _encoders(spec, name):
        rows = part.level if level == "site" else level
        table = covariate_table(design.survey, encoder.parsed.variables, rows)
        table = table[rows_used(design.survey, design.used, rows).ravel()]
        columns |= dict(
            table.astype({each: pd.CategoricalDtype(own) for each, own in encoder.levels.items()})
        )
    return columns
