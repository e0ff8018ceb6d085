"""The command that turns records into detection histories."""

import inspect
import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import occjax
from occjax.cli.options import given, in_option_words, items, number, pairs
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


def _ebird(text: str, *flag: str) -> Any:
    return Option(*flag, help=text, rich_help_panel="eBird")


def _birdnet(text: str, **more: Any) -> Any:
    return Option(help=text, rich_help_panel="BirdNET", **more)


def _thresholds(text: str) -> float | dict[str, float] | None:
    if "=" in text:
        return {name: number("confidence", n) for name, n in pairs("confidence", [text], "'Strix varia=0.9'")}
    return None if text.lower() == "none" else number("confidence", text)


def _read(reader: Any, kind: str, records: Path, effort: Path | None, options: dict[str, Any]) -> Any:
    for name in options:
        if name not in inspect.signature(reader).parameters:
            raise InputError(f"--{name.replace('_', '-')} does not apply to {kind}. Leave it out.")
    return reader(records, effort, **options)


def histories(
    records: Annotated[
        Path, Argument(help="A table, folder or zip: camera records, BirdNET's results or eBird's.")
    ],
    deployments: Annotated[
        Path | None,
        Argument(help="The cameras' deployments, the recorders' effort, or eBird's checklists."),
    ] = None,
    occasion: Annotated[
        int | None, Option(help="The days in an occasion.", show_default="7; for BirdNET 1")
    ] = None,
    start: Annotated[
        str | None, Option(help="The first day: survey, station or a date.", show_default="survey")
    ] = None,
    end: Annotated[str | None, Option(help="The last day that counts.")] = None,
    season: Annotated[str | None, Option(help="The deployments' column of seasons, or year.")] = None,
    seasons: Annotated[
        list[str] | None, Option(help=f"Each season's first and last day, as {_SEASONS}.")
    ] = None,
    timezone: Annotated[str | None, Option(help="The sites' zone, such as Europe/Brussels.")] = None,
    only: Annotated[list[str] | None, Option(help="The species to keep, with commas.")] = None,
    output: Annotated[
        Path | None, Option(help="Write the table to this CSV file, not to the screen.")
    ] = None,
    left_out: Annotated[
        Path | None, Option(help="Write the records that were not counted to this file.")
    ] = None,
    species: Annotated[str | None, _column("The records' column of species.")] = None,
    time: Annotated[str | None, _column("The records' column of times, or their pattern in names.")] = None,
    site: Annotated[str | None, _column("The column of sites, or their pattern in paths.")] = None,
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
    confidence: Annotated[
        str | None, _birdnet("A threshold, NAME=THRESHOLD,... or none for scores.", show_default="0.8")
    ] = None,
    floor: Annotated[float | None, _birdnet("For scores, the lowest that BirdNET kept.")] = None,
    verified: Annotated[Path | None, _birdnet("A table of clips that someone has checked.")] = None,
    labels: Annotated[Path | None, _birdnet("BirdNET's file of labels, for scientific names.")] = None,
    clock: Annotated[str | None, _birdnet("The zone of the times in the names, such as UTC.")] = None,
    recorder: Annotated[str | None, _birdnet("The effort's column of recorders.")] = None,
    region: Annotated[str | None, _ebird("Codes such as US-NY or BCR27, or west,south,east,north.")] = None,
    closure: Annotated[str | None, _ebird("The days of each year's season, as 05-15:06-30.")] = None,
    protocols: Annotated[str | None, _ebird("Those to keep, as Stationary,Traveling.")] = None,
    max_duration: Annotated[float | None, _ebird("The longest checklist, in minutes.")] = None,
    max_distance: Annotated[float | None, _ebird("The farthest, in kilometres.")] = None,
    max_observers: Annotated[int | None, _ebird("The largest party.")] = None,
    min_visits: Annotated[
        int | None, _ebird("The fewest visits to a site in a season; 2 if not given.")
    ] = None,
    max_visits: Annotated[int | None, _ebird("The most that are kept; 10 if not given.")] = None,
    stacked: Annotated[bool | None, _ebird("Treat each year of a site as a site.", "--stacked")] = None,
    counts: Annotated[bool | None, _ebird("Keep the numbers of birds.", "--counts")] = None,
) -> None:
    """Turn camera records, BirdNET's results or eBird checklists into a table of detection histories."""
    options = given(**locals())
    for own in ("records", "deployments", "only", "output", "left_out"):
        options.pop(own, None)
    if seasons:
        options["seasons"] = _spans(seasons)
    if confidence:
        options["confidence"] = _thresholds(confidence)
    from occjax.data.export import print_csv
    from occjax.readers.cameras.exports import could_be_read
    from occjax.readers.ebird.download import is_ebird, is_part_of
    from occjax.readers.recorders.files import is_among
    from occjax.readers.recorders.results import is_birdnet

    require_writable(
        output, left_out, inputs=[records, deployments, traits, site_covariates, verified, labels]
    )
    heard = not is_ebird(records) and (bool(confidence) or is_birdnet(records))
    folders = [folder for folder in (records, deployments, verified) if folder and heard]
    for path in filter(None, (output, left_out)):
        if any(is_among(path, folder) for folder in folders):
            raise InputError(
                f"Writing {path} would overwrite a table among the results. Choose another name."
            )
        if is_part_of(path, records, deployments) or (deployments is None and could_be_read(path, records)):
            raise InputError(f"Writing {path} would change the export. Choose another name or folder.")
    if is_ebird(records):  # its species are chosen while reading
        named = given(species=items(only) or None)
        animals = _read(occjax.read_ebird, "eBird", records, deployments, options | named)
    else:
        reader = occjax.read_recordings if heard else occjax.read_records
        animals = _read(reader, "BirdNET" if heard else "camera records", records, deployments, options)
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
