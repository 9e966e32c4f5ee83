"""hpcflock export"""

from pathlib import Path
from typing import Annotated

import typer

from hpcflock.exports.formats import FORMATS, export


def command(
    directory: Annotated[Path, typer.Argument(help="A run or a campaign.", show_default=False)],
    output: Annotated[Path, typer.Option("--output", "-o", help="A file, whose suffix chooses the format.")],
) -> None:
    export(directory, output)
    typer.echo(f"wrote {output}")


command.__doc__ = "Write a run or a campaign in a format that other programs read.\n\n\b\n" + "".join(
    f"  {suffix:<6} {each.summary}\n" for suffix, each in FORMATS.items()
)
