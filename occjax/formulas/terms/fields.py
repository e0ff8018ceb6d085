"""A Gaussian field with Matérn correlation: `gp(east, north)`.

Its effects are the field's values at knots, which are sites. In a small survey every site is a knot, and the
field is exact. Anywhere else it is kriged from the nearest knots, so that the cost grows only in step with
the sites. One last effect stands for what kriging misses. It enters no row that is fitted, so it stays
unknown, and it gives a prediction far from any site the whole variance of the field.

A sampler needs Λv a million times, and cannot afford a Cholesky factor that changes with the range. For it,
the effects lie along the eigenvectors of the correlation at one range, near the posterior's. Each has its
exact variance at any range, and only their slight correlations at other ranges are left out.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from occjax.errors import InputError
from occjax.formulas.formula import Encoder
from occjax.formulas.terms import places
from occjax.formulas.terms.base import Floats, RandomTerm, Rows, Spread, half_t
from occjax.formulas.terms.correlated import Correlated, angle_of, grouping_of
from occjax.formulas.terms.syntax import Call

MOST_PLACES, MOST_K = 250_000, 1500
_FIRST_KNOTS, _MOST_KNOTS = 400, 1000  # unless the formula gives k
_FINE, _COARSE = 0.02, 0.1  # shares of the field's variance that the knots miss at the sites


@dataclass(frozen=True, kw_only=True)
class Field(Correlated):
    """Its hyperparameters are the SD, and an angle whose sine moves the log range between its limits."""

    longitude: int | None  # which argument that is, if they are degrees
    sites: Floats  # each place that the fit uses, once
    limits: Floats  # of the log range
    knots: Floats
    reach: float  # the range at which places are kriged
    roots: Floats  # (degrees, effects, effects): Λ at an SD of 1, as a Chebyshev series in that sine
    axes: Floats | None = None  # those eigenvectors. With them, `roots` is of the log SDs along them.

    is_skewed = True

    @property
    def effects(self) -> int:
        return self.roots.shape[-1]

    @property
    def initial(self) -> Floats:
        return np.array([1, np.arcsin(np.clip(self._sine_of(np.exp(self.limits[1]) / 12), -0.7, 0.7))])

    @property
    def constants(self) -> dict[str, NDArray]:
        axes = {} if self.axes is None else {"axes": self.axes}
        return {"roots": self.roots, "limits": self.limits, "unit": np.array(self.unit)} | axes

    @staticmethod
    def root_of(hyper: Any, /, **constants: Any) -> Any:
        xp, roots = hyper.__array_namespace__(), constants["roots"]
        if "axes" in constants:
            return constants["axes"] * _sds(hyper, roots)
        return xp.tensordot(hyper[0] * _polynomials(hyper[1], len(roots)), roots, axes=1)

    @staticmethod
    def coloured_of(hyper: Any, effects: Any, /, **constants: Any) -> Any:
        inner = hyper.__array_namespace__().inner  # a transpose would make this three times as slow
        if "axes" in constants:
            return inner(effects * _sds(hyper, constants["roots"]), constants["axes"])
        return inner(effects, Field.root_of(hyper, **constants))

    @staticmethod
    def prior_of(free: Any, scale: Any, /, **constants: Any) -> tuple[Any, Any]:
        """The range has the prior of Fuglstad et al. (2019), with 5% below a twentieth of the extent."""
        xp, (angle, log_slope) = free.__array_namespace__(), angle_of(free[1])
        log_rate = np.log(3 / 40) + constants["limits"][1] - _log_range(angle, constants["limits"])
        log_prior = half_t(free[0], scale) + log_rate - xp.exp(log_rate) + log_slope
        return xp.stack([xp.exp(free[0]), angle]), log_prior

    @property
    def spreads(self) -> list[Spread]:
        return [*super().spreads, Spread(f"{self.parameter}:range({self.call.source})", "range")]

    @staticmethod
    def spreads_of(hyper: Any, /, **constants: Any) -> Any:
        xp = hyper.__array_namespace__()
        reach = xp.where(hyper[0] == 0, np.nan, xp.exp(_log_range(hyper[1], constants["limits"])))
        return xp.stack([xp.abs(hyper[0]) * constants["unit"], reach])

    def having(self, spreads: Mapping[str, float]) -> Floats:
        sd, reach = (spreads[each.name] for each in self.spreads)
        is_open = not abs(reach) > 0  # as it is after an SD of zero
        return self._hyper_of(sd, np.sin(self.initial[1]) if is_open else self._sine_of(max(reach, 1e-300)))

    def rougher(self, hyper: Floats, se: Floats) -> Floats:
        """With the log range shorter by its SE, which counts as 1 at most, and as 1 at the upper limit."""
        sine, most = np.sin(hyper[1]), 2 / np.ptp(self.limits)
        fall = most if sine == 1 else min(abs(np.cos(hyper[1])) * se[1], most)
        return np.array([hyper[0], np.arcsin(max(sine - fall, -1))])

    def at(self, table: pd.DataFrame, strict: bool) -> Rows:
        if self.coordinates and not any(name in table for name in self.coordinates):
            return self.anywhere(
                self._points(table.assign(**dict.fromkeys(self.coordinates, 1.0)), strict)[1]
            )
        points, weights = self._points(table, strict)
        known, count = np.isfinite(weights), 20 if self.is_exact else 12
        found, near, missed = places.kriged(self.knots, np.nan_to_num(points), self.reach, count)
        columns = np.vstack([found.T, np.sqrt(missed)]) * np.where(known, weights, np.nan)
        return Rows(columns, self.codes_of(table), np.vstack([near.T, np.full(len(near), len(self.knots))]))

    def as_fitted(self, rows: Rows, used: NDArray[np.bool_]) -> Rows:
        columns, codes, near = rows
        assert near is not None
        columns[-1, used] = 0
        needed = np.nan_to_num(columns).any(axis=1)
        return Rows(columns[needed], codes, near[needed])

    def alone(self) -> RandomTerm:
        among = _correlations(places.between(self.knots), self.reach)
        pairs = zip(self.columns, self.places, strict=True)
        variance = sum(own * np.sum(self.columns * among[at, self.places], axis=0) for own, at in pairs)
        return replace(
            self, columns=np.sqrt(variance)[None], places=None, roots=np.ones((1, 1, 1)), axes=None
        )

    @property
    def coordinates(self) -> list[str]:
        """The covariates that place a row, if the arguments are no more than their names."""
        names = [each.strip("`") for each in self.call.arguments]
        return names if set(names) <= set(self.encoder.parsed.variables) else []

    @property
    def variables(self) -> Sequence[str]:
        return self.coordinates if self.coordinates and not self.call.by else super().variables

    def itself(self) -> Self:
        return replace(self, call=self.call._replace(by=None))

    @property
    def in_words(self) -> str:
        knots = "" if self.is_exact else f", {len(self.knots):,} knots"
        unit = "" if self.longitude is None else ", range in km"
        return f"{self.call.source} ({len(self.sites):,} places{knots}{unit})"

    @property
    def is_exact(self) -> bool:
        return len(self.knots) == len(self.sites)

    @property
    def resolution(self) -> tuple[int, float, bool]:
        return len(self.knots), self.reach, self.axes is not None

    def resolution_for(self, hyper: Floats, sampled: bool = False) -> tuple[int, float, bool]:
        if not hyper[0]:
            return self.resolution
        count, most, reach = len(self.knots), self._most_knots, self._range(hyper)
        knots = places.farthest_first(self.sites, most)  # the first so many of these serve any count
        while count < most and self._missed(knots[:count], reach) > _FINE:
            count = min(int(1.36 * count), most)
        # At a shorter range, kriging would shrink the field to nothing between the knots.
        return count, float(max(reach, 5 * places.nearest(knots[:count], self.sites, 1)[0].mean())), sampled

    def at_resolution(self, resolution: Any) -> Self:
        count, reach, sampled = resolution
        if count == len(self.knots) and not sampled and self.axes is None:
            return replace(self, reach=reach)
        knots = places.farthest_first(self.sites, count)
        distances = places.between(knots)
        # A longer range's eigenvectors serve a shorter one better than the other way round.
        axes, roots = (
            _spectrum(distances, self.limits, 1.5 * reach)
            if sampled
            else (None, _roots(distances, self.limits))
        )
        return replace(self, knots=knots, reach=reach, roots=roots, axes=axes)

    def cautions(self, hyper: Floats) -> list[str]:
        if not hyper[0]:
            return super().cautions(hyper)
        if (missed := self._missed(self.knots, self._range(hyper))) > _COARSE:
            return [
                f"{self.name} varies over shorter distances than its {len(self.knots):,} knots can follow: "
                f"they miss {missed:.0%} of its variance, so its SD and range are unreliable. Give more "
                f"knots, up to k={MOST_K}, or fit a smaller area."
            ]
        if not self.tidied(hyper)[1][1]:
            return []
        if np.sin(hyper[1]) > 0:
            return [
                f"The range of {self.name} is at its limit, twice the extent of the sites. The field is a "
                "broad trend, which the coordinates as covariates may describe as well."
            ]
        return [
            f"The range of {self.name} is at its limit, the usual gap between neighbouring sites. These data "
            "show little spatial pattern, and the field's SD is unreliable."
        ]

    @property
    def _most_knots(self) -> int:
        """The cost is cubic in the knots, for each group."""
        return min(len(self.sites), self.call.k or min(_MOST_KNOTS, int(np.cbrt(4e9 / self.groups))))

    def _missed(self, knots: Floats, reach: float) -> float:
        return float(places.kriged(knots, self.sites[:: 1 + len(self.sites) // 5000], reach, 12)[2].mean())

    def _range(self, hyper: Floats) -> float:
        return float(np.exp(_log_range(hyper[1], self.limits)))

    def _sine_of(self, reach: float) -> float:
        return float((2 * np.log(reach) - self.limits.sum()) / np.ptp(self.limits))

    def _points(self, table: pd.DataFrame, strict: bool) -> tuple[Floats, Floats]:
        """Each row's place, and what multiplies the field there."""
        unneeded = [name for name in self.encoder.parsed.variables if name not in self.variables]
        matrix = self.encoder.encode(table.assign(**dict.fromkeys(unneeded, 1.0)), strict=strict).matrix
        weights = self.unit * (matrix[:, -1] if self.call.by else 1 + 0 * matrix[:, 0])
        return places.placed(matrix[:, : len(self.call.arguments)], self.longitude), weights


