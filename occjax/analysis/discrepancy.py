"""How far data are from what a model expects: Pearson's χ² of histories, counts or classes of values.

The χ² over all histories equals Σ O²/E − sites, where the sum runs over the histories that were
observed. So nothing here grows with 2^visits.
"""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from occjax.density.density import Density
from occjax.density.sites import each_site, observed, parameters
from occjax.formulas.design import gathered
from occjax.formulas.tables import row_index
from occjax.inference.estimate import Floats
from occjax.inference.specification import Specification
from occjax.inference.values import sources_of
from occjax.models.jets import along
from occjax.models.model import Model
from occjax.quantities.fitted_values import expected, has_counts
from occjax.quantities.steps import steps_of

Values = NDArray[np.signedinteger]


def name_of_test(model: Model) -> str:
    return (
        "Quartile χ²" if _in_classes(model) else "Pearson's χ²" if has_counts(model) else "MacKenzie–Bailey"
    )


def chi_square(spec: Specification, y: Values, params: Floats) -> Floats:
    """For each dataset and season. Counts are too many to tabulate as histories."""
    seasons = spec.design.survey.seasons
    if _in_classes(spec.model):
        by_period = np.sum([_pearson(*each, True) for each in _classes(spec, y, params).values()], axis=0)
        return np.pad(by_period, [(0, 0), (0, seasons - by_period.shape[1])])
    if has_counts(spec.model):
        return _pearson(y, expected(spec, y, params), y >= 0).reshape(len(y), seasons, -1).sum(axis=2)
    totals = []
    for season in range(seasons):
        _, counts, due = _frequencies(spec, y, season, params)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            totals.append(np.sum(np.where(counts > 0, counts**2 / due, 0) - counts, axis=1))
    return np.stack(totals, axis=1)


def contributions(spec: Specification, y: Values, params: Floats) -> pd.DataFrame:
    """One dataset's observed and expected values, the worst first: by history, or by visit for counts."""
    survey = spec.design.survey
    if _in_classes(spec.model):
        totals = {label: np.sum(each, axis=(1, 2)) for label, each in _classes(spec, y, params).items()}
        table = pd.DataFrame(totals, ["observed", "expected"]).T.rename_axis("visits")
    elif has_counts(spec.model):
        columns = {"observed": y[0], "expected": expected(spec, y, params)[0]}
        table = pd.DataFrame(
            {name: gathered(survey, each).ravel() for name, each in columns.items()},
            row_index(survey, "visit"),
        )
        table = table[table["observed"] >= 0]
    else:
        tables = [_histories(spec, y, season, params) for season in range(survey.seasons)]
        table = tables[0] if survey.seasons == 1 else pd.concat(tables, keys=survey.season_labels)
    table = table.assign(chi_square=_pearson(table["observed"], table["expected"], True))
    return table.sort_values("chi_square", ascending=False)


def _in_classes(model: Model) -> bool:
    """Measurements have no histories to tabulate, and several surveys have to be held against each other."""
    return any(each.observation.continuous or each.name for each in sources_of(model))


