"""The normal prior on the coefficients, of which a ridge penalty is a special case."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from occjax.formulas.design import Design, Part

Floats = NDArray[np.float64]


class Normal(NamedTuple):
    """On the whitened coefficients c, with the log density −½ (c − centre)' penalty (c − centre)."""

    centre: Floats
    penalty: Floats


def coefficient_prior(
    design: Design, ridge: float, sd: float | None, rows: dict[str, NDArray[np.bool_]] | None = None
) -> Normal:
    """Both act on the slopes of standardised columns. The prior acts on the mean predictor too.

    That mean includes the offset, whose unit therefore cannot matter, and its prior is centred on the
    scale of the data if the parameter has a unit. The columns are standardised in the
    `rows` of each part, which by default are all that the design uses.
    """
    centre, penalty, precision = np.zeros(design.size), np.zeros((design.size,) * 2), sd**-2 if sd else 0
    for name, part in design.parts.items():
        own = rows[name] if rows else part.rows
        means, slopes = _standardised(part, own)
        penalty[part.span, part.span] = (ridge + precision) * slopes + precision * np.outer(means, means)
        if part.constant @ part.constant > 1 - 1e-8:  # the columns can make a constant
            centre[part.span] = (part.centre - part.offset[own].mean()) * part.constant
    return Normal(centre, penalty)


def _standardised(part: Part, rows: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """The whitened columns' means, and P such that c'Pc sums the squared slopes of standardised columns."""
    columns = part.matrix[:, rows]
    means = columns.mean(axis=1)
    variances = np.mean(np.linalg.solve(part.transform.T, columns - means[:, None]) ** 2, axis=1)
    return means, (part.transform.T * variances) @ part.transform
