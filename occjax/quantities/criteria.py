"""Information criteria."""

from typing import Any

import numpy as np

CRITERIA = ("aic", "aicc", "bic", "qaic", "qaicc")


def criterion(name: str, loglik: Any, size: Any, sites: int, c_hat: float = 1.0) -> Any:
    """One of `CRITERIA` for `size` coefficients. The sample size is the number of sites.

    The quasi-likelihood criteria divide the log-likelihood by `c_hat`, and count it as a parameter.
    """
    if name.startswith("q"):
        loglik, size = loglik / c_hat, size + 1
    if name == "bic":
        return -2 * loglik + size * np.log(sites)
    spare = sites - size - 1
    correction = np.where(spare > 0, 2 * size * (size + 1) / np.maximum(spare, 1), np.inf)
    return -2 * loglik + 2 * size + (correction if name.endswith("aicc") else 0)
