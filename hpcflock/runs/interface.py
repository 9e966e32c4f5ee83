"""A run as the user starts it: checked, shown, and stopped by signals."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcflock.arguments import checked_path
from hpcflock.domain.communicator import Communicator, as_communicator
from hpcflock.errors import HpcflockError, InputError
from hpcflock.host import usable_cores
from hpcflock.initial.earlier_step import RECOMPUTING
from hpcflock.job import Job, check_resources, load_job
from hpcflock.job.limits import checked_ranks
from hpcflock.launch.initialize import initialize_mpi
from hpcflock.launch.start_ranks import users_launcher
from hpcflock.progress import Progress, is_watched
from hpcflock.runs.log import add_to_log
from hpcflock.stopping import StopRequest
from hpcflock.storage import open_run
from hpcflock.storage.manifest import MANIFEST

if TYPE_CHECKING:
    import xarray
    from mpi4py import MPI

    from hpcflock.runs.journal import Journal
    from hpcflock.runs.runner import Outcome


def run(
    job: str | os.PathLike[str] | Mapping[str, Any],
    directory: str | os.PathLike[str],
    *,
    start: "xarray.Dataset | Mapping[str, Any] | None" = None,
    ranks: int | str | None = None,
    comm: "MPI.Intracomm | None" = None,
    max_time: float | None = None,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Run a job into a directory, or resume it there.

    Ctrl-C writes a checkpoint and then raises KeyboardInterrupt. SIGTERM and SIGUSR1 write one and then exit
    with status 75.

    Parameters
    ----------
    job : path or dict
        A job file, or a dict shaped like one.
    directory : path
        Where the output goes. If it holds this run already, the run resumes, and a larger `steps` extends it.
    start : xarray.Dataset, optional
        A state to begin from, such as that of `load_state`. It takes the place of the job's `[initial]`.
    ranks : int or "auto", optional
        Start so many MPI ranks, or as many as pay on this machine. Any number gives the same bits.
    comm : mpi4py.MPI.Intracomm, optional
        Under an MPI launcher, the ranks that share the run. By default all do.
    max_time : float, optional
        Seconds after which the run writes a checkpoint and returns, with `attrs["step"]` below
        `attrs["steps"]`.
    progress : bool, optional
        Whether to show progress. By default a terminal or a notebook shows it if `ranks` is given.

    Returns
    -------
    xarray.Dataset
        The output so far, as `open_run` gives it.

    Raises
    ------
    InputError
        If the job is faulty, or the directory holds another run. Nothing is written then.

    Examples
    --------
    >>> job = {
    ...     "steps": 100,
    ...     "model": {"name": "vicsek", "speed": 0.5, "eta": 0.1},
    ...     "system": {"density": 2, "box": 8},
    ... }
    >>> run = hpcflock.run(job, "flock")
    >>> float(run.polarization.sel(step=100)) > 0.9
    True
    >>> hpcflock.run(job | {"steps": 150}, "flock").attrs["step"]
    150
    """
    if progress is None:
        progress = ranks is not None and is_watched()
    path = checked_path(directory)
    with StopRequest(max_time) as stop:
        joined = initialize_mpi() if comm is None else as_communicator(comm)
        begun = job if start is None else joined.together(lambda: load_job(job, start=start))
        run_job(begun, (), path, joined, ranks, stop, progress)
    stop.pass_on()
    if (path / RECOMPUTING).is_dir() and not (path / MANIFEST).exists():
        raise HpcflockError(
            f"{path}: max_time ran out before initial.step was reached; run it again to go on"
        )
    return open_run(path)


def run_job(
    source: str | os.PathLike[str] | Mapping[str, Any] | Job,
    overrides: Sequence[str],
    directory: Path,
    comm: Communicator,
    ranks: int | str | None,
    stop: StopRequest,
    shown: bool,
) -> bool:
    """True if the run finished."""
    with _ending_all_ranks(comm):
        job = comm.together(lambda: load_job(source, overrides))
        count = _count_ranks(ranks, job, comm)
        # Imported now, so that a mistake in the job is told without waiting for numba.
        from hpcflock.runs.journal import Journal

        progress = Progress(shown and comm.rank == 0)
        journal = Journal(job, directory, count, progress)
        try:
            with progress:
                if count == comm.size:
                    outcome = _run_here(job, directory, comm, stop, journal, progress)
                else:
                    outcome = _run_on_new_ranks(job, directory, count, stop, journal, progress)
        except Exception as error:
            journal.failed(error)
            raise
        if comm.rank == 0:
            journal.summarize(outcome)
        return outcome.finished


@contextmanager
def _ending_all_ranks(comm: Communicator) -> Iterator[None]:
    """The ranks agree on our own errors. After any other, the rest would wait for this one for ever."""
    try:
        yield
    except HpcflockError:
        raise
    except BaseException as error:
        comm.abort(error)
        raise


def _count_ranks(ranks: object, job: Job, comm: Communicator) -> int:
    if ranks is None:
        return comm.size
    count = checked_ranks(ranks)
    if count is None:
        from hpcflock.runs.on_ranks import useful_ranks

        return comm.size if comm.size > 1 else _if_launchable(useful_ranks(job, usable_cores()))
    if comm.size not in (1, count):
        raise InputError(
            f"ranks = {count}, but this process is one of {comm.size} ranks already: "
            "leave out either ranks, or the launcher and comm"
        )
    return count


def _if_launchable(ranks: int) -> int:
    try:
        if ranks > 1:
            users_launcher(ranks)
    except InputError as error:
        warnings.warn(f"running on one rank, where {ranks} would be faster: {error}", stacklevel=2)
        return 1
    return ranks


def _run_here(
    job: Job, directory: Path, comm: Communicator, stop: StopRequest, journal: "Journal", progress: Progress
) -> "Outcome":
    from hpcflock.engine import check_fits
    from hpcflock.runs.journal import joint_outcome
    from hpcflock.runs.runner import Runner

    def report(error: BaseException) -> None:
        comm.print_failure(error)
        # Rank 0 may be waiting in a kernel. It is no failure of the run, which SLURM may requeue.
        if isinstance(error, HpcflockError) and (directory / MANIFEST).exists():
            add_to_log(directory, f"aborted: {error}")

    comm.before_abort = report
    check_fits(job, comm, directory)
    return joint_outcome(Runner(job, directory, comm, notify=progress.say).run(stop, journal), comm)


def _run_on_new_ranks(
    job: Job, directory: Path, ranks: int, stop: StopRequest, journal: "Journal", progress: Progress
) -> "Outcome":
    from hpcflock.runs.on_ranks import run_on_ranks

    job.search.check_ranks(ranks, job.system.box)
    launcher = users_launcher(ranks)
    # Before the launch, since the ranks themselves could fill the memory. Elsewhere they check it.
    check_resources(job, ranks, ranks if launcher.is_local else 0, directory)
    if launcher.is_local and ranks > usable_cores():
        warnings.warn(f"{ranks} ranks share {usable_cores()} cores: fewer would be faster", stacklevel=2)
    return run_on_ranks(ranks, job, directory, stop, journal, notify=progress.say, launcher=launcher)
