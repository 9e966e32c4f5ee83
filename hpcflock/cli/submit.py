"""hpcflock submit"""

from pathlib import Path
from typing import Annotated

import typer

from hpcflock.cli.options import Cluster, DryRun, JobFile, Output, Overrides


def command(
    job: JobFile,
    output: Output,
    cluster: Annotated[Path, Cluster],
    overrides: Overrides = None,
    dry_run: DryRun = False,
) -> None:
    """Submit one MPI run as a SLURM job that requeues itself until it is done."""
    from hpcflock.campaigns.slurm.submitting import submit_run

    typer.echo(submit_run(job, overrides or (), cluster, output.absolute(), dry_run))
