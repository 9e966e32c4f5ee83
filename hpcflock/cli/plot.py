"""hpcflock plot"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    source: Annotated[
        Path,
        typer.Argument(
            help="A run, a campaign, or a file or quoted pattern: tables, LAMMPS dumps, XYZ, GSD or H5MD.",
            show_default=False,
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A picture (.png, .pdf, .svg) or a movie (.gif, .mp4).")
    ],
    observable: Annotated[str | None, typer.Option(help="What to draw instead of the polarization.")] = None,
    color: Annotated[
        str | None, typer.Option(help="Colour particles by heading, speed, species or extra state.")
    ] = None,
    fps: Annotated[float, typer.Option(help="Frames a second of a movie.")] = 20,
    frames: Annotated[int, typer.Option(help="The most frames of a movie; a longer run is thinned.")] = 300,
    box: Annotated[str | None, typer.Option(help="A file's periodic box, as in 48 or 48,24.")] = None,
    columns: Annotated[str | None, typer.Option(help="A file's columns, as in frame,id,x,y.")] = None,
    angle_unit: Annotated[str | None, typer.Option(help="Of a file's angles: radians or degrees.")] = None,
    body_part: Annotated[
        str | None, typer.Option(help="Which body part of a DeepLabCut file to follow.")
    ] = None,
) -> None:
    """Draw a run, a campaign or another program's tracks, or make a movie."""
    from hpcflock.plots._files import plot_directory

    sides = box.strip("[]").split(",") if box and "," in box else box
    reading = {"box": sides, "columns": columns, "angle_unit": angle_unit, "body_part": body_part}
    plot_directory(source, output, observable, fps, frames, color, **reading)
    typer.echo(f"wrote {output}")
