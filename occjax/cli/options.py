"""The options that several commands share, and how their text is read."""

import functools
import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import occjax
from occjax.cli.output import note
from occjax.errors import InputError

if TYPE_CHECKING:
    from occjax.data.survey import Survey

FILE_HELP = "A survey: CSV, TSV, Excel, MARK (.inp) or PRESENCE (.pao)."

Json = Annotated[bool, Option("--json", help="Print strict JSON.")]
Seed = Annotated[int | None, Option(help="Makes the simulation repeatable.")]
ModelName = Annotated[str, Option(help="occupancy or royle_nichols.")]
Links = Annotated[
    list[str] | None, Option("--links", "--link", help="Such as psi=cloglog. Also probit; logit by default.")
]

_PANEL = "Reading the file"
_READING: dict[str, tuple[type, str]] = {
    "detections": (str, "The stem of numbered columns (y for y.1, y.2), or the detection columns."),
    "site": (str, "The column of site IDs."),
    "visit": (str, "The column that orders the visits, in a table with one row per visit."),
    "sheet": (str, "The workbook's sheet."),
    "covariates": (str, "Names for the covariate columns of a MARK file, with commas."),
    "groups": (str, "The number of groups in a MARK file, or their names."),
    "site_covariates": (Path, "A second table of site covariates, joined by site ID."),
    "visits": (int, "The number of visits, where the file leaves it in doubt."),
    "missing": (str, "Further codes for a missed visit, such as -9."),
    "categorical": (str, "Covariates to keep as categories."),
    "dates": (str, "The order in dates: dmy, mdy or ymd."),
    "decimal": (str, "The decimal mark."),
    "encoding": (str, "The text encoding, such as cp1250."),
}
_FITTING = "method strategy ridge start always criterion keep prior maximum model quadrature"
_STACKED = Option("--stacked", help="Treat each site in each season as a site.", rich_help_panel=_PANEL)


def in_option_words(message: object) -> str:
    """A message from the library, with its arguments written as options."""
    names = "|".join([*_READING, *_FITTING.split()])
    text = re.sub(rf"\b({names})=(\w|\"|-)?", _as_option, str(message))
    return text.replace("profile_intervals()", "--profile").replace("survey.stacked()", "--stacked")


def _as_option(match: re.Match[str]) -> str:
    return f"--{match[1].replace('_', '-')}" + (f" {match[2]}" if match[2] else "")


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the arguments of `read_survey` as options, which it receives as `**reading`."""
    signature = inspect.signature(command)
    *own, _ = signature.parameters.values()
    annotations: dict[str, Any] = {
        name: Annotated[kind | None, Option(help=text, rich_help_panel=_PANEL)]
        for name, (kind, text) in _READING.items()
    }
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in (annotations | {"stacked": Annotated[bool | None, _STACKED]}).items()
        if name not in signature.parameters
    ]
    extended: Any = functools.wraps(command)(lambda **options: command(**options))
    extended.__signature__ = signature.replace(parameters=[*own, *added])
    return extended


def read(file: Path, reading: dict[str, Any]) -> "Survey":
    """The survey, after saying how it was read."""
    arguments = dict(reading)
    stacked = arguments.pop("stacked", False)
    survey = occjax.read_survey(file, **arguments)
    if stacked:
        survey = survey.stacked()
    for text in survey.notes:
        note(in_option_words(text))
    return survey


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def items(texts: list[str] | None) -> list[str]:
    """The values of an option that may be repeated, or hold a list with commas."""
    return [item.strip() for text in texts or () for item in _split(text) if item.strip()]


def pairs(option: str, texts: list[str] | None, example: str) -> list[tuple[str, str]]:
    """The values of an option that are written NAME=VALUE."""
    found = [re.fullmatch(r"((?:[^=(]|\(.*\))+?)\s*=\s*(.+)", item) for item in items(texts)]
    if not all(found):
        raise InputError(f"Write --{option} as NAME=VALUE, such as --{option} {example}.")
    return [(match[1], match[2]) for match in found if match]


def links_from(texts: list[str] | None) -> dict[str, str]:
    return dict(pairs("links", texts, "psi=cloglog"))


def number(option: str, text: str) -> float:
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise InputError(f"--{option} needs a number, not {text!r}.") from None


def _split(text: str) -> Iterator[str]:
    """Split at the commas that are outside brackets, so that poly(x, 2) stays whole."""
    depth = first = 0
    for position, character in enumerate(text):
        depth += (character in "([") - (character in ")]")
        if character == "," and not depth:
            yield text[first:position]
            first = position + 1
    yield text[first:]
