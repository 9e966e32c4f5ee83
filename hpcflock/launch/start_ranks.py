"""The mpiexec or srun command that starts ranks, for a process that is not one of them."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from hpcflock.errors import InputError
from hpcflock.launch.detection import without_launch
from hpcflock.launch.library import ask, installed_library

# A command to which `-n RANKS PROGRAM` is added. It must pass standard input on to rank 0.
LAUNCHER = "HPCFLOCK_LAUNCHER"
# One failed rank ends the rest, and only rank 0 listens to the parent.
SRUN = ("srun", "--kill-on-bad-exit=1", "--input=0", "--quiet")
# Steps may then run side by side. SLURM would bind each to the same first cores; unbound, they spread out.
SHARING_CORES = ("--overlap", "--cpu-bind=none")
# Intel MPI and MVAPICH bind their ranks themselves.
_UNBOUND = {"I_MPI_PIN": "0", "MV2_ENABLE_AFFINITY": "0", "MVP_ENABLE_AFFINITY": "0"}
# With a number of cores for each task, a step is confined to the first cores, whatever --cpu-bind says.
_CORES_PER_TASK = ("SLURM_CPUS_PER_TASK", "SRUN_CPUS_PER_TASK", "SLURM_TRES_PER_TASK")
_NAMES = ("mpiexec", "mpirun", "mpiexec.openmpi", "mpiexec.hydra", "mpiexec.mpich")


class Launcher(NamedTuple):
    words: tuple[str, ...]
    is_local: bool

    def command(self, ranks: int, *program: str) -> list[str]:
        return [*self.words, "-n", str(ranks), *program]

    def environment(self) -> dict[str, str]:
        # A local launcher that saw an allocation would spread the ranks over it.
        hidden: tuple[str, ...] = ("SLURM_", "PBS_", "LSB_", "PE_HOSTFILE") if self.is_local else ()
        is_sharing = set(SHARING_CORES) <= set(self.words)
        hidden += _CORES_PER_TASK if is_sharing else ()
        kept = {name: value for name, value in without_launch().items() if not name.startswith(hidden)}
        return _UNBOUND | kept if self.is_local or is_sharing else kept


def python_environment() -> dict[str, str]:
    """For another Python that is to use one core, and to import what this one does."""
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return one_thread | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}


def default_launcher() -> Launcher:
    if words := shlex.split(os.environ.get(LAUNCHER, "")):
        return Launcher(tuple(words), False)
    return local_launcher()


def users_launcher(ranks: int) -> Launcher:
    """srun where the user's allocation has room for the ranks, unless mpiexec can start them all here."""
    # Such as "64(x3),32".
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    nodes = [int(cores) for cores, times in groups for _ in range(int(times or 1))]
    if LAUNCHER in os.environ or ranks > sum(nodes) or not shutil.which("srun"):
        return default_launcher()
    if len(nodes) == 1 and "SLURMD_NODENAME" in os.environ:
        # Cray's MPICH, for one, comes without an mpiexec.
        with suppress(InputError):
            return local_launcher()
    return Launcher((*SRUN, srun_mpi_option(), *SHARING_CORES, f"--nodes={min(ranks, len(nodes))}"), False)


@cache
def local_launcher() -> Launcher:
    """The mpiexec that belongs to mpi4py's library, told to stay on this host."""
    vendor = installed_library().vendor
    for path in _launchers_found():
        version = ask(path, "--version").stdout
        if vendor == "Open MPI" and re.search("Open MPI|OpenRTE", version):
            # Unbound, because several launches may share the machine.
            return Launcher((path, "--oversubscribe", "--bind-to", "none", "--allow-run-as-root"), True)
        if vendor != "Open MPI" and re.search(r"HYDRA|Intel\(R\) MPI", version):
            return Launcher((path, "-launcher", "fork", "-hosts", "localhost"), True)
    raise InputError(
        f"mpi4py uses {vendor}, and no mpiexec of {vendor} is beside this Python or on the PATH. "
        f"Load its module, name its launcher in {LAUNCHER}, or `pip install mpich` for an MPI that has one"
    )


def _launchers_found() -> Iterator[str]:
    """Each once, beginning with those of this Python's environment."""
    seen = set()
    for place in (str(Path(sys.executable).parent), *os.get_exec_path()):
        for path in filter(None, (shutil.which(name, path=place) for name in _NAMES)):
            if os.path.realpath(path) not in seen:
                seen.add(os.path.realpath(path))
                yield path


def srun_mpi_option() -> str:
    return f"--mpi={installed_library().srun_plugin}"
