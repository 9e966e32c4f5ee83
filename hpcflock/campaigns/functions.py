"""The functions that users call. Each imports its heavy parts itself, so that `status` starts at once."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcflock.arguments import checked_path
from hpcflock.errors import InputError
from hpcflock.progress import Progress
from hpcflock.stopping import StopRequest

if TYPE_CHECKING:
    import distributed
    import xarray


def campaign(
    job: str | os.PathLike[str] | Mapping[str, Any],
    directory: str | os.PathLike[str],
    *,
    client: "distributed.Client | None" = None,
    workers: int | None = None,
    cluster: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    max_time: float | None = None,
    progress: bool = False,
) -> "xarray.Dataset":
    """Make those runs of a job with a sweep that a directory still lacks.

    Give at most one of `client`, `workers` and `cluster`. Signals act as in `run`.

    Parameters
    ----------
    job : path or dict
        A job file with a `[sweep]` or `replicas`, or a dict shaped like one.
    directory : path
        Where the runs go. If it holds this campaign already, or a part of it, only what is new is made.
    client : distributed.Client, optional
        Make the runs on the workers of this dask client.
    workers : int, optional
        Make the runs on so many cores of this machine. By default all are used.
    cluster : path or dict, optional
        Make the runs on SLURM, as this site file says.
    max_time : float, optional
        Seconds after which the runs under way write checkpoints, and the function returns.
    progress : bool, optional
        Whether to show progress.

    Returns
    -------
    xarray.Dataset
        The results so far, as `open_campaign` gives them.

    Raises
    ------
    InputError
        If a point is faulty, or the directory holds another campaign. Nothing is written then.
    HpcflockError
        If runs have failed. All others are finished first.

    Examples
    --------
    >>> job = {
    ...     "steps": 100,
    ...     "model": {"name": "vicsek", "speed": 0.5},
    ...     "system": {"density": 2, "box": 8},
    ...     "sweep": {"model.eta": [0.1, 0.9]},
    ... }
    >>> found = hpcflock.campaign(job | {"replicas": 3}, "noise", workers=1)
    >>> dict(found.polarization.sizes)
    {'eta': 2, 'replica': 3, 'step': 11}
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
    """Open the observables and histograms of all runs of a campaign, finished or not.

    Parameters
    ----------
    directory : path
        What `campaign` or `hpcflock campaign -o` wrote.

    Returns
    -------
    xarray.Dataset
        Backed by dask, with a dimension for each swept key, `replica` and `step`. Values are NaN at the steps
        that a run has not reached.

    Examples
    --------
    >>> job = {
    ...     "steps": 100,
    ...     "model": {"name": "vicsek", "speed": 0.5},
    ...     "system": {"density": 2, "box": 8},
    ...     "sweep": {"model.eta": [0.1, 0.9]},
    ... }
    >>> _ = hpcflock.campaign(job, "noise", workers=1)
    >>> order = hpcflock.open_campaign("noise").polarization.sel(step=100, replica=0)
    >>> (order > 0.5).values.tolist()
    [True, False]
    """
    from hpcflock.campaigns.stored.dataset import unchunked_campaign
    from hpcflock.storage.lazy import chunked

    return chunked(unchunked_campaign(_absolute(directory)))


def open_point(directory: str | os.PathLike[str], /, replica: int = 0, **labels: object) -> "xarray.Dataset":
    """Open one whole run of a campaign, with its snapshots and fields.

    Parameters
    ----------
    directory : path
        What `campaign` or `hpcflock campaign -o` wrote.
    replica : int, optional
        Which of the point's independent runs to open.
    **labels
        A value for each dimension of the campaign's dataset that has several.

    Returns
    -------
    xarray.Dataset
        The run, as `open_run` gives it. `attrs["directory"]` says where it lies.

    Examples
    --------
    >>> job = {
    ...     "steps": 100,
    ...     "model": {"name": "vicsek", "speed": 0.5},
    ...     "system": {"density": 2, "box": 8},
    ...     "sweep": {"model.eta": [0.1, 0.9]},
    ... }
    >>> _ = hpcflock.campaign(job, "noise", workers=1)
    >>> run = hpcflock.open_point("noise", eta=0.1)
    >>> hpcflock.load_state(run.attrs["directory"]).sizes["particle"]
    128
    """
    from hpcflock.campaigns.stored.index import read_index
    from hpcflock.storage import open_run

    index = read_index(_absolute(directory))
    with _naming(directory):
        path = index.locate(_absolute(directory), labels | {"replica": replica})
    if not path.exists():
        raise InputError(f"{directory}: replica {replica} of this point has not been run yet")
    return open_run(path).assign_attrs(directory=str(path))


def map_points(
    directory: str | os.PathLike[str], function: Callable[["xarray.Dataset"], object], /, **selection: object
) -> "xarray.Dataset":
    """Apply a function to every finished run of a campaign, lazily.

    To learn the result's shape, the function is called at once on one run, or on one of each size. dask does
    the rest, on the current client if there is one.

    Parameters
    ----------
    directory : path
        What `campaign` or `hpcflock campaign -o` wrote.
    function : callable
        Takes a run as `open_point` gives it, and returns a Dataset, a dict, a DataArray or a number.
    **selection
        Values, lists or slices along the campaign's dimensions, to use only some of the runs.

    Returns
    -------
    xarray.Dataset
        The results, stacked on the sweep's dimensions and `replica`. One without a name is called `value`.
        Runs that are not finished give NaN.

    Examples
    --------
    >>> job = {
    ...     "steps": 100,
    ...     "model": {"name": "vicsek", "speed": 0.5},
    ...     "system": {"density": 2, "box": 8},
    ...     "sweep": {"model.eta": [0.1, 0.9]},
    ... }
    >>> _ = hpcflock.campaign(job, "noise", workers=1)
    >>> found = hpcflock.map_points("noise", lambda run: float(run.polarization[-1]), replica=0)
    >>> (found.value > 0.5).values.tolist()
    [True, False]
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
