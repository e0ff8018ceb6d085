"""What all plots share."""

from typing import Any

from matplotlib.axes import Axes

from occjax.errors import InputError
from occjax.models.model import Model
from occjax.summaries import printable

LABELS = {
    "psi": "Occupancy ψ",
    "p": "Detection p",
    "gamma": "Colonisation γ",
    "epsilon": "Extinction ε",
    "lam": "Abundance λ",
    "abundance": "Abundance",
    "density": "Density per hectare",
    "omega": "Survival ω",
    "breeding": "Occupancy with breeding",
    "r": "Detection of one animal r",
    "psi_after": "Occupancy afterwards",
}


def axes(ax: Axes | None, height: float = 4.0) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt  # a report does without it

        ax = plt.subplots(figsize=(6, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def inert(text: object) -> str:
    """Text that is drawn as it is. Matplotlib would typeset anything between two dollar signs."""
    return printable(text).replace("$", r"\$")


def label(name: str, model: Model | None = None) -> str:
    return inert(in_words(name, model))


def in_words(name: str, model: Model | None = None) -> str:
    """A familiar parameter by its meaning: psi[fox|hare] is "Occupancy ψ (fox with hare)"."""
    group, _, member = name.removesuffix("]").partition("[")
    if group not in LABELS:
        return name
    words = LABELS[group]
    if model and group == "lam" and group in model.scales:
        words = LABELS["density"]
    if model and group == "gamma" and model._states and model._states.unbounded:
        words = "Recruitment γ"
    return words + f" ({member.replace('|not ', ' without ').replace('|', ' with ')})" * bool(member)


def require(value: Any, kind: type, source: str, *columns: str) -> None:
    if not isinstance(value, kind) or not set(columns) <= set(getattr(value, "columns", ())):
        raise InputError(f"This plot draws the result of {source}, and was given something else.")
