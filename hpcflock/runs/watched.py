"""A run as the user starts it: checked, shown, and stopped by signals."""

import os
import warnings
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcflock.domain.communicator import Communicator, as_communicator
from hpcflock.errors import InputError
from hpcflock.host import usable_cores
from hpcflock.job import Job, check_resources, load_job
from hpcflock.launch.launcher import ending_all_ranks, launched_communicator
from hpcflock.launch.launching import users_launcher
from hpcflock.progress import Progress, is_watched
from hpcflock.runs.failures import record_failure
from hpcflock.runs.log import add_to_log
from hpcflock.stopping import StopRequest
from hpcflock.storage import open_run
from hpcflock.storage.manifest import MANIFEST

if TYPE_CHECKING:
    import xarray

    from hpcflock.runs.journal import Journal
    from hpcflock.runs.runner import Outcome


def run(
    job: Any,
    directory: str | os.PathLike[str],
    *,
    start: Any = None,
    ranks: int | str | None = None,
    comm: Any = None,
    max_time: float | None = None,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Run a job, given as a path or a dict, into a directory, or resume it there. Gives `open_run` of it.

    `start`, a dataset like `load_state`'s, takes the place of the job's [initial].
    `ranks` launches so many MPI ranks, or with "auto" as many as pay on this machine; a terminal or a
    notebook then shows `progress` by default. Under an MPI launcher all ranks share the run, unless `comm`
    names other ranks. After `max_time` seconds it checkpoints and returns, with attrs["step"] below
    attrs["steps"]. Ctrl-C checkpoints and then raises KeyboardInterrupt; SIGTERM and SIGUSR1 checkpoint
    and then exit with status 75.
    """
    if progress is None:
        progress = ranks is not None and is_watched()
    path = Path(directory).expanduser()
    with StopRequest(max_time) as stop:
        joined = launched_communicator() if comm is None else as_communicator(comm)
        begun = job if start is None else joined.together(lambda: load_job(job, start=start))
        run_watched(begun, (), path, joined, ranks, stop, progress)
    stop.pass_on()
    return open_run(path)


def run_watched(
    source: Any,
    overrides: Sequence[str],
    directory: Path,
    comm: Communicator,
    ranks: int | str | None,
    stop: StopRequest,
    shown: bool,
) -> bool:
    """True if the run finished."""
    with ending_all_ranks(comm):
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
                    outcome = _launch(job, directory, count, stop, journal, progress)
        except Exception as error:
            journal.failed(error)
            raise
        if comm.rank == 0:
            journal.summarize(outcome)
        return outcome.finished


def _count_ranks(ranks: Any, job: Job, comm: Communicator) -> int:
    if ranks is None:
        return comm.size
    if ranks == "auto":
        from hpcflock.runs.launched import useful_ranks

        return comm.size if comm.size > 1 else _if_launchable(useful_ranks(job, usable_cores()))
    if isinstance(ranks, bool) or not isinstance(ranks, Integral) or int(ranks) < 1:
        raise InputError(f'ranks = {ranks!r}: give a whole number from 1 up, or "auto"')
    if comm.size not in (1, ranks):
        raise InputError(
            f"ranks = {ranks}, but this process is one of {comm.size} ranks already: "
            "leave out either ranks, or the launcher and comm"
        )
    return int(ranks)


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
        # Rank 0 may be waiting in a kernel, so the rank that failed writes it down.
        if (directory / MANIFEST).exists():
            add_to_log(directory, f"failed: {record_failure(directory, error)}")

    comm.before_abort = report
    check_fits(job, comm, directory)
    return joint_outcome(Runner(job, directory, comm, notify=progress.say).run(stop, journal), comm)


def _launch(
    job: Job, directory: Path, ranks: int, stop: StopRequest, journal: "Journal", progress: Progress
) -> "Outcome":
    from hpcflock.runs.launched import check_ranks, run_on_ranks

    check_ranks(job, ranks)
    launcher = users_launcher(ranks)
    # Before the launch, since the ranks themselves could fill the memory. Elsewhere they check it.
    check_resources(job, ranks, ranks if launcher.is_local else 0, directory)
    if launcher.is_local and ranks > usable_cores():
        warnings.warn(f"{ranks} ranks share {usable_cores()} cores: fewer would be faster", stacklevel=2)
    return run_on_ranks(ranks, job, directory, stop, journal, notify=progress.say, launcher=launcher)
