"""How a result came about: the Python that repeats it, and the warnings that came on the way."""

import functools
import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from occjax.errors import heard
from occjax.progress import sign_of_life

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_UNRECORDED = ("executor", "progress")  # they do not change a result
_MOST_ITEMS = 200  # of a list that is written out


class Provenance(NamedTuple):
    code: str  # one expression, which holds those of the arguments
    warnings: tuple[str, ...]  # the arguments' too


def recorded(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let the results of a public function or method remember their provenance, for a report."""
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def recording(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        quiet = named.get("progress") is False
        with heard() as warnings, nullcontext() if quiet else sign_of_life(function.__name__):
            result = function(*arguments, **named)
        given = dict(zip(names, arguments, strict=False)) | named
        if (seed := getattr(result, "seed", None)) is not None:
            given["seed"] = seed
        earlier, first = list(_warnings_in(given)), arguments[0] if arguments else None
        is_method = isinstance(first, type) or getattr(type(first), function.__name__, None) is recording
        owner = (_literal(given.pop(names[0])) or type(first).__name__.lower()) if is_method else "occjax"
        code = as_call(f"{owner}.{function.__name__}", given, len(arguments) - is_method)
        vars(result)["_provenance"] = Provenance(code, tuple(dict.fromkeys(earlier + warnings)))
        return result

    return recording


def provenance_of(value: object) -> Provenance | None:
    return getattr(value, "__dict__", {}).get("_provenance")


def as_call(function: str, arguments: Mapping[str, Any], by_position: int = 0) -> str:
    """A value that cannot be written out, such as a data frame, appears as the name of its argument."""
    words = [
        f"{'' if place < by_position else f'{name}='}{_literal(value) or name}"
        for place, (name, value) in enumerate(arguments.items())
        if name not in _UNRECORDED
    ]
    return f"{function}({', '.join(words)})"


def _warnings_in(value: Any) -> Iterator[str]:
    if provenance := provenance_of(value):
        yield from provenance.warnings
    elif isinstance(value, dict | list | tuple) and len(value) <= _MOST_ITEMS:
        for item in value.values() if isinstance(value, dict) else value:
            yield from _warnings_in(item)


def _literal(value: Any) -> str | None:
    if provenance := provenance_of(value):
        return provenance.code
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, np.generic | np.ndarray) and value.size <= _MOST_ITEMS:
        value = value.tolist()
    if isinstance(value, float) and not np.isfinite(value):
        return f"float('{value}')"
    if value is None or isinstance(value, int | float | str):
        return repr(value) if len(str(value)) < 10_000 else None
    if isinstance(value, dict) and len(value) <= _MOST_ITEMS:
        pairs = [(_literal(key), _literal(item)) for key, item in value.items()]
        return f"{{{', '.join(f'{key}: {item}' for key, item in pairs)}}}" if all(map(all, pairs)) else None
    if isinstance(value, list | tuple) and len(value) <= _MOST_ITEMS:
        items = [_literal(item) or "" for item in value]
        return f"[{', '.join(items)}]" if all(items) else None
    if isinstance(value, type) and value.__module__.startswith("occjax."):
        return f"occjax.{value.__name__}"
    return getattr(type(value), "_as_code", lambda _: None)(value)
