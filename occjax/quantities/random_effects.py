"""What is read from a fit's random effects and smooths. The public functions are members of `Fit`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from occjax.engine.status import BOUNDARY
from occjax.errors import listed, one_of
from occjax.formulas.design import Part
from occjax.formulas.terms.groups import Grouped
from occjax.formulas.terms.learning import table_for
from occjax.formulas.terms.smooths import Smooth
from occjax.inference.estimate import Estimate, Floats, interval_table, wald_ends
from occjax.inference.mixed.options import effects_in_group, why_not_quadrature
from occjax.inference.mixed.vague import SHARES
from occjax.inference.sampling.drawn import DrawnSpecification, drawn_table
from occjax.inference.specification import Specification
from occjax.quantities.caution import cautiously
from occjax.quantities.drawn_prediction import Predictor, of_predictor
from occjax.quantities.group_rows import GroupRows, known_effects
from occjax.quantities.grouped_prediction import predictor
from occjax.quantities.prediction import rows_for
from occjax.quantities.result import Result
from occjax.quantities.spreads import drawn_freedoms, estimated, freedoms, spreads
from occjax.summaries import Block

_ENOUGH = 2.5  # a group's information about its effect: that of ten tosses of a coin
_GRID = {1: 200, 2: 50}  # points along each axis of a smooth
_LEVELS = ["parameter", "factor", "effect", "group"]


def random_sd(fit: Result) -> pd.DataFrame:
    """The SD of each random effect, in formula order: estimate, se, and 95% interval.

    The interval is made on the log scale, which is shifted for a vague SD so that it can reach zero. The
    upper end of a vague SD, or of one that is zero, comes from its restricted likelihood.
    """
    return _of_kind(fit, "sd")


def random_correlations(fit: Result) -> pd.DataFrame:
    """Like `random_sd`, for each pair of effects of a `|` term, and for neighbouring steps of an `ar1`.

    Intervals are by Fisher's z.
    """
    return _of_kind(fit, "correlation")


def random_ranges(fit: Result) -> pd.DataFrame:
    """Like `random_sd`, for each field: the distance at which its correlation has fallen to 0.14.

    It is in the unit of the coordinates, or in km if they are degrees. Intervals are made on the log scale.
    """
    return _of_kind(fit, "range")


def _of_kind(fit: Result, kind: str) -> pd.DataFrame:
    return spread_table(fit, 0.95).loc[[each.name for each in spreads(fit._spec.design) if each.kind == kind]]


def random_effects(fit: Result) -> pd.DataFrame:
    """Each group's likeliest effects, with se and 95% interval, by parameter, factor, effect and group.

    The se holds the uncertainty of the coefficients and SDs too.
    """
    return effect_table(fit, 0.95, with_fixed=False)


def group_coefficients(fit: Result) -> pd.DataFrame:
    """Like `random_effects`, but each group's own coefficients, such as a species' intercept and slopes.

    Each is the group's effect, plus every fixed term that acts on the group as that effect does: the same
    covariate, and traits of the group and their interactions with it.
    """
    return effect_table(fit, 0.95, with_fixed=True)


def smooths(fit: Result) -> pd.DataFrame:
    """For each smooth: its effective degrees of freedom `edf`, which is 1 for a line and 2 for a plane; the
    `most` that its k allows; and the `df` that it counts as in AIC.
    """
    rows = {
        term.name: np.array([effective, term.effects, counted]) + term.curves * len(term.centre)
        for term, effective, counted in _freedoms(fit._spec, fit._estimate)
    }
    return pd.DataFrame.from_dict(rows, "index", float, ["edf", "most", "df"]).astype({"most": int})


def smooth_curve(fit: Result, name: str, *, level: float = 0.95) -> pd.DataFrame:
    """One of `smooths` on a grid over the data's range: estimate, se, lower and upper on the link scale.

    The formula's other terms are at their means. The index has the smooth's arguments, after the levels of
    any factor that it is `by`. A smooth by a number gives that covariate's slope.
    """
    design = fit._spec.design
    terms = {term.name: (each, term, span) for each, term, span in design.random(Smooth)}
    parameter, term, span = terms[one_of("smooth", name, terms)]
    part, count = design.parts[parameter], _GRID[len(term.centre)]
    axes = [np.linspace(low, high, count) for low, high in term.ranges]
    index = pd.MultiIndex.from_product(axes, names=term.encoder.names[: len(axes)])
    points, is_slope = index.to_frame().to_numpy(), term.call.by and term.curves == 1

    # Each fixed column that is a straight part of the curves goes along with them.
    table = table_for(design.survey, term.call, term.encoder.parsed, part.level)
    used = design.rows_of(part).ravel()
    straight = term.straight(*term.points(table[used], strict=False))
    whitened = rows_for(design, parameter, design.survey, strict=False).matrix[used, part.span]
    fixed = whitened @ np.linalg.inv(part.transform)
    weights = np.linalg.lstsq(straight, fixed)[0]
    follows = np.abs(straight @ weights - fixed).max(axis=0) <= 1e-7 * np.abs(fixed).max(axis=0)

    tables = []
    for by in np.eye(term.curves)[:, None].repeat(len(points), axis=1):
        matrix = np.zeros((len(points), design.size))
        columns = np.where(follows, term.straight(points, by) @ weights, fixed.mean(axis=0) * (not is_slope))
        matrix[:, part.span] = columns @ part.transform
        matrix[:, span.start : span.stop - 1] = term.curved(points, by)
        curve = fit._wald(matrix, index, level)[~term.is_beyond(points)]
        curve[["estimate", "lower", "upper"]] += part.offset[part.rows].mean() * (not is_slope)
        tables.append(curve.set_axis(curve.index.get_level_values(0)) if len(axes) == 1 else curve)
    return pd.concat(tables, keys=term.levels, names=[term.call.by]) if term.curves > 1 else tables[0]


def spread_table(fit: Result, level: float) -> pd.DataFrame:
    named = spreads(fit._spec.design)
    if isinstance(fit._spec, DrawnSpecification):
        names = [each.name for each in named]
        return drawn_table(fit.draws[names].to_numpy(), level, names)  # type: ignore[attr-defined]
    (values,), (se,) = estimated(fit._spec.design, fit._estimate)
    with np.errstate(all="ignore"):
        fisher = np.tanh(wald_ends(np.arctanh(values), se / (1 - values**2), level=level))
        ends = np.where([each.kind == "sd" for each in named], _sd_ends(values, se, level), fisher)
        ends = np.where([each.kind == "range" for each in named], wald_ends(values, se, "log", level), ends)
    table = interval_table(values, se, ends.reshape(2, -1), [each.name for each in named])
    for name, quantiles in (fit._vague.quantiles if fit._vague else {}).items():
        upper = np.fmax(table.loc[name, "upper"], np.interp((1 + level) / 2, SHARES, quantiles))
        table.loc[name, ["lower", "upper"]] = np.nan_to_num(table.loc[name, "lower"]), upper
    return table


def _sd_ends(sd: Floats, se: Floats, level: float) -> Floats:
    """Wald's interval for log(variance + c). The c is zero unless the SD is within three SEs of zero."""
    variance, error = sd**2, 2 * sd * se
    shifted = np.maximum(variance, 1.5 * error)
    return np.sqrt(np.maximum(wald_ends(shifted, error, "log", level) - shifted + variance, 0))


