"""From a survey and formulas to the arrays that a likelihood takes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.data.survey import Survey, counted
from occjax.errors import InputError, listed
from occjax.formulas.formula import Encoder, learn, parse
from occjax.formulas.syntax import Rewritten

_BLOCK = 8192  # rows to factorise at a time, which keeps them in the cache
_COLLINEAR = 1e-11  # the share of a column's length that must lie outside the span of those before it


@dataclass(frozen=True)
class Part:
    """One parameter's columns, whitened: uncorrelated, and with a mean square of 1 in the rows used.

    Estimation sees only these, so it is the same whatever units and origins the covariates have.
    """

    formula: str
    by_visit: bool
    encoder: Encoder
    matrix: NDArray[np.float64]  # (columns, sites) or (columns, visits, sites), padded
    offset: NDArray[np.float64]
    transform: NDArray[np.float64]  # the user's coefficients are transform @ the whitened ones
    constant: NDArray[np.float64]  # the whitened coefficients that come nearest to a predictor of 1
    counter_offset: NDArray[np.float64]  # and those that come nearest to cancelling the offset
    span: slice  # its place among all coefficients

    @property
    def is_constant(self) -> bool:
        return self.encoder.names == ("Intercept",) and len(self.encoder.terms) == 1

    @property
    def variances(self) -> NDArray[np.float64]:
        """The variance of each of the user's columns in the rows used."""
        columns = np.linalg.inv(self.transform)
        means = self.constant @ columns
        # Written as two squares, because mean square less squared mean cancels badly in raw units.
        outside = 1 - self.constant @ self.constant  # what the columns lack of a constant
        inside = np.sum((columns - np.outer(self.constant, means)) ** 2, axis=0)
        return inside + (means**2 * outside if outside > 1e-8 else 0)


@dataclass(frozen=True)
class Design:
    """The parts of a model on one survey."""

    survey: Survey
    parts: dict[str, Part]
    used: NDArray[np.bool_]  # (sites, visits): made, and with every covariate that the formulas use
    notes: tuple[str, ...]  # what was dropped

    @property
    def names(self) -> list[str]:
        return [f"{name}:{column}" for name, part in self.parts.items() for column in part.encoder.names]

    @property
    def transform(self) -> NDArray[np.float64]:
        """The matrix that takes all whitened coefficients to the user's."""
        matrix = np.zeros((len(self.names),) * 2)
        for part in self.parts.values():
            matrix[part.span, part.span] = part.transform
        return matrix

    def rows(self, part: Part) -> NDArray[np.bool_]:
        """Which entries of the part's columns are used."""
        used = self.arrange(np.zeros((1, *self.used.shape), np.int8))[0] == 0
        return used if part.by_visit else used.sum(axis=0) > 0

    def coefficients_of(self, part: Part, predictor: NDArray) -> NDArray[np.float64] | None:
        """The part's whitened coefficients that give a predictor in the rows used, if any do."""
        rows = self.rows(part)
        columns, wanted = part.matrix[:, rows], predictor - part.offset[rows]
        coef = wanted @ columns.T / rows.sum()
        return coef if np.allclose(coef @ columns, wanted, atol=1e-5) else None

    def arrange(self, detections: NDArray[np.int8]) -> NDArray[np.int8]:
        """Datasets of (sites, visits) as a likelihood takes them: (visits, padded sites), −1 if unused."""
        sites, visits = self.used.shape
        y = np.full((len(detections), visits, padded(sites)), -1, np.int8)
        y[..., :sites] = detections.swapaxes(1, 2)
        if not self.used.all():
            y[..., :sites] |= -(~self.used.T).astype(np.int8)
        return y

    def restore(self, y: NDArray[np.int8]) -> NDArray[np.float64]:
        """The inverse of `arrange`, with NaN for a visit that is not used."""
        y = y[..., : self.survey.sites].swapaxes(1, 2)
        return np.where(y < 0, np.nan, y)


