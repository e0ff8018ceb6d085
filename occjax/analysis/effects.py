"""Predictions along one covariate, with the others held still."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from occjax.analysis.ranking import Selection
from occjax.errors import one_of
from occjax.fitting.specification import Specification
from occjax.formulas.tables import covariate_table, rows_used
from occjax.results.fit import Fit, require_fit


def along(
    result: Fit | Selection, parameter: str, covariate: str, at: Mapping[str, Any], level: float
) -> pd.DataFrame:
    """Predictions, indexed by the covariate's levels or by a grid over its range in the rows used.

    Any other covariate that `at` does not give is at its mean, or at its commonest level.
    """
    if isinstance(result, Selection):
        specs = [group.spec for group in result._candidates]
    else:
        specs = [require_fit(result)._spec]
    columns = {name: values for spec in specs for name, values in _columns(spec, parameter).items()}
    for name in (covariate, *at):
        one_of(f"covariate of {parameter}:", name, columns)

    varied = columns.pop(covariate)
    if varied.dtype == float:
        grid = pd.Index(np.linspace(varied.min(), varied.max(), 200))
    else:
        grid = pd.CategoricalIndex(varied.cat.categories)
    held = {name: each.mean() if each.dtype == float else each.mode()[0] for name, each in columns.items()}
    newdata = pd.DataFrame({**held, **at, covariate: grid}, index=grid)
    return result.predict(parameter, newdata, level=level)


def _columns(spec: Specification, name: str) -> dict[str, pd.Series]:
    """The covariates of a parameter or derived quantity, in the rows used. Factors are categorical."""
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
