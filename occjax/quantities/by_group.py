"""`predict`, which can also take each group in turn, such as each species of a community."""

from typing import Any

import numpy as np
import pandas as pd

from occjax.data.survey import Survey
from occjax.errors import InputError, one_of
from occjax.quantities import prediction
from occjax.quantities.caution import cautiously
from occjax.quantities.prediction import as_table
from occjax.quantities.result import Result
from occjax.quantities.richness import species_and_sites


def predict(
    fit: Result,
    parameter: str,
    newdata: Any = None,
    *,
    level: float = 0.95,
    groups: str = "known",
    by: str | None = None,
) -> pd.DataFrame:
    """The estimate, se, lower and upper of a parameter or derived quantity, for each row of `newdata`.

    Args:
        parameter: Such as "psi" or "p". Or a field or time series, such as "psi:gp(east, north)", for
            its own value on the link scale. With `by=x` in the term, that is the local slope of x.
        newdata: A data frame or dict with the formula's covariates, or a `Survey`. By default,
            the survey that was fitted: a row for each site, or for each site and season or visit.
            A row with a missing covariate gets NaN.
        level: Of the interval, which is made on the link scale.
        groups: With random effects, "known" predicts for each row's own group, or for a new one if the
            row names none that was fitted. "new" predicts for a typical group, with the groups' spread
            in the interval. "average" gives the mean over all groups.
        by: A grouping covariate, such as "species". Every row is then predicted for each of its groups.
    """
    if by is not None:
        return _by_group(fit, parameter, newdata, by, level=level, groups=groups)
    if newdata is None and fit._counts is not None:
        newdata = {}
    return _predicted(fit, parameter, newdata, level, groups)


@cautiously
def _predicted(fit: Result, *arguments: Any) -> pd.DataFrame:
    return prediction.predict(fit._spec, fit._estimate, *arguments)


def _by_group(fit: Result, parameter: str, newdata: Any, by: str, **options: Any) -> pd.DataFrame:
    """`Fit.predict`, with the groups as the first level of the index."""
    design = fit._spec.design
    terms = {term.factor: term for term in design.groupings if len(term.call.factor) == 1}
    labels = terms[one_of("grouping covariate", by, terms)].labels
    if newdata is None and by == "species":
        species, sites = species_and_sites(design.survey)
        table = predict(fit, parameter, **options)
        within = (
            []
            if table.index.nlevels == 1
            else [table.index.get_level_values(k) for k in range(1, table.index.nlevels)]
        )
        place = np.arange(len(table)) // (len(table) // design.survey.sites)
        return table.set_axis(
            pd.MultiIndex.from_arrays([species[place // len(sites)], sites[place % len(sites)], *within])
        )
    if newdata is None or isinstance(newdata, Survey):
        raise InputError(
            f"by={by!r} repeats new rows for each group. Give the rows as a table, or {{}} for one."
        )
    table = as_table(newdata)
    rows = table.iloc[np.tile(np.arange(len(table)), len(labels))].assign(**{by: labels.repeat(len(table))})
    return predict(fit, parameter, rows.set_index(rows[by].rename(by), append=True).swaplevel(), **options)