def padded(sites: int) -> int:
    """The next of a few sizes, eight to a doubling, so that similar surveys share a compiled program."""
    step = max(16, 1 << max(0, sites.bit_length() - 4))
    return max(64, -(-sites // step) * step)


def build_design(
    survey: Survey, formulas: Mapping[str, Any], by_visit: Collection[str], made: NDArray[np.bool_]
) -> Design:
    """Evaluate each parameter's formula on the visits `made` that have all the covariates used."""
    parsed = {name: parse_for(survey, name, text, name in by_visit) for name, text in formulas.items()}
    used, notes = _complete(survey, {name for each in parsed.values() for name in each.variables}, made)
    parts, first = {}, 0
    for name, formula in parsed.items():
        rows = used if name in by_visit else used.sum(axis=1) > 0
        table = covariate_table(survey, formula.variables, name in by_visit)
        try:
            parts[name] = _part(formulas[name], formula, table, rows, first)
        except InputError as error:
            raise InputError(f"In the formula for {name}: {error}") from None
        first = parts[name].span.stop
    if not first:
        raise InputError('The formulas leave nothing to estimate. Give one an intercept: "~ 1".')
    return Design(survey, parts, used, notes)


def parse_for(survey: Survey, parameter: str, formula: Any, by_visit: bool) -> Rewritten:
    """Check a parameter's formula against the survey's covariates."""
    site_names = list(survey.site_covariates)
    try:
        parsed = parse(
            formula, dict.fromkeys([*site_names, *survey.visit_covariates, "visit"]), survey._origins
        )
    except InputError as error:
        raise InputError(f"In the formula for {parameter}: {error}") from None
    if not by_visit and (varying := [name for name in parsed.variables if name not in site_names]):
        raise InputError(
            f"{varying[0]!r} is a visit covariate, but {parameter} has one value per site. Move it to the "
            "detection formula, or summarise it as a site covariate."
        )
    return parsed


def covariate_table(survey: Survey, names: Collection[str], by_visit: bool) -> pd.DataFrame:
    """Covariates with one row per site, or one per visit with each site's visits together."""
    sites = survey.site_covariates
    columns = {}
    for name in names:
        if name in sites:
            columns[name] = sites[name].array.repeat(survey.visits if by_visit else 1)
        elif name in survey.visit_covariates:
            columns[name] = survey.visit_covariates[name].ravel()
        else:
            columns[name] = np.tile(np.arange(1.0, survey.visits + 1), survey.sites)
    return pd.DataFrame(columns, index=pd.RangeIndex(survey.y.size if by_visit else survey.sites), copy=False)


def _complete(
    survey: Survey, names: set[str], made: NDArray[np.bool_]
) -> tuple[NDArray[np.bool_], tuple[str, ...]]:
    used, notes = made.copy(), []
    for name, values in [*survey.site_covariates.items(), *survey.visit_covariates.items()]:
        if name not in names:
            continue
        lost = used & np.asarray(pd.isna(values)).reshape(survey.sites, -1)
        if lost.any():
            used &= ~lost
            where = survey.site_ids[lost.any(axis=1)]
            what = counted(len(where), "site") if values.ndim == 1 else counted(int(lost.sum()), "visit")
            notes.append(f"Dropped {what} where {name!r} is missing (site {listed(where, 5)}).")
    if not used.any():
        raise InputError(f"No visit is left to fit. {' '.join(notes)} Check the detections and the formulas.")
    if emptied := int(np.sum(made.any(axis=1) & ~used.any(axis=1))):
        notes.append(f"That leaves {counted(int(used.any(axis=1).sum()), 'site')}, {emptied:,} fewer.")
    return used, tuple(notes)


def _part(text: str, parsed: Rewritten, table: pd.DataFrame, rows: NDArray[np.bool_], first: int) -> Part:
    encoder, (matrix, offset) = learn(parsed, table if rows.all() else table[rows.ravel()])
    count, width = matrix.shape
    blocks = [np.linalg.qr(matrix[at : at + _BLOCK], mode="r") for at in range(0, count, _BLOCK)]
    triangle = np.linalg.qr(np.vstack(blocks), mode="r") / np.sqrt(count)
    _refuse_collinear(triangle, encoder.names)
    triangle *= np.sign(np.diagonal(triangle))[:, None]
    transform = np.linalg.inv(triangle)
    whitened = transform.T @ matrix.T
    return Part(
        formula=f"~ {text.strip().removeprefix('~').strip()}",
        by_visit=rows.ndim == 2,
        encoder=encoder,
        matrix=_laid_out(whitened, rows),
        offset=_laid_out(offset[None], rows)[0],
        transform=transform,
        constant=whitened.mean(axis=1),
        counter_offset=-(whitened @ offset) / count,
        span=slice(first, first + width),
    )


def _laid_out(columns: NDArray[np.float64], rows: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Columns of the rows used, with padded sites on the last axis.

    Rows that are unused, or only padding, repeat a real one: a NaN there would poison the gradient.
    """
    result = np.empty((len(columns), *rows.shape[1:], padded(len(rows))))
    for target, column in zip(result, columns, strict=True):
        target[...] = column[0]
        target.T[: len(rows)][rows] = column
    return result


def _refuse_collinear(triangle: NDArray[np.float64], names: tuple[str, ...]) -> None:
    lengths = np.linalg.norm(triangle, axis=0)
    for k, name in enumerate(names):
        if k >= len(triangle):
            raise InputError(
                f"There are {len(names)} columns for {counted(k, 'row')} of data. Use fewer terms."
            )
        if lengths[k] == 0:
            raise InputError(
                f"{name} is zero in every row used, so it has no effect to estimate. Leave it out."
            )
        if abs(triangle[k, k]) <= _COLLINEAR * lengths[k]:
            shares = np.linalg.solve(triangle[:k, :k], triangle[:k, k]) * lengths[:k] / lengths[k]
            partners = [names[j] for j in np.flatnonzero(np.abs(shares) > 1e-8)]
            raise InputError(
                f"{name} is collinear with {listed(partners)}: in the rows used, it can be computed from "
                "them. Leave one of these terms out."
            )
