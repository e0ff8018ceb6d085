"""Predictions along one covariate, with the others held still."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from occjax.analysis.ranking import Selection
from occjax.errors import one_of
from occjax.results.covariates import covariates_of
from occjax.results.fit import Fit, require_fit


def along(
    result: Fit | Selection, parameter: str, covariate: str, at: Mapping[str, Any], level: float
) -> pd.DataFrame:
    """Predictions, indexed by the covariate's levels or by a grid over its range in the rows used.

    Any other covariate that `at` does not give is at its mean, or at its commonest level.
    """
    columns = covariates_of(
        (result if isinstance(result, Selection) else require_fit(result))._specs, parameter
    )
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
