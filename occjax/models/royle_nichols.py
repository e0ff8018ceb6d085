"""Functions that fits in format 1 name, for a Royle–Nichols model with a cut-off of its own.

They must keep resolving. Such a fit opens as the family of that cut-off, and a model of the user's that
borrowed one of them still works.
"""

from typing import Any

import occjax


def _site_loglik(most: int, *history: Any, **parameters: Any) -> Any:
    return occjax.royle_nichols(most).site_loglik(*history, **parameters)


def _occupied(most: int, *history: Any, **parameters: Any) -> Any:
    return _part(most, "occupied")(*history, **parameters)


def _is_truncated(most: int, *history: Any, **parameters: Any) -> Any:
    return next(iter(_part(most, "cautions").values()))(*history, **parameters)


def _simulate(*arguments: Any, **parameters: Any) -> Any:
    return _part(100, "simulate")(*arguments, **parameters)


def _derived(*arguments: Any, **parameters: Any) -> Any:
    return _part(100, "derived")(*arguments, **parameters)


def _part(most: int, name: str) -> Any:
    return getattr(occjax.royle_nichols(most), name)
