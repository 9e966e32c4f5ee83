"""Taking steps in stretches, between which a run looks at the clock and at signals."""

import math
import time
from collections.abc import Callable

import numpy as np

from hpcflock.domain.communicator import Communicator
from hpcflock.engine import Engine
from hpcflock.job import Job

_STRETCH_SECONDS = 0.2
_FIRST_STRETCH_WORK = 100_000


class Pace:
    """Any rank may ask to stop. The clock and the length of a stretch are those of rank 0."""

    def __init__(self, job: Job, comm: Communicator, should_stop: Callable[[], bool]) -> None:
        self._comm, self._should_stop = comm, should_stop
        self._stretch = max(1, _FIRST_STRETCH_WORK // job.system.particles)
        self._interval = 60 * job.record.checkpoint_minutes
        self._last_commit, self._taken = time.monotonic(), 0
        self.steps_per_second = 0.0

    def goes_on(self, commit: Callable[[], None]) -> bool:
        """Collective. Calls `commit` if a checkpoint is due."""
        is_due = time.monotonic() - self._last_commit >= self._interval
        own = [is_due, self._stretch] if self._comm.rank == 0 else [0, 0]
        agreed = self._comm.max(np.array([self._should_stop(), *own], np.int64))
        must_stop, is_due, self._stretch = agreed.tolist()
        if is_due and not must_stop:
            commit()
            self._last_commit = time.monotonic()
        return not must_stop

    def take_stretch(self, engine: Engine, last: int, advance_to: Callable[[int], None]) -> None:
        started, before = time.monotonic(), engine.step
        advance_to(min(last, before + self._stretch))
        seconds, taken = max(time.monotonic() - started, 1e-6), engine.step - before
        fitting = int(taken * min(_STRETCH_SECONDS, self._interval) / seconds)
        self._stretch = max(1, min(10 * self._stretch, fitting))
        # The first stretches are too short to go by, and later ones are averaged.
        weight = 1 - math.exp(-seconds / 5) if self._taken > 20 * taken else 1
        self.steps_per_second += (taken / seconds - self.steps_per_second) * weight
        self._taken += taken
