"""A model's functions take only the arguments that they name."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

Function = Callable[..., Any]


@functools.lru_cache(maxsize=1024)
def argument_names(function: Function) -> tuple[tuple[str, ...], bool]:
    """The arguments that a function names and has no default for, and whether it takes any others."""
    arguments = inspect.signature(function).parameters.values()
    named = [each for each in arguments if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    return (
        tuple(each.name for each in named if each.default is each.empty),
        any(each.kind == each.VAR_KEYWORD for each in arguments),
    )


def taken_by(function: Function, available: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the available arguments that a function takes."""
    names, takes_all = argument_names(function)
    return {name: value for name, value in available.items() if takes_all or name in names}


def called(function: Function, available: Mapping[str, Any]) -> Any:
    return function(**taken_by(function, available))
