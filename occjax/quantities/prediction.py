"""The design rows at which a parameter or a derived quantity is predicted, and predictions at them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from occjax.data.community import Community
from occjax.data.frames import as_pandas
from occjax.data.survey import Survey
from occjax.engine.batch import chunk_size, run_batch
from occjax.errors import InputError, one_of, warn
from occjax.formulas.design import Design, Part, gathered, laid_out
from occjax.formulas.tables import covariate_table, covariates_at, row_index, rows_used
from occjax.formulas.terms.correlated import Correlated
from occjax.formulas.terms.learning import with_spans
from occjax.inference.estimate import Estimate, Floats, interval_table, linear, nonlinear, take, wald_ends
from occjax.inference.inputs import as_survey
from occjax.inference.sampling.drawn import DrawnSpecification
from occjax.inference.specification import Specification
from occjax.inference.values import optional_in, visits_concerned
from occjax.models.groups import member_of
from occjax.models.inspection import Derived
from occjax.models.links import LINKS, from_link
from occjax.models.model import Model, sized
from occjax.quantities.covariates import term_named, variables_of
from occjax.quantities.drawn_prediction import Predictor, of_predictor, summaries
from occjax.quantities.group_rows import GROUPS, filled_in, group_rows
from occjax.quantities.grouped_prediction import (
    average,
    derived_average,
    derived_in_group,
    for_each,
    predictor,
)


class Rows(NamedTuple):
    matrix: Floats  # whitened, with a column for every coefficient of the model
    offset: Floats


class Target(NamedTuple):
    """Something to predict, at some rows."""

    labels: pd.Index
    link: str  # the scale on which its intervals are made
    evaluate: Callable[[Estimate], Any]  # the values and SEs, shaped (estimates, rows)
    on_link_scale: Callable[[Estimate], tuple[Floats, Floats]] | None = None


def predict(
    spec: Specification, found: Estimate, name: str, newdata: Any, level: float, groups: str = "known"
) -> pd.DataFrame:
    goal = target(spec, name, newdata, groups, level)
    if isinstance(spec, DrawnSpecification):
        (values,), (se,), *ends = goal.evaluate(found)
        return interval_table(values, se, np.concatenate(ends), goal.labels)
    if goal.on_link_scale is None:
        (values,), (se,) = goal.evaluate(found)
        return interval_table(values, se, wald_ends(values, se, goal.link, level), goal.labels)
    (predictors,), (se,) = goal.on_link_scale(found)
    values, slopes = from_link(goal.link, predictors)
    ends = from_link(goal.link, wald_ends(predictors, se, level=level))[0]
    return interval_table(values, se * slopes, ends, goal.labels)


def target(
    spec: Specification, name: str, newdata: Any, groups: str = "known", coverage: float = 0.95
) -> Target:
    """A parameter or derived quantity at each row of `newdata`, or by default of the fitted survey.

    From a posterior's draws, its values and SEs are followed by the ends of an interval with that `coverage`.
    """
    term = term_named(spec, name)
    name = term.parameter if term else name
    level, link = spec.level_of(name), "identity" if term else spec.link_of(name)
    newdata = as_survey(newdata, spec.model) if isinstance(newdata, Community) else newdata
    source = (
        spec.design.survey
        if newdata is None
        else newdata
        if isinstance(newdata, Survey)
        else as_table(newdata)
    )
    if isinstance(source, pd.DataFrame):
        source = filled_in(spec.design, source, variables_of(spec, name))
    strict, groups = newdata is not None, one_of("choice of groups:", groups, GROUPS)
    labels, kept = source.index if isinstance(source, pd.DataFrame) else row_index(source, level), slice(None)
    if level == "change" and isinstance(source, Survey):  # none starts from the last season
        kept = np.tile(np.arange(source.seasons) < source.seasons - 1, source.sites)  # type: ignore[assignment]
    if level == "visit" and isinstance(source, Survey) and (own := member_of(name)) in source._species:
        labels, kept = labels.droplevel("species"), labels.get_level_values("species") == own
    if isinstance(source, Survey) and (visits := visits_concerned(spec.model, source).get(name)) is not None:
        kept = rows_used(source, np.broadcast_to(visits, source.y.shape), level).ravel()  # type: ignore[assignment]
    if name not in spec.design.parts:
        derived = next(each for each in spec.inspection.derived if each.name == name)
        evaluate = _derived(spec, derived, source, strict, groups, coverage)
        return Target(labels[kept], link, lambda found: tuple(each[:, kept] for each in evaluate(found)))
    fixed = (
        _mean_of(spec.design, term, len(labels))
        if term
        else rows_for(spec.design, name, source, strict=strict)
    )
    matrix, offset = (each[kept] for each in fixed)
    effects = [
        each._replace(columns=each.columns[kept], codes=each.codes[kept])
        for each in group_rows(spec.design, name, source, groups, strict, term)
    ]

    def on_link_scale(found: Estimate) -> tuple[Floats, Floats]:
        if effects:
            return for_each(partial(predictor, spec, (matrix, offset), effects))(found)
        predictors, se = linear(found, matrix)
        return predictors + offset, se

    def on_own_scale(found: Estimate) -> tuple[Floats, Floats]:
        predictors, se = on_link_scale(found)
        values, slopes = from_link(link, predictors)
        return values, se * slopes

    goal = Target(labels[kept], link, on_own_scale, on_link_scale)
    if effects and groups == "average":
        goal = Target(labels[kept], link, for_each(partial(average, link, (matrix, offset), effects)))
    if isinstance(spec, DrawnSpecification):
        arguments = Predictor(matrix, offset, effects), LINKS[link].inverse, coverage, groups == "average"
        goal = Target(labels[kept], link, lambda _: of_predictor(spec, *arguments)[:, None])
    if name in spec.model.zero_where and not term:
        marks = known_for(spec.model, source).get(spec.model.zero_where[name])
        return goal if marks is None else _zeroed(goal, marks[kept])
    return goal


def _mean_of(design: Design, term: Correlated, count: int) -> Rows:
    """A slope that varies in space does so around its covariate's coefficient, and a field around zero."""
    part, matrix = design.parts[term.parameter], np.zeros((count, design.size))
    if term.call.by and (column := term.encoder.names[-1]) in part.encoder.names:
        matrix[:, part.span] = part.transform[part.encoder.names.index(column)]
    return Rows(matrix, np.zeros(count))


