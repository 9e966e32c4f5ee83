"""Joining the other ranks when an MPI launcher started this process, and only then.

Importing mpi4py initialises MPI, which does harm in notebooks and dask workers, so the
environment is asked first.
"""

import os
import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from hpcflock.errors import HpcflockError, InputError
from hpcflock.host import usable_cores
from hpcflock.parallel.communicator import Communicator, MpiCommunicator

# The innermost launcher comes first: mpirun may start its ranks through srun. SLURM_NTASKS is
# no sign of a launch, because a batch script has it too.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH, Intel MPI or srun)", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ("a PMIx launcher", "PMIX_RANK", ""),
    ("Cray's mpiexec", "PALS_RANKID", ""),
)
INSTALL_MPI = (
    "On a cluster, load the site's MPI module and `pip install mpi4py`; elsewhere `pip install mpi4py mpich`"
)
_OF_A_LAUNCH = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_", "MV2_COMM_WORLD_", "PALS_", "HPCFLOCK_SERIAL")


def without_launch() -> dict[str, str]:
    """The environment for a program that is no part of any launch around this process."""
    return {name: value for name, value in os.environ.items() if not name.startswith(_OF_A_LAUNCH)}


class Launch(NamedTuple):
    launcher: str
    rank: int
    # None where the launcher does not tell.
    size: int | None


def detect_launch(environment: Mapping[str, str] = os.environ) -> Launch | None:
    """How this process was started as one of several ranks, or None if it is alone."""
    if environment.get("HPCFLOCK_SERIAL", "0") not in ("", "0") or _in_dask_worker():
        return None
    for launcher, rank, size in _LAUNCHERS:
        if rank in environment and (not size or size in environment):
            # "srun -n 4 --pty bash" holds four tasks but gives one shell.
            if launcher == "srun" and "SLURM_PTY_PORT" in environment:
                return None
            launch = Launch(launcher, int(environment[rank]), int(environment[size]) if size else None)
            return None if launch.size == 1 else launch
    return None


def launched_communicator() -> Communicator:
    """All ranks of the launch, or this process alone if there was none."""
    launch = detect_launch()
    if launch is None:
        return Communicator()
    library = load_mpi()
    if not library.Is_initialized():
        if _would_abort(library):
            raise _mismatch(launch, library)
        if int(os.environ.get("MPI_LOCALNRANKS", 0)) > usable_cores():
            # MPICH waits by spinning, which starves the others when ranks outnumber cores.
            os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
        library.Init_thread()
    world = library.COMM_WORLD
    if world.Get_rank() != launch.rank or launch.size not in (None, world.Get_size()):
        raise _mismatch(launch, library)
    return MpiCommunicator(world) if world.Get_size() > 1 else Communicator()


@contextmanager
def ending_all_ranks(comm: Communicator) -> Iterator[None]:
    """The ranks agree on our own errors. After any other, the rest would wait for this one for ever."""
    try:
        yield
    except HpcflockError:
        raise
    except BaseException:
        if comm.size > 1:
            cause = traceback.format_exc()
            print(
                f"error: rank {comm.rank} failed, which ends the run:\n{cause}", file=sys.stderr, flush=True
            )
            # A launcher drops the output that it has not yet forwarded when the abort arrives.
            time.sleep(1)
            comm.mpi.Abort(1)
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


def srun_plugin(library: Any) -> str:
    return "pmix" if library_name(library).startswith("Open MPI") else "pmi2"


def _in_dask_worker() -> bool:
    """A worker inherits the variables of whatever launched it, but works alone."""
    distributed = sys.modules.get("distributed")
    try:
        return distributed is not None and distributed.get_worker() is not None
    except ValueError:
        return False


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
        f"Use the mpiexec that came with {name} (`hpcflock doctor` looks for it) or `srun "
        f"--mpi={srun_plugin(library)}`, "
        "or install mpi4py against the launcher's MPI. For separate serial runs set HPCFLOCK_SERIAL=1"
    )
