"""The stored form of a fit: its inputs and estimates as plain values, under a version.

Designs are rebuilt on opening, so a pickle depends on no internal class, nor on formulaic's.
"""

from typing import Any

import numpy as np

from occjax.data.counts import Counts
from occjax.errors import InputError
from occjax.fitting.estimate import Estimate
from occjax.fitting.inputs import prepare
from occjax.fitting.routes import Datasets
from occjax.fitting.specification import Specification
from occjax.models.catalogue import MODELS, find_model
from occjax.models.model import Model

FORMAT = 1


def pack(
    spec: Specification, found: Estimate, notes: tuple[str, ...], counts: Counts | None
) -> dict[str, Any]:
    model = spec.model
    named = [name for name, known in MODELS.items() if known.site_loglik is model.site_loglik]
    return {
        "data": spec.design.survey if counts is None else vars(counts),
        "model": named[0] if named else vars(model),
        "links": model.links,
        "formulas": spec.formulas,
        "method": spec.method,
        "ridge": spec.ridge,
        "transform": spec.design.transform,
        "estimate": found._asdict(),
        "notes": list(notes),
    }


def unpack(
    version: int, state: dict[str, Any]
) -> tuple[Specification, Datasets, Estimate, tuple[str, ...], Counts | None]:
    if version > FORMAT:
        raise InputError(
            f"This fit was saved by a newer occjax (format {version}; this one opens up to {FORMAT}). "
            "Upgrade occjax to open it."
        )
    counts = Counts(**state["data"]) if isinstance(state["data"], dict) else None
    model = state["model"] if isinstance(state["model"], str) else Model(**state["model"])
    model = find_model(model, state["links"])
    spec, data = prepare(counts or state["data"], model, state["formulas"], state["method"], state["ridge"])
    found = Estimate(**state["estimate"])
    if not np.array_equal(spec.design.transform, state["transform"]):  # whitened by other arithmetic
        change = np.linalg.solve(spec.design.transform, state["transform"])
        found = found._replace(
            params=found.params @ change.T,
            cov=change @ found.cov @ change.T,
            flat=change @ found.flat,
            drift=found.drift @ change.T,
        )
    return spec, data, found, tuple(state["notes"]), counts
