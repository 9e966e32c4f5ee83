"""Initializing MPI when a launcher started this process, and only then.

Importing mpi4py initializes MPI, which does harm in notebooks and dask workers, so the
environment is asked first.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from hpcflock.domain.communicator import Communicator, MpiCommunicator
from hpcflock.errors import InputError
from hpcflock.host import usable_cores
from hpcflock.launch.detection import Launch, detect_launch, ranks_on_host
from hpcflock.launch.library import MpiLibrary, load_mpi, loaded_library
from hpcflock.launch.pmi import short_requests

# Seconds until rank 0 says that it is waiting, and until all give up. Thousands of ranks may take minutes.
_REMARK_AFTER, _GIVE_UP_AFTER = 15, 600
# MPI_Init holds the GIL, so another process has to keep the time. It leaves at the end of its input.
_TIMEKEEPER = """
import os, select, sys
rank = os.getppid()
for seconds, words in zip(sys.argv[1::2], sys.argv[2::2]):
    if select.select([0], [], [], float(seconds))[0]:
        sys.exit()
    sys.stderr.write(words)
    sys.stderr.flush()
os.kill(rank, 9)
"""


def initialize_mpi() -> Communicator:
    """All ranks of the launch, or this process alone if there was none."""
    launch = detect_launch()
    if launch is None:
        return Communicator()
    for name in launch.stale:
        os.environ.pop(name, None)
    mpi, library = load_mpi(), loaded_library()
    if not mpi.Is_initialized():
        if _would_abort(library):
            raise _mismatch(launch, library)
        if _ranks_outnumber_cores():
            # MPICH waits by spinning, which would starve the others.
            os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
        with _never_silent(launch), short_requests(launch.launcher, library.vendor):
            # No two threads call MPI at once. Asked for more, Open MPI drops a UCX that has no threads.
            mpi.Init_thread(mpi.THREAD_SERIALIZED)
    world = mpi.COMM_WORLD
    if world.Get_rank() != launch.rank or launch.size not in (None, world.Get_size()):
        raise _mismatch(launch, library)
    return MpiCommunicator(world) if world.Get_size() > 1 else Communicator()


def _ranks_outnumber_cores() -> bool:
    """A rank that is bound sees only its own core, so the cores of all ranks on this host count."""
    ranks = ranks_on_host()
    return len(ranks) > usable_cores(ranks)


@contextmanager
def _never_silent(launch: Launch) -> Iterator[None]:
    cause = (
        f"the other ranks that {launch.launcher} is said to have started. "
        "If this process is meant to run alone, set HPCFLOCK_SERIAL=1\n"
    )
    remark = f"warning: still waiting for {cause}" if launch.rank == 0 else ""
    verdict = f"error: rank {launch.rank} gave up waiting for {cause}"
    plan = map(str, (_REMARK_AFTER, remark, _GIVE_UP_AFTER - _REMARK_AFTER, verdict))
    command = [sys.executable, "-I", "-S", "-c", _TIMEKEEPER, *plan]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as timekeeper:
        yield
        # The library may have forked a helper that holds the pipe open.
        timekeeper.kill()


def _would_abort(library: MpiLibrary) -> bool:
    """An MPICH that was built without PMIx ends the process inside MPI_Init under a PMIx launcher."""
    build = library.build.lower()
    only_pmix = "PMIX_RANK" in os.environ and not {"PMI_FD", "PMI_PORT"} & os.environ.keys()
    return only_pmix and build.startswith("mpich version") and "pmix" not in build


def _mismatch(launch: Launch, library: MpiLibrary) -> InputError:
    return InputError(
        f"the launcher does not match the MPI library: {launch.launcher} started "
        f"{launch.size or 'several'} processes, which {library} cannot join into one run. "
        f"Use --ranks in place of a launcher, the mpiexec that came with {library}, or `srun "
        f"--mpi={library.srun_plugin}`, "
        "or install mpi4py against the launcher's MPI. For separate serial runs set HPCFLOCK_SERIAL=1"
    )
