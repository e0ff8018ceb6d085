"""The section about each check, map or table that goes with a result."""

from functools import partial
from typing import Any

import pandas as pd

from occjax import plots
from occjax.analysis.goodness import GoodnessOfFit
from occjax.analysis.resampling import Bootstrap
from occjax.analysis.validation import CrossValidation
from occjax.errors import InputError
from occjax.quantities.drawn import PredictiveScore
from occjax.quantities.maps import Map
from occjax.quantities.quantile_residuals import PARTS, QuantileResiduals
from occjax.report.page import Picture, Section, at_most

_FIT = "The test finds no evidence against the model: the survey resembles those that are simulated from it."
_MISFIT = (
    "The model does not fit: the data vary more than it allows (p < 0.05). Its intervals are likely to be "
    "too narrow, and its estimates may be biased. Look for a missing covariate in the residuals."
)
_MOST_ROWS = 200
_MOST_COVARIATES = 3  # for each kind of residual


def check_section(check: Any) -> Section:
    match check:
        case GoodnessOfFit():
            reading = _MISFIT if check.p_value < 0.05 else _FIT
            picture = Picture(partial(plots.goodness_of_fit, check), "The survey among simulated ones.")
            return Section("Goodness of fit", [reading, *check._blocks(), picture])
        case CrossValidation():
            reading = "Each fold of the sites is predicted by a fit of the others. Higher is better."
            picture = Picture(
                partial(plots.cross_validation, check), "The bars are two SEs either side.", True
            )
            return Section("Cross-validation", [*check._blocks(), reading, picture])
        case QuantileResiduals():
            return Section("Residuals", [*check._blocks(), *at_most(_residual_pictures(check))])
        case PredictiveScore():
            return Section("Prediction", check._blocks())
        case Bootstrap():
            return Section("Bootstrap", check._blocks())
        case Map():
            picture = Picture(partial(plots.raster, check, "se"), f"The standard error of {check.parameter}.")
            return Section("Map", [*check._blocks(), picture])
        case pd.DataFrame():
            cut = [f"These are the first {_MOST_ROWS} of {len(check):,} rows."] * (len(check) > _MOST_ROWS)
            shown = check.head(_MOST_ROWS).rename_axis(columns=None)
            if shown.index.name is not None:  # whole numbers with a name, such as years, are labels
                shown = shown.rename(str)
            return Section(str(check.columns.name or "Table"), [shown, *cut])
    raise InputError(
        f"A report cannot show a {type(check).__name__}. Give checks a list of data frames, or of results of "
        "goodness_of_fit, bootstrap, cross_validate, loo, quantile_residuals and predict_raster."
    )


def _residual_pictures(check: QuantileResiduals) -> list[Picture]:
    """The covariates that are drawn are those with the strongest patterns."""
    pictures = []
    for part in PARTS:
        caption = f"Residuals of {part}, which should keep to the band."
        pictures.append(Picture(partial(plots.residual_quantiles, check, part), caption))
        strongest = (
            check.tests[part]
            .drop(["uniform", "fitted"], errors="ignore")
            .dropna()
            .nsmallest(_MOST_COVARIATES)
        )
        for against in ("fitted", *strongest.index):
            caption = f"Residuals of {part} against {against}. Their means, in red, should be near zero."
            pictures.append(Picture(partial(plots.residuals, check, part, against), caption))
    return pictures
