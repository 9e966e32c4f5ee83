"""The command that starts ranks, for a caller that is not one of them."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from hpcflock.errors import InputError
from hpcflock.launch.detection import without_launch
from hpcflock.launch.launcher import INSTALL_MPI, srun_plugin

# A command to which `-n RANKS PROGRAM` is added. It must pass standard input on to rank 0.
LAUNCHER = "HPCFLOCK_LAUNCHER"
# One failed rank ends the rest, and only rank 0 listens to the caller.
SRUN = ("srun", "--kill-on-bad-exit=1", "--input=0", "--quiet")
_NAMES = ("mpiexec", "mpirun", "mpiexec.openmpi", "mpiexec.hydra", "mpiexec.mpich")
_PATIENCE = 120
_ASK_LIBRARY = """
import mpi4py
mpi4py.rc(initialize=False)
try:
    from mpi4py import MPI
except RuntimeError as error:
    raise SystemExit(str(error).splitlines()[0])
print(MPI.get_vendor()[0])
"""


class Launcher(NamedTuple):
    words: tuple[str, ...]
    is_local: bool

    def command(self, ranks: int, *program: str) -> list[str]:
        return [*self.words, "-n", str(ranks), *program]

    def environment(self) -> dict[str, str]:
        # A local launcher that saw an allocation would spread the ranks over it.
        hidden = ("SLURM_", "PBS_", "LSB_", "PE_HOSTFILE") if self.is_local else ()
        return {name: value for name, value in without_launch().items() if not name.startswith(hidden)}


def default_launcher() -> Launcher:
    if words := shlex.split(os.environ.get(LAUNCHER, "")):
        return Launcher(tuple(words), False)
    return local_launcher()


def users_launcher(ranks: int) -> Launcher:
    """srun where the user has allocated room for the ranks on other hosts than this one."""
    # Such as "64(x3),32".
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    nodes = [int(cores) for cores, times in groups for _ in range(int(times or 1))]
    is_elsewhere = len(nodes) > 1 or "SLURMD_NODENAME" not in os.environ
    if LAUNCHER in os.environ or ranks > sum(nodes) or not is_elsewhere or not shutil.which("srun"):
        return default_launcher()
    # An interactive shell is a step too, and may hold all the cores.
    spread = ("--overlap", "--cpus-per-task=1", f"--nodes={min(ranks, len(nodes))}")
    return Launcher((*SRUN, srun_mpi_option(), *spread), False)


@cache
def local_launcher() -> Launcher:
    """The mpiexec that belongs to mpi4py's library, told to stay on this host."""
    vendor = mpi_vendor()
    for path in _launchers_found():
        version = _ask(path, "--version").stdout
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


@cache
def mpi_vendor() -> str:
    """Asked of another process: loaded here, mpi4py would be left uninitialised for the user's own code."""
    answer = _ask(sys.executable, "-c", _ASK_LIBRARY)
    if answer.returncode:
        cause = (answer.stderr.strip() or "it crashed").splitlines()[-1]
        raise InputError(f"MPI is not available ({cause}). {INSTALL_MPI}")
    return answer.stdout.strip().splitlines()[-1]


def srun_mpi_option() -> str:
    return f"--mpi={srun_plugin(mpi_vendor())}"


def _ask(*command: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            env=without_launch(),
            timeout=_PATIENCE,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))
