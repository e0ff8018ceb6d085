"""The one error and the one warning that occjax raises."""

import difflib
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_PACKAGE = os.path.dirname(__file__) + os.sep
_listeners: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("listeners", default=())


class InputError(ValueError):
    """Input that occjax cannot use. The message names the cause and the remedy."""


class OccjaxWarning(UserWarning):
    """A result that needs a second look. The message says what happened and what to do."""


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    for messages, silenced in _listeners.get():
        messages.append(message)
        if silenced:
            return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, OccjaxWarning, stacklevel=level)


@contextmanager
def heard(*, silenced: bool = False) -> Iterator[list[str]]:
    """Gives a list that gains the text of each warning, whatever the user's filters do with it."""
    messages: list[str] = []
    token = _listeners.set(((messages, silenced), *_listeners.get()))
    try:
        yield messages
    finally:
        _listeners.reset(token)


def listed(items: Iterable[object], most: int = 8) -> str:
    """Items for a message, cut short when there are many."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest as a suggestion."""
    names = list(dict.fromkeys(map(str, known)))
    folded = {option.casefold(): option for option in names}
    begun = [option for option in folded if option.startswith(str(name).casefold())]
    nearest = begun if len(begun) == 1 else difflib.get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    choices = f"Choose from {listed(map(repr, names), 40)}." if names else "There is none to choose from."
    return InputError(f"Unknown {kind} {name!r}.{hint} {choices}")


def one_of(kind: str, name: Any, known: Collection[str]) -> str:
    """`name`, if it is one of the known names."""
    if not isinstance(name, str) or name not in known:
        raise unknown(kind, name, known)
    return name


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """`value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0 or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)  # type: ignore[call-overload]


def probability(name: str, value: Any, *, ends: bool = False) -> float:
    """`value` as a float, if it lies between 0 and 1. `ends` admits 0 and 1 themselves."""
    number = float(value) if isinstance(value, numbers.Real) else float("nan")
    if not (0 <= number <= 1 if ends else 0 < number < 1):
        span = "from 0 to 1" if ends else "above 0 and below 1"
        raise InputError(f"{name} must be a number {span}, not {value!r}.")
    return number


def amount(name: str, value: Any) -> float:
    """`value` as a float, if it is finite and not negative."""
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < float("inf"):
        raise InputError(f"{name} must be a number, zero or more, not {value!r}.")
    return float(value)
