"""The functions that users call. Each imports its heavy parts itself, so that `status` starts at once."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcflock.arguments import checked_path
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
    cores. If runs fail, the rest are finished and then HpcflockError is raised. `max_time` and
    signals act as in `run`.
    """
    from hpcflock.campaigns.protocols import load_campaign
    from hpcflock.campaigns.running.campaign import run_campaign
    from hpcflock.campaigns.running.choosing import choose_pool

    if sum(choice is not None for choice in (client, workers, cluster)) > 1:
        raise InputError("give only one of client, workers and cluster")
    with StopRequest(max_time) as stop:
        path = _absolute(directory)
        protocol = load_campaign(job, (), path)
        run_campaign(protocol, choose_pool(path, client, workers, cluster), stop, Progress(progress))
    stop.pass_on()
    return open_campaign(path)


def open_campaign(directory: str | os.PathLike[str]) -> "xarray.Dataset":
    """The observables of all runs, backed by dask, with NaN where a run has not got to."""
    from hpcflock.campaigns.stored.dataset import unchunked_campaign
    from hpcflock.storage.lazy import chunked

    return chunked(unchunked_campaign(_absolute(directory)))


def open_point(directory: str | os.PathLike[str], /, replica: int = 0, **labels: Any) -> "xarray.Dataset":
    """The whole run behind one point, as `open_run` gives it. attrs["directory"] is where it lies."""
    from hpcflock.campaigns.stored.index import read_index
    from hpcflock.storage import open_run

    index = read_index(_absolute(directory))
    with _naming(directory):
        path = index.locate(_absolute(directory), labels | {"replica": replica})
    if not path.exists():
        raise InputError(f"{directory}: replica {replica} of this point has not been run yet")
    return open_run(path).assign_attrs(directory=str(path))


def map_points(
    directory: str | os.PathLike[str], function: Callable[["xarray.Dataset"], Any], /, **selection: Any
) -> "xarray.Dataset":
    """`function(run)` of every finished run, lazily, stacked on the sweep's dimensions and `replica`.

    The function gives a Dataset, a DataArray or a number. `selection` takes values, lists or slices. To
    learn the result's shape the function is called at once on one run, or on one of each size. dask does
    the rest, on the current client if there is one.
    """
    from hpcflock.campaigns.stored.index import read_index
    from hpcflock.campaigns.stored.mapping import map_runs

    index = read_index(_absolute(directory))
    with _naming(directory):
        places = index.select(selection)
    return map_runs(_absolute(directory), index, function, places)


@contextmanager
def _naming(directory: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{directory}: {error}") from None


def _absolute(directory: str | os.PathLike[str]) -> Path:
    return checked_path(directory).absolute()
