"""How single particles move: the curvature of their paths, and their speeds."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hpcflock.models.trackers import Motion
from hpcflock.models.varying import model_at
from hpcflock.observables.base import Measured
from hpcflock.observables.histograms import EVEN_BINS, Histogram, counting_edges
from hpcflock.observables.measurement import Measurement
from hpcflock.rules import Particle
from hpcflock.rules.vectors import Vector, where

if TYPE_CHECKING:
    from hpcflock.job import Job


class Curvature(Measured):
    """|v × Δv| / |v|³ of the last step."""

    name, description = "curvature", "mean curvature of the trajectories"
    least_dimensions = 2
    state: ClassVar = {"tracked_turning": "number"}

    def respond(self, me: Particle, total: Any, before: Vector, after: Motion) -> None:
        direction, speed = after
        sideways = direction.cross(before)
        size = sideways.length() if isinstance(sideways, Vector) else abs(sideways)
        me.tracked_turning = where(speed * speed > 1e-30, size / (speed * speed), 0)

    def measure(self, now: Measurement) -> float:
        if now.swarm.step == 0:
            return math.nan
        time_step = model_at(now.job.model, now.swarm.step - 1).scales().time_step
        return float(now.mean(now.stored("tracked_turning"))) / time_step


class Speeds(Histogram):
    name, description = "speed", "particles by speed"
    dims: tuple[str, ...] = ("histogram_step", "speed_bin")

    def edges(self, job: Job) -> list[np.ndarray]:
        return [np.linspace(0, job.model.scales().top_speed or 1.0, EVEN_BINS + 1)]

    def values(self, now: Measurement) -> list[np.ndarray]:
        return [now.speeds]


class SpeedsAndNeighbors(Speeds):
    """The neighbours are those of the step that set the speed."""

    name, description = "speed_neighbors", "particles by number of neighbours and speed"
    dims = ("histogram_step", "neighbors_bin", "speed_bin")
    state: ClassVar = {"tracked_neighbors": "number"}

    def contribution(self, other: Particle) -> Any:
        return 1

    def respond(self, me: Particle, total: Any, before: Vector, after: Motion) -> None:
        me.tracked_neighbors = total

    def edges(self, job: Job) -> list[np.ndarray]:
        return [counting_edges(job.system.particles), *super().edges(job)]

    def values(self, now: Measurement) -> list[np.ndarray]:
        return [now.stored("tracked_neighbors"), now.speeds]

    def measure(self, now: Measurement) -> float | np.ndarray:
        return super().measure(now) if now.swarm.step else math.nan
