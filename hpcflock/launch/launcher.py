"""Joining the other ranks when an MPI launcher started this process, and only then.

Importing mpi4py initialises MPI, which does harm in notebooks and dask workers, so the
environment is asked first.
"""

import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hpcflock.domain.communicator import Communicator, MpiCommunicator
from hpcflock.errors import HpcflockError, InputError
from hpcflock.host import usable_cores
from hpcflock.launch.detection import Launch, detect_launch
from hpcflock.launch.pmi import short_requests

INSTALL_MPI = (
    "On a cluster, load the site's MPI module and `pip install mpi4py`; elsewhere `pip install mpi4py mpich`"
)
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


def launched_communicator() -> Communicator:
    """All ranks of the launch, or this process alone if there was none."""
    launch = detect_launch()
    if launch is None:
        return Communicator()
    for name in launch.stale:
        os.environ.pop(name, None)
    library = load_mpi()
    if not library.Is_initialized():
        if _would_abort(library):
            raise _mismatch(launch, library)
        if int(os.environ.get("MPI_LOCALNRANKS", 0)) > usable_cores():
            # MPICH waits by spinning, which starves the others when ranks outnumber cores.
            os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
        with _never_silent(launch), short_requests(launch.launcher, library.get_vendor()[0]):
            library.Init_thread()
    world = library.COMM_WORLD
    if world.Get_rank() != launch.rank or launch.size not in (None, world.Get_size()):
        raise _mismatch(launch, library)
    return MpiCommunicator(world) if world.Get_size() > 1 else Communicator()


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


@contextmanager
def ending_all_ranks(comm: Communicator) -> Iterator[None]:
    """The ranks agree on our own errors. After any other, the rest would wait for this one for ever."""
    try:
        yield
    except HpcflockError:
        raise
    except BaseException as error:
        comm.abort(error)
        raise


def load_mpi() -> Any:
    """The module mpi4py.MPI, without initialising MPI."""
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc(initialize=False, finalize=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI execution environment")
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"MPI is not available ({str(error).splitlines()[0]}). {INSTALL_MPI}") from None
    return MPI


def library_name(library: Any) -> str:
    vendor, version = library.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


def srun_plugin(vendor: str) -> str:
    return "pmix" if vendor.startswith("Open MPI") else "pmi2"


def _would_abort(library: Any) -> bool:
    """An MPICH that was built without PMIx ends the process inside MPI_Init under a PMIx launcher."""
    build = library.Get_library_version().lower()
    only_pmix = "PMIX_RANK" in os.environ and not {"PMI_FD", "PMI_PORT"} & os.environ.keys()
    return only_pmix and build.startswith("mpich version") and "pmix" not in build


def _mismatch(launch: Launch, library: Any) -> InputError:
    name = library_name(library)
    return InputError(
        f"the launcher does not match the MPI library: {launch.launcher} started "
        f"{launch.size or 'several'} processes, which {name} cannot join into one run. "
        f"Use --ranks in place of a launcher, the mpiexec that came with {name}, or `srun "
        f"--mpi={srun_plugin(name)}`, "
        "or install mpi4py against the launcher's MPI. For separate serial runs set HPCFLOCK_SERIAL=1"
    )
