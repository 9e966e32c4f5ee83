"""Workers on this machine.

They are programs of their own and not forks, so a script needs no `__main__` guard, and Ctrl-C reaches
only the driver.
"""

import logging
import os
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

from hpcflock.campaigns.pools.base import (
    FRUGAL_DASK,
    QUIET_SCHEDULER,
    WORKER_ENVIRONMENT,
    WORKER_OPTIONS,
    Pool,
    end_of_log,
    worker_names,
)
from hpcflock.campaigns.pools.keys import key_options, make_keys
from hpcflock.errors import HpcflockError, InputError
from hpcflock.host import available_memory, usable_cores
from hpcflock.job import Job, check_resources
from hpcflock.job.resources import INTERPRETER_BYTES, memory_on_host
from hpcflock.launch.start_ranks import local_launcher, python_environment

# A dask worker has more loaded than a rank.
_WORKER_BYTES = 2 * INTERPRETER_BYTES
_MOST_FALSE_STARTS = 3


class LocalPool(Pool):
    def __init__(self, workers: int | None) -> None:
        super().__init__()
        if workers is not None and not (type(workers) is int and workers >= 1):
            raise InputError(f"workers = {workers!r}: give a whole number from 1 up")
        self._cores, self._memory = workers or usable_cores(), available_memory()
        # By ranks: the bytes of the largest run, with its processes.
        self._needs: dict[int, int] = {}
        self._processes: dict[str, subprocess.Popen] = {}
        self._connected: set[str] = set()
        self._launched = self._present = self._false_starts = 0
        self._cleanup = ExitStack()

    @property
    def cores(self) -> int:
        """Fewer than there are, if the memory cannot feed them all."""
        fed = [ranks * max(1, self._memory // need) for ranks, need in self._needs.items()]
        return min(self._cores, max(fed, default=self._cores))

    @cached_property
    def most_ranks(self) -> int:
        try:
            local_launcher()
        except InputError:
            return 1
        return self._cores

    @property
    def memory_per_core(self) -> float:
        return max(self._memory / self._cores - _WORKER_BYTES, _WORKER_BYTES)

    def check_fits(self, job: Job, ranks: int) -> None:
        if ranks > self._cores:
            raise InputError(
                f"ranks = {ranks} needs as many cores, and the campaign has {self._cores}: lower ranks, "
                'set ranks = "auto", or raise --workers'
            )
        if ranks > 1:
            local_launcher()
        check_resources(job, ranks, ranks, None)
        self._needs[ranks] = memory_on_host(job, ranks, ranks) + INTERPRETER_BYTES

    def start(self) -> None:
        import dask
        from distributed import Client, LocalCluster

        self._cleanup.enter_context(dask.config.set(FRUGAL_DASK))
        self._scratch = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="hpcflock-")))
        self._cluster = LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            protocol="tls://",
            security=make_keys(self._scratch),
            scheduler_kwargs=QUIET_SCHEDULER,
            silence_logs=logging.CRITICAL,
        )
        self._cleanup.enter_context(self._cluster)
        self.client = self._cleanup.enter_context(Client(self._cluster, set_as_default=False))
        self._cleanup.callback(self._end_workers)

    def maintain(self, demand: Counter[int]) -> None:
        present = set(worker_names(self._cluster).values())
        self._connected |= present
        for name in [name for name, process in self._processes.items() if process.poll() is not None]:
            del self._processes[name]
            self._false_starts = 0 if name in self._connected else self._false_starts + 1
            if self._false_starts >= _MOST_FALSE_STARTS:
                raise HpcflockError(f"the workers do not start:\n{end_of_log(self._scratch / name)}")
        while len(self._processes) < min(self.cores, demand.total()):
            self._launch()
        self._present = len(present)
        self._share(self._cores, demand)

    def has_room(self, ranks: int, under_way: Counter[int]) -> bool:
        tasks = under_way + Counter([ranks])
        # "auto" may choose ranks that were not checked.
        needs = [count * self._needs.get(each, max(self._needs.values())) for each, count in tasks.items()]
        return (
            super().has_room(ranks, under_way)
            and tasks.total() <= self._present
            and (tasks.total() == 1 or sum(needs) <= self._memory)
        )

    def close(self) -> None:
        self._cleanup.close()

    def _launch(self) -> None:
        self._launched += 1
        name = f"worker-{self._launched}"
        command = [sys.executable, "-m", "distributed.cli.dask_worker", self._cluster.scheduler_address]
        command += ["--name", name, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"]
        command += ["--death-timeout", "30", "--local-directory", str(self._scratch)]
        command += [*WORKER_OPTIONS, *key_options(self._scratch)]
        # If the driver is inside a batch job, its walltime is the driver's business.
        environment = os.environ | python_environment() | WORKER_ENVIRONMENT | {"HPCFLOCK_STOP_AT": "inf"}
        with (self._scratch / name).open("w") as log:
            self._processes[name] = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
                process_group=0,
            )

    def _end_workers(self) -> None:
        # Their runs are committed or past waiting for, and a worker has nothing else to save.
        for process in self._processes.values():
            process.kill()
            process.wait()
