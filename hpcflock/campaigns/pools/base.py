"""The workers of a dask client that someone else manages."""

from pathlib import Path
from typing import Any

from hpcflock.errors import HpcflockError
from hpcflock.job import Job

# The scheduler's web pages are of no use here, and must not face the network.
QUIET_SCHEDULER = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
# A run's memory is checked beforehand. dask's own limit would pause or kill a worker that is doing well.
WORKER_OPTIONS = ["--memory-limit", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# Its profiler and monitors take a few percent of a core from the runs.
FRUGAL_DASK = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system_monitor.interval": "5s",
    "distributed.admin.system_monitor.gil.enabled": False,
}
WORKER_ENVIRONMENT = {
    f"DASK_{key.upper().replace('.', '__')}": str(each) for key, each in FRUGAL_DASK.items()
}
_LOG_LINES = 12


class Pool:
    def __init__(self, client: Any = None) -> None:
        self.client = client
        # For the progress line.
        self.remark = ""

    def check_fits(self, largest: Job) -> None:
        """Raise InputError if a worker cannot hold this run."""

    def describe(self) -> str:
        """For a dry run."""
        return ""

    @property
    def cores(self) -> int:
        return max(1, sum(self.client.nthreads().values()))

    def check_usable(self) -> None:
        """Raise the cause if no worker could be started."""

    def start(self) -> None:
        pass

    def maintain(self, runs: int) -> int:
        """Keep workers for this many runs. Gives the number of tasks to have under way."""
        if self.client.status != "running":
            raise HpcflockError(f"the dask client is {self.client.status}: its scheduler is lost or closed")
        threads = sum(self.client.nthreads().values())
        self.remark = "" if threads else "waiting for workers"
        # An adaptive cluster grows only if it sees more tasks than it has threads for.
        return threads + 1 + threads // 4

    def heard_from(self, worker: str, has_worked: bool, has_expired: bool) -> None:
        if has_expired:
            self.client.retire_workers([worker], close_workers=True)

    def close(self) -> None:
        pass


def end_of_log(path: Path) -> str:
    try:
        lines = path.read_text(errors="replace").splitlines()
    except OSError as error:
        return f"  ({path}: {error.strerror})"
    said = [line for line in lines if line.strip() and " - INFO - " not in line] or lines
    return "\n".join(f"  {line}" for line in said[-_LOG_LINES:])
