"""The covariates on which a parameter depends, as the fit saw them."""

from collections.abc import Sequence

import pandas as pd

from occjax.errors import one_of
from occjax.fitting.specification import Specification
from occjax.formulas.tables import covariate_table, rows_used


def covariates_of(specs: Sequence[Specification], name: str) -> dict[str, pd.Series]:
    """Those of a parameter or derived quantity in any of the models, in the rows used.

    Factors are categorical.
    """
    return {covariate: values for spec in specs for covariate, values in _columns(spec, name).items()}


def _columns(spec: Specification, name: str) -> dict[str, pd.Series]:
    design, level = spec.design, spec.level_of(one_of("parameter", name, spec.mean_names))
    columns: dict[str, pd.Series] = {}
    reads = (
        [name] if name in design.parts else next(d.reads for d in spec.inspection.derived if d.name == name)
    )
    for part in (part for each, part in design.parts.items() if each in reads):
        rows = part.level if level == "site" else level
        table = covariate_table(design.survey, part.encoder.parsed.variables, rows)
        table = table[rows_used(design.survey, design.used, rows).ravel()]
        columns |= dict(
            table.astype({each: pd.CategoricalDtype(own) for each, own in part.encoder.levels.items()})
        )
    return columns
