"""hpcflock report"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    directory: Annotated[Path, typer.Argument(help="A run or a campaign.", show_default=False)],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="An .html file.  [default: DIRECTORY/report.html]")
    ] = None,
) -> None:
    """Write one self-contained page: progress, warnings, pictures, results, parameters and provenance."""
    from hpcflock.report import write_report

    typer.echo(f"wrote {write_report(directory, output)}")
