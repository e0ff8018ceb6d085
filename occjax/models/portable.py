"""Pickle a model's functions even if they have no name."""

import pickle
from dataclasses import dataclass
from typing import Any


def portable(value: Any) -> Any:
    """A value that pickles: by name where its functions have one, and otherwise with their code."""
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError):
        import cloudpickle

        return _Pickled(cloudpickle.dumps(value))
    return value


@dataclass(frozen=True)
class _Pickled:
    content: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.content,)
