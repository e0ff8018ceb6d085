"""Predictions along one covariate, with the others held still."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from occjax.analysis.ranking import Selection
from occjax.errors import one_of
from occjax.formulas.design import Design, covariate_table
from occjax.results.fit import Fit, require_fit


def along(
    result: Fit | Selection, parameter: str, covariate: str, at: Mapping[str, Any], level: float
) -> pd.DataFrame:
    """Predictions, indexed by the covariate's levels or by a grid over its range in the rows used.

    Any other covariate that `at` does not give is at its mean, or at its commonest level.
    """
    if isinstance(result, Selection):
        designs = [group.design for group in result._candidates]
    else:
        designs = [require_fit(result)._spec.design]
    columns = {name: values for design in designs for name, values in _columns(design, parameter).items()}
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


def _columns(design: Design, parameter: str) -> dict[str, pd.Series]:
    """The parameter's covariates in the rows used. Those that enter as factors are categorical."""
    part = design.parts[one_of("parameter", parameter, design.parts)]
    table = covariate_table(design.survey, part.encoder.parsed.variables, part.by_visit)
    table = table[design.used.ravel() if part.by_visit else design.used.any(axis=1)]
    return dict(table.astype({name: pd.CategoricalDtype(each) for name, each in part.encoder.levels.items()}))
