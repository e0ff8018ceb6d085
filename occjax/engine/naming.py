"""Name a program without tracing it, which is safe only if it is made of occjax's own code alone."""

import dataclasses
import functools
import os
from pathlib import Path
from types import FunctionType
from typing import Any


class _Foreign(Exception):
    """Something that could change while its name does not, such as a user's function."""


def name_of(*parts: Any) -> str | None:
    """Text that changes with the parts and with occjax's source, or None if no such text is known."""
    try:
        return f"{_SOURCE} {_described(parts)}" if _source() == _SOURCE else None
    except (_Foreign, RecursionError, OSError, ValueError):
        return None


def _described(value: Any) -> str:
    if value is None or type(value) in (bool, int, float, str):
        return repr(value)
    if isinstance(value, tuple | list | dict):
        entries = value.items() if isinstance(value, dict) else value
        return f"{type(value).__name__}({','.join(map(_described, entries))})"
    if isinstance(value, functools.partial):
        return _described((value.func, value.args, value.keywords))
    if isinstance(value, FunctionType) and value.__globals__.get("__name__", "").startswith("occjax."):
        code, cells = value.__code__, [cell.cell_contents for cell in value.__closure__ or ()]
        place = code.co_filename, code.co_qualname, str(list(code.co_positions())[:4])
        return _described((*place, cells, value.__defaults__, value.__kwdefaults__))
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("occjax."):
        fields = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
        return _described((type(value).__qualname__, fields))
    raise _Foreign


def _source() -> list[tuple[int, ...]]:
    return [(each.st_size, each.st_mtime_ns, each.st_ctime_ns) for each in map(os.stat, _FILES)]


_FILES = sorted(
    os.path.join(folder, name)
    for folder, _, names in os.walk(Path(__file__).parents[1])
    for name in names
    if name.endswith(".py")
)
_SOURCE = _source()  # if the files change after this, they no longer describe the code that is running
