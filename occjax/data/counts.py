"""The sufficient statistics of a complete survey without covariates."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from occjax.errors import InputError


@dataclass(frozen=True)
class Counts:
    """All that the three homogeneous estimators need from a survey.

    Each field is a whole number, or an array of them for many surveys at once.

    Attributes:
        sites: S, the sites surveyed.
        visits: τ, the visits made to each site.
        detected_sites: O, the sites with at least one detection.
        detections: y, the total of detections.
        visits_after_first: b, the total of visits made after each site's first detection.
            Only the partial likelihood needs it.
    """

    sites: Any
    visits: Any
    detected_sites: Any
    detections: Any
    visits_after_first: Any = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None or name != "visits_after_first":
                object.__setattr__(self, name, _whole(name, value))
        try:
            np.broadcast_shapes(*map(np.shape, vars(self).values()))
        except ValueError:
            raise InputError("The arrays of counts differ in length. Give one entry per survey.") from None
        for possible, reason in _rules(self):
            if not np.all(possible):
                where = f" (survey at index {np.argmin(possible)})" if np.ndim(possible) else ""
                raise InputError(
                    f"These counts are impossible{where}: {reason}. Check them against the data."
                )


def unchecked(*values: Any) -> Counts:
    """Counts that are known to be possible, or are not numbers yet because JAX is tracing them."""
    counts = object.__new__(Counts)
    vars(counts).update(zip((field.name for field in fields(Counts)), values, strict=True))
    return counts


def tally(y: NDArray[np.int8], weights: NDArray | None = None) -> tuple[Counts, NDArray[np.int64]]:
    """The counts, and the visits made, of datasets shaped (datasets, visits, sites), −1 for a missed visit.

    Sites that were never visited do not count, and `visits` is the most that any site had.
    """
    made, detections, after = np.zeros((3, *y[:, 0].shape), np.min_scalar_type(y.shape[1]))
    for visit in y.swapaxes(0, 1):
        made += visit >= 0
        after += (visit >= 0) & (detections > 0)
        detections += visit > 0
    sites, *totals, visits_made = (
        (per_site if weights is None else per_site * weights).sum(axis=-1, dtype=np.int64)
        for per_site in (made > 0, detections > 0, detections, after, made)
    )
    return unchecked(sites, made.max(axis=-1).astype(np.int64), *totals), visits_made


def representative(counts: Counts) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """At most three histories, with weights, whose full likelihood is that of `counts`."""
    fewest, extra = divmod(counts.detections, max(counts.detected_sites, 1))
    weights = np.array([counts.detected_sites - extra, extra, counts.sites - counts.detected_sites], float)
    histories = np.arange(counts.visits) < np.array([[fewest], [fewest + 1], [0]])
    return histories[weights > 0].astype(float), weights[weights > 0]


def _whole(name: str, value: Any) -> Any:
    array = np.asarray(value)
    numeric = array.dtype.kind in "iuf"
    if not (numeric and np.all((array >= 0) & (array < 2**53) & (array == np.floor(array)))):
        raise InputError(f"{name} must be a whole number, zero or more, not {value!r}.")
    return array.astype(np.int64) if array.ndim else int(array)


def _rules(counts: Counts) -> list[tuple[Any, str]]:
    sites, visits, detected, detections, after = vars(counts).values()
    rules = [
        ((sites >= 1) & (visits >= 1), "a survey needs at least one site and one visit"),
        (detected <= sites, "detected_sites exceeds sites"),
        (detections >= detected, "detections is below detected_sites, yet each such site has a detection"),
        (detections <= detected * visits, "detections exceeds detected_sites × visits"),
    ]
    if after is not None:
        rules += [
            (after <= detected * (visits - 1), "visits_after_first exceeds detected_sites × (visits − 1)"),
            (
                after >= detections - detected,
                "visits_after_first is below the number of re-detections, detections − detected_sites",
            ),
        ]
    return rules
