"""Pad each parameter's coefficients to one of a few sizes, so that similar formulas share a program.

The added columns are zero and held still, as those left out of a sub-model are. A padded problem always has
a basis and a penalty, so fits, profiles and penalised fits share the program too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

# The arguments whose last axes run over the coefficients, and how many of them do.
_AXES = {"coef": 1, "start": 1, "origin": 1, "centre": 1, "selector": 1, "basis": 2, "penalty": 2}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ByCoefficient:
    """A program's result whose last axes run over the coefficients."""

    values: Any
    axes: int = field(default=1, metadata={"static": True})


def padded_width(width: int) -> int:
    """4, 8, 12, 16, 24, 32, 48 and so on. A parameter without coefficients keeps none."""
    step = max(4, 1 << max(0, (width - 1).bit_length() - 2))
    return -(-width // step) * step


def live_columns(widths: Sequence[int]) -> NDArray[np.bool_]:
    """Which of the padded coefficients are real."""
    return np.concatenate([np.arange(padded_width(width)) < width for width in widths])


def widened(own: dict[str, Any], common: dict[str, Any], widths: Sequence[int]) -> tuple[dict[str, Any], ...]:
    """The arguments of `Problem.run`, padded."""
    live, size, count = live_columns(widths), sum(widths), len(jax.tree.leaves(own)[0])

    def widen(arrays: dict[str, Any]) -> dict[str, Any]:
        return arrays | {name: _widened(arrays[name], _AXES[name], live) for name in arrays.keys() & _AXES}

    unrestricted = {
        "basis": np.broadcast_to(np.eye(size), (count, size, size)),
        "origin": np.zeros((count, size)),
    }
    flat = {"penalty": np.zeros((size, size)), "centre": np.zeros(size)}
    design = ({} if "penalty" in own["data"] else flat) | common["design"]
    design["matrices"] = tuple(
        np.concatenate([matrix, np.zeros((padded_width(len(matrix)) - len(matrix), *matrix.shape[1:]))])
        for matrix in design["matrices"]
    )
    return (
        {"data": widen(unrestricted | own["data"]), "own": widen(own["own"])},
        {"design": widen(design), "common": widen(common["common"])},
    )


def cut_down(arrays: dict[str, Any], kept: NDArray[np.bool_]) -> dict[str, Any]:
    """The arguments of `Problem.run`, for some of the coefficients."""
    return arrays | {
        name: arrays[name][..., *np.ix_(*[kept] * _AXES[name])] for name in arrays.keys() & _AXES
    }


def narrowed(results: Any, live: NDArray[np.bool_] | None) -> Any:
    """Results as plain arrays, without any padding."""

    def narrow(leaf: Any) -> Any:
        if not isinstance(leaf, ByCoefficient):
            return leaf
        return leaf.values if live is None else leaf.values[..., *np.ix_(*[live] * leaf.axes)]

    return jax.tree.map(narrow, results, is_leaf=lambda leaf: isinstance(leaf, ByCoefficient))


def _widened(values: NDArray, axes: int, live: NDArray[np.bool_]) -> NDArray:
    result: Any = np.zeros(values.shape[: values.ndim - axes] + live.shape * axes)
    result[..., *np.ix_(*[live] * axes)] = values
    return result
