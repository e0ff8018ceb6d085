"""The command line. It imports the library only once a command runs, so that help is instant."""

import atexit
import gc
import io
import sys
import warnings
from importlib import metadata
from typing import Annotated

import typer

from occjax.cli import cameras, fitting, studies
from occjax.cli.models import ModelCommand
from occjax.cli.options import in_option_words
from occjax.cli.output import note
from occjax.errors import InputError, OccjaxWarning

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (fitting.fit, fitting.select, studies.study):
    app.command(cls=ModelCommand)(command)
for command in (cameras.histories, studies.plan, studies.reproduce):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"occjax {metadata.version('occjax')}")
        raise typer.Exit


@app.callback()
def _occjax(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Estimate site occupancy when a species can be missed on a visit."""


def main() -> None:
    """Run the command line. Bad input exits with status 2."""
    if "jax" not in sys.modules:  # otherwise the process is someone else's
        _set_up_process()
    with warnings.catch_warnings():
        warnings.simplefilter("always", OccjaxWarning)
        warnings.filterwarnings("ignore", ".*persistent compilation cache")  # it only saves time
        warnings.showwarning = lambda message, *_, **__: note(f"Warning: {in_option_words(message)}")
        try:
            app(prog_name="occjax", windows_expand_args=False)  # or the ~ of a formula becomes a folder
        except InputError as error:
            note(f"Error: {in_option_words(error)}")
            sys.exit(2)
        except MemoryError:
            note("Error: this does not fit in memory. Ask for fewer sites, visits or replicates.")
            sys.exit(2)


def _set_up_process() -> None:
    # Importing JAX and pandas makes many objects and no garbage. Searching them takes a fifth of a short run.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack χ, or the letters of a column's name
        sys.stdout.reconfigure(errors="backslashreplace")
