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
from pathlib import Path

from hpcflock.campaigns.pools.base import (
    FRUGAL_DASK,
    QUIET_SCHEDULER,
    WORKER_ENVIRONMENT,
    WORKER_OPTIONS,
    Pool,
    cores_of,
    end_of_log,
    share_cores,
)
from hpcflock.campaigns.pools.keys import key_options, make_keys
from hpcflock.errors import HpcflockError, InputError
from hpcflock.host import available_memory
from hpcflock.job import Job, check_resources
from hpcflock.job.resources import memory_needed

_WORKER_BYTES = 300 << 20
_MOST_FALSE_STARTS = 3


class LocalPool(Pool):
    def __init__(self, workers: int | None) -> None:
        from dask.system import CPU_COUNT

        super().__init__()
        if workers is not None and not (isinstance(workers, int) and workers >= 1):
            raise InputError(f"workers = {workers!r}: give a whole number from 1 up")
        self._most = workers or CPU_COUNT
        self._processes: dict[str, subprocess.Popen] = {}
        self._connected: set[str] = set()
        self._launched = self._present = self._false_starts = 0
        self._cleanup = ExitStack()

    def check_fits(self, job: Job, ranks: int) -> None:
        check_resources(job, ranks, ranks, None)
        self._most = max(1, min(self._most, available_memory() // (memory_needed(job) + _WORKER_BYTES)))

    @property
    def cores(self) -> int:
        return self._most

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
        present = {worker.name for worker in list(self._cluster.scheduler.workers.values())}
        self._connected |= present
        for name in [name for name, process in self._processes.items() if process.poll() is not None]:
            del self._processes[name]
            self._false_starts = 0 if name in self._connected else self._false_starts + 1
            if self._false_starts >= _MOST_FALSE_STARTS:
                raise HpcflockError(f"the workers do not start:\n{end_of_log(self._scratch / name)}")
        while len(self._processes) < min(self._most, demand.total()):
            self._launch()
        self.places = share_cores(self._most, demand)
        self._present = len(present)

    def has_room(self, ranks: int, under_way: Counter[int]) -> bool:
        is_free = under_way.total() < self._present and cores_of(under_way) + ranks <= self._most
        return is_free and super().has_room(ranks, under_way)

    def close(self) -> None:
        self._cleanup.close()

    def _launch(self) -> None:
        self._launched += 1
        name = f"worker-{self._launched}"
        command = [sys.executable, "-m", "distributed.cli.dask_worker", self._cluster.scheduler_address]
        command += [
            "--name",
            name,
            "--host",
            "127.0.0.1",
            "--nthreads",
            "1",
            "--no-nanny",
            "--death-timeout",
            "30",
        ]
        command += ["--local-directory", str(self._scratch), *WORKER_OPTIONS, *key_options(self._scratch)]
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        same_imports = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        # If the driver is inside a batch job, its walltime is the driver's business.
        environment = {
            **os.environ,
            **one_thread,
            **same_imports,
            **WORKER_ENVIRONMENT,
            "HPCFLOCK_STOP_AT": "inf",
        }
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
