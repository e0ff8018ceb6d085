"""Occupancy and abundance under imperfect detection, in JAX.

Names are imported when first used, so that reading a file or asking for help does not load JAX.
"""

import importlib
from typing import Any

import lazy_loader

from occjax.garbage import collector_paused

_find, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("engine", "models", "plots")]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("occjax")
    with collector_paused():
        return _find(name)
