"""hpcflock run"""

from typing import Annotated

import typer

from hpcflock.cli.options import JobFile, MaxTime, Output, Overrides, Quiet, in_seconds
from hpcflock.stopping import EXIT_STOPPED, StopRequest


def command(
    job: JobFile,
    output: Output,
    ranks: Annotated[
        str | None,
        typer.Option(metavar="N", help="Launch N MPI ranks; auto takes as many as pay on this machine."),
    ] = None,
    overrides: Overrides = None,
    max_time: MaxTime = None,
    quiet: Quiet = False,
) -> None:
    """Make one run, on one process or with --ranks on many. It also works under mpirun and srun.

    Running it again resumes, and a larger steps extends.
    Ctrl-C, SIGTERM and SIGUSR1 stop it with a checkpoint.
    """
    with StopRequest(in_seconds(max_time)) as stop:
        from hpcflock.launch.initialize import initialize_mpi
        from hpcflock.runs.interface import run_job

        count = int(ranks) if ranks and ranks.isdecimal() and len(ranks) < 20 else ranks
        finished = run_job(job, overrides or (), output, initialize_mpi(), count, stop, not quiet)
    if not finished:
        raise typer.Exit(EXIT_STOPPED)
