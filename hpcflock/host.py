"""What this machine offers, and all that differs between Linux and macOS.

Each function falls back to what POSIX and psutil give where /proc and /sys are missing, as on macOS.
"""

import math
import os
import socket
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from hpcflock.errors import HpcflockError

_ROOT = Path("/")


def check_supported() -> None:
    if sys.platform == "win32":
        raise HpcflockError(
            "hpcflock does not run on Windows itself. Use WSL: run `wsl --install` in PowerShell, "
            "and install hpcflock in the Linux that this gives you"
        )


def usable_cores(processes: Iterable[int] = (0,)) -> int:
    """Those that any of the processes may run on, within the quota of a container. 0 is this process."""
    cores: set[int] = set()
    for pid in processes if hasattr(os, "sched_getaffinity") else ():
        with suppress(ProcessLookupError):
            cores.update(os.sched_getaffinity(pid))
    allowed = len(cores) or os.cpu_count() or 1
    quotas = _group_settings("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    return min([allowed, *(math.ceil(quota / period) for quota, period in quotas if quota > 0)])


def available_memory() -> int:
    """The least of the host's free memory, the limit of a batch job or container, and `ulimit -v`."""
    import resource

    import psutil

    limits = [limit for (limit,) in _group_settings("memory", ["memory.max"], ["memory.limit_in_bytes"])]
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        limits.append(address_space)
    return min([psutil.virtual_memory().available, *limits])


def process_space() -> str:
    """Processes with the same value see each other's process numbers."""
    marks = socket.gethostname()
    with suppress(OSError):
        marks += (_ROOT / "proc/sys/kernel/random/boot_id").read_text()
        marks += os.readlink(_ROOT / "proc/self/ns/pid")
    return marks


def flush_to_disk(descriptor: int) -> None:
    """On macOS, fsync leaves the data in the drive's own cache, which may write it in any order."""
    import fcntl

    # Not every file system knows the request.
    with suppress(OSError):
        if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
            fcntl.fcntl(descriptor, full_sync)
            return
    os.fsync(descriptor)


def has_loaded(pid: int, library: str) -> bool:
    """Whether a process has mapped a file whose name begins so. False where the system does not tell."""
    try:
        return f"/{library}".encode() in (_ROOT / f"proc/{pid}/maps").read_bytes()
    except OSError:
        return False


def _group_settings(controller: str, version_2: list[str], version_1: list[str]) -> Iterator[list[int]]:
    """The numbers in these files, for the process's control group and all above it: SLURM limits the job."""
    try:
        memberships = (_ROOT / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        own, names = Path(group.lstrip("/")), version_1 if controllers else version_2
        for level in (_ROOT / "sys/fs/cgroup" / controllers / each for each in (own, *own.parents)):
            # An absent file, or the word "max", means no limit.
            with suppress(OSError, ValueError):
                yield [int(word) for name in names for word in (level / name).read_text().split()]
