"""Whether this process is one of the ranks of a launch.

A launcher's variables do not settle it, because everything that a rank starts inherits them: the commands
typed into an interactive shell, the jobs submitted from it, a further launcher. So the process's ancestors
are asked who set them, and whether any of them has taken the rank for itself.
"""

import os
import re
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import psutil

from hpcflock.host import has_loaded


class _Kind(NamedTuple):
    name: str
    rank: str
    # Empty where the launcher does not tell.
    size: str
    # Further variables that tell one launch from another.
    marks: tuple[str, ...] = ()

    def values(self, environment: Mapping[str, str]) -> list[str | None]:
        return [environment.get(name) for name in (self.rank, self.size, *self.marks)]


# SLURM_NTASKS is no sign of a launch, because a batch script has it too.
_SRUN = _Kind("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS", ("SLURM_TASK_PID",))
# Of those that one launcher sets together, the first says most.
_KINDS = (
    _Kind("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", ("PMIX_NAMESPACE",)),
    _Kind("MVAPICH's mpirun", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    _Kind("a PMI launcher (MPICH, Intel MPI or srun)", "PMI_RANK", "PMI_SIZE", ("PMI_FD", "HYDI_CONTROL_FD")),
    _Kind("MPICH's mpiexec -pmi-port", "PMI_ID", "", ("PMI_PORT",)),
    _SRUN,
    _Kind("a PMIx launcher", "PMIX_RANK", "", ("PMIX_NAMESPACE",)),
    _Kind("Cray's mpiexec", "PALS_RANKID", "", ("PALS_APID",)),
)
# What launchers set. A user's own settings, such as OMPI_MCA_btl and PMIX_MCA_psec, are not among them.
_OF_A_LAUNCH = re.compile(
    r"PMI_|PMIX_(?!MCA_)|MV2_COMM_WORLD_|PALS_|HYDI_|MPI_LOCAL"
    r"|OMPI_(COMM_WORLD_|UNIVERSE_SIZE|MCA_(pmix$|ess|orte_(launch|hnp_uri|local_daemon_uri|\w+_session_dir)))"
)
_SHELLS = {"sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh", "fish", "nu", "xonsh"}
# SLURM's daemon shows in its name what it has started.
_NO_STEP = re.compile(r"slurmstepd: \[\S+\.(batch|interactive|extern)\]")


class Launch(NamedTuple):
    launcher: str
    rank: int
    # None where the launcher does not tell.
    size: int | None
    # Variables of an outer launch, which would mislead the MPI library.
    stale: tuple[str, ...] = ()


def detect_launch(environment: Mapping[str, str] = os.environ) -> Launch | None:
    """How this process was started as one of several ranks, or None if it is alone."""
    if environment.get("HPCFLOCK_SERIAL", "0") not in ("", "0") or _in_dask_worker():
        return None
    present = [kind for kind in _KINDS if _is_set(kind, environment)]
    kinds = _innermost(present, environment) if present else []
    if not kinds:
        return None
    kind = kinds[0]
    size = int(environment[kind.size]) if kind.size else None
    stale = _stale(kind, [each for each in present if each not in kinds], environment)
    return None if size == 1 else Launch(kind.name, int(environment[kind.rank]), size, tuple(stale))


def without_launch() -> dict[str, str]:
    """The environment for a program that is no part of any launch around this process."""
    own = {name: value for name, value in os.environ.items() if not _OF_A_LAUNCH.match(name)}
    for name in ("HPCFLOCK_SERIAL", _SRUN.size):
        own.pop(name, None)
    return own


def ranks_on_host() -> list[int]:
    """The processes that MPICH's mpiexec has started on this host. Under other launchers, only this one."""
    task, own = psutil.Process(), os.environ.get("MPI_LOCALRANKID")
    while own and (parent := _parent(task)):
        if _environment(parent).get("MPI_LOCALRANKID") != own:
            with suppress(psutil.Error):
                # The wrappers of the other ranks stand for them.
                return [os.getpid(), *(each.pid for each in parent.children() if each != task)]
        task = parent
    return [os.getpid()]


def _is_set(kind: _Kind, environment: Mapping[str, str]) -> bool:
    if "PMI_FD" in kind.marks and "PMI_FD" in environment and not is_socket(environment["PMI_FD"]):
        return False
    return all(environment.get(name, "").isdecimal() for name in (kind.rank, kind.size) if name)


def is_socket(descriptor: str) -> bool:
    try:
        return stat.S_ISSOCK(os.fstat(int(descriptor)).st_mode)
    except (OSError, ValueError):
        return False


def _innermost(kinds: list[_Kind], environment: Mapping[str, str]) -> list[_Kind]:
    """Those that the nearest launcher set. None, if the rank belongs to a process between it and this one."""
    task = psutil.Process()
    while parent := _parent(task):
        if _is_interactive_shell(parent) or _NO_STEP.match(" ".join(_arguments(parent))):
            return []
        theirs = _environment(parent)
        if changed := [kind for kind in kinds if kind.values(theirs) != kind.values(environment)]:
            kinds = changed
            break
        if has_loaded(parent.pid, "libmpi"):
            return []
        task = parent
    # Some sites hide the daemon from users.
    if parent is None and any(word.endswith("/slurm_script") for word in _arguments(task)):
        return []
    has_terminal = "SLURM_PTY_PORT" in environment
    if _SRUN in kinds and environment.get("SLURM_TASK_PID") == str(task.pid):
        # As in "srun -n 4 --pty ipython", where the other three have nobody to type into them.
        return [] if has_terminal and hasattr(sys, "ps1") else [_SRUN, *kinds]
    return [kind for kind in kinds if not (kind is _SRUN and has_terminal)]


def _stale(own: _Kind, outer: list[_Kind], environment: Mapping[str, str]) -> Iterator[str]:
    for kind in outer:
        if kind is not _SRUN:
            yield from (name for name in (kind.rank, kind.size, *kind.marks) if name not in own.marks)
    if own is _SRUN:
        # srun adds the variables of its plugin to those that it inherits. Each set names its step.
        step = f"{environment.get('SLURM_JOB_ID')}.{environment.get('SLURM_STEP_ID')}"
        for prefix, name, start in [("PMI_", "PMI_JOBID", ""), ("PMIX_", "PMIX_NAMESPACE", "slurm.pmix.")]:
            if (
                re.fullmatch(rf"{start}\d+\.\d+", environment.get(name, ""))
                and environment[name] != start + step
            ):
                yield from (
                    each for each in environment if each.startswith(prefix) and _OF_A_LAUNCH.match(each)
                )


def _is_interactive_shell(process: psutil.Process) -> bool:
    program, *options = _arguments(process)
    # Any word but an option or the name of a start-up file is a script or a command.
    pairs = zip([program, *options], options, strict=False)
    has_script = any(word[:1] != "-" and before not in ("--rcfile", "--init-file") for before, word in pairs)
    if os.path.basename(program).lstrip("-") not in _SHELLS or has_script:
        return False
    with suppress(psutil.Error):
        return process.terminal() is not None
    return False


def _parent(process: psutil.Process) -> psutil.Process | None:
    with suppress(psutil.Error):
        return process.parent()
    return None


def _arguments(process: psutil.Process) -> list[str]:
    with suppress(psutil.Error):
        return process.cmdline() or [""]
    return [""]


def _environment(process: psutil.Process) -> Mapping[str, str]:
    """One that cannot be read, as that of SLURM's daemon or of most processes on macOS, holds no launch."""
    with suppress(psutil.Error, OSError):
        return process.environ()
    return {}


def _in_dask_worker() -> bool:
    """A worker inherits the variables of whatever launched it, but works alone."""
    distributed = sys.modules.get("distributed")
    try:
        return distributed is not None and distributed.get_worker() is not None
    except ValueError:
        return False
