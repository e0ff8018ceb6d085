"""The stored form of a fit: its inputs and estimates as plain values, under a version.

Designs are rebuilt on opening, so a pickle depends on no internal class.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from occjax.data.counts import Counts
from occjax.errors import InputError
from occjax.families.catalogue import FAMILIES
from occjax.formulas.design import Design
from occjax.formulas.syntax import FirstRelease, Stored
from occjax.inference.estimate import Estimate
from occjax.inference.inputs import prepare
from occjax.inference.routes import Datasets
from occjax.inference.sampling.draws import Draws, Mixing, Sampled
from occjax.inference.specification import Specification
from occjax.models.joint import joint
from occjax.models.known_state import given_occupied
from occjax.models.model import Model, with_links
from occjax.models.portable import portable

FORMAT = 3  # it added unseen=True, priors by name, a field's resolution and joint surveys
POSTERIOR_FORMAT = 1  # it holds a stored fit, with the posterior's moments as its estimate
_MAKERS: dict[str, Any] = {
    "site_loglik": Model,
    "from_states": Model.from_states,
    "joint": joint,
    "known_occupied": given_occupied,
}


def pack(
    spec: Specification, found: Estimate, notes: tuple[str, ...], counts: Counts | None
) -> dict[str, Any]:
    make, options = spec.model._recipe
    return {
        "data": spec.design.survey if counts is None else vars(counts),
        "used": spec.design.used if counts is None else None,
        "model": next(name for name, known in (FAMILIES | _MAKERS).items() if known == make),
        "model_options": portable(options),
        "links": spec.model.links,
        "formulas": {name: str(text) for name, text in spec.formulas.items()},
        "first_release": [name for name, text in spec.formulas.items() if isinstance(text, FirstRelease)],
        "options": {
            name: getattr(spec, name)
            for name in ("method", "ridge", "prior", "maximum", "quadrature", "unseen")
        },
        "transform": spec.design.transform,
        "random_columns": _probes(spec),
        "resolutions": spec.design.resolutions,
        "estimate": found._asdict(),
        "notes": list(notes),
    }


def unpack(
    version: int, state: dict[str, Any]
) -> tuple[Specification, Datasets, Estimate, tuple[str, ...], Counts | None]:
    check_version("fit", version, FORMAT)
    state = _from_format_1(state) if version == 1 else state
    counts = Counts(**state["data"]) if isinstance(state["data"], dict) else None
    model = with_links((FAMILIES | _MAKERS)[state["model"]](**state["model_options"]), state["links"])
    formulas = {
        name: (FirstRelease if name in state["first_release"] else Stored)(text)
        for name, text in state["formulas"].items()
    }
    spec, data = prepare(counts or state["data"], model, formulas, state["used"], **state["options"])
    if resolutions := state.get("resolutions"):
        spec = replace(spec, design=spec.design.at_resolutions(resolutions))
    found = Estimate(**state["estimate"])
    design, probes = spec.design, _probes(spec)
    if not all(
        np.allclose(*pair, atol=1e-6) for pair in zip(probes, state.get("random_columns", []), strict=True)
    ):
        raise InputError("This fit's smooths or random effects cannot be rebuilt as they were. Fit it again.")
    if not np.array_equal(design.transform, state["transform"]):  # whitened by other arithmetic
        change = _rewhitening(design, state["transform"])
        found = found._replace(
            params=found.params @ change.T,
            cov=change @ found.cov @ change.T,
            flat=change @ found.flat,
            drift=found.drift @ change.T,
        )
    return spec, data, found, tuple(state["notes"]), counts


def pack_draws(found: Sampled) -> dict[str, Any]:
    return {
        "draws": found.draws._asdict(),
        "values": found.values,
        "mixing": found.mixing._asdict(),
        "doubts": dict(found.doubts),
    }


def unpack_draws(design: Design, state: dict[str, Any]) -> Sampled:
    draws, stored = Draws(**state["draws"]), state["fit"][1]["transform"]
    if not np.array_equal(design.transform, stored):
        kept = design.outside_curves
        draws = draws._replace(coef=draws.coef @ _rewhitening(design, stored)[np.ix_(kept, kept)].T)
    return Sampled(draws, state["values"], Mixing(**state["mixing"]), state["doubts"])


def check_version(kind: str, version: int, newest: int) -> None:
    if version > newest:
        raise InputError(
            f"This {kind} was saved by a newer occjax (format {version}; this one opens up to {newest}). "
            "Upgrade occjax to open it."
        )


def _rewhitening(design: Design, stored: np.ndarray) -> np.ndarray:
    change = np.eye(design.size)
    change[design.fixed] = np.linalg.solve(design.transform[:, design.fixed], stored)
    return change


def _probes(spec: Specification) -> list[np.ndarray]:
    """A few numbers that change if the columns of a random term do."""
    columns = (term.columns[:, term.rows] for _, term, _ in spec.design.random())
    return [each @ np.cos(np.arange(each.shape[1])) / each.shape[1] ** 0.5 for each in columns]


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Such a fit is at the highest point found. Its model is a name, or the fields of a `Model`."""
    name, options = (
        (state["model"], {}) if isinstance(state["model"], str) else ("site_loglik", state["model"])
    )
    if options.get("name") == "Royle–Nichols" and hasattr(options["site_loglik"], "args"):
        name, options = "royle_nichols", {"max_abundance": options["site_loglik"].args[0]}
    return state | {
        "used": None,
        "model": name,
        "model_options": options,
        "first_release": list(state["formulas"]),
        "options": {"method": state["method"], "ridge": state["ridge"], "maximum": "highest"},
    }
