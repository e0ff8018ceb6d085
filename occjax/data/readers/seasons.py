"""Signs that a file holds several seasons, which a single-season model would quietly pool."""

import numpy as np
import pandas as pd

from occjax.data.readers.cells import bare, quoted
from occjax.data.readers.reading import Draft, Reading
from occjax.errors import InputError

SEASON_NAMES = ("season", "year")
_LONGEST_SEASON = 350  # days


def refuse_seasons(evidence: str, visits: int, reading: Reading) -> None:
    """Stop, unless `visits=` says that all the visits belong to one season."""
    if reading.visits != visits:
        raise InputError(
            f"This looks like a multi-season survey: {evidence}. occjax fits one season at a time, "
            f"so give it one. If this is a single season, pass visits={visits}."
        )


def require_one_season(draft: Draft, reading: Reading) -> None:
    """Stop if a site's visits differ in year or season, or their dates are a year apart."""
    for name, values in draft.visit_covariates.items():
        if bare(name) in SEASON_NAMES:
            evidence, most = f"{quoted(name)} varies within sites", 0
        elif name in reading.dated:
            evidence, most = f"the dates in {quoted(name)} span a year or more at one site", _LONGEST_SEASON
        else:
            continue
        if isinstance(values, pd.Categorical):
            values = np.where(values.isna(), np.nan, values.codes)
        by_site = values.reshape(draft.y.shape)
        if (np.fmax.reduce(by_site, axis=1) - np.fmin.reduce(by_site, axis=1) > most).any():
            refuse_seasons(evidence, draft.y.shape[1], reading)
