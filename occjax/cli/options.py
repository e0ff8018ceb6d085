"""The options that several commands share, and how their text is read."""

import functools
import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import occjax
from occjax.cli.output import note
from occjax.errors import InputError

FILE_HELP = "A survey: CSV, TSV, Excel, MARK (.inp) or PRESENCE (.pao)."

Json = Annotated[bool, Option("--json", help="Print strict JSON.")]
Seed = Annotated[int | None, Option(help="Makes the simulation repeatable.")]
Links = Annotated[
    list[str] | None, Option("--links", "--link", help="Such as psi=cloglog. Also probit; logit by default.")
]

_PANEL = "Reading the file"
_READING: dict[str, tuple[Any, str]] = {
    "detections": (str, "The stem of numbered columns (y for y.1, y.2), or the columns, as a,b,c or a:c."),
    "site": (str, "The column of site IDs."),
    "visit": (str, "The column that orders the visits, in a table with one row per visit."),
    "season": (str, "The column of seasons or years, in a table with several rows for a site."),
    "seasons": (str, "The number of equal seasons, or the visits in each, as 3,3,4."),
    "sheet": (str, "The workbook's sheet."),
    "covariates": (str, "Names for the covariate columns of a MARK file, with commas."),
    "groups": (str, "The number of groups in a MARK file, or their names."),
    "site_covariates": (Path, "A second table of site covariates, joined by site ID."),
    "visit_covariates": (list[str], "A table of sites by visits for a covariate, as effort=effort.csv."),
    "join_on": (str, "The column of site IDs in the joined tables."),
    "join_sheet": (str, "The sheet that holds the site covariates."),
    "join_by_position": (bool, "Join tables that have no IDs row by row."),
    "site_columns": (str, "The stems of numbered columns that are site covariates."),
    "visits": (int, "The number of visits, where the file leaves it in doubt."),
    "continuous": (bool, "The values are measurements, such as times or scores."),
    "blank": (str, "What an empty cell among the detections stands for: 0 on a tally sheet."),
    "trials": (str, "For a table of totals, the column with the number of visits, or that number."),
    "missing": (str, "Further codes for a missed visit, such as -9."),
    "categorical": (str, "Covariates to keep as categories."),
    "dates": (str, "The order in dates: dmy, mdy or ymd."),
    "decimal": (str, "The decimal mark."),
    "encoding": (str, "The text encoding, such as cp1250."),
    "species": (
        str,
        "The column of species; their own columns, as wren,tit or wren:tit; or their names.",
    ),
    "traits": (Path, "A table with a row for each species."),
    "only": (list[str], "The species to keep, with commas. One alone is an ordinary survey."),
    "stacked": (bool, "Treat each site in each season as a site."),
}
_FITTING = "method strategy ridge start always criterion keep prior maximum model codes quadrature"
_RECORDS = "occasion timezone camera time setup retrieval end region closure min_visits"
_RECORDS += " confidence floor labels clock recorder"
_IN_OPTIONS = {
    **{f"{name}=True": f"--{name}" for name in ("continuous", "stacked", "counts")},
    "in .left_out": "by --left-out FILE",
    'community[["wren", "tit"]]': "--only wren,tit",
    "community.seasons_as_sites()": "--stacked",
}


def in_option_words(message: object) -> str:
    """A message from the library, with its arguments written as options."""
    names = "|".join([*_READING, *_FITTING.split(), *_RECORDS.split()])
    for python, option in _IN_OPTIONS.items():
        message = str(message).replace(python, option)
    text = re.sub(rf"\b({names})=(\w|\"|-)?", _as_option, str(message).replace("position=True", "position="))
    text = text.replace(" A community does that with seasons_as_sites().", "")
    text = text.replace("community.seasons_as_sites()", "--stacked").replace("survey.stacked()", "--stacked")
    return text.replace("profile_intervals()", "--profile")


def _as_option(match: re.Match[str]) -> str:
    return _flag(match[1]) + (f" {match[2]}" if match[2] else "")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the arguments of `read_survey` as options, which it receives as `**reading`."""
    signature = inspect.signature(command)
    *own, _ = signature.parameters.values()
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, Option(_flag(name), help=text, rich_help_panel=_PANEL)],
        )
        for name, (kind, text) in _READING.items()
        if name not in signature.parameters
    ]
    extended: Any = functools.wraps(command)(lambda **options: command(**options))
    extended.__signature__ = signature.replace(parameters=[*own, *added])
    return extended


def read(file: Path, reading: dict[str, Any], many: bool = False) -> Any:
    """The survey, or the community if there are to be `many` species, after saying how it was read."""
    arguments = given(**reading)
    stacked = arguments.pop("stacked", False)
    arguments["visit_covariates"] = _visit_tables(reading)
    only = items(arguments.pop("only", None))
    data: Any
    if many or only or arguments.keys() & {"species", "traits"}:
        data = occjax.read_community(file, **arguments)
        data = data if not only else data[only if many or len(only) > 1 else only[0]]
    else:
        data = occjax.read_survey(file, **arguments)
    if stacked:
        data = data.seasons_as_sites() if isinstance(data, occjax.Community) else data.stacked()
    for text in data.notes:
        note(in_option_words(text))
    return data


def files_read(file: Path | None, reading: dict[str, Any]) -> list[Path | None]:
    """Every file that the survey comes from, none of which an output may replace."""
    return [file, reading.get("site_covariates"), reading.get("traits"), *_visit_tables(reading).values()]


def _visit_tables(reading: dict[str, Any]) -> dict[str, Path]:
    """A path may hold a comma, so a list is split only before another NAME=."""
    texts = [
        part for text in reading.get("visit_covariates") or () for part in re.split(r",(?=\s*\w+=)", text)
    ]
    parts = [text.partition("=") for text in texts]
    if not all(name.strip() and path for name, _, path in parts):
        raise InputError(
            "Write --visit-covariates as NAME=FILE, such as --visit-covariates effort=effort.csv."
        )
    return {name.strip(): Path(path) for name, _, path in parts}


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
