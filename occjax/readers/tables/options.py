"""The options of the readers, each brought to one spelling."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from occjax.errors import InputError, one_of, unknown, whole_number
from occjax.readers.tables.cells import as_text
from occjax.readers.tables.dates import ORDERS
from occjax.readers.tables.reading import Reading

Names: TypeAlias = str | int | Iterable[str | int] | None


def name_in(value: object) -> str | None:
    """A column's name, which may be given as a number."""
    return None if value is None else as_text(value, None).strip()


def names_in(value: object) -> tuple[str, ...]:
    """One name, several, or several in one string with commas, as error messages write them."""
    if value is None:
        return ()
    items = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
    return tuple(as_text(item, None).strip() for item in items)


def _seasons(value: Any) -> int | list[int] | dict[Any, int] | None:
    """A number, a list or a mapping of lengths, or the first two as text: '5' or '3,3,4'."""
    if value is None or isinstance(value, Mapping):
        return None if value is None else dict(value)
    if isinstance(value, str):
        parts = [int(part) if part.isdecimal() and len(part) < 10 else part for part in names_in(value)]
        value = parts[0] if len(parts) == 1 else parts
    if not isinstance(value, Iterable) or isinstance(value, str):
        return whole_number("seasons", value)
    return [whole_number("The length of a season", length, 0) for length in value]


_SPELLINGS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("site", "visit", "season", "sheet", "join_on", "encoding", "blank", "trials"), name_in),
    **dict.fromkeys(
        ("detections", "site_columns", "covariates", "groups", "missing", "categorical"), names_in
    ),
    "seasons": _seasons,
    **dict.fromkeys(("join_by_position", "continuous"), bool),
    "visits": lambda visits: whole_number("visits", visits),
    "dates": lambda order: one_of("order for dates=", order, ORDERS),
    "decimal": lambda mark: one_of("mark for decimal=", mark, (".", ",")),
}
_JOINED = ("site_covariates", "visit_covariates", "join_sheet")


def reading_of(options: Mapping[str, Any]) -> Reading:
    """A new reading with these options of `read_survey`, where None is an option left out."""
    for name in options.keys() - {*_SPELLINGS, *_JOINED}:
        raise unknown("option", name, [*_SPELLINGS, *_JOINED])
    given = {name: value for name, value in options.items() if value is not None}
    if not isinstance(given.get("visit_covariates", {}), Mapping):
        raise InputError('visit_covariates need names, as in {"effort": "effort.csv"}.')
    reading = Reading(
        joins="site_covariates" in given or "join_sheet" in given or bool(given.get("visit_covariates")),
        **{name: _SPELLINGS[name](value) for name, value in given.items() if name not in _JOINED},
    )
    if not reading.joins:
        reading.refuse("a survey in one table", "join_on", "join_by_position")
    if reading.trials:
        reading.refuse("totals for each site", "visit", "seasons", "continuous")
        if given.get("visit_covariates"):
            raise InputError("Totals do not tell visits apart, so leave out visit_covariates=.")
    if reading.season and reading.seasons:
        raise InputError("Give season= for a column of seasons, or seasons= for columns of visits, not both.")
    return reading
