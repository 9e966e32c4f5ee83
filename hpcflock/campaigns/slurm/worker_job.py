"""A job of dask workers, as the options of dask-jobqueue, which itself quotes nothing."""

import math
import re
import shlex
import signal
import threading
from contextlib import AbstractContextManager
from functools import cache
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from hpcflock.campaigns.pools.base import FRUGAL_DASK, WORKER_ENVIRONMENT, WORKER_OPTIONS
from hpcflock.campaigns.pools.keys import key_options
from hpcflock.campaigns.slurm import scripts
from hpcflock.campaigns.slurm.site import Site
from hpcflock.errors import InputError
from hpcflock.launch.start_ranks import LAUNCHER, SHARING_CORES, SRUN
from hpcflock.storage.claim import LEASE

if TYPE_CHECKING:
    from dask_jobqueue import SLURMCluster

# In the campaign's directory, while its driver runs.
KEYS, LEASES = "keys", "leases"


class Shape(NamedTuple):
    """Each worker of a job makes one run at a time, on so many ranks."""

    ranks: int
    workers: int

    @classmethod
    def for_runs(cls, site: Site, ranks: int, runs: int) -> "Shape":
        return cls(1, site.cores) if ranks == 1 else cls(ranks, max(1, min(runs, site.cores // ranks)))

    def spread(self, site: Site) -> tuple[int, int]:
        """The nodes, and the ranks on each."""
        nodes = math.ceil(self.ranks / site.cores)
        return nodes, math.ceil(self.ranks * self.workers / nodes)


def resource(ranks: int) -> str:
    """What leads a task to a worker with room for its ranks."""
    return f"ranks-{ranks}"


def job_of_worker(name: str) -> str:
    """The name under which `worker_script` made its job."""
    return re.sub(r"-\d+$", "", name)


def worker_script(site: Site, directory: Path, shape: Shape, scheduler: str, name: str) -> str:
    if shape.ranks == 1:
        memory = scripts.memory_directive(site.memory_bytes)
        wanted = ["--nodes=1", "-n 1", f"--cpus-per-task={site.cores}", memory, f"-t {site.walltime}"]
    else:
        wanted = scripts.for_ranks(site, *shape.spread(site))
    with own_settings(site):
        job = cluster_class().job_cls(
            shlex.quote(scheduler),
            name,
            # dask-jobqueue's own directives know one node only, and round memory up to whole GiB.
            job_directives_skip=["#SBATCH"],
            job_extra_directives=scripts.directives(site, directory, [*wanted, "--no-requeue"]),
            **worker_options(site, directory, shape, name),
        )
    return job.job_script()


def worker_options(site: Site, directory: Path, shape: Shape, name: str) -> dict[str, Any]:
    arguments = [*WORKER_OPTIONS, "--resources", f"{resource(shape.ranks)}=1"]
    arguments += key_options(directory / KEYS) if site.tls else []
    arguments += ["--interface", site.interface] if site.interface else []
    variables = WORKER_ENVIRONMENT | {
        "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": str(site.tls),
        "DASK_DISTRIBUTED__WORKER__LIFETIME__DURATION": "None",
    }
    variables[LEASE] = str(directory / LEASES / name)
    if shape.ranks > 1:
        sharing = SHARING_CORES if shape.workers > 1 else ()
        variables[LAUNCHER] = shlex.join([*SRUN, *scripts.srun_options(site), *sharing])
    exports = [f"export {variable}={shlex.quote(value)}" for variable, value in variables.items()]
    return {
        "cores": shape.workers,
        "processes": shape.workers,
        "memory": site.memory_bytes,
        "death_timeout": site.connect_timeout,
        "python": shlex.quote(site.python),
        "worker_extra_args": [shlex.quote(argument) for argument in arguments],
        "job_script_prologue": [*exports, *scripts.opening(site)],
    }


def own_settings(site: Site) -> AbstractContextManager[object]:
    """Puts aside what the user's configuration of dask says about jobs."""
    import dask
    import yaml

    cluster_class()
    shipped = yaml.safe_load(resources.files("dask_jobqueue").joinpath("jobqueue.yaml").read_text())
    for_scheduler = ("contact-address", "idle-timeout", "no-workers-timeout")
    unset = {f"distributed.scheduler.{key}": None for key in for_scheduler}
    return dask.config.set(shipped | FRUGAL_DASK | unset | {"distributed.comm.require-encryption": site.tls})


@cache
def cluster_class() -> "type[SLURMCluster]":
    """Importing dask-jobqueue replaces the handler of Ctrl-C."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread():
        raise InputError("dask-jobqueue can be loaded only in the main thread: start the campaign there")
    try:
        from dask_jobqueue import SLURMCluster
    finally:
        signal.signal(signal.SIGINT, handler)
    return SLURMCluster
