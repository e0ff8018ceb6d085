"""From a survey and formulas to the arrays that a likelihood takes."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from occjax.data.survey import Survey, counted
from occjax.data.variation import why_it_varies
from occjax.errors import InputError, listed, one_of
from occjax.formulas.formula import Encoder, learn, parse
from occjax.formulas.syntax import Rewritten, Stored
from occjax.formulas.tables import (
    Mask,
    Need,
    complete,
    covariate_table,
    covariates_at,
    place_in_season,
    rows_used,
    season_of_visits,
)
from occjax.formulas.terms.base import RandomTerm
from occjax.formulas.terms.correlated import Correlated
from occjax.formulas.terms.groups import Grouped
from occjax.formulas.terms.learning import (
    Checked,
    checked,
    learned,
    on_survey,
    outside_curves,
    table_for,
    with_spans,
)
from occjax.formulas.terms.smooths import Smooth, check_fixed_terms
from occjax.formulas.terms.syntax import split

_BLOCK = 8192  # rows to factorise at a time, which keeps them in the cache
_COLLINEAR = 1e-11  # the share of a column's length that must lie outside the span of those before it


@dataclass(frozen=True)
class Part:
    """One parameter's columns, whitened: uncorrelated, and with a mean square of 1 in the rows used.

    Estimation sees only these, so it is the same whatever units and origins the covariates have.
    """

    formula: str
    level: str  # see tables.py
    encoder: Encoder
    matrix: NDArray[np.float64]  # (columns, sites) or (columns, seasons or visits, sites), padded
    offset: NDArray[np.float64]
    rows: NDArray[np.bool_]  # which entries of a column are used
    transform: NDArray[np.float64]  # the user's coefficients are transform @ the whitened ones
    constant: NDArray[np.float64]  # the whitened coefficients that come nearest to a predictor of 1
    counter_offset: NDArray[np.float64]  # and those that come nearest to cancelling the offset
    span: slice  # its place among all coefficients
    centre: float = 0.0  # of the mean predictor's prior, and its start
    random: tuple[RandomTerm, ...] = ()  # their parameters follow those coefficients

    @property
    def whole(self) -> slice:
        """The place of its coefficients and of its random terms' parameters."""
        return slice(self.span.start, self.span.stop + sum(term.width for term in self.random))

    @property
    def is_constant(self) -> bool:
        return self.encoder.names == ("Intercept",) and len(self.encoder.terms) == 1 and not self.random


@dataclass(frozen=True)
class Design:
    """The parts of a model on one survey."""

    survey: Survey
    parts: dict[str, Part]
    used: NDArray[np.bool_]  # (sites, visits): made, and with every covariate that the formulas use
    notes: tuple[str, ...]  # what was dropped
    known: dict[
        str, NDArray[np.float64]
    ]  # the covariates that a model takes as data, laid out as columns are

    @property
    def names(self) -> list[str]:
        return [f"{name}:{column}" for name, part in self.parts.items() for column in part.encoder.names]

    @property
    def size(self) -> int:
        """The number of a fit's parameters: the coefficients, and those of any random terms."""
        return max(part.whole.stop for part in self.parts.values())

    @property
    def fixed(self) -> NDArray[np.intp]:
        """The places of the coefficients among those."""
        return np.r_[*(part.span for part in self.parts.values())].astype(np.intp)

    @property
    def transform(self) -> NDArray[np.float64]:
        """The matrix that takes a fit's parameters to the user's coefficients."""
        matrix = np.zeros((self.size,) * 2)
        for part in self.parts.values():
            matrix[part.span, part.span] = part.transform
        return matrix[self.fixed]

    def random(self, kind: type = RandomTerm) -> list[tuple[str, Any, slice]]:
        """The random terms of a kind, each with its parameter and its place among the fit's parameters."""
        return [
            (name, term, span)
            for name, part in self.parts.items()
            for term, span in with_spans(part.random, part.whole.stop)
            if isinstance(term, kind)
        ]

    @property
    def latent(self) -> list[tuple[str, RandomTerm, slice]]:
        """Those whose effects are not among the fit's parameters."""
        return [each for each in self.random() if not each[1].is_curve]

    @property
    def outside_curves(self) -> NDArray[np.bool_]:
        """Which of the fit's parameters are left when the curves' effects are random like the others."""
        return outside_curves([each[1:] for each in self.random()], self.size)

    @property
    def groupings(self) -> list[Grouped]:
        """What says who the groups are, for each term that has any."""
        each = (term.grouping if isinstance(term, Correlated) else term for _, term, _ in self.latent)
        return [term for term in each if isinstance(term, Grouped)]

    @property
    def resolutions(self) -> dict[str, Any]:
        """Those of the terms that have one, by name."""
        return {term.name: term.resolution for _, term, _ in self.random() if term.resolution}

    def resolutions_for(self, params: NDArray, sampled: bool = False) -> dict[str, Any]:
        """Those that suit an estimate, or a posterior around it."""
        terms = [(term, term.hyper(span)) for _, term, span in self.random() if term.resolution]
        return {term.name: term.resolution_for(params[hyper], sampled) for term, hyper in terms}

    def at_resolutions(self, resolutions: Mapping[str, Any]) -> "Design":
        def resolved(term: RandomTerm, part: Part) -> RandomTerm:
            if resolutions.get(term.name) in (None, term.resolution):
                return term
            table = table_for(self.survey, term.call, term.encoder.parsed, part.level)
            lay_out = partial(laid_out, self.survey, part.level)
            return on_survey(term.at_resolution(resolutions[term.name]), table, self.rows_of(part), lay_out)

        parts = {
            name: replace(part, random=tuple(resolved(term, part) for term in part.random))
            for name, part in self.parts.items()
        }
        return replace(self, parts=parts)

    def rows_of(self, part: Part) -> NDArray[np.bool_]:
        """Those that it uses, shaped (sites,) or (sites, seasons or visits)."""
        return gathered(self.survey, part.rows) if part.level == "visit" else part.rows.T[: self.survey.sites]

    def whitened(self, coefficients: NDArray) -> NDArray[np.float64]:
        """The inverse of `transform`, with zeros for the random terms."""
        params = np.zeros(self.size)
        params[self.fixed] = np.linalg.solve(self.transform[:, self.fixed], coefficients)
        return params

    def coefficients_of(self, part: Part, predictor: NDArray) -> NDArray[np.float64] | None:
        """The part's whitened coefficients that give a predictor in the rows used, if any do."""
        columns, wanted = part.matrix[:, part.rows], predictor - part.offset[part.rows]
        coef = wanted @ columns.T / part.rows.sum()
        return coef if np.allclose(coef @ columns, wanted, atol=1e-5) else None

    def arrange(self, values: NDArray) -> NDArray:
        """Datasets of (sites, visits) as a likelihood takes them: (visits, padded sites), −1 if unused."""
        if values.dtype.kind == "f":
            values = np.where(self.used, values, -1)
        elif not self.used.all():
            values = values | -(~self.used).astype(np.int8)
        return laid_out(self.survey, "visit", values, -1)

    def restore(self, y: NDArray) -> NDArray[np.float64]:
        """The inverse of `arrange`, with NaN for a visit that is not used."""
        y = gathered(self.survey, y)
        return np.where(y < 0, np.nan, y)


