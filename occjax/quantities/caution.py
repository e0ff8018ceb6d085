"""Intervals that allow for an SD being larger than its estimate. See inference/mixed/vague.py."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from occjax.errors import OccjaxWarning

Tabulate = TypeVar("Tabulate", bound=Callable[..., pd.DataFrame])


def cautiously(tabulate: Tabulate, *, keeps_se: bool = False) -> Tabulate:
    """The function of a fit whose intervals also cover those at larger SDs. Estimates stay as they are."""

    @functools.wraps(tabulate)
    def widened(fit: Any, *arguments: Any, **options: Any) -> pd.DataFrame:
        table = tabulate(fit, *arguments, **options)
        if fit._cautious is None:
            return table
        with warnings.catch_warnings(action="ignore", category=OccjaxWarning):  # they have just been given
            other = tabulate(fit._cautious, *arguments, **options)
        wider = {
            "lower": np.fmin(table["lower"], other["lower"].to_numpy()),
            "upper": np.fmax(table["upper"], other["upper"].to_numpy()),
            "se": table["se"] if keeps_se else np.fmax(table["se"], other["se"].to_numpy()),
        }
        return table.assign(**{name: each.where(table[name].notna()) for name, each in wider.items()})

    return widened  # type: ignore[return-value]
