"""The recorded values as a model sees them: which visits it can use, and which values it refuses."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from occjax.data.recorded import as_floats, as_values
from occjax.data.survey import Survey
from occjax.errors import InputError
from occjax.formulas.design import Design, gathered, laid_out
from occjax.formulas.tables import Mask, place_in_season, season_of_visits, visit_labels
from occjax.models.arguments import called
from occjax.models.model import Model
from occjax.models.observation import Source


def sources_of(model: Model) -> tuple[Source, ...]:
    return model._states.sources if model._states else ()


def is_continuous(model: Model) -> bool:
    return any(each.observation.continuous for each in sources_of(model))


def optional_in(model: Model) -> list[str]:
    """The known covariates that may be missing."""
    return [each.own(model._levels)[name] for each in sources_of(model) for name in each.observation.optional]


def numbers_of(values: Any, ndim: int, continuous: bool) -> NDArray:
    """Floats with NaN for a missed visit, or else whole numbers with −1."""
    return as_floats(values, ndim, True) if continuous else as_values(values, ndim)


def visits_concerned(model: Model, survey: Survey) -> dict[str, Mask]:
    """The visits that an argument concerns, where they are not all of them."""
    found = {}
    for source in sources_of(model):
        places = survey._seasons.within - source.first
        own = (places >= 0) & (places < (source.visits or survey.visits))
        own &= season_of_visits(survey) < (source.seasons or survey.seasons)
        for name, full in source.own(model._levels).items():
            if name in source.observation.leading:
                found[full] = own & (place_in_season(survey) < source.observation.leading[name])
            elif name != full:
                found[full] = own
    return found


def usable(model: Model, survey: Survey, made: Mask) -> Mask:
    """Those of the visits `made`, shaped (…, sites, visits), that have the others that they need."""
    if all(each.observation.needs == "none" for each in sources_of(model)):
        return made
    arranged = laid_out(survey, "visit", made, False)
    for source in sources_of(model):
        own = _by_season(survey, arranged)[source.place]
        own[...] = source.usable(own)
    return gathered(survey, arranged)


def check_visits(model: Model, survey: Survey) -> None:
    if (
        own := tuple((each.name, each.visits) for each in sources_of(model) if each.name)
    ) != survey._recording.surveys:
        raise InputError(
            f"The {model.name} model is for {_layout(own)}, but the data are "
            f"{_layout(survey._recording.surveys)}. Give the surveys as a dict, and model= as a dict of "
            f"each one's family."
        )
    for source in sources_of(model):
        lengths = {source.visits} if source.visits else set(survey.season_lengths) - {0}
        if (wanted := source.observation.visits) and lengths != {wanted}:
            raise InputError(
                f"The {model.name} model needs {wanted} columns of "
                f"values{' in each season' * (survey.seasons > 1)}, one for each class, but the survey "
                f"{source.name and f'{source.name!r} '}has {min(lengths - {wanted})}. Check the columns, "
                f"and the model's options."
            )


def _layout(surveys: tuple[tuple[str, Any], ...]) -> str:
    return " and ".join(f"{name!r} with {visits} visits" for name, visits in surveys) or "one survey"


def as_seen_by(model: Model, design: Design, values: NDArray) -> NDArray:
    """Datasets from `numbers_of`, of (sites, visits), arranged, and with the values that the model takes."""
    survey, sources = design.survey, sources_of(model)
    if values.dtype.kind == "f":
        if (negative := values < 0).any():
            _refuse(model, design, values, negative & design.used, "takes no negative value")
        values = np.nan_to_num(values, nan=-1)
    if not (sources or model.values or values.dtype.kind == "f"):  # the usual case, in the fewest passes
        return design.arrange(merged(model, survey, values))
    if (kept := usable(model, survey, made := values >= 0)) is not made:
        values = np.where(kept, values, -1)
    y = design.arrange(values)
    for place, reason, wrong in _faults(model, design, _by_season(survey, y)):
        if wrong.any():
            marks = np.zeros(y.shape, bool)
            _by_season(survey, marks)[place] = wrong
            _refuse(model, design, values, gathered(survey, marks) & design.used & kept, reason)
    return merged(model, survey, y)


def merged(model: Model, survey: Survey, y: NDArray) -> NDArray:
    """Arranged values, with 1 for any detection where the model sees only presence."""
    if not model.values:
        return np.minimum(y, 1).astype(np.int8) if y.max() > 1 else y.astype(np.int8, copy=False)
    y = y.astype(float if is_continuous(model) else np.int32 if y.dtype.kind == "f" else y.dtype)
    for source in sources_of(model):
        if source.merges:
            own = _by_season(survey, y)[source.place]
            np.minimum(own, 1, out=own)
    return y


def detection_range(model: Model, design: Design) -> NDArray:
    """The lowest value that is a detection on each visit, and the lowest above it that is none. Arranged."""
    ends = np.empty((2, *design.arrange(design.used.astype(np.int8)).shape))
    ends[0], ends[1] = np.finfo(float).tiny, np.inf
    for source in sources_of(model):
        if source.observation.detects:
            for end, value in zip(
                ends, called(source.observation.detects, _known(design, source)), strict=True
            ):
                _by_season(design.survey, end)[source.place] = value
    return ends


def with_blanks(y: Any, ends: Any) -> tuple[Any, Any]:
    """Which arranged values are detections, and the value of each visit without one."""
    return (y >= ends[0]) & (y < ends[1]), np.where(np.isfinite(ends[1]), ends[1], 0)


def _known(design: Design, source: Source) -> dict[str, NDArray]:
    arrays = {name: design.known[full] for name, full in source.own(design.known).items()}
    return {
        name: source.cut(_by_season(design.survey, each) if each.ndim > 1 else each[None, None])
        for name, each in arrays.items()
    }


def _by_season(survey: Survey, y: NDArray) -> NDArray:
    """A view with the last axes (seasons, visits, sites)."""
    return y.reshape(*y.shape[:-2], survey.seasons, -1, y.shape[-1])


def _faults(model: Model, design: Design, y: NDArray) -> Iterator[tuple[Any, str, Mask]]:
    """For some of the visits, a reason to refuse values and where it applies."""
    states = model._states
    for source in sources_of(model) or [None]:
        place, rules = (source.place, source.observation.refuses) if source else (..., {})
        own, outcomes = y[place], source.outcomes if source else states and states.outcomes
        if y.dtype.kind == "f" and not (source and source.observation.continuous):
            yield place, "takes only whole numbers", (own % 1 > 0) | (own > np.iinfo(np.int32).max)
        if outcomes and model.values and not (source and source.merges):
            yield place, f"takes only 0 to {outcomes - 1}", own >= outcomes
        if source and rules and (y > 0).any():  # a survey of zeros is only a design
            known = _known(design, source)
            for reason, applies in rules.items():
                yield place, reason, np.broadcast_to(called(applies, known | {"value": own}), own.shape)


def _refuse(model: Model, design: Design, values: NDArray, wrong: Mask, reason: str) -> None:
    if not wrong.any():
        return
    dataset, site, visit = np.unravel_index(wrong.argmax(), wrong.shape)
    labels = visit_labels(design.survey).to_frame(index=False).iloc[visit]
    raise InputError(
        f"{f'Dataset {dataset + 1} has' if len(values) > 1 else 'The survey has'} the value "
        f"{values[dataset, site, visit]:g} at site {design.survey.site_ids[site]}, "
        f"{', '.join(f'{name} {label}' for name, label in labels.items())}, but the {model.name} model "
        f"{reason}. Recode it, or choose a model that has it."
    )
