"""Whether visits stopped once the species was found, as in a removal design."""

import numpy as np
from numpy.typing import NDArray

_SURE = 4.0  # standard errors

STOPPED = (
    "In this survey, visits often stop after a detection. The estimates allow for that, but simulated data "
    "and residuals take the visits as fixed. So goodness of fit, c_hat, quantile residuals, the parametric "
    'bootstrap and studies of this fit are unreliable. Use bootstrap(kind="sites") and cross_validate.'
)


def stops_after_detections(y: NDArray[np.signedinteger]) -> bool:
    """By a Mantel–Haenszel test. `y` is (seasons, visits, sites), with −1 for a missed visit."""
    at_risk = y[:, :-1] >= 0
    found = at_risk & np.maximum.accumulate(y > 0, axis=1)[:, :-1]
    ends = at_risk & ~np.maximum.accumulate(y[:, ::-1] >= 0, axis=1)[:, ::-1][:, 1:]
    count, before, ending, both = (
        each.sum(axis=2, dtype=float) for each in (at_risk, found, ends, found & ends)
    )
    count = np.maximum(count, 2)
    excess = np.sum(both - before * ending / count)
    variance = np.sum(before * ending * (count - before) * (count - ending) / (count**2 * (count - 1)))
    return bool(excess > _SURE * variance**0.5 > 0)