def _zeroed(goal: Target, marks: Floats) -> Target:
    """Exactly zero in the rows marked 1, and unknown in those marked neither 1 nor 0."""

    def evaluate(found: Estimate) -> list[Floats]:
        return [np.select([marks == 0, marks == 1], [each, 0], np.nan) for each in goal.evaluate(found)]

    return Target(goal.labels, goal.link, evaluate)


def rows_for(design: Design, parameter: str, source: Survey | pd.DataFrame, *, strict: bool) -> Rows:
    """A row for each of a table's, or each site, season or visit of a survey. NaN where a covariate is."""
    part = design.parts[parameter]
    variables = part.encoder.parsed.variables
    table = _covariates(source, variables, part.level)
    columns, offset = _encoded(part, table, source, strict)
    if strict:
        undefined = np.isnan(columns).any(axis=1) & table[list(variables)].notna().all(axis=1).to_numpy()
        if part.level == "change" and isinstance(source, Survey):
            undefined[source.seasons - 1 :: source.seasons] = False
        if undefined.any():
            warn(f"The formula for {parameter} is not finite in {undefined.sum():,} new rows, which get NaN.")
    matrix = np.zeros((len(table), design.size))
    matrix[:, part.span] = columns @ part.transform
    for term, span in with_spans(part.random, part.whole.stop):
        own = _covariates(source, term.encoder.parsed.variables, part.level)
        if term.is_curve:
            matrix[:, span] = term.parameter_columns(term.at(own, strict)).T
        elif all(name in own for name in term.encoder.parsed.variables):  # NaN where one is missing
            matrix[:, span] = 0 * term.encoder.encode(own, strict=strict).matrix.sum(axis=1, keepdims=True)
    return Rows(matrix, offset)


def known_for(model: Model, source: Survey | pd.DataFrame) -> dict[str, Floats]:
    """Like `rows_for`, for those of the model's known covariates that are at hand."""
    found = {}
    for argument, covariate in model._states.known if model._states else ():
        table = _covariates(source, [covariate], model._levels[argument])
        if covariate in table:
            found[argument] = table[covariate].to_numpy(
                float, na_value=-1 if argument in optional_in(model) else np.nan
            )
    return found


def _covariates(source: Survey | pd.DataFrame, names: Any, level: str) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    return covariate_table(source, [name for name in names if name in covariates_at(source, level)], level)


def _encoded(
    part: Part, table: pd.DataFrame, source: Survey | pd.DataFrame, strict: bool
) -> tuple[Floats, Floats]:
    if part.level == "change" and isinstance(source, Survey):  # the last season is no level of C(season)
        table = table.mask(
            np.repeat(
                np.arange(len(table))[:, None] % source.seasons == source.seasons - 1, table.shape[1], 1
            )
        )
    return part.encoder.encode(table, strict=strict)


