"""The functions that users call. Each imports its heavy parts itself, so that `status` starts at once."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcflock.errors import InputError
from hpcflock.progress import Progress
from hpcflock.stopping import StopRequest

if TYPE_CHECKING:
    import xarray


def campaign(
    job: Any,
    directory: str | os.PathLike[str],
    *,
    client: Any = None,
    workers: int | None = None,
    cluster: Any = None,
    max_time: float | None = None,
    progress: bool = False,
) -> "xarray.Dataset":
    """Make the runs of a job with a sweep that the directory still lacks. Gives `open_campaign` of it.

    They run on a dask `client`, or on SLURM as the site file `cluster` says, or else on `workers` local
    processes. If runs fail, the rest are finished and then HpcflockError is raised. `max_time` and
    signals act as in `run`.
    """
    from hpcflock.campaigns.planning.plan import make_plan
    from hpcflock.campaigns.pools import choose_pool
    from hpcflock.campaigns.running.campaign import run_campaign

    if sum(choice is not None for choice in (client, workers, cluster)) > 1:
        raise InputError("give only one of client, workers and cluster")
    with StopRequest(max_time) as stop:
        path = Path(directory).absolute()
        run_campaign(
            make_plan(job), path, choose_pool(path, client, workers, cluster), stop, Progress(progress)
        )
    stop.pass_on()
    return open_campaign(path)


def open_campaign(directory: str | os.PathLike[str]) -> "xarray.Dataset":
    """The observables of all runs, backed by dask, with NaN where a run has not got to."""
    from hpcflock.campaigns.stored.dataset import unchunked_campaign
    from hpcflock.storage.lazy import chunked

    return chunked(unchunked_campaign(Path(directory).absolute()))


def open_point(directory: str | os.PathLike[str], /, replica: int = 0, **labels: Any) -> "xarray.Dataset":
    """The whole run behind one point, as `open_run` gives it. attrs["directory"] is where it lies."""
    from hpcflock.campaigns.stored.index import read_index
    from hpcflock.storage import open_run

    campaign_directory = Path(directory).absolute()
    path = read_index(campaign_directory).locate(campaign_directory, labels, replica)
    if not path.exists():
        raise InputError(f"{directory}: replica {replica} of this point has not been run yet")
    return open_run(path).assign_attrs(directory=str(path))
