"""The sections about a fit, a selection and a study."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from occjax import plots
from occjax.analysis.ranking import Ranking
from occjax.data.species_index import community_of
from occjax.data.survey import counted
from occjax.formulas.terms.groups import Grouped
from occjax.provenance import provenance_of
from occjax.quantities.covariates import covariates_of
from occjax.quantities.maps import Map
from occjax.quantities.random_effects import smooths
from occjax.quantities.result import Result
from occjax.report.answer import answer
from occjax.report.checks import check_section
from occjax.report.data import data_section
from occjax.report.methods import criterion_of
from occjax.report.page import Item, Picture, Section, at_most
from occjax.report.summary import by_season, further_tables, tables, without_repeats
from occjax.report.words import (
    described,
    estimator_in_words,
    is_built_in,
    name_of,
    parameters_in_words,
    status_in_words,
)
from occjax.studies.study import DESIGN, StudyTables

_MOST_MODELS = 25
_UNCHECKED = (
    "No check came with this report, so it does not show whether the model fits. The goodness-of-fit test "
    "and the quantile residuals would."
)
_STUDY_COLUMNS = (
    "kept is the share of replicates that the figures rest on, and boundary the share with an estimate on "
    "the boundary. mad is scaled to match a standard deviation. coverage is that of 95% Wald intervals. "
    "efficiency is the variance of the full-likelihood estimate over the method's own."
)


def outline(
    result: Result | Ranking | StudyTables, checks: Sequence[Any], keep: str
) -> tuple[str, list[Section]]:
    """The title and the sections, the answer first. `keep` is as in `Study.summary`."""
    checked = [check_section(each) for each in checks if not isinstance(each, Map | pd.DataFrame)]
    further = [check_section(each) for each in checks if isinstance(each, Map | pd.DataFrame)]
    if isinstance(result, StudyTables):
        title = "Simulation study" if result.replicates else "Exact study"
        return title, [*_study(result, keep), *checked, *further]
    fit = result.best if isinstance(result, Ranking) else result
    spec, name = fit._spec, fit._spec.model.name
    title = f"{name[:1].upper()}{name[1:]} model" + " of a community" * bool(community_of(spec.design.survey))
    lead, ranking = [], []
    if isinstance(result, Ranking):
        title, lead, ranking = "Model selection", [_winner(result)], _ranking(result)
    model = [
        *described(spec.model),
        *parameters_in_words(spec),
        estimator_in_words(fit),
        status_in_words(fit),
    ]
    return title, [
        Section("The answer", [*lead, *answer(fit, [each for each in checks if isinstance(each, Map)])]),
        *(checked or [Section("Checks", [_UNCHECKED])]),
        *_effects(result, fit),
        *ranking,
        Section("The best model" if ranking else "The model", model),
        _estimates(fit),
        *_sampling(fit),
        *further,
        data_section(fit),
    ]


def warnings_of(result: Any) -> list[str]:
    """Those that were raised in making it and, as a pickled fit forgets them, those among its notes."""
    provenance, fit = provenance_of(result), result.best if isinstance(result, Ranking) else result
    noted = [note for note in fit.notes if note not in fit._remarks] if isinstance(fit, Result) else []
    return [*(provenance.warnings if provenance else ()), *noted]


def _estimates(fit: Result) -> Section:
    reading = "Coefficients are on the link scale, in the covariates' own units. A dash marks no value."
    summary = tables(fit)
    shown = {each.columns.name for each in summary if isinstance(each, pd.DataFrame)}
    further = [
        without_repeats(each) for each in further_tables(fit).values() if each.columns.name not in shown
    ]
    items: list[Item] = [reading, *summary, *further, *fit._remarks]
    if fit.status in ("converged", "boundary"):
        pictures = [
            Picture(partial(plots.smooth, fit, name), f"The smooth {name}.") for name in smooths(fit).index
        ]
        pictures += [
            Picture(
                partial(plots.group_effects, fit, name, effect, term.factor),
                f"{name}: {effect} by {term.factor}.",
            )
            for name, term, _ in fit._spec.design.random(Grouped)
            for effect in term.encoder.names
        ]
        items += at_most(pictures)
    return Section("Estimates", items)


def _sampling(fit: Any) -> list[Section]:
    if not hasattr(fit, "draws"):
        return []
    reading = (
        "Where a posterior is much like its prior, the data say little. Chains that mix well overlap, and "
        "show no drift. Those with the fewest effective draws come first."
    )
    names = pd.concat([fit.coefficients, fit.random_sd])["ess"].sort_values(kind="stable").index
    pictures = [
        Picture(partial(draw, fit, name), f"{what} {name}.")
        for name in names
        for draw, what in [
            (plots.prior_and_posterior, "The prior and posterior of"),
            (plots.traces, "The chains of"),
        ]
    ]
    return [Section("Priors and draws", [reading, *at_most(pictures)])]


def _effects(result: Result | Ranking, fit: Result) -> list[Section]:
    names = [*(f"psi[{each}]" for each in fit._spec.model.species or ()), *fit.formulas]
    shared = [name for name in names if all(name in spec.mean_names for spec in result._specs)]
    pictures = [
        Picture(
            partial(plots.effect, result, name, covariate), f"{name_of(fit._spec, name)} against {covariate}."
        )
        for name in shared
        for covariate in covariates_of(result._specs, name)
    ]
    if not pictures or fit.status == "failed":
        return []
    held = "In each plot the other covariates are at their mean or their commonest level."
    averaged = ["These are averages over the models, by weight."] * (result is not fit)
    averaged += ["Each curve is the mean over the groups."] * bool(fit._spec.design.latent)
    changes = is_built_in(fit._spec.model) and by_season(fit) is not None
    first = [f"{name_of(fit._spec, names[0])} is that of the first season."] * changes
    return [Section("Effects", [" ".join([*averaged, held, *first]), *at_most(pictures)])]


def _winner(selection: Ranking) -> str:
    formulas = "; ".join(f"{name} {formula}" for name, formula in selection.best.formulas.items())
    return (
        f"By {criterion_of(selection)}, the best of {counted(len(selection.table), 'model')} is {formulas}. "
        f"It has {selection.table['weight'].iloc[0]:.0%} of the weight, and the figures here are its own."
    )


def _ranking(selection: Ranking) -> list[Section]:
    table = selection.table
    items: list[Item] = [
        f"The best {min(len(table), _MOST_MODELS)} of {counted(len(table), 'model')}, by full likelihood. "
        "delta is the distance from the best, and weight each model's share of the support.",
        table.head(_MOST_MODELS),
    ]
    if len(selection.importance):
        items += [
            "A term's importance is the weight of the models that hold it.",
            selection.importance.to_frame(),
        ]
    return [Section("The ranking", [*items, *selection.notes])]


def _study(study: StudyTables, keep: str) -> list[Section]:
    summary, sections = study.summary(keep), []
    for number, scenario in enumerate(study.scenarios):
        if truth := scenario._truth:
            survey = truth.spec.design.survey
            words = ["The surveys are simulated from this model.", *described(truth.spec.model)]
            words += parameters_in_words(truth.spec)
            sections.append(Section(f"Scenario {number}", [*words, *survey._blocks()]))
    if not sections:
        constant = "Occupancy psi is the same at all sites, and detection p on all visits."
        sections.append(
            Section("The scenarios", [constant, summary[["scenario", *DESIGN]].drop_duplicates()])
        )
    kept = ["Replicates with an estimate on the boundary are left out."] * (keep == "interior")
    results = Section("Results", [*study._tables(summary), _STUDY_COLUMNS, *kept])

    pictures = [
        Picture(
            partial(plots.sampling_distribution, study, name, scenario=number, keep=keep),
            f"The estimates of {name} in scenario {number}.",
        )
        for number, name in summary[["scenario", "parameter"]].drop_duplicates().itertuples(index=False)
    ]
    methods = set(summary["method"])
    if len(study.scenarios) > 1 and {"full"} < methods and not any(each._truth for each in study.scenarios):
        pictures[:0] = [
            Picture(partial(plots.efficiency, study, name, keep=keep), f"The efficiency for {name}.")
            for name in ("psi", "p")
        ]
    return [results, Section("Plots", at_most(pictures)), *sections]
