"""hpcflock status"""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from hpcflock.progress import clock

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
    from hpcflock.campaigns.stored.status import STATES, status

    found = status(directory)
    if as_json:
        typer.echo(json.dumps(found, indent=2))
        return
    if found["kind"] == "campaign":
        line = f"{found['runs']:,} runs: " + ", ".join(f"{found[state]:,} {state}" for state in STATES)
    else:
        line = next(state for state in STATES if found[state])
        if found["steps"] is not None:
            line += f", at step {found['step']:,} of {found['steps']:,}"
        elif found["waiting"]:
            line += " for SLURM"
    left = f", {clock(found['seconds_left'])} left" if found["seconds_left"] else ""
    if found["ranks"] > 1:
        line += f", on up to {found['ranks']} ranks"
    typer.echo(f"{line}\n{int(100 * found['fraction'])}% of the work is done{left}")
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
