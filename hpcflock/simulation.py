"""A run that lives in memory, for notebooks and scripts."""

import logging
import operator
from collections import ChainMap
from typing import TYPE_CHECKING, cast

import numpy as np

from hpcflock.domain.communicator import as_communicator
from hpcflock.engine import check_fits
from hpcflock.engine.recorder import Series
from hpcflock.engine.replay import advance_in_calls, start_engine
from hpcflock.errors import InputError
from hpcflock.job import load_job
from hpcflock.job.document import Source
from hpcflock.job.identity import agreed_rule
from hpcflock.job.limits import MAX_STEPS
from hpcflock.job.messages import show
from hpcflock.storage.datasets import field_dims, series_dataset

if TYPE_CHECKING:
    import xarray
    from mpi4py import MPI

_NO_SNAPSHOTS = "record.snapshots_every: a Simulation keeps no snapshots; call state() for the particles"


class Simulation:
    """One run of a job, in memory. Nothing is written.

    Parameters
    ----------
    job : str, path or dict
        A job file, or a dict of the same shape.
    comm : mpi4py.MPI.Intracomm, optional
        The ranks that share the particles. All of them must make every call.
    start : xarray.Dataset, optional
        A state to begin from, such as another simulation's `state()`.

    Examples
    --------
    >>> model = {"name": "vicsek", "speed": 0.5, "eta": 0.1}
    >>> simulation = hpcflock.Simulation({"model": model, "system": {"particles": 50, "box": 5}})
    >>> simulation.advance(100)
    >>> simulation.step, bool(simulation.observables().polarization[-1] > 0.9)
    (100, True)
    """

    def __init__(
        self, job: Source, comm: "MPI.Intracomm | None" = None, *, start: "xarray.Dataset | None" = None
    ) -> None:
        self._comm = as_communicator(comm)
        self._job = self._comm.together(lambda: load_job(job, start=start))
        agreed_rule(self._job, self._comm)
        check_fits(self._job, self._comm, None)
        notify = logging.getLogger("hpcflock").warning if self._comm.rank == 0 else None
        for note in [*self._job.notes, *[_NO_SNAPSHOTS] * bool(self._job.record.snapshots_every)]:
            if notify:
                notify(note)
        self._engine = start_engine(self._job, self._comm, notify=notify)
        self._series: list[Series] = []
        self._record_fields()

    @property
    def step(self) -> int:
        """The step that it has reached. It begins at 0, or at `initial.step`."""
        return self._engine.step

    def advance(self, steps: int) -> None:
        """Take steps, whatever the job's own `steps` says.

        The call that first meets the job's `[stop]` returns at that step. A later call goes on from there.

        Parameters
        ----------
        steps : int
            How many. The result does not depend on how they are split into calls.
        """
        if not hasattr(steps, "__index__") or not 0 <= steps <= MAX_STEPS - self.step:
            raise InputError(f"advance takes a whole number of steps from 0 to 10^15, not {show(steps)}")
        last, every = self.step + operator.index(steps), self._job.record.fields_every or MAX_STEPS
        stopped_at = self._engine.stopped_at
        if self._engine.recorder.catch_up():
            self._record_fields()
        while self.step < last and self._engine.stopped_at == stopped_at:
            advance_in_calls(self._engine, min(last, (self.step // every + 1) * every))
            self._record_fields()

    def state(self) -> "xarray.Dataset":
        """Give the particles as they are now.

        Returns
        -------
        xarray.Dataset
            Position, heading, velocity and the model's own state, by id, and each grid that changes. Every
            rank gets all of it.
        """
        return cast("xarray.Dataset", self._engine.frame())

    def observables(self) -> "xarray.Dataset":
        """Give what has been recorded, from the first step to now.

        Returns
        -------
        xarray.Dataset
            The observables, histograms and fields of `[record]`, and the results of `[measure]`, as
            `open_run` gives them.
        """
        self._series.append(self._engine.take_series())
        joined = {
            name: (dims, np.concatenate([part[name][1] for part in self._series if name in part]))
            for name, (dims, _) in ChainMap(*self._series).items()
        }
        self._series = [joined]
        engine = self._engine
        return series_dataset(joined, self._job.to_dict(), self.step, engine.coordinates, engine.stopped_at)

    def _record_fields(self) -> None:
        if (every := self._job.record.fields_every) and self.step % every == 0:
            size = self._job.system.dimensions
            fields = {
                name: self._comm.concatenate(part)[None] for name, part in self._engine.fields().items()
            }
            frame: Series = {"field_frame": (("field_frame",), np.array([self.step]))}
            for name, each in fields.items():
                frame[name] = ("field_frame", *field_dims(name, size))[: each.ndim], each
            self._series.append(frame)
