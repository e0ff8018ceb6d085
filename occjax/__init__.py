"""Site occupancy under imperfect detection: full, conditional and partial likelihood in JAX.

Names are imported when first used, so that reading a file or asking for help does not load JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from occjax import engine as engine, models as models, plots as plots
    from occjax.analysis.comparison import compare as compare, likelihood_ratio_test as likelihood_ratio_test
    from occjax.analysis.goodness import GoodnessOfFit as GoodnessOfFit, goodness_of_fit as goodness_of_fit
    from occjax.analysis.ranking import Selection as Selection
    from occjax.analysis.resampling import Bootstrap as Bootstrap, bootstrap as bootstrap
    from occjax.analysis.selection import select as select
    from occjax.analysis.sensitivity import sensitivity as sensitivity
    from occjax.analysis.validation import (
        CrossValidation as CrossValidation,
        cross_validate as cross_validate,
    )
    from occjax.data.community import Community as Community
    from occjax.data.counts import Counts as Counts
    from occjax.data.export import write_csv as write_csv
    from occjax.data.survey import Survey as Survey
    from occjax.engine.maximize import maximize as maximize, maximize_many as maximize_many
    from occjax.engine.solution import Solution as Solution
    from occjax.engine.status import Status as Status
    from occjax.errors import InputError as InputError, OccjaxWarning as OccjaxWarning
    from occjax.families.co_occurrence import co_occurrence as co_occurrence
    from occjax.families.false_positives import false_positives as false_positives
    from occjax.families.multi_state import multi_state as multi_state
    from occjax.families.n_mixture import n_mixture as n_mixture
    from occjax.families.royle_nichols import royle_nichols as royle_nichols
    from occjax.models.model import Model as Model
    from occjax.readers.cameras import read_records as read_records
    from occjax.readers.example import example_records as example_records, example_survey as example_survey
    from occjax.readers.tables import read_survey as read_survey
    from occjax.readers.tables.community import read_community as read_community
    from occjax.results.entry import Fits as Fits, fit as fit, fit_many as fit_many
    from occjax.results.fit import Fit as Fit
    from occjax.results.maps import Map as Map
    from occjax.results.quantile_residuals import QuantileResiduals as QuantileResiduals
    from occjax.studies.exact import exact_study as exact_study
    from occjax.studies.monte_carlo import run_study as run_study
    from occjax.studies.paper import Reproduction as Reproduction, reproduce as reproduce
    from occjax.studies.planning import plan as plan
    from occjax.studies.power import (
        power_of_change as power_of_change,
        power_of_effect as power_of_effect,
        power_of_trend as power_of_trend,
    )
    from occjax.studies.scenario import Scenario as Scenario
    from occjax.studies.study import Study as Study

_HOMES = {
    "Counts": "data.counts",
    "Survey": "data.survey",
    "Community": "data.community",
    "read_survey": "readers.tables",
    "read_community": "readers.tables.community",
    "read_records": "readers.cameras",
    "example_records": "readers.example",
    "example_survey": "readers.example",
    "write_csv": "data.export",
    "fit": "results.entry",
    "Fit": "results.fit",
    "fit_many": "results.entry",
    "Fits": "results.entry",
    "Map": "results.maps",
    "Status": "engine.status",
    "Model": "models.model",
    "royle_nichols": "families.royle_nichols",
    "n_mixture": "families.n_mixture",
    "co_occurrence": "families.co_occurrence",
    "multi_state": "families.multi_state",
    "false_positives": "families.false_positives",
    "likelihood_ratio_test": "analysis.comparison",
    "select": "analysis.selection",
    "compare": "analysis.comparison",
    "Selection": "analysis.ranking",
    "goodness_of_fit": "analysis.goodness",
    "GoodnessOfFit": "analysis.goodness",
    "bootstrap": "analysis.resampling",
    "Bootstrap": "analysis.resampling",
    "cross_validate": "analysis.validation",
    "CrossValidation": "analysis.validation",
    "QuantileResiduals": "results.quantile_residuals",
    "sensitivity": "analysis.sensitivity",
    "Scenario": "studies.scenario",
    "run_study": "studies.monte_carlo",
    "exact_study": "studies.exact",
    "Study": "studies.study",
    "plan": "studies.planning",
    "power_of_effect": "studies.power",
    "power_of_change": "studies.power",
    "power_of_trend": "studies.power",
    "reproduce": "studies.paper",
    "Reproduction": "studies.paper",
    "maximize": "engine.maximize",
    "maximize_many": "engine.maximize",
    "Solution": "engine.solution",
    "InputError": "errors",
    "OccjaxWarning": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("engine", "models", "plots"):
        return importlib.import_module(f"occjax.{name}")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("occjax")
    if name not in _HOMES:
        raise AttributeError(f"module 'occjax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"occjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "engine", "models", "plots"]
