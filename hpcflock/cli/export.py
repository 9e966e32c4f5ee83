"""hpcflock export"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    directory: Annotated[Path, typer.Argument(help="A run or a campaign.", show_default=False)],
    output: Annotated[Path, typer.Option("--output", "-o", help="A .gsd, .h5md, .nc or .csv file.")],
) -> None:
    """Write a run or a campaign in a format that other programs read.

    \b
      .gsd   a run's snapshots, for OVITO and freud
      .h5md  a run's snapshots, for MDAnalysis
      .nc    everything recorded, as NetCDF
      .csv   means with their errors, one row for each point
    """
    from hpcflock.exports import export

    export(directory, output)
    typer.echo(f"wrote {output}")
