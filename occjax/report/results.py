"""The sections about a fit, a selection and a study."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from occjax import plots
from occjax.analysis.ranking import Ranking
from occjax.data.survey import counted
from occjax.formulas.terms.groups import Grouped
from occjax.provenance import provenance_of
from occjax.quantities.covariates import covariates_of
from occjax.quantities.random_effects import smooths
from occjax.quantities.result import Result
from occjax.report.data import data_section
from occjax.report.page import Item, Picture, Section
from occjax.report.summary import further_tables, tables
from occjax.report.words import STATUSES, model_in_words
from occjax.studies.study import DESIGN, StudyTables

MOST_PICTURES = 24  # in one section
_MOST_MODELS = 25
_STUDY_COLUMNS = (
    "kept is the share of replicates that the figures rest on, and boundary the share with an estimate on "
    "the boundary. mad is scaled to match a standard deviation. coverage is that of 95% Wald intervals. "
    "efficiency is the variance of the full-likelihood estimate over the method's own."
)


def outline(result: Result | Ranking | StudyTables, keep: str) -> tuple[str, list[Section]]:
    """The title and the sections. `keep` is as in `Study.summary`."""
    if isinstance(result, StudyTables):
        return "Simulation study" if result.replicates else "Exact study", _study(result, keep)
    fit = result.best if isinstance(result, Ranking) else result
    name, data = fit._spec.model.name, data_section(fit)
    model = Section("The model", [*model_in_words(fit._spec), STATUSES[fit.status]])
    if isinstance(result, Ranking):
        ranking = [*_ranking(result), model._replace(title="The best model")]
        return "Model selection", [data, *ranking, _estimates(fit), *_effects(result, fit)]
    return f"{name[:1].upper()}{name[1:]} model", [data, model, _estimates(fit), *_effects(fit, fit)]


def warnings_of(result: Any) -> list[str]:
    """Those that were raised in making it and, as a pickled fit forgets them, those among its notes."""
    provenance, fit = provenance_of(result), result.best if isinstance(result, Ranking) else result
    noted = [note for note in fit.notes if note not in fit._remarks] if isinstance(fit, Result) else []
    return [*(provenance.warnings if provenance else ()), *noted]


def at_most(pictures: Sequence[Picture]) -> list[Item]:
    left_out = len(pictures) - MOST_PICTURES
    return [
        *pictures[:MOST_PICTURES],
        *([f"{counted(left_out, 'more plot')} would follow."] * (left_out > 0)),
    ]


def _estimates(fit: Result) -> Section:
    reading = "Coefficients are on the link scale, in the covariates' own units. A dash marks no value."
    items: list[Item] = [reading, *tables(fit), *further_tables(fit).values(), *fit._remarks]
    if fit._spec.design.survey.seasons > 1 and fit.status in ("converged", "boundary"):
        items.append(Picture(partial(plots.trajectory, fit), "Occupancy from season to season.", wide=True))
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


def _effects(result: Result | Ranking, fit: Result) -> list[Section]:
    names = [*(f"psi[{each}]" for each in fit._spec.model.species or ()), *fit.formulas]
    shared = [name for name in names if all(name in spec.mean_names for spec in result._specs)]
    pictures = [
        Picture(partial(plots.effect, result, name, covariate), f"{name} against {covariate}.")
        for name in shared
        for covariate in covariates_of(result._specs, name)
    ]
    if not pictures or fit.status == "failed":
        return []
    held = "In each plot the other covariates are at their mean or their commonest level."
    averaged = ["These are averages over the models, by weight."] * (result is not fit)
    averaged += ["Each curve is the mean over the groups."] * fit._spec.design.has_groups
    return [Section("Effects", [" ".join([*averaged, held]), *at_most(pictures)])]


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
            words = ["The surveys are simulated from this model.", *model_in_words(truth.spec)[:-1]]
            sections.append(Section(f"Scenario {number}", [*words, *survey._blocks()]))
    if not sections:
        constant = "Occupancy psi is the same at all sites, and detection p on all visits."
        sections.append(
            Section("The scenarios", [constant, summary[["scenario", *DESIGN]].drop_duplicates()])
        )
    kept = ["Replicates with an estimate on the boundary are left out."] * (keep == "interior")
    sections.append(Section("Results", [*study._tables(summary), _STUDY_COLUMNS, *kept]))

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
    return [*sections, Section("Plots", at_most(pictures))]
