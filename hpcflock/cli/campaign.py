"""hpcflock campaign"""

from pathlib import Path
from typing import Annotated

import typer

from hpcflock.cli.options import Cluster, DryRun, JobFile, MaxTime, Output, Overrides, Quiet, in_seconds
from hpcflock.errors import InputError
from hpcflock.progress import Progress
from hpcflock.stopping import EXIT_STOPPED, StopRequest


def command(
    job: JobFile,
    output: Output,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local cores to use; by default all.")
    ] = None,
    cluster: Annotated[Path | None, Cluster] = None,
    overrides: Overrides = None,
    dry_run: DryRun = False,
    submit: Annotated[
        bool, typer.Option("--submit", help="With --cluster: run the driver as a job too.")
    ] = False,
    max_time: MaxTime = None,
    quiet: Quiet = False,
) -> None:
    """Make every run of a sweep, on this machine or on SLURM.

    Running it again resumes, and retries failed runs.
    A wider sweep, more replicas, steps or precision adds what is new.
    """
    from hpcflock.campaigns.protocols import load_campaign
    from hpcflock.campaigns.running.campaign import prepare, run_campaign
    from hpcflock.campaigns.running.choosing import choose_pool
    from hpcflock.launch.detection import detect_launch

    if workers is not None and cluster:
        raise InputError("--workers and --cluster exclude each other: the site file sets jobs and cores")
    if submit and not cluster:
        raise InputError("--submit needs --cluster SITE.toml")
    if detect_launch():
        raise InputError("a campaign starts its own workers: leave out mpirun or srun")
    stop, directory, progress = StopRequest(in_seconds(max_time)), output.absolute(), Progress(not quiet)
    pool = choose_pool(directory, None, workers, cluster)
    protocol = load_campaign(job, overrides or (), directory)
    if dry_run:
        from hpcflock.campaigns.running.dry_run import dry_run_lines

        for line in dry_run_lines(prepare(protocol, pool, progress), pool):
            typer.echo(line)
    elif submit and cluster:
        from hpcflock.campaigns.protocols.indexing import make_index
        from hpcflock.campaigns.slurm.submitting import submit_driver

        prepare(protocol, pool, progress)
        typer.echo(submit_driver(make_index(protocol), pool, job, overrides or (), cluster, directory))
    else:
        with stop:
            if not run_campaign(protocol, pool, stop, progress):
                raise typer.Exit(EXIT_STOPPED)
