"""Predictions for each group in turn, such as each species of a community."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from occjax.data.survey import Survey
from occjax.errors import InputError, one_of
from occjax.formulas.groups import Grouped
from occjax.results.prediction import as_table
from occjax.results.richness import species_and_sites

if TYPE_CHECKING:
    from occjax.results.fit import Fit


def predicted(fit: "Fit", parameter: str, newdata: Any, by: str, **options: Any) -> pd.DataFrame:
    """`Fit.predict`, with the groups as the first level of the index."""
    design = fit._spec.design
    terms = {term.factor: term for _, term, _ in design.random(Grouped) if len(term.call.factor) == 1}
    labels = terms[one_of("grouping covariate", by, terms)].labels
    if newdata is None and by == "species":
        species, sites = species_and_sites(design.survey)
        table = fit.predict(parameter, **options)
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
    return fit.predict(parameter, rows.set_index(rows[by].rename(by), append=True).swaplevel(), **options)
