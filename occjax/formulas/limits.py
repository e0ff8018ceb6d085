"""How large a formula may be. Each limit is checked before the work that it bounds."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from occjax.errors import InputError

TERMS = 2000
COLUMNS = 2000
FACTORS = 10  # in one interaction

# An interaction's columns are counted before its redundant ones go, so this is above any random term's limit.
_FEW_COLUMNS = 64
_refusal: ContextVar[str | None] = ContextVar("refusal", default=None)


def at_most(limit: int, count: float, what: str) -> None:
    if count > limit:
        raise InputError(f"A formula may have at most {limit:,} {what}, and this one has more. Simplify it.")


def columns(count: float) -> None:
    """Check a number of columns that are about to be built."""
    if count > _FEW_COLUMNS and (refusal := _refusal.get()):
        raise InputError(refusal)
    at_most(COLUMNS, count, "columns")


@contextmanager
def few_columns(refusal: str) -> Iterator[None]:
    """Within this, a formula that is far too wide for a random term is refused in these words."""
    token = _refusal.set(refusal)
    try:
        yield
    finally:
        _refusal.reset(token)
