"""hpcflock plot"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    directory: Annotated[Path, typer.Argument(help="A run or a campaign.", show_default=False)],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A picture (.png, .pdf, .svg) or a movie (.gif, .mp4).")
    ],
    observable: Annotated[str | None, typer.Option(help="What to draw instead of the polarization.")] = None,
    fps: Annotated[float, typer.Option(help="Frames a second of a movie.")] = 20,
    frames: Annotated[int, typer.Option(help="The most frames of a movie; a longer run is thinned.")] = 300,
) -> None:
    """Draw a run or a campaign, or make a movie of a run."""
    from hpcflock.plots.files import plot_directory

    plot_directory(directory, output, observable, fps, frames)
    typer.echo(f"wrote {output}")
