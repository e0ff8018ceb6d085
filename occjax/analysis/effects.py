"""Predictions along one covariate, with the others held still."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from occjax.analysis.ranking import Ranking
from occjax.errors import one_of
from occjax.quantities.covariates import covariates_of, factors_of
from occjax.quantities.group_rows import filled_in
from occjax.quantities.result import Predicts, require_fit


def along(
    result: Predicts, parameter: str, covariate: str, at: Mapping[str, Any], level: float
) -> pd.DataFrame:
    """Predictions, indexed by the covariate's levels or by a grid over its range in the rows used.

    Any other covariate that `at` does not give is at its mean, or at its commonest level. Random
    effects are averaged over, unless `at` names a group.
    """
    specs = (result if isinstance(result, Ranking) else require_fit(result))._specs
    columns, factors = covariates_of(specs, parameter), factors_of(specs, parameter)
    one_of(f"covariate of {parameter}:", covariate, columns)
    for name in at:
        one_of(f"covariate of {parameter}:", name, [*columns, *factors])
    named = pd.DataFrame({name: [at[name]] for name in factors if name in at})
    settled = filled_in(specs[0].design, named, columns)  # such as a species' traits

    varied = columns.pop(covariate)
    if varied.dtype == float:
        grid = pd.Index(np.linspace(varied.min(), varied.max(), 200))
    else:
        grid = pd.CategoricalIndex(varied.cat.categories)
    held = {name: each.mean() if each.dtype == float else each.mode()[0] for name, each in columns.items()}
    held |= {name: column.iloc[0] for name, column in settled.items()}
    newdata = pd.DataFrame({**held, **at, covariate: grid}, index=grid)
    return result.predict(parameter, newdata, level=level, groups="known" if len(named) else "average")
