"""How a result came about: the call that repeats it, and the warnings that came with it."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from occjax.errors import heard
from occjax.families.catalogue import FAMILIES
from occjax.models.model import Model

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_UNRECORDED = ("executor", "progress")  # they do not change a result
_MOST_ITEMS = 200


class Provenance(NamedTuple):
    call: str
    warnings: tuple[str, ...]


def recorded(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let a function's results remember their provenance, for a report."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def recording(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        with heard() as warnings:
            result = function(*arguments, **named)
        given = dict(zip(signature.parameters, arguments, strict=False)) | named
        if (seed := getattr(result, "seed", None)) is not None:
            given["seed"] = seed
        call = as_call(function.__name__, given, by_position=len(arguments))
        vars(result)["_provenance"] = Provenance(call, tuple(warnings))
        return result

    return recording


def provenance_of(result: object) -> Provenance | None:
    return vars(result).get("_provenance")


def as_call(function: str, arguments: Mapping[str, Any], by_position: int = 0) -> str:
    """Python code. A value that is no literal, such as a survey, is written as its argument's name."""
    words = [
        f"{'' if place < by_position else f'{name}='}{_literal(value) or name}"
        for place, (name, value) in enumerate(arguments.items())
        if name not in _UNRECORDED
    ]
    return f"{function}({', '.join(words)})"


def _literal(value: Any) -> str | None:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, np.generic | np.ndarray) and value.size <= _MOST_ITEMS:
        value = value.tolist()
    if isinstance(value, float) and not np.isfinite(value):
        return f'float("{value}")'
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    if isinstance(value, Model) and value._recipe[0] in FAMILIES.values():
        make, options = value._recipe
        return f"occjax.{as_call(make.__name__, options)}" if options else repr(make.__name__)
    if isinstance(value, Mapping) and len(value) <= _MOST_ITEMS:
        pairs = [(_literal(key), _literal(item)) for key, item in value.items()]
        return f"{{{', '.join(f'{key}: {item}' for key, item in pairs)}}}" if all(map(all, pairs)) else None
    if isinstance(value, list | tuple) and len(value) <= _MOST_ITEMS:
        items = [_literal(item) or "" for item in value]
        return f"[{', '.join(items)}]" if all(items) else None
    return getattr(value, "_as_code", None)
