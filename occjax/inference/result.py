"""Pickled fits name `_restore` under this module, so it must keep resolving."""

from typing import Any

import occjax


def _restore(version: int, state: dict[str, Any]) -> Any:
    return occjax.Fit._from_stored(version, state)


def _restore_posterior(version: int, state: dict[str, Any]) -> Any:
    return occjax.Posterior._from_stored(version, state)
