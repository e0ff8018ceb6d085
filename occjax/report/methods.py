"""A paragraph of methods that can go into a paper.

A family supplies its part in its docstrings: that of its module cites the source in brackets, and that of its
function has a paragraph which begins "It assumes".
"""

import inspect
import re
from collections.abc import Sequence
from importlib import metadata
from typing import Any

from occjax.analysis.goodness import GoodnessOfFit
from occjax.analysis.ranking import Ranking
from occjax.analysis.resampling import Bootstrap
from occjax.analysis.validation import CrossValidation
from occjax.data.survey import counted
from occjax.models.model import Model
from occjax.plots.distances import has_distances
from occjax.quantities.quantile_residuals import QuantileResiduals
from occjax.quantities.result import Result
from occjax.report.page import Section
from occjax.report.summary import size_of
from occjax.report.words import described, estimator_in_words, is_built_in, joined, parameters_in_words

_TWO_STAGES = "Karavarsamis & Huggins 2018, arXiv:1804.08694"


def methods_section(result: Result | Ranking, checks: Sequence[Any]) -> Section:
    fit = result.best if isinstance(result, Ranking) else result
    spec, sources = fit._spec, sources_of(fit._spec.model)
    software = f"occjax {metadata.version('occjax')}"
    cited = f" ({'; '.join(each.split(',')[0] for each in sources)})" if sources else ""
    given = "covariates and random effects" if spec.design.random() else "covariates"
    unit = "count" if has_distances(fit) else "visit"  # a band of distance is no visit
    sentences = [
        f"We fitted the {spec.model.name} model{cited} to {counted(fit.visits_made, unit)} "
        f"({size_of(fit)}), with {software}.",
        *(each for each in described(spec.model) if each.startswith("It assumes")),
        f"Sites are taken to be independent, given the {given}.",
        *(f"{each}." for each in parameters_in_words(spec)),
        estimator_in_words(fit),
        *_choice(result),
        *filter(None, map(_checked, checks)),
    ]
    references = [*sources, *[_TWO_STAGES] * (fit.method in ("conditional", "partial"))]
    references.append(f"The occjax contributors, {software}")
    return Section("Methods for a paper", [" ".join(sentences), f"To cite: {'; '.join(references)}."])


def sources_of(model: Model) -> list[str]:
    if not is_built_in(model):
        return []
    text = " ".join((inspect.getdoc(inspect.getmodule(model._recipe[0])) or "").split())
    own = [each for group in re.findall(r"\(([^()]+ \d{4}[^()]*)\)", text) for each in group.split("; ")]
    return list(dict.fromkeys([*(each for part in model._parts for each in sources_of(part)), *own]))


def criterion_of(selection: Ranking) -> str:
    columns = selection.table.columns
    return str(columns[columns.get_loc("loglik") + 1]).upper().replace("CC", "Cc")


def _choice(result: Result | Ranking) -> list[str]:
    if not isinstance(result, Ranking):
        return []
    return [
        f"This model was the best of {len(result.table):,} that were ranked by {criterion_of(result)}, and "
        "its intervals do not allow for that choice."
    ]


def _checked(check: Any) -> str | None:
    match check:
        case GoodnessOfFit(test=test) if test.startswith("Posterior"):  # whose ĉ is no measure of dispersion
            return (
                f"We assessed the fit by a {test[0].lower()}{test[1:]} test, with {len(check.simulated):,} "
                f"draws (p = {check.p_value:.2g})."
            )
        case GoodnessOfFit():
            return (
                f"We assessed the fit by the {check.test} test, against {len(check.simulated):,} simulated "
                f"surveys (p = {check.p_value:.2g}, ĉ = {check.c_hat:.2f})."
            )
        case QuantileResiduals():
            return f"We examined randomised quantile residuals of {joined(list(check.tests.columns))}."
        case CrossValidation():
            return f"We scored predictions by cross-validation, with the sites in {check.folds.max()} folds."
        case Bootstrap():
            return f"We also made percentile intervals from {len(check.status):,} bootstrap replicates."
    return None
