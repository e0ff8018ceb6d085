"""Compare fits that the user made."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from occjax.analysis.ranking import Candidates, Ranker, Selection, best_first
from occjax.engine.messages import warn_of_batch
from occjax.errors import InputError, warn
from occjax.provenance import recorded
from occjax.results.fit import Fit


@recorded
def compare(
    fits: Sequence[Fit] | Mapping[str, Fit], *, criterion: str = "aic", c_hat: float | None = None
) -> Selection:
    """Rank full-likelihood fits of the same rows, as `select` ranks its own. The models may differ.

    Args:
        fits: A list, or a dict whose keys label the rows of the table.
        criterion, c_hat: As in `select`.
    """
    ranker = Ranker(criterion, c_hat)
    named = named_fits(fits)
    members = list(named.values())
    _require_comparable(members, "A ranking")
    formulas = pd.DataFrame([fit.formulas for fit in members]).fillna("").to_dict("list")
    size, loglik = (
        np.array([len(fit._spec.design.names) for fit in members]),
        np.array([fit.loglik for fit in members]),
    )
    status = np.concatenate([fit._estimate.status for fit in members])
    table = ranker.table(formulas, size, loglik, status, members[0].sites)
    best = members[table["delta"].idxmin()]

    importance: Counter[str] = Counter()
    candidates = []
    for fit, weight in zip(members, table["weight"], strict=True):
        design = fit._spec.design
        candidates.append(Candidates(fit._spec, fit._estimate, np.array([weight])))
        for name, part in design.parts.items():
            importance.update(
                {f"{name}:{term.source}": weight for term in part.encoder.terms if term.factors}
            )
    warn_of_batch(status, "models", advice="The status column marks them.")
    return Selection(
        table=best_first(table.set_axis(list(named))),
        best=best,
        importance=pd.Series(importance, name="importance", dtype=float),
        stages={},
        notes=(f"Weights, importance and averages cover the {len(members)} fits given.",),
        _candidates=candidates,
        _c_hat=c_hat or 1,
        _labels=tuple(named),
    )


def likelihood_ratio_test(first: Fit, second: Fit) -> pd.Series:
    """Test the smaller of two nested full-likelihood fits against the larger: statistic, df and p_value."""
    from scipy.special import chdtrc

    _require_comparable([first, second], "A likelihood-ratio test")
    small, large = sorted((first, second), key=lambda fit: len(fit._spec.design.names))
    df = len(large._spec.design.names) - len(small._spec.design.names)
    if small._spec.model.site_loglik != large._spec.model.site_loglik:
        raise InputError(
            "These are different models, and occjax cannot tell if one nests the other. Use compare."
        )
    if not (df and _is_nested(small, large)):
        raise InputError(
            "Neither model is a special case of the other, so the test does not apply. Use compare."
        )
    for fit in (small, large):
        fit._require_estimates("a likelihood-ratio test")
    if "boundary" in (small.status, large.status):
        warn("A fit is on the boundary, so the χ² distribution is only a rough guide to this test's p-value.")
    statistic = 2 * (large.loglik - small.loglik)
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
    return pd.Series({"statistic": max(statistic, 0), "df": df, "p_value": chdtrc(df, max(statistic, 0))})


def named_fits(fits: Any) -> dict[Any, Fit]:
    if isinstance(fits, Mapping):
        return dict(fits)
    return dict(enumerate(fits if isinstance(fits, Sequence) else []))


def _require_comparable(fits: Sequence[Fit], purpose: str) -> None:
    require_same_detections(fits, purpose)
    for fit in fits:
        fit._require_maximum(purpose)


def require_same_detections(fits: Sequence[Fit], purpose: str) -> None:
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise InputError(f"{purpose} needs results of occjax.fit, in a list or a dict if there are many.")
    for fit in fits:
        if not (np.array_equal(fit._data.y, fits[0]._data.y) and fit._counts == fits[0]._counts):
            raise InputError(
                f"{purpose} needs fits of the same detections, and these differ ({fits[0].visits_made:,} and "
                f"{fit.visits_made:,} visits). If a missing covariate dropped rows from one, mark those "
                "visits as missed for all, or use select. A model of counts or states cannot be ranked "
                "beside one of detections."
            )


def _is_nested(small: Fit, large: Fit) -> bool:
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
