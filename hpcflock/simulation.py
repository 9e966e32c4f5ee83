"""A run that lives in memory, for notebooks and scripts."""

import logging
import operator
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcflock.domain.communicator import as_communicator
from hpcflock.engine import Engine, check_fits
from hpcflock.errors import InputError
from hpcflock.job import load_job
from hpcflock.storage import series_dataset, state_dataset

if TYPE_CHECKING:
    import xarray

# Python notices Ctrl-C only between kernel calls, so each is kept to about this many particle steps.
_WORK_PER_CALL = 4_000_000


class Simulation:
    """One run of a job, given as a path or as a dict shaped like the job file. Nothing is written.

    With an mpi4py communicator as `comm` the ranks share the particles, and all must make every call.
    `start` is a state to begin from, such as another simulation's `state()`.
    """

    def __init__(self, job: Any, comm: Any = None, *, start: Any = None) -> None:
        self._comm = as_communicator(comm)
        self._job = self._comm.together(lambda: load_job(job, start=start))
        check_fits(self._job, self._comm, None)
        notify = logging.getLogger("hpcflock").warning if self._comm.rank == 0 else None
        for note in self._job.notes if notify else ():
            logging.getLogger("hpcflock").warning(note)
        self._engine = Engine(self._job, self._comm, notify=notify)
        self._series: list[dict[str, tuple[tuple[str, ...], np.ndarray]]] = []

    @property
    def step(self) -> int:
        """The number of steps taken so far."""
        return self._engine.step

    def advance(self, steps: int) -> None:
        """Take this many steps, whatever the job's own `steps` says."""
        if not hasattr(steps, "__index__") or steps < 0:
            raise InputError(f"advance takes a whole number of steps from 0 up, not {steps!r}")
        last = self.step + operator.index(steps)
        per_call = max(1, _WORK_PER_CALL * self._comm.size // self._job.system.particles)
        while self.step < last:
            self._engine.advance(min(per_call, last - self.step))

    def state(self) -> "xarray.Dataset":
        """Position, heading, velocity and the model's own state, by id. Every rank gets all particles."""
        shares = self._engine.particles(everything=True)
        arrays = {name: self._comm.concatenate(share) for name, share in shares.items()}
        return state_dataset(arrays, self._job.to_dict(), self.step, self._engine.constant_speed)

    def observables(self) -> "xarray.Dataset":
        """What `[record]` asks for, from step 0 to now."""
        self._series.append(self._engine.take_series())
        joined = {
            name: (dims, np.concatenate([part[name][1] for part in self._series]))
            for name, (dims, _) in self._series[0].items()
        }
        self._series = [joined]
        return series_dataset(joined, self._job.to_dict(), self.step, self._engine.coordinates)
