"""The command line, with one file for each command. Read this file first, and then run.py.

Commands import what is heavy only when they run, so that --help is quick.
"""

import gc
import sys
from importlib import import_module
from typing import Annotated

import typer

import hpcflock
from hpcflock.cli.reporting import reported_failures
from hpcflock.errors import HpcflockError
from hpcflock.host import check_supported

COMMANDS = ("run", "submit", "campaign", "status", "watch", "report", "plot", "export", "models", "doctor")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    # Plain help starts faster, and leaves the [tables] of job files in help texts alone.
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

for _name in COMMANDS:
    app.command(_name)(import_module(f"{__name__}.{_name}").command)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"hpcflock {hpcflock.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulate flocks of self-propelled particles, from one run to a whole study.

    \b
    To begin:
      hpcflock models vicsek > job.toml
      hpcflock run job.toml -o out
      hpcflock plot out -o out.png

    Exit status: 0 finished, 2 bad input, 75 stopped early with a checkpoint, 1 anything else.
    """


def main() -> None:
    try:
        check_supported()
    except HpcflockError as error:
        sys.exit(f"error: {error}")
    # Imports and plans make objects that last, and searching them for garbage is a tenth of a short command.
    gc.set_threshold(50_000)
    try:
        with reported_failures():
            app(prog_name="hpcflock")
    finally:
        gc.freeze()
