"""Site occupancy under imperfect detection: full, conditional and partial likelihood in JAX.

Names are imported when first used, so that reading a file or asking for help does not load JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

_HOMES = {
    "Counts": "data.counts",
    "Survey": "data.survey",
    "read_survey": "data.readers",
    "example_survey": "data.example",
    "write_csv": "data.export",
    "fit": "inference.fitting",
    "Fit": "inference.result",
    "fit_many": "inference.fitting",
    "Fits": "inference.fitting",
    "Status": "engine.status",
    "Model": "models.model",
    "royle_nichols": "models.royle_nichols",
    "likelihood_ratio_test": "inference.comparison",
    "select": "inference.selection",
    "compare": "inference.comparison",
    "Selection": "inference.ranking",
    "goodness_of_fit": "inference.goodness",
    "GoodnessOfFit": "inference.goodness",
    "bootstrap": "inference.resampling",
    "Bootstrap": "inference.resampling",
    "sensitivity": "inference.homogeneous",
    "Scenario": "studies.scenario",
    "run_study": "studies.monte_carlo",
    "exact_study": "studies.exact",
    "Study": "studies.study",
    "plan": "studies.planning",
    "power_of_effect": "studies.power",
    "power_of_change": "studies.power",
    "reproduce": "studies.paper",
    "maximize": "inference.maximization",
    "maximize_many": "inference.maximization",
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
