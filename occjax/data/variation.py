"""Covariates that vary within sites only through a slip in the data."""

import numpy as np
import pandas as pd

from occjax.data.survey import Survey
from occjax.errors import listed

_SHOWN = 3


def why_it_varies(survey: Survey, name: str) -> str:
    """If a visit or season covariate is constant within all but a few sites, say which. Otherwise ''."""
    values = survey.visit_covariates.get(name, survey.season_covariates.get(name))
    if values is None:
        return ""
    codes = pd.factorize(values.ravel())[0].reshape(values.shape)
    varies = ((codes >= 0) & (codes != codes.max(axis=1, keepdims=True))).any(axis=1)
    could_vary = int(np.count_nonzero((codes >= 0).sum(axis=1) > 1))
    rows = np.flatnonzero(varies)
    if not 0 < len(rows) <= max(could_vary // 10, min(could_vary // 3, _SHOWN)):
        return ""
    first = pd.unique(values[rows[0]][codes[rows[0]] >= 0])
    shown = listed((f"{value:.10g}" if isinstance(value, float) else repr(value) for value in first), _SHOWN)
    where = "where it has" if len(rows) == 1 else "of which the first has"
    return (
        f"{name!r} varies only at site{'s' * (len(rows) > 1)} {listed(survey.site_ids[rows], _SHOWN)}, "
        f"{where} {shown}. If that is a slip, correct it in the data."
    )
