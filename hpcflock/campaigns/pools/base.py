"""The workers of a dask client that someone else manages."""

import math
import secrets
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcflock.errors import HpcflockError
from hpcflock.job import Job

if TYPE_CHECKING:
    from distributed import Client, Future, SpecCluster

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
    """A task makes serial runs, or one run on several MPI ranks. Counters of tasks go by their ranks."""

    # A pool that makes its own workers has none until `start`.
    client: "Client"

    def __init__(self, client: "Client | None" = None) -> None:
        if client is not None:
            self.client = client
        # How many tasks to have under way. `maintain` sets it.
        self.places = Counter[int]()
        # If tasks of all ranks draw on the same cores: how many those are.
        self._shared_cores = math.inf
        # For the progress line.
        self.remark = ""

    @property
    def cores(self) -> int:
        return max(1, sum(self.client.nthreads().values()))

    @property
    def most_ranks(self) -> int:
        """That "auto" may give one run. Ranks start on their worker's host, which dask picks."""
        hosts = {address.rpartition(":")[0] for address in self.client.nthreads()}
        return self.cores if len(hosts) == 1 else 1

    @property
    def memory_per_core(self) -> float:
        """The bytes that a run may take for each of its ranks, above the interpreters' own."""
        return math.inf

    def check_fits(self, job: Job, ranks: int) -> None:
        """Raise InputError if this run cannot be made on so many ranks."""

    def describe(self) -> str:
        """For a dry run."""
        return ""

    def check_usable(self) -> None:
        """Raise the cause if no worker could be started."""

    def start(self) -> None:
        pass

    def maintain(self, demand: Counter[int]) -> None:
        """Keep workers for the runs that are waiting or under way."""
        if self.client.status != "running":
            raise HpcflockError(f"the dask client is {self.client.status}: its scheduler is lost or closed")
        threads = sum(self.client.nthreads().values())
        self.remark = "" if threads else "waiting for workers"
        # An adaptive cluster grows only if it sees more tasks than it has threads for.
        cores = threads + 1 + threads // 4 if set(demand) == {1} else max([threads, *demand])
        self._share(cores, demand)

    def has_room(self, ranks: int, under_way: Counter[int]) -> bool:
        return under_way[ranks] < self.places[ranks] and cores_of(under_way) + ranks <= self._shared_cores

    def submit(self, task: Callable[[], object], ranks: int, **options: Any) -> "Future":
        """`options` are those of `Client.submit`."""
        return self.client.submit(task, key=f"hpcflock-{secrets.token_hex(8)}", **options)

    def heard_from(self, worker: str, has_worked: bool, has_expired: bool) -> None:
        if has_expired:
            self.client.retire_workers([worker], close_workers=True)

    def close(self) -> None:
        pass

    def _share(self, cores: int, demand: Counter[int]) -> None:
        """The widest runs come first, or narrow ones would take each core as it fell free."""
        self._shared_cores, self.places = cores, Counter()
        for ranks in sorted(demand, reverse=True):
            self.places[ranks] = min(demand[ranks], cores // ranks)
            cores -= ranks * self.places[ranks]


def cores_of(tasks: Counter[int]) -> int:
    return sum(ranks * count for ranks, count in tasks.items())


def worker_names(cluster: "SpecCluster") -> dict[str, str]:
    """Those that are connected, by their addresses."""
    # A copy, since dask's own thread keeps it up to date.
    return {address: str(each["name"]) for address, each in dict(cluster.scheduler_info["workers"]).items()}


def end_of_log(path: Path) -> str:
    try:
        lines = path.read_text(errors="replace").splitlines()
    except OSError as error:
        return f"  ({path}: {error.strerror})"
    said = [line for line in lines if line.strip() and " - INFO - " not in line] or lines
    return "\n".join(f"  {line}" for line in said[-_LOG_LINES:])
