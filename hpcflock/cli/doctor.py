"""hpcflock doctor"""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from hpcflock.cli.options import in_seconds
from hpcflock.errors import InputError
from hpcflock.progress import Progress
from hpcflock.stopping import StopRequest


def command(
    cluster: Annotated[
        Path | None,
        typer.Option(metavar="SITE.toml", help="Try this site file with tiny jobs.", readable=False),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="With --cluster: where results will go.  [default: .]"
        ),
    ] = None,
    max_time: Annotated[str, typer.Option(metavar="TIME", help="How long to wait for the jobs.")] = "30m",
) -> None:
    """Check this installation: MPI library and launcher, HDF5 mode, SLURM, kernel cache.

    With --cluster it checks that the nodes see the directory and the installation, reach the scheduler and
    join as ranks, and exits with 1 if not. Under mpiexec or srun it shows whether the ranks find each other.
    """
    from hpcflock import diagnosis
    from hpcflock.launch.initialize import initialize_mpi

    comm = initialize_mpi()
    if cluster is None and output is not None:
        raise InputError("--output needs --cluster SITE.toml")
    if cluster is not None and comm.size > 1:
        raise InputError("--cluster submits jobs of its own: leave out mpirun or srun")
    if cluster is None:
        _show(diagnosis.findings(comm))
        return
    from hpcflock.campaigns.slurm.doctor import Trial
    from hpcflock.campaigns.slurm.site import load_site

    with StopRequest(in_seconds(max_time)) as stop:
        trial = Trial(load_site(cluster), (output or Path()).absolute(), stop, Progress())
        if not _show(trial.findings()):
            raise typer.Exit(1)


def _show(findings: Iterable[tuple[str, str]]) -> bool:
    """True if none is a problem."""
    last, is_well = "", True
    for topic, finding in findings:
        typer.echo(f"{'' if topic == last else topic:<14}{finding}")
        last, is_well = topic, is_well and not finding.startswith("problem:")
    return is_well
