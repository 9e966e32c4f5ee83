"""The particles of one step as NumPy sees them, for the observables that Python measures."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from hpcflock.domain.collectives import exact_sum
from hpcflock.integrate.swarm import Swarm
from hpcflock.models.base import nominal_speed
from hpcflock.observables.make_whole import made_whole
from hpcflock.observables.probes import Probe
from hpcflock.particles.records import column
from hpcflock.rules.elements import FIXED_ONE

if TYPE_CHECKING:
    from hpcflock.job import Job
    from hpcflock.observables.base import Observable

T = TypeVar("T")


class Measurement:
    """Arrays have a row for each of this rank's particles, in no particular order."""

    def __init__(self, job: Job, swarm: Swarm, probes: Mapping[Observable, Probe]) -> None:
        self.job, self.swarm, self.probes, self.records = job, swarm, probes, swarm.records()
        self._shared: dict[Callable[..., object], Any] = {}

    def stored(self, name: str) -> np.ndarray:
        return column(self.swarm.layout, self.records, name)

    @cached_property
    def speeds(self) -> np.ndarray:
        if self.swarm.motions:
            return self.swarm.motions(self.records)[1].astype(np.float64)
        if "speed" in self.job.model.state:
            return self.stored("speed").astype(np.float64)
        return np.full(len(self.records), nominal_speed(self.job.model), np.float64)

    @cached_property
    def velocities(self) -> np.ndarray:
        if self.swarm.motions:
            return self.swarm.motions(self.records)[0].astype(np.float64)
        return self.stored("heading") * (self.speeds / FIXED_ONE)[:, None]

    @cached_property
    def mean_velocity(self) -> np.ndarray:
        return self.mean(self.velocities)

    @cached_property
    def offsets(self) -> np.ndarray:
        """From the centre of mass."""
        space = self.swarm.space
        units = space.unwrapped(self.stored("position"))
        if space.box and self.job.definitions >= 2:
            units = made_whole(self.swarm.comm, units, self.stored("id"), space.period)
        return (units - self.mean(units)) * space.unit

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Over the particles of all ranks. NumPy's own sums would depend on the order of the rows."""
        return exact_sum(self.swarm.comm, values) / self.swarm.particles

    def once(self, function: Callable[..., T], *arguments: object) -> T:
        """For a result that several observables share."""
        if function not in self._shared:
            self._shared[function] = function(*arguments)
        return self._shared[function]


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    # Term by term, since NumPy's own products may add in another order for another number of rows.
    return sum((a[..., axis] * b[..., axis] for axis in range(1, a.shape[-1])), a[..., 0] * b[..., 0])


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """In two dimensions, the z component alone."""
    pairs = [(0, 1)] if a.shape[-1] == 2 else [(1, 2), (2, 0), (0, 1)]
    return np.stack([a[..., i] * b[..., j] - a[..., j] * b[..., i] for i, j in pairs], axis=-1)
