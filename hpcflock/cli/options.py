"""Arguments that several commands take."""

import re
from pathlib import Path
from typing import Annotated

import typer

from hpcflock.arguments import checked_path
from hpcflock.errors import InputError


def _possible(path: Path) -> Path:
    checked_path(path)
    return path


JobFile = Annotated[
    Path, typer.Argument(metavar="JOB.toml", help="The job file.", show_default=False, readable=False)
]
Output = Annotated[
    Path,
    typer.Option(
        "--output",
        "-o",
        metavar="DIR",
        help="Where results go. What is there is resumed.",
        readable=False,
        callback=_possible,
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the job, as in model.eta=0.4."),
]
MaxTime = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help="Checkpoint and exit 75 after this long: 90 (seconds), 30m, 12h, 1:30:00."
    ),
]
Cluster = typer.Option(
    metavar="SITE.toml", help="Run on SLURM, as this site file says.", readable=False, show_default=False
)
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show only warnings and errors.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show what would be done, and write nothing.")]

_UNITS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def in_seconds(max_time: str | None) -> float | None:
    if max_time is None:
        return None
    text = max_time.strip().lower()
    if match := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(|s|m|min|h|d)", text):
        return float(match[1]) * _UNITS[match[2]]
    if match := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d\d)", text):
        return sum(
            float(part or 0) * unit for part, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True)
        )
    raise InputError(f"--max-time {max_time}: give seconds, or a time such as 30m, 12h or 1:30:00")
