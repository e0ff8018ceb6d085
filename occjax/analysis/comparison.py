"""The likelihood-ratio test, and which fits can be compared at all."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from occjax.errors import InputError, warn
from occjax.inference.cut_off import wide_enough
from occjax.quantities.random_effects import approximation
from occjax.quantities.result import Result
from occjax.quantities.spreads import count_sds, has_spreads_of


def likelihood_ratio_test(first: Result, second: Result) -> pd.Series:
    """Test the smaller of two nested full-likelihood fits against the larger: statistic, df and p_value.

    If the larger has an SD that is zero in the smaller, as a further smooth does, the p-value is that of an
    equal mixture of χ² with df and df − 1. That is exact for one such SD, and on the safe side for several.
    """
    from scipy.special import chdtrc

    require_comparable([first, second], "A likelihood-ratio test")
    small, large = sorted((first, second), key=_estimated)
    df = _estimated(large) - _estimated(small)
    if small._spec.model.site_loglik != large._spec.model.site_loglik:
        raise InputError(
            "These are different models, and occjax cannot tell if one nests the other. Use compare."
        )
    if not (df and _is_nested(small, large) and has_spreads_of(large._spec.design, small._spec.design)):
        raise InputError(
            "Neither model is a special case of the other, so the test does not apply. Use compare."
        )
    for fit in (small, large):
        fit._require_estimates("a likelihood-ratio test")
    new_sds = count_sds(large._spec.design) > count_sds(small._spec.design)
    if small.status == "boundary" or (
        large.status == "boundary" and (large._estimate.flat.any() or not new_sds)
    ):
        warn("A fit is on the boundary, so the χ² distribution is only a rough guide to this test's p-value.")
    statistic = 2 * (_marginal(large) - _marginal(small))
    if large._spec.design.random() and abs(statistic) < 1e-3:  # the integral's error
        statistic = 0
    if statistic < -1e-5 and small.status == "boundary" and large._spec.maximum == "finite":
        warn(
            "The smaller model's supremum is higher than the larger one's estimate, so the statistic is "
            "taken "
            'as 0. To compare their highest points, refit both with maximum="highest".'
        )
    elif statistic < -1e-5:
        raise InputError(
            "The larger model has the lower likelihood, so it is at a local maximum. Refit it with "
            "start= set to the smaller model's coefficients."
        )
    statistic = max(statistic, 0)
    p_value = chdtrc(df, statistic)
    if new_sds:
        p_value = (p_value + (chdtrc(df - 1, statistic) if df > 1 else statistic == 0)) / 2
    return pd.Series({"statistic": statistic, "df": df, "p_value": p_value})


def _estimated(fit: Result) -> int:
    """The parameters of the marginal likelihood, in which a smooth has one SD."""
    design = fit._spec.design
    return len(design.names) + sum(len(term.initial) for _, term, _ in design.random())


def _marginal(fit: Result) -> float:
    """The log-likelihood with any smooths integrated out too."""
    params = fit._estimate.params
    return wide_enough(fit._spec.problem(fit._data.y), params).over_curves(params, fit.loglik)


def named_fits(fits: Any) -> dict[Any, Any]:
    if isinstance(fits, Mapping):
        return dict(fits)
    return dict(enumerate(fits if isinstance(fits, Sequence) else []))


def require_comparable(fits: Sequence[Result], purpose: str) -> None:
    require_same_detections(fits, purpose)
    for fit in fits:
        fit._require_maximum(purpose)
    if len({fit._spec.unseen for fit in fits}) > 1:
        raise InputError(f"{purpose} needs likelihoods of one kind. Give all the fits unseen=True, or none.")
    ways = {approximation(fit._spec) for fit in fits if fit._spec.design.latent}
    if len(ways) > 1:
        raise InputError(
            f"{purpose} needs likelihoods that are computed alike, and these are by "
            f"{' and by '.join(sorted(ways))}, whose errors differ. Refit all that have random effects with "
            "the same number of nodes, such as quadrature=1."
        )


def require_same_detections(fits: Sequence[Result], purpose: str) -> None:
    if not fits or not all(isinstance(fit, Result) for fit in fits):
        raise InputError(f"{purpose} needs results of occjax.fit, in a list or a dict if there are many.")
    for fit in fits:
        if (fit._data.y.max() > 1) != (fits[0]._data.y.max() > 1):
            raise InputError(
                f"{purpose} needs fits of the same detections. A model of counts or states cannot be ranked "
                "beside one of detections: compare models of one kind."
            )
        if not (np.array_equal(fit._data.y, fits[0]._data.y) and fit._counts == fits[0]._counts):
            raise InputError(
                f"{purpose} needs fits of the same detections, and these differ ({fits[0].visits_made:,} and "
                f"{fit.visits_made:,} visits). If a missing covariate dropped rows from one, mark those "
                "visits as missed for all, or use select."
            )


def _is_nested(small: Result, large: Result) -> bool:
    """Whether every predictor that the small model can make is one that the large model can."""
    inner, outer = small._spec, large._spec
    if inner.model.links != outer.model.links:
        return False
    for few, many in zip(inner.design.parts.values(), outer.design.parts.values(), strict=True):
        rows = few.rows
        reach = np.vstack([few.matrix[:, rows] + few.offset[rows], few.offset[rows]])
        if outer.design.coefficients_of(many, reach) is None:
            return False
    return True
