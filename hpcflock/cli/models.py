"""hpcflock models"""

from pathlib import Path
from typing import Annotated

import typer

from hpcflock.errors import InputError


def command(
    name: Annotated[str | None, typer.Argument(help="A model, or file.py:Class.", show_default=False)] = None,
) -> None:
    """List the models, or print a ready job file that explains one."""
    from hpcflock.job.template import job_template
    from hpcflock.models import find_model, model_names

    if name is not None:
        typer.echo(job_template(name, find_model(name, Path.cwd())))
        return
    for known in model_names():
        try:
            model = find_model(known, Path.cwd())
        except InputError as error:
            typer.echo(f"{known}\n    {error}")
            continue
        dimensions = ", ".join(f"{count}D" for count in model.dimensions)
        equation = (model.__doc__ or "").strip().partition("\n")[0]
        typer.echo(f"{known} ({dimensions})\n    {equation}")
    typer.echo("\nFor parameters, defaults and conventions as a job file: hpcflock models NAME > job.toml")