def _derived(
    spec: Specification,
    derived: Derived,
    source: Survey | pd.DataFrame,
    strict: bool,
    groups: str,
    coverage: float,
) -> Callable[[Estimate], Any]:
    """A derived quantity is a function of one site. A row of a table is a site with one season and visit."""
    model, levels = spec.model, spec.model._levels
    survey = source if isinstance(source, Survey) else None
    if (
        survey is None
        and derived.level == "site"
        and any(levels.get(each) != "site" for each in derived.reads)
    ):
        raise InputError(f"{derived.name} depends on all of a site's visits. Give a Survey as the new data.")

    def by_site(values: NDArray, level: str) -> NDArray:
        """From (rows, …) to (sites, the site's rows, …)."""
        if survey is None or level == "site":
            return values[:, None]
        values = np.moveaxis(values.reshape(survey.sites, -1, *values.shape[1:]), (0, 1), (-2, -1))
        return np.moveaxis(laid_out(survey, level, values, 0)[..., : survey.sites], (-1, -2), (0, 1))

    if isinstance(source, pd.DataFrame):
        made: Any = np.ones((len(source), 1), bool)
    else:
        made = by_site(~np.isnan(source.y).ravel(), "visit")
    rows = {
        name: rows_for(spec.design, name, source, strict=strict)
        for name in model.links
        if name in derived.reads
    }
    known = known_for(model, source)
    if lacking := derived.reads - {"made", *rows, *known}:
        raise InputError(f"The new data lack the covariate for {min(lacking)}. Add a column for it.")
    data = {name: by_site(values, levels[name]) for name, values in known.items()}
    settings = (sized(model, survey.seasons if survey else 1), derived.name, survey.seasons if survey else 1)

    def derive(rows: Mapping[str, Any], params: Floats) -> tuple[Floats, Floats]:
        matrices = {name: by_site(matrix, levels[name]) for name, (matrix, _) in rows.items()}
        predictors = data | {
            name: by_site(rows[name][1], levels[name]) + matrices[name] @ params for name in rows
        }
        members = {"made": made, "predictors": predictors}
        chunk = chunk_size(made.shape[1] ** 2, most=1024)
        values, slopes = run_batch(_with_slopes, settings, members, {}, chunk, spec.inspection.fingerprint)
        jacobian = np.zeros((*values.shape, len(params)))
        for name in rows:
            jacobian += np.nan_to_num(slopes[name]) @ np.nan_to_num(matrices[name])
        if survey and derived.level == "visit":
            values, jacobian = gathered(survey, values.T), gathered(survey, jacobian.T).transpose(1, 2, 0)
        return values.ravel(), jacobian.reshape(values.size, -1)

    effects = {name: group_rows(spec.design, name, source, groups, strict) for name in rows}
    if isinstance(spec, DrawnSpecification):

        def drawn(predictors: dict[str, Floats], sites: slice) -> Floats:
            members = {"made": made[sites], "predictors": predictors, "data": take(data, sites)}
            return run_batch(
                _for_draws,
                (*settings, len(spec.params) * (not predictors)),
                members,
                {},
                16,
                spec.inspection.fingerprint,
            )

        places = {name: by_site(np.arange(len(each.offset)), levels[name]) for name, each in rows.items()}
        named = {name: (Predictor(*rows[name], effects[name]), own) for name, own in places.items()}
        table = summaries(spec, drawn, named, len(made), coverage, groups == "average")
        table = gathered(survey, table.mT) if survey and derived.level == "visit" else table
        return lambda _: table.reshape(4, 1, -1)
    if any(effects.values()) and groups == "average":
        return for_each(partial(derived_average, derive, rows, effects))
    if any(effects.values()):
        return for_each(partial(derived_in_group, spec, derive, rows, effects, len(made)))

    def evaluate(found: Estimate) -> tuple[Floats, Floats]:
        pairs = [derive(rows, params) for params in found.params]
        return nonlinear(found, *map(np.stack, zip(*pairs, strict=True)))

    return evaluate


def _for_draws(
    model: Model, name: str, seasons: int, count: int, made: Array, predictors: dict, data: dict
) -> Array:
    """One site's derived values, with a last axis of draws. `count` is their number, if none is read."""
    return jax.vmap(
        lambda own: _with_slopes(model, name, seasons, made, own | data)[0], -1, -1, axis_size=count or None
    )(predictors)


def _with_slopes(model: Model, name: str, seasons: int, made: Array, predictors: dict[str, Array]) -> Any:
    """One site's derived values, and their derivatives in the predictors that they depend on."""
    shapes = dict.fromkeys(model._levels.values(), (seasons,)) | {"site": (), "visit": made.shape}

    def values(predictors: dict[str, Array]) -> tuple[Array, Array]:
        arguments = {}
        for each, level in model._levels.items():
            predictor = predictors.get(each, jnp.zeros(shapes[level])).reshape(shapes[level])
            arguments[each] = LINKS[model.links.get(each, "identity")].traced_inverse(predictor)
        assert model.derived is not None
        return (jnp.ravel(model.derived(made, **arguments)[name]),) * 2

    return jax.jacfwd(values, has_aux=True)(predictors)[::-1]


def as_table(newdata: Any) -> pd.DataFrame:
    newdata = as_pandas(newdata)
    if isinstance(newdata, pd.DataFrame):
        return newdata
    if isinstance(newdata, Mapping):
        try:
            return pd.DataFrame(newdata, index=None if any(map(np.ndim, newdata.values())) else [0])
        except ValueError as error:
            raise InputError(f"The columns of newdata do not form a table: {error}.") from None
    raise InputError(
        f"newdata must be a data frame, a dict of columns or a Survey, not {type(newdata).__name__}."
    )