def learn_field(call: Call, encoder: Encoder, matrix: Floats, table: pd.DataFrame) -> Field:
    """The field, from its coordinates and any covariate that it multiplies, in the rows used."""
    dimensions = len(call.arguments)
    if matrix.shape[1] != dimensions + bool(call.by) or encoder.levels:
        raise InputError(
            f"{call.source} needs numbers, one column for each coordinate and another for any by=. A field "
            "for each group is written gp(east, north | group)."
        )
    longitude = places.longitude_among(call.arguments, matrix[:, :dimensions])
    sites = places.placed(np.unique(matrix[:, :dimensions], axis=0), longitude)
    if not 5 <= len(sites) <= MOST_PLACES:
        raise InputError(
            f"{call.source} needs from 5 to {MOST_PLACES:,} distinct places, and has {len(sites):,}. With "
            "fewer, use a factor. With more, round the coordinates."
        )
    if call.k is not None and not 5 <= call.k <= MOST_K:
        raise InputError(f"In {call.source}, k is the number of knots, and must be from 5 to {MOST_K:,}.")
    if call.by and not matrix[:, -1].any():
        raise InputError(f"In {call.source}, {call.by} is zero in every row used. Leave the term out.")

    extent = places.between(places.farthest_first(sites, 20)).max()
    gap = np.median(places.nearest(sites, sites, 2)[0].max(axis=1))
    field = Field(
        call=call,
        encoder=encoder,
        grouping=grouping_of(call, encoder, table),
        unit=1 / np.sqrt(np.mean(matrix[:, -1] ** 2)) if call.by else 1.0,
        longitude=longitude,
        sites=sites,
        limits=np.log([max(gap, extent / 5000), 2 * extent]),
        knots=sites[:0],
        reach=extent / 4,
        roots=np.zeros(0),
    )
    return field.at_resolution((min(call.k or _FIRST_KNOTS, field._most_knots), field.reach, False))