def laid_out(survey: Survey, level: str, values: NDArray, fill: Any) -> NDArray:
    """Arrays of (…, sites) or (…, sites, rows), with padded sites last and every season equally long."""
    if level == "site":
        result = np.full((*values.shape[:-1], padded(survey.sites)), fill, values.dtype)
        result[..., : survey.sites] = values
        return result
    slots, width = _slots(survey) if level == "visit" else (slice(None), survey.seasons)
    result = np.full((*values.shape[:-2], width, padded(survey.sites)), fill, values.dtype)
    result[..., slots, : survey.sites] = values.swapaxes(-1, -2)
    return result


def gathered(survey: Survey, values: NDArray) -> NDArray:
    """The inverse of `laid_out`, for visits."""
    return values[..., _slots(survey)[0], : survey.sites].swapaxes(-1, -2)


def _slots(survey: Survey) -> tuple[Any, int]:
    """Where each visit lies once all seasons are as long as the longest, and how many places there are."""
    longest = max(survey.season_lengths)
    if longest == min(survey.season_lengths):
        return slice(None), survey.visits
    return season_of_visits(survey) * longest + place_in_season(survey), survey.seasons * longest


def padded(sites: int) -> int:
    """The next of a few sizes, eight to a doubling, so that similar surveys share a compiled program."""
    step = max(16, 1 << max(0, sites.bit_length() - 4))
    return max(64, -(-sites // step) * step)


def build_design(
    survey: Survey,
    formulas: Mapping[str, Any],
    levels: Mapping[str, str],
    made: NDArray[np.bool_],
    known: Mapping[str, str] | None = None,
    concerned: Mapping[str, Mask] | None = None,
    usable: Callable[[Mask], Mask] = np.asarray,
    optional: Collection[str] = (),
) -> Design:
    """Evaluate each parameter's formula on the visits `made` that have all the covariates used.

    `known` names the covariate for each further entry of `levels`. `concerned` has the visits of those
    that do not concern them all. `usable` is as in `complete`. What is known and `optional` is −1 where it is
    missing.
    """
    parsed, calls = {}, {}
    for name, text in formulas.items():
        parsed[name], calls[name] = _parsed(survey, name, text, levels[name])
    reads = {
        name: {*each.variables}.union(*(call.covariates for call in calls[name]))
        for name, each in parsed.items()
    }
    for name, covariate in (known or {}).items():
        reads[name] = {one_of(f"covariate for {name}:", covariate, covariates_at(survey, levels[name]))}
    visits: dict[str, Any] = dict.fromkeys(reads, True) | dict(concerned or {})
    used, notes = complete(
        survey,
        [Need(levels[name], reads[name], visits[name]) for name in reads if name not in optional],
        made,
        usable,
    )
    parts, first = {}, 0
    for name, formula in parsed.items():
        try:
            parts[name] = _part(
                survey, name, levels[name], formulas[name], formula, calls[name], used & visits[name], first
            )
        except InputError as error:
            raise InputError(f"In the formula for {name}: {error}") from None
        first = parts[name].whole.stop
    if not first:
        raise InputError('The formulas leave nothing to estimate. Give one an intercept: "~ 1".')
    data = {
        name: _known(survey, levels[name], covariate, used & visits[name])
        for name, covariate in (known or {}).items()
    }
    return Design(survey, parts, used, notes, data)


def _parsed(survey: Survey, parameter: str, formula: Any, level: str) -> tuple[Rewritten, list[Checked]]:
    """The fixed terms, and the random ones."""
    fixed, calls = split(formula)
    parse_one = partial(parse_for, survey, parameter, level=level)
    return parse_one(fixed), [checked(survey, call, parse_one) for call in calls]


def parse_for(survey: Survey, parameter: str, formula: Any, level: str) -> Rewritten:
    """Check a parameter's formula against the survey's covariates."""
    try:
        parsed = parse(formula, covariates_at(survey, "visit"), survey._origins)
    except InputError as error:
        raise InputError(f"In the formula for {parameter}: {error}") from None
    if varying := [name for name in parsed.variables if name not in covariates_at(survey, level)]:
        kind = "season" if varying[0] in covariates_at(survey, "season") else "visit"
        rows = "site" if level == "site" else "site and season"
        if level == "site" and (cause := why_it_varies(survey, varying[0])):
            raise InputError(f"{parameter} has one value per site, but {cause}")
        raise InputError(
            f"{varying[0]!r} is a {kind} covariate, but {parameter} has one value per {rows}. Move it to the "
            "detection formula, or summarise it as a site covariate."
        )
    return parsed


def _part(
    survey: Survey,
    parameter: str,
    level: str,
    text: str,
    parsed: Rewritten,
    calls: list[Checked],
    used: NDArray[np.bool_],
    first: int,
) -> Part:
    table, rows = covariate_table(survey, parsed.variables, level), rows_used(survey, used, level)
    random = learned(survey, parameter, level, calls, rows, partial(laid_out, survey, level))
    encoder, (matrix, offset) = learn(parsed, table if rows.all() else table[rows.ravel()])
    count, width = matrix.shape
    blocks = [np.linalg.qr(matrix[at : at + _BLOCK], mode="r") for at in range(0, count, _BLOCK)]
    triangle = np.linalg.qr(np.vstack(blocks), mode="r") / np.sqrt(count)
    _refuse_collinear(triangle, encoder.names)
    triangle *= np.sign(np.diagonal(triangle))[:, None]
    transform = np.linalg.inv(triangle)
    whitened = np.require(matrix.T, float, "W")  # in place, as fresh memory costs more than the arithmetic
    for at in range(0, count, _BLOCK):
        whitened[:, at : at + _BLOCK] = transform.T @ whitened[:, at : at + _BLOCK]
    constant = whitened.mean(axis=1)
    for term in random:
        if isinstance(term, Smooth) and not isinstance(text, Stored):
            check_fixed_terms(term, encoder, has_constant=constant @ constant > 1 - 1e-8)
    return Part(
        formula=type(text)(f"~ {text.strip().removeprefix('~').strip()}"),  # the type says what it means
        level=level,
        encoder=encoder,
        matrix=_spread(survey, level, whitened, rows),
        offset=_spread(survey, level, offset[None], rows)[0],
        rows=laid_out(survey, level, rows, False),
        transform=transform,
        constant=constant,
        counter_offset=-(whitened @ offset) / count,
        span=slice(first, first + width),
        random=random,
    )


def _known(survey: Survey, level: str, covariate: str, used: NDArray[np.bool_]) -> NDArray[np.float64]:
    column, rows = covariate_table(survey, [covariate], level)[covariate], rows_used(survey, used, level)
    if column.dtype != float:
        raise InputError(f"The model takes {covariate!r} as a number, but it has levels. Give it as numbers.")
    return _spread(survey, level, column.fillna(-1).to_numpy()[None, rows.ravel()], rows)[0]


def _spread(
    survey: Survey, level: str, columns: NDArray[np.float64], rows: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """Columns of the rows used, laid out.

    Rows that are unused, or only padding, repeat a real one: a NaN there would poison the gradient.
    """
    stand_in = columns[:, :1].reshape(-1, *(1,) * rows.ndim)
    if rows.all():
        return laid_out(survey, level, columns.reshape(len(columns), *rows.shape), stand_in)
    whole = np.full((len(columns), *rows.shape), stand_in)
    whole[:, rows] = columns
    return laid_out(survey, level, whole, stand_in)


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
