"""The shape and rotation of a flock, about its centre of mass."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from hpcflock.observables.base import Measured
from hpcflock.observables.histograms import EVEN_BINS, Histogram
from hpcflock.observables.measurement import Measurement, cross, dot

if TYPE_CHECKING:
    from hpcflock.job import Job


def _angular_momenta(now: Measurement) -> np.ndarray:
    return cross(now.offsets, now.velocities - now.mean_velocity)


def _per_square_velocity(now: Measurement, values: np.ndarray) -> float:
    mean, square = float(now.mean(values)), float(dot(now.mean_velocity, now.mean_velocity))
    return mean / square if square else math.nan


class AngularMomentum(Measured):
    name, description = "angular_momentum", "normalised rotation about the centre of mass"
    least_dimensions = 2

    def measure(self, now: Measurement) -> float:
        relative = now.velocities - now.mean_velocity
        sizes = np.sqrt(dot(now.offsets, now.offsets) * dot(relative, relative))
        mean = now.mean(_angular_momenta(now) / np.where(sizes > 0, sizes, np.inf)[:, None])
        return math.sqrt(dot(mean, mean))


class AngularMomenta(Histogram):
    name, description = "angular_momentum", "particles by angular momentum about the centre of mass"
    dims = ("histogram_step", "angular_momentum_bin")
    least_dimensions = 2

    def edges(self, job: Job) -> list[np.ndarray]:
        scales, system = job.model.scales(), job.system
        compact = 2 * scales.spacing * system.particles ** (1 / system.dimensions)
        diameter = max(system.box) if system.box and job.initial.kind != "droplet" else compact
        fastest = scales.top_speed or 1.0
        return [np.linspace(-1, 1, EVEN_BINS + 1) * fastest * (scales.ring_diameter or diameter) / 2]

    def values(self, now: Measurement) -> list[np.ndarray]:
        return [_angular_momenta(now)[:, -1]]


class DispersionParallel(Measured):
    name, description = "dispersion_parallel", "mean square extent along the mean velocity"

    def measure(self, now: Measurement) -> float:
        return _per_square_velocity(now, dot(now.offsets, now.mean_velocity) ** 2)


class DispersionPerpendicular(Measured):
    name, description = "dispersion_perpendicular", "mean square extent across the mean velocity"
    least_dimensions = 2

    def measure(self, now: Measurement) -> float:
        across = cross(now.offsets, now.mean_velocity)
        return _per_square_velocity(now, dot(across, across))
