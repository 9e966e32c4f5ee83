"""The pressure on walls and obstacles."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, ClassVar

from hpcflock.errors import InputError
from hpcflock.models.varying import changes, model_at
from hpcflock.observables.base import Measured
from hpcflock.observables.measurement import Measurement
from hpcflock.rules import Particle
from hpcflock.rules.values import Value

if TYPE_CHECKING:
    from hpcflock.job import Job


class WallPressure(Measured):
    """A particle has unit mass, and its velocity is its move divided by the time step."""

    name, description = "wall_pressure", "momentum given to walls and obstacles, per area and time"
    # How much reflections have changed a particle's moves since the last sample.
    state: ClassVar = {"tracked_impulse": "number"}

    def check(self, job: Job) -> None:
        boundary, box = job.system.boundary, job.system.box
        if not (box and boundary.has_walls and boundary.area(box)):
            raise InputError(f"record: {self.name} needs walls from system.boundary, or system.obstacles")
        if changes(job.model, lambda plain: plain.scales().time_step)[0]:
            raise InputError(
                f"record: {self.name} needs a fixed time step, but the model's follows a schedule"
            )

    def reflect(self, me: Particle, impulse: Value) -> None:
        me.tracked_impulse = me.tracked_impulse + impulse

    def remembers_from(self, job: Job, step: int) -> int:
        return (step - 1) // self.interval(job) * self.interval(job)

    def takes_over(self, job: Job, earlier: dict[str, Any], step: int) -> bool:
        # A checkpoint at the end of an interval has forgotten it.
        is_due = step == job.first_step and step % self.interval(job) == 0
        return not is_due and earlier["record"]["costly_every"] == self.interval(job)

    def measure(self, now: Measurement) -> float:
        now.swarm.column("tracked_impulse")[:] = 0
        system, time_step = now.job.system, model_at(now.job.model, 0).scales().time_step
        if now.swarm.step == 0 or not system.box:
            return math.nan
        momentum = system.particles * float(now.mean(now.stored("tracked_impulse").astype(float))) / time_step
        return momentum / (system.boundary.area(system.box) * self.interval(now.job) * time_step)
