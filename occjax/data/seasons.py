"""How the visits of a survey divide into seasons."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from occjax.errors import InputError, listed, whole_number


@dataclass(frozen=True)
class Seasons:
    """The number of visits in each season, and what each season is called."""

    lengths: tuple[int, ...]
    labels: tuple[int | float | str, ...]

    @property
    def of_visit(self) -> np.ndarray:
        """For each visit, the position of its season."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @property
    def within(self) -> np.ndarray:
        """For each visit, its position within its season."""
        return np.concatenate([np.arange(length) for length in self.lengths])

    def by_label(self) -> dict[int | float | str, int]:
        """The mapping that `divide` takes."""
        return dict(zip(self.labels, self.lengths, strict=True))

    def surveyed(self) -> "Seasons":
        """Only the seasons that have visits."""
        labels = tuple(label for label, length in zip(self.labels, self.lengths, strict=True) if length)
        return Seasons(tuple(filter(None, self.lengths)), labels)

    def stack(self, array: np.ndarray) -> np.ndarray:
        """Sites × visits as a row for each site and season, short seasons padded as missing."""
        padded = np.full(
            (len(array), len(self.lengths), max(self.lengths)),
            np.nan if array.dtype == float else None,
            dtype=array.dtype,
        )
        padded[:, self.of_visit, self.within] = array
        return padded.reshape(-1, padded.shape[-1])

    def abreast(self, arrays: list[np.ndarray]) -> np.ndarray:
        """Several arrays of sites × visits as one, side by side within each padded season."""
        return np.hstack([*map(self.stack, arrays)]).reshape(len(arrays[0]), -1)

    def __str__(self) -> str:
        """Such as '3 seasons of 4, 4, 2 visits'."""
        lengths = self.lengths[0] if len(set(self.lengths)) == 1 else listed(self.lengths, 30)
        return f"{len(self.lengths):,} seasons of {lengths} visit{'' if lengths == 1 else 's'}"


def divide(visits: int, seasons: Any) -> Seasons:
    """Seasons from their number, a list of their lengths, or a mapping from label to length."""
    if seasons is None:
        return Seasons((visits,), (1,))
    if not pd.api.types.is_list_like(seasons, allow_sets=False):
        number = whole_number("seasons", seasons)
        if visits % number:
            raise InputError(
                f"{visits} visits do not divide into {number} equal seasons. "
                "Give seasons= the number of visits in each, as a list."
            )
        seasons = [visits // number] * number
    named = dict(seasons.items() if isinstance(seasons, Mapping) else enumerate(seasons, 1))
    lengths = tuple(whole_number("The length of a season", length, 0) for length in named.values())
    if sum(lengths) != visits:
        raise InputError(
            f"Seasons of {listed(lengths, 30)} visits add up to {sum(lengths)}, but there are {visits}. "
            "Give seasons= the number of visits in each season, made or missed."
        )
    return Seasons(lengths, tuple(plain_labels(pd.Index(list(named), tupleize_cols=False))))


def plain_labels(labels: pd.Index) -> list[Any]:
    """Labels as Python's own numbers and text, which any release of pandas can take back."""
    return [label if isinstance(label, str | int | float) else str(label) for label in labels.tolist()]
