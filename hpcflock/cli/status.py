"""hpcflock status"""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

_SHOWN = 20


def command(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="A run or a campaign.", show_default=False, readable=False)
    ],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON, with every failed and unconverged point.")
    ] = False,
) -> None:
    """Count the runs that are done, running, failed and waiting, and show the time left."""
    from hpcflock.campaigns.stored.status import status
    from hpcflock.watching.words import in_words

    found = status(directory)
    if as_json:
        typer.echo(json.dumps(found, indent=2))
        return
    typer.echo("\n".join(in_words(found)))
    for failure in found["failures"][:_SHOWN]:
        typer.echo(f"\nfailed{_at(failure['point'])}: {failure['error']}\n  in {failure['directory']}")
    for each in found.get("unconverged", [])[:_SHOWN]:
        typer.echo(f"not converged{_at(each['point'])}: {each['reason']}")
    for key, things in [("failures", "failures"), ("unconverged", "points that have not converged")]:
        if len(found.get(key, [])) > _SHOWN:
            typer.echo(f"\n--json lists all {len(found[key]):,} {things}")


def _at(point: dict[str, Any]) -> str:
    where = ", ".join(f"{dim} = {label}" for dim, label in point.items())
    return where and f" at {where}"
