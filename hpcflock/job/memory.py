"""How much memory this process may still use."""

import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil


def available_memory() -> int:
    """The least of the host's free memory, the limit of a batch job or container, and `ulimit -v`."""
    limits = [psutil.virtual_memory().available, *control_group_limits()]
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        limits.append(address_space)
    return min(limits)


def control_group_limits(root: Path = Path("/")) -> Iterator[int]:
    """SLURM limits the job, which is an ancestor of the process's own group, so all levels count."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        limit = "memory.limit_in_bytes" if controllers else "memory.max"
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            # An absent file, or the word "max", means no limit.
            with suppress(OSError, ValueError):
                yield int((root / "sys/fs/cgroup" / controllers / level / limit).read_text())
