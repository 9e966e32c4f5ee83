"""hpcflock watch"""

from pathlib import Path
from typing import Annotated

import typer

from hpcflock.arguments import checked_path


def command(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="A run or a campaign.", show_default=False, readable=False)
    ],
    observable: Annotated[str | None, typer.Option(help="What to draw instead of the polarization.")] = None,
    once: Annotated[bool, typer.Option("--once", help="Print one picture.")] = False,
) -> None:
    """Draw a run's flock, or a campaign's curves, in the terminal until it ends.

    Ctrl-C ends the watching, and leaves the run alone.
    """
    from hpcflock.watching.screen import watch

    watch(checked_path(directory), observable, once)