@cautiously
def effect_table(fit: Result, level: float, with_fixed: bool) -> pd.DataFrame:
    spec, tables = fit._spec, {}
    for number, (parameter, term, span) in enumerate(spec.design.latent):
        if not isinstance(term, Grouped):
            continue
        part, count = spec.design.parts[parameter], len(term.levels)
        shared = (
            _acting_alike(part, term) if with_fixed else np.zeros((term.effects, count, len(part.transform)))
        )
        for name, row, own in zip(term.encoder.names, term.transform, shared, strict=True):
            matrix = np.zeros((count, spec.design.size))
            matrix[:, part.span] = own @ part.transform
            rows = GroupRows(term, number, span, np.tile(row, (count, 1)), np.arange(count))
            if isinstance(spec, DrawnSpecification):
                summary = of_predictor(spec, Predictor(matrix, np.zeros(count), [rows]), np.positive, level)
                (values, se), ends = np.split(summary, 2)
            else:
                (values,), (se,) = predictor(spec, (matrix, np.zeros(count)), [rows], fit._estimate)
                ends = wald_ends(values, se, level=level)
            tables[parameter, term.factor, name] = interval_table(
                values, se, ends, term.labels.astype(object)
            )
    if not tables:
        return interval_table(
            np.zeros(0), np.zeros(0), np.zeros((2, 0)), pd.MultiIndex.from_tuples([], names=_LEVELS)
        )
    return pd.concat(tables, names=_LEVELS)


def _acting_alike(part: Part, term: Grouped) -> Floats:
    """(effects, groups, fixed columns): how much of an effect's column a fixed one is, within each group."""
    terms = [each for each in part.random if isinstance(each, Grouped) and each.factor == term.factor]
    names, codes = [name for each in terms for name in each.encoder.names], term.codes[term.rows]
    columns = np.vstack([np.linalg.solve(each.transform.T, each.columns[:, term.rows]) for each in terms]).T
    fixed = np.linalg.solve(part.transform.T, part.matrix[:, part.rows])
    shares = np.zeros((len(fixed), len(term.levels), len(names)))
    for own, name, column in zip(shares, part.encoder.names, fixed, strict=True):
        own[:] = np.equal(names, name) if name in names else _made_of(column, columns, codes)
    return shares.T[[names.index(name) for name in term.encoder.names]]


