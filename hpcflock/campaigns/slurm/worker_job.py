"""A site file as the options of dask-jobqueue, which itself quotes nothing."""

import shlex
import signal
import threading
from functools import cache
from pathlib import Path
from typing import Any

from hpcflock.campaigns.pools.base import WORKER_ENVIRONMENT, WORKER_OPTIONS
from hpcflock.campaigns.pools.keys import key_options
from hpcflock.campaigns.slurm.directives import site_directives, stop_time
from hpcflock.campaigns.slurm.site import Site
from hpcflock.errors import InputError


@cache
def jobqueue_classes() -> tuple[Any, Any]:
    """SLURMCluster and our kind of job. Importing dask-jobqueue replaces the handler of Ctrl-C."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread():
        raise InputError("dask-jobqueue can be loaded only in the main thread: start the campaign there")
    try:
        from dask_jobqueue.slurm import SLURMCluster, SLURMJob
    finally:
        signal.signal(signal.SIGINT, handler)

    class WorkerJob(SLURMJob):
        def __init__(self, scheduler: str, name: Any = None, security: Any = None, **options: Any) -> None:
            super().__init__(shlex.quote(scheduler), '"job-$SLURM_JOB_ID"', **options)

    class WorkerCluster(SLURMCluster):
        def _get_worker_security(self, security: Any) -> None:
            """The keys are in files already. dask-jobqueue would copy them into the working directory."""

    return WorkerCluster, WorkerJob


def job_of_worker(name: Any) -> str:
    return str(name).removeprefix("job-").partition("-")[0]


def worker_options(site: Site, directory: Path, keys: Path) -> dict[str, Any]:
    arguments = [*WORKER_OPTIONS, *(key_options(keys) if site.tls else ())]
    if site.interface:
        arguments += ["--interface", site.interface]
    exports = [f"export {name}={value}" for name, value in WORKER_ENVIRONMENT.items()]
    return {
        "cores": site.cores,
        "processes": site.cores,
        "memory": site.memory_bytes,
        "walltime": site.walltime,
        "death_timeout": site.connect_timeout,
        "python": shlex.quote(site.python),
        "worker_extra_args": [shlex.quote(argument) for argument in arguments],
        "job_script_prologue": [stop_time(site), *exports, *site.prologue],
        "job_directives_skip": ["#SBATCH -J", *site.skip_directives],
        "job_extra_directives": [*site_directives(site, directory), *site.directives],
    }