def _classes(spec: Specification, y: Values, params: Floats) -> dict[str, tuple[Floats, Floats]]:
    """The observed and expected numbers of visits in each class, for each dataset and period.

    A visit has no detection, or one in some quarter of its distribution given the visits before it. A whole
    value is shared between the quarters that it spans (Czado et al. 2009, Biometrics 65: 1254–1261).
    """
    states, found = spec.model._states, {}
    assert states is not None
    shape = len(y), spec.design.survey.seasons, -1, y.shape[-1]
    made, steps = (y >= 0).reshape(shape), steps_of(spec, y, params, "likeliest")
    lower, own, blank, _, _, detected = (each.reshape(shape) for each in steps)
    periods = detected.reshape(len(y), shape[1] if states.transition else 1, -1, y.shape[-1])
    after = (np.cumsum(periods, axis=2) > periods).reshape(shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        low, width = np.clip((lower - blank) / (1 - blank), 0, 1 - 1e-9), np.maximum(own / (1 - blank), 1e-12)
        shares = np.diff(
            [np.clip((edge - low) / width, 0, 1) for edge in (0, 0.25, 0.5, 0.75, np.inf)], axis=0
        )
    quarters = {f"quarter {k + 1}": (detected * each, (1 - blank) / 4) for k, each in enumerate(shares)}
    for source, (when, rows) in product(states.sources, {"until": ~after, "after": after}.items()):
        kinds = {"detection": (detected, 1 - blank)} if source.outcomes == 2 else quarters
        for kind, pair in {"none": (~detected, blank), **kinds}.items():
            sums = [np.where(made & rows, each, 0)[source.place].sum(axis=(2, 3)) for each in pair]
            label = f"{source.name} {when} the first detection: {kind}".strip()
            found[label] = tuple(
                each if states.transition else each.sum(axis=1, keepdims=True) for each in sums
            )
    return found


def _pearson(seen: NDArray, due: Floats, counted: NDArray | bool) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(counted & (seen != due), (seen - due) ** 2 / due, 0)


def _histories(spec: Specification, y: Values, season: int, params: Floats) -> pd.DataFrame:
    survey = spec.design.survey
    (sites,), (counts,), (due,) = _frequencies(spec, y, season, params)
    own = y.reshape(survey.seasons, -1, y.shape[-1])[season, : survey.season_lengths[season]]
    labels = [
        "".join("." if value < 0 else str(value) for value in history) for history in own.T[sites[counts > 0]]
    ]
    return pd.DataFrame(
        {"observed": counts[counts > 0], "expected": due[counts > 0]}, pd.Index(labels, name="history")
    )


def _frequencies(
    spec: Specification, y: Values, season: int, params: Floats
) -> tuple[NDArray, NDArray, Floats]:
    """For each dataset's distinct histories in a season: a site that has it, how many do, how many should."""
    seasons, states = spec.design.survey.seasons, spec.model._states
    outcomes = states.outcomes if states and states.outcomes else 2
    by_season = y.reshape(len(y), seasons, -1, y.shape[-1])
    cohorts = (np.unique(each >= 0, axis=1, return_counts=True) for each in by_season[0])
    most = max(
        int(np.minimum(sizes, float(outcomes) ** np.minimum(made.sum(axis=0), 60)).sum())
        for made, sizes in cohorts
    )

    # Histories are told apart by a random 64-bit sum. That of a site without visits is zero.
    own, codes = by_season[:, season], np.zeros(y[:, 0].shape, np.uint64)
    for visit, factors in enumerate(
        np.random.default_rng(0).integers(2**64, size=(own.shape[1], outcomes), dtype=np.uint64)
    ):
        codes += np.append(factors, np.uint64(0))[own[:, visit]]
    order = np.argsort(codes, axis=1)
    codes = np.take_along_axis(codes, order, axis=1)
    position = (
        np.cumsum(np.diff(codes, axis=1, prepend=codes[:, :1]) > 0, axis=1)
        + most * np.arange(len(y))[:, None]
    )
    counts = np.bincount(position[codes > 0], minlength=len(y) * most).reshape(-1, most)
    sites = np.zeros(counts.shape, np.int32)
    sites.flat[position.ravel()] = order.ravel()
    alone = np.where(np.arange(seasons)[:, None, None] == season, by_season, -1).reshape(y.shape)
    return sites, counts, spec.problem(alone).over("new").run(_expected, coef=params, examples=sites)


def _expected(density: Density, coef: Array, examples: Array) -> Array:
    model, sites = density.model, density.sites
    (y, made), values, states = observed(sites.y), parameters(model, coef, sites), model._states
    prior = states.factors(None, values).probabilities() if states and states.transition else None

    def chances(example: Array) -> Array:
        if states and prior is not None:  # one season has visits, so no history needs its own forward pass
            history = jnp.broadcast_to(sites.y[:, example, None], y.shape)
            return along(0, along(1, prior * states.factors(history, values).evidence()), jnp.multiply)[0, 0]
        return jnp.exp(
            each_site(lambda **site: model.site_loglik(y[:, example], made[:, example], **site), **values)
        )

    def one(example: Array) -> Array:
        cohort = jnp.all((sites.y >= 0) == made[:, example, None], axis=0)
        return jnp.sum(jnp.where(cohort, chances(example), 0))

    return jax.lax.map(one, examples)
