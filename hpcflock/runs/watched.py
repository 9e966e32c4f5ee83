"""A run as the user starts it: checked, shown, and stopped by signals."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcflock.job import load_job
from hpcflock.parallel.communicator import Communicator, as_communicator
from hpcflock.parallel.launcher import ending_all_ranks, launched_communicator
from hpcflock.progress import Progress
from hpcflock.stopping import StopRequest
from hpcflock.storage import open_run

if TYPE_CHECKING:
    import xarray


def run(
    job: Any,
    directory: str | os.PathLike[str],
    *,
    comm: Any = None,
    max_time: float | None = None,
    progress: bool = False,
) -> "xarray.Dataset":
    """Run a job, given as a path or a dict, into a directory, or resume it there. Gives `open_run` of it.

    Under an MPI launcher all ranks share the run, unless `comm` names other ranks. After `max_time`
    seconds it checkpoints and returns, with attrs["step"] below attrs["steps"]. Ctrl-C checkpoints
    and then raises KeyboardInterrupt; SIGTERM and SIGUSR1 checkpoint and then exit with status 75.
    """
    with StopRequest(max_time) as stop:
        ranks = launched_communicator() if comm is None else as_communicator(comm)
        run_watched(job, (), Path(directory), ranks, stop, progress)
    stop.pass_on()
    return open_run(directory)


def run_watched(
    source: Any, overrides: Sequence[str], directory: Path, comm: Communicator, stop: StopRequest, shown: bool
) -> bool:
    """True if the run finished."""
    with ending_all_ranks(comm):
        job = comm.together(lambda: load_job(source, overrides))
        # Imported now, so that a mistake in the job is told without waiting for numba.
        from hpcflock.engine import check_fits
        from hpcflock.runs.journal import Journal
        from hpcflock.runs.runner import Runner

        check_fits(job, comm, directory)
        progress = Progress(shown and comm.rank == 0)
        journal = Journal(job, directory, comm.size, progress)
        try:
            with progress:
                outcome = Runner(job, directory, comm, notify=progress.say).run(stop, journal)
        except Exception as error:
            journal.failed(error)
            raise
        outcomes = comm.collect(outcome)
        if comm.rank == 0:
            journal.summarize(outcomes)
        return outcome.finished
