"""The command that turns camera records into detection histories."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import occjax
from occjax.cli.options import given, in_option_words, items
from occjax.cli.output import note, require_writable, show
from occjax.errors import InputError

_SEASONS = "2022-03-01:2022-05-31,2023-03-01:2023-05-31"


def _spans(texts: list[str]) -> list[list[str]]:
    spans = [re.split(r":|\.\.", text) for text in items(texts)]
    if any(len(span) != 2 for span in spans):
        raise InputError(f"Write each season's first and last day, as in --seasons {_SEASONS}.")
    return spans


def _column(text: str) -> Any:
    return Option(help=text, rich_help_panel="Reading the files")


def histories(
    records: Annotated[
        Path, Argument(help="A table of records; or a Camtrap DP or Wildlife Insights folder or zip.")
    ],
    deployments: Annotated[
        Path | None, Argument(help="That of the cameras, unless each record's row has their dates.")
    ] = None,
    occasion: Annotated[int, Option(help="The days in an occasion.")] = 7,
    start: Annotated[str, Option(help="The first day: survey, station or a date.")] = "survey",
    end: Annotated[str | None, Option(help="The last day that counts.")] = None,
    season: Annotated[str | None, Option(help="The deployments' column of seasons, or year.")] = None,
    seasons: Annotated[
        list[str] | None, Option(help=f"Each season's first and last day, as {_SEASONS}.")
    ] = None,
    timezone: Annotated[str | None, Option(help="The cameras' zone, such as Europe/Brussels.")] = None,
    only: Annotated[list[str] | None, Option(help="The species to keep, with commas.")] = None,
    output: Annotated[
        Path | None, Option(help="Write the table to this CSV file, not to the screen.")
    ] = None,
    left_out: Annotated[
        Path | None, Option(help="Write the records that were not counted to this file.")
    ] = None,
    species: Annotated[str | None, _column("The records' column of species.")] = None,
    time: Annotated[str | None, _column("The records' column of dates and times.")] = None,
    site: Annotated[str | None, _column("The deployments' column of sites.")] = None,
    camera: Annotated[str | None, _column("The column that tells a site's cameras apart.")] = None,
    setup: Annotated[str | None, _column("The deployments' column of starts.")] = None,
    retrieval: Annotated[str | None, _column("The deployments' column of ends.")] = None,
    traits: Annotated[Path | None, _column("A table with a row for each species.")] = None,
    site_covariates: Annotated[Path | None, _column("A further table, joined by site ID.")] = None,
    missing: Annotated[str | None, _column("Further codes for a missing value.")] = None,
    categorical: Annotated[str | None, _column("Covariates to keep as categories.")] = None,
    dates: Annotated[str | None, _column("The order in dates: dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, _column("The decimal mark.")] = None,
    encoding: Annotated[str | None, _column("The text encoding, such as cp1250.")] = None,
) -> None:
    """Turn camera records into a table of detection histories, for occjax or R."""
    options = given(**locals())
    for own in ("only", "output", "left_out"):
        options.pop(own, None)
    if seasons:
        options["seasons"] = _spans(seasons)
    from occjax.data.export import print_csv
    from occjax.readers.cameras.exports import could_be_read

    require_writable(output, left_out, inputs=[records, deployments, traits, site_covariates])
    for path in filter(None, (output, left_out)):
        if deployments is None and could_be_read(path, records):
            raise InputError(f"Writing {path} would change the export. Choose another name or folder.")
    animals = occjax.read_records(**options)
    animals = animals[items(only)] if only else animals
    for text in animals.notes:
        note(in_option_words(text))
    if left_out:
        occjax.write_csv(animals.left_out, left_out)
    if output is None:
        print_csv(animals.to_frame())
        return
    occjax.write_csv(animals, output)
    show(*(block for block in animals._blocks() if not isinstance(block, str) or block not in animals.notes))
