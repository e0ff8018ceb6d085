"""How large a formula may be. Each limit is checked before the work that it bounds."""

from occjax.errors import InputError

TERMS = 2000
COLUMNS = 2000
FACTORS = 10  # in one interaction


def at_most(limit: int, count: float, what: str) -> None:
    if count > limit:
        raise InputError(f"A formula may have at most {limit:,} {what}, and this one has more. Simplify it.")
