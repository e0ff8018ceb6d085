"""The design rows at which a parameter is predicted, and predictions at them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from occjax.data.survey import Survey
from occjax.errors import InputError, one_of, warn
from occjax.fitting.estimate import Estimate, Floats, from_link, interval_table, linear, wald_ends
from occjax.formulas.design import Design, covariate_table


class Rows(NamedTuple):
    index: pd.Index
    matrix: Floats  # whitened, with a column for every coefficient of the model
    offset: Floats


def rows_for(design: Design, parameter: str, newdata: Any) -> Rows:
    """One row for each row of `newdata`, or for each site or visit of a survey. NaN where a covariate is."""
    part = design.parts[one_of("parameter", parameter, design.parts)]
    variables = part.encoder.parsed.variables
    source = design.survey if newdata is None else newdata
    if isinstance(source, Survey):
        known = {*source.site_covariates, *([*source.visit_covariates, "visit"] if part.by_visit else [])}
        table = covariate_table(source, [name for name in variables if name in known], part.by_visit)
        index = visit_index(source) if part.by_visit else source.site_ids
    else:
        table = _as_table(source)
        index = table.index
    columns, offset = part.encoder.encode(table, strict=newdata is not None)
    if newdata is not None:
        undefined = np.isnan(columns).any(axis=1) & table[list(variables)].notna().all(axis=1).to_numpy()
        if undefined.any():
            warn(f"The formula for {parameter} is not finite in {undefined.sum():,} new rows, which get NaN.")
    matrix = np.zeros((len(table), len(design.names)))
    matrix[:, part.span] = columns @ part.transform
    return Rows(index, matrix, offset)


def visit_index(survey: Survey) -> pd.MultiIndex:
    return pd.MultiIndex.from_product([survey.site_ids, range(1, survey.visits + 1)], names=["site", "visit"])


def predict(found: Estimate, rows: Rows, link: str, level: float) -> pd.DataFrame:
    (predictors,), (se,) = linear(found, rows.matrix)
    predictors = predictors + rows.offset
    values, slopes = from_link(link, predictors)
    ends = from_link(link, wald_ends(predictors, se, level=level))[0]
    return interval_table(values, se * slopes, ends, rows.index)


def _as_table(newdata: Any) -> pd.DataFrame:
    if isinstance(newdata, pd.DataFrame):
        return newdata
    if isinstance(newdata, Mapping):
        try:
            return pd.DataFrame(newdata, index=None if any(map(np.ndim, newdata.values())) else [0])
        except ValueError as error:
            raise InputError(f"The columns of newdata do not form a table: {error}.") from None
    raise InputError(
        f"newdata must be a data frame, a dict of columns or a Survey, not {type(newdata).__name__}."
    )