def _made_of(column: Floats, others: Floats, codes: np.ndarray) -> Any:
    """Each group's weights that make a column from the others, by the simplest recipe; or else 0."""
    count, size, lengths = codes.max() + 1, others.shape[1], np.linalg.norm(others, axis=0)
    others = others / lengths
    grams, moments = np.zeros((count, size, size)), np.zeros((count, size))
    np.add.at(grams, codes, others[:, :, None] * others[:, None])
    np.add.at(moments, codes, others * column[:, None])
    squares = np.einsum("gii->gi", grams)
    recipes = [
        np.broadcast_to(np.linalg.lstsq(others, column)[0], moments.shape),  # such as x from 1 and scale(x)
        *(moments / np.where(squares > 0, squares, 1) * unit for unit in np.eye(size)),  # a trait times one
    ]
    if len(column) > 2 * count * size:  # or any column could be made from a group's few rows
        recipes.append(np.einsum("gij,gj->gi", np.linalg.pinv(grams, hermitian=True), moments))
    for weights in recipes:
        if np.allclose(
            np.sum(weights[codes] * others, axis=1), column, rtol=0, atol=1e-7 * np.abs(column).max()
        ):
            return weights / lengths
    return 0


def summary(fit: Result) -> tuple[list[Block], list[Block]]:
    """A line on the method, and the tables."""
    spec, lines, tables = fit._spec, list[Block](), list[Block]()
    if spec.design.latent:
        groups = ", ".join(dict.fromkeys(term.in_words for _, term, _ in spec.design.latent))
        lines.append(f"Random effects of {groups}, by {approximation(spec)}")
        tables.append(spread_table(fit, 0.95).rename_axis(columns="Random effects"))
    if len(table := smooths(fit)):
        tables.append(table.rename_axis(columns="Smooths"))
    return lines, tables


def approximation(spec: Specification) -> str:
    if isinstance(spec, DrawnSpecification):
        return "sampling"
    if spec.nodes == 1:
        return "the Laplace approximation"
    return "adaptive quadrature" + (f" with {spec.nodes} nodes" if spec.nodes else "")


def at_boundary(spec: Specification, found: Estimate) -> list[str]:
    """What to say of SDs that are zero or infinite, and of correlations that are ±1."""
    named, ((values,), (se,)) = spreads(spec.design), estimated(spec.design, found)
    edges = [
        f"{each.name} = {value:g}"
        for each, value, own in zip(named, values, se, strict=True)
        if np.isnan(own) and not np.isnan(value)
    ]
    singular = [
        term.call.source
        for _, term, span in spec.design.latent
        if isinstance(term, Grouped) and term.tidied(found.params[0, span])[1].any()
    ]
    if infinite := [each.name for each, value in zip(named, values, strict=True) if value == np.inf]:
        return [
            f"{listed(infinite)} runs to infinity, or beyond what can be computed, as happens when nearly "
            "every group is all or nothing. Take each group as one site, or leave the term out."
        ]
    if not singular:
        return [f"The estimate is on the boundary: {listed(edges)}."] * bool(edges)
    what = listed(edges) if edges else f"one effect of {singular[0]} follows from the others"
    return [
        f"The estimate is on the boundary: {what}. The groups differ in fewer ways than the model allows, as "
        "far as these data show. The other estimates stand; a simpler random term fits as well."
    ]


def cautions_of(spec: Specification, found: Estimate) -> list[str]:
    """Warnings of an approximation, or of a basis, that is too coarse."""
    if found.status[0] > BOUNDARY:
        return []
    notes = [
        f"{term.name} uses nearly all of its freedom, so it may be too stiff. Refit with a larger k."
        for term, effective, _ in _freedoms(spec, found)
        if effective > max(0.9 * term.effects, 5) and term.effects / term.curves + 3 < len(term.knots)
    ]
    notes += [note for _, term, span in spec.design.latent for note in term.cautions(found.params[0, span])]
    if spec.design.latent and spec.nodes == 1 and (small := _too_small(spec, found.params[0])):
        remedy = "Refit with quadrature=15." if spec.quadrature is None else "Leave out quadrature=1."
        effects = effects_in_group(spec.design)
        if why_not_quadrature(spec.design):
            remedy = "A parametric bootstrap shows the bias."
        elif effects > 2:
            remedy = f"Refit with quadrature={7 if effects < 5 else 3}."
        notes.append(
            f"The groups of {listed(small)} hold too little data for the Laplace approximation, which can "
            f"put an SD a quarter too low, and shift the coefficients. {remedy}"
        )
    return notes


def _too_small(spec: Specification, params: Floats) -> Sequence[str]:
    known, small = known_effects(spec, params), dict[str, Any]()
    for (parameter, term, span), places in zip(spec.design.latent, known.places, strict=True):
        is_curved = spec.model.links[parameter] != "identity" or spec.model._states
        information = np.nan_to_num(known.given.information[places])
        information = information.max(axis=1) if isinstance(term, Grouped) else information.sum(axis=1)
        if (
            is_curved
            and term.groups > 1
            and term.root(params[span]).any()
            and np.median(information) < _ENOUGH
        ):
            small[term.factor] = None
    return list(small)


def _freedoms(spec: Specification, found: Estimate) -> Iterator[Any]:
    if isinstance(spec, DrawnSpecification):
        return drawn_freedoms(spec.design, spec.params)
    return freedoms(list(spec.design.parts.values()), spec.method, found.params[0], found.cov[0])