def _roots(distances: Floats, limits: Floats) -> Floats:
    """A series is far quicker to evaluate and to differentiate than Cholesky's factorisation itself."""
    return _series(lambda reach: np.linalg.cholesky(_correlations(distances, reach)), limits)


def _spectrum(distances: Floats, limits: Floats, reach: float) -> tuple[Floats, Floats]:
    # Stored draws refer to these axes, so neither their signs nor a grid's ties may be left to rounding.
    uneven = np.cos(np.arange(len(distances)) ** 2)
    weighted = places.matern(distances, reach) * np.outer(1 + uneven / 100, 1 + uneven / 100)
    axes, vectors = np.eye(len(distances) + 1), np.linalg.eigh(weighted)[1]
    axes[:-1, :-1] = vectors * np.sign(uneven @ vectors)
    return axes, _series(
        lambda own: np.log(np.sum(axes * (_correlations(distances, own) @ axes), axis=0)) / 2, limits
    )


def _correlations(distances: Floats, reach: float) -> Floats:
    """Of all effects, the last of which stands apart."""
    matrix = np.pad(places.matern(distances, reach), (0, 1))
    np.fill_diagonal(matrix, 1 + places.JITTER)
    return matrix


def _series(function: Callable[[float], Floats], limits: Floats) -> Floats:
    """Chebyshev's for a function of the range, along a first axis."""
    sines = chebyshev.chebpts1(8 + 2 * int(np.ptp(limits)))
    values = np.array([function(each) for each in np.exp(_log_range(np.arcsin(sines), limits))])
    return np.tensordot(np.linalg.inv(chebyshev.chebvander(sines, len(sines) - 1)), values, 1)


def _polynomials(angle: Any, count: int) -> Any:
    """The first of Chebyshev's, at the sine of an angle."""
    return angle.__array_namespace__().cos(np.arange(count) * (np.pi / 2 - angle))


def _sds(hyper: Any, series: Any) -> Any:
    return hyper[0] * hyper.__array_namespace__().exp(_polynomials(hyper[1], len(series)) @ series)


def _log_range(angle: Any, limits: Any) -> Any:
    return limits[0] + (limits[1] - limits[0]) * (1 + angle.__array_namespace__().sin(angle)) / 2
